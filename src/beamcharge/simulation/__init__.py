"""Simulated worlds, and fair comparisons of learners in them."""

from beamcharge.files.measured import read_channel, read_recording
from beamcharge.simulation.comparison import Comparison, simulate
from beamcharge.simulation.scenario import Conditions, Scenario, paper_scenario

__all__ = ["Comparison", "Conditions", "Scenario", "paper_scenario", "read_channel", "read_recording", "simulate"]
