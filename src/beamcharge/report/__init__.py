"""Pictures on Matplotlib axes, and a plan's files with its report."""

from beamcharge.report.charts import plot_comparison, plot_learning, plot_predictions, plot_sweep
from beamcharge.report.plan_page import write_plan
from beamcharge.report.plan_pictures import plot_map, plot_timeline

__all__ = [
    "plot_comparison",
    "plot_learning",
    "plot_map",
    "plot_predictions",
    "plot_sweep",
    "plot_timeline",
    "write_plan",
]
