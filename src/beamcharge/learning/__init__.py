"""Learners: each turns readings into the power table to plan with, and none sees the true channel."""

from beamcharge.learning.bandits.cc_mab import CCMAB
from beamcharge.learning.bandits.epsilon_greedy import EpsilonGreedy
from beamcharge.learning.bandits.umcb import UMCB
from beamcharge.learning.field.learner import FieldLearner
from beamcharge.learning.protocol import Learner, Levels, NoLearning, Readings
from beamcharge.rounds.power import Estimate
from beamcharge.site.scene import Scene
from beamcharge.stores.batteries import Batteries

__all__ = [
    "CCMAB",
    "UMCB",
    "Batteries",
    "EpsilonGreedy",
    "Estimate",
    "FieldLearner",
    "Learner",
    "Levels",
    "NoLearning",
    "Readings",
    "Scene",
]
