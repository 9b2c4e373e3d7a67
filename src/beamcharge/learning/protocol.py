"""The interface between a learner and everything else."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from beamcharge.arrays import Complexes, Floats, Ints
from beamcharge.rounds.estimates import first_estimate
from beamcharge.rounds.power import Estimate
from beamcharge.rounds.schedule import Schedule
from beamcharge.site.scene import Scene
from beamcharge.stores.batteries import Batteries


@dataclass(frozen=True)
class Levels:
    """Battery levels with their times, as sensors log them. They are sorted by sensor, and then by time.

    Attributes:
        sensor: the index in the scene [sample].
        time_s: seconds from the start of the round [sample]. They may be negative, or past the deadline.
        energy_j: the level [sample], in joules.
        step_j: the gauge's resolution there [sample], in joules; zero if it has none to speak of.
        curve_doubt_j: for a level that was read off a cell's curve, how far that may be off [sample], in joules.
    """

    sensor: Ints
    time_s: Floats
    energy_j: Floats
    step_j: Floats
    curve_doubt_j: Floats | None = None


@dataclass(frozen=True)
class Readings:
    """What the sensors reported of one round. NaN marks what is missing.

    Attributes:
        stop: the candidate stop [beam] that each beam was played from, or nearest to.
        code_word: the word that each [beam] played.
        received_w: the mean RF power [beam, sensor] from that beam alone, in watts.
        samples: the slots [beam, sensor] that each reading averages.
        xy_m: where the charger really stood [beam, xy], in metres.
        played: the round's schedule.
        start: the batteries as given before the round.
        end_j: the batteries [sensor] at the deadline, in joules.
        heading_rad: which way the charger really faced [beam], in radians; None if just as planned.
        levels: battery levels during and after the round, if the sensors log them.
        channel: in a world with `feedback = "channel"`, the channel h [slot, sensor, element] of each slot.
        channel_stop: the stop that each such [slot] was played from.
    """

    stop: Ints
    code_word: Ints
    received_w: Floats
    samples: Floats
    xy_m: Floats
    played: Schedule
    start: Batteries
    end_j: Floats
    heading_rad: Floats | None = None
    levels: Levels | None = None
    channel: Complexes | None = None
    channel_stop: Ints | None = None


@runtime_checkable
class Learner(Protocol):
    """Built as `Learner(scene, rng, **parameters)`; then `estimate` and `observe` alternate, once a round."""

    def estimate(self, batteries: Batteries) -> Estimate:
        """Return the belief to plan the coming round with.

        Args:
            batteries: the sensors' batteries at the start of the round.
        """
        ...

    def observe(self, readings: Readings) -> None:
        """Learn from the round just played.

        Args:
            readings: what the sensors reported of the round just played.
        """
        ...


class NoLearning:
    """Trusts the physics and ignores all readings.

    Args:
        scene: the site, with its candidate stops.
        rng: the source of all its randomness.
    """

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._estimate = first_estimate(scene)

    def estimate(self, batteries: Batteries) -> Estimate:
        """Return the physics' table."""
        return self._estimate

    def observe(self, readings: Readings) -> None:
        """Ignore the readings."""
