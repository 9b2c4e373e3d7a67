"""Learners: each turns readings into the power table to plan with, and none sees the true channel."""

from beamcharge.learning.bandits import CCMAB, UMCB, EpsilonGreedy
from beamcharge.learning.field import FieldLearner
from beamcharge.learning.protocol import Learner, NoLearning, Readings
from beamcharge.planning.forecast import Estimate
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import Batteries

__all__ = [
    "CCMAB",
    "UMCB",
    "Batteries",
    "EpsilonGreedy",
    "Estimate",
    "FieldLearner",
    "Learner",
    "NoLearning",
    "Readings",
    "Scene",
]
