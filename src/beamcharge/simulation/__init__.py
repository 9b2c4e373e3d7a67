"""Simulated worlds, and fair comparisons of learners in them."""

from beamcharge.simulation.sweeps.comparison import Comparison, simulate, sweep
from beamcharge.simulation.worlds.measured import read_channel, read_recording
from beamcharge.simulation.worlds.scenario import Conditions, Scenario, paper_scenario

__all__ = [
    "Comparison",
    "Conditions",
    "Scenario",
    "paper_scenario",
    "read_channel",
    "read_recording",
    "simulate",
    "sweep",
]
