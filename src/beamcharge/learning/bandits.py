"""The paper's learners. With default parameters each is as printed; every repair is a named parameter."""

import math

import numpy as np

from beamcharge.errors import InputError
from beamcharge.learning.protocol import Readings
from beamcharge.learning.tally import Tally
from beamcharge.planning.forecast import Estimate
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import Batteries

_UNTRIED = 1e9  # stands for the infinite radius of a policy with no pulls


def _require(holds: bool, name: str, value: object, expected: str) -> None:
    if not holds:
        raise InputError(f"{name} = {value!r}: expected {expected}")


def _slots_per_round(scene: Scene) -> int:
    return scene.site.round.num_slots * scene.site.charger.count


class UMCB:
    """The paper's UMCB, and with a `window` its UMCB-SW: plan on mean + sqrt(3 ln t / 2 pulls), power in [0, 1].

    Args:
        radius_scale: a factor on the radius. As printed (1), the bonus swamps the signal.
        window: count only this many past rounds. `theory.window_length` gives the paper's choice.
        probe_untried: give a policy with no pulls one slot. As printed, its infinite radius wins a whole round.
    """

    def __init__(
        self, scene: Scene, rng: np.random.Generator, *, radius_scale: float = 1.0, window: int | None = None,
        probe_untried: bool = False,
    ) -> None:  # fmt: skip
        _require(0 <= radius_scale < math.inf, "radius_scale", radius_scale, "a number, 0 or more")
        _require(
            window is None or (isinstance(window, int) and window >= 1), "window", window, "a whole number of rounds"
        )
        self._tally, self._rng, self._round = Tally(scene.shape, window), rng, 1
        self._peak_w, self._radius_scale, self._probe_untried = float(scene.model_w.max()), radius_scale, probe_untried
        self._num_stops, self._num_slots, self._window = len(scene.stops), _slots_per_round(scene), window

    def estimate(self, batteries: Batteries) -> Estimate:
        """Return the upper confidence bounds."""
        tally = self._tally
        radius = self._radius_scale * np.sqrt(1.5 * math.log(self._round) / np.maximum(tally.pulls, 1))
        untried = tally.pulls == 0
        radius[untried] = 0 if self._probe_untried else _UNTRIED
        table = tally.table(tally.mean_w + (self._peak_w * radius).astype(np.float32)[:, None])
        if not self._probe_untried or not untried.any():
            return Estimate(table)
        # One word a stop: with the paper's feedback it reveals the others. Probes that a window has let lapse are
        # spread over rounds, or they would all come due together again.
        by_stop = untried.reshape(-1, self._num_stops)
        stops = self._rng.permutation(np.flatnonzero(by_stop.any(axis=0)))
        lapsed = self._window is not None and self._round > self._window
        stops = stops[: self._num_slots // 10 + 1 if lapsed else self._num_slots]
        words = (self._rng.random((len(by_stop), len(stops))) * by_stop[:, stops]).argmax(axis=0)
        return Estimate(table, probes=np.column_stack([stops, words]))

    def observe(self, readings: Readings) -> None:
        """Count the round's pulls."""
        self._tally.add(readings)
        self._round += 1


class EpsilonGreedy:
    """In each slot, a random policy with probability `epsilon`; otherwise the best on the means, over any `window`."""

    def __init__(
        self, scene: Scene, rng: np.random.Generator, *, epsilon: float = 1 / 3, window: int | None = None
    ) -> None:
        _require(0 <= epsilon <= 1, "epsilon", epsilon, "a probability")
        self._tally, self._rng, self._epsilon = Tally(scene.shape, window), rng, epsilon
        self._num_slots = _slots_per_round(scene)

    def estimate(self, batteries: Batteries) -> Estimate:
        """Return the means, with the random slots as probes."""
        tally = self._tally
        random = self._rng.integers(len(tally.pulls), size=self._rng.binomial(self._num_slots, self._epsilon))
        return Estimate(tally.table(tally.mean_w), probes=tally.beams(random))

    def observe(self, readings: Readings) -> None:
        """Count the round's pulls."""
        self._tally.add(readings)


class CCMAB:
    """Contextual combinatorial bandit (Chen, Xu and Lu 2018), with the D battery levels as the context.

    Each axis has h = ceil(horizon^(1 / (3a + D))) cells. A policy is under-explored while its count in the present
    cell is at most t^(2a / (3a + D)) ln t. Such policies are played at random first; the means decide the rest.

    Args:
        horizon: the number of rounds, T.
        smoothness: the Hoelder exponent, a.
        context_top: the level that is scaled to 1. At 1, the paper's batteries (under 0.3) all share one cell, the
            best case; at 0.3 they spread over h^D cells, and hardly a cell is seen twice.
        max_cells: cells are made when first seen; past this many, the one unused for longest is forgotten.
    """

    def __init__(
        self, scene: Scene, rng: np.random.Generator, *, horizon: int = 6000, smoothness: float = 1.0,
        context_top: float = 1.0, max_cells: int = 32,
    ) -> None:  # fmt: skip
        for name, value in {
            "horizon": horizon,
            "smoothness": smoothness,
            "context_top": context_top,
            "max_cells": max_cells,
        }.items():
            _require(value > 0, name, value, "a number above zero")
        self._shape, self._rng, self._num_slots, self._round = scene.shape, rng, _slots_per_round(scene), 1
        self._cells_an_axis = math.ceil(horizon ** (1 / (3 * smoothness + scene.shape[2])))
        self._exponent = 2 * smoothness / (3 * smoothness + scene.shape[2])
        self._context_top, self._max_cells = context_top, max_cells
        self._cells: dict[bytes, Tally] = {}

    def estimate(self, batteries: Batteries) -> Estimate:
        """Return the present cell's means, with under-explored policies as probes."""
        tally = self._cell(batteries)
        wanted = np.flatnonzero(tally.pulls <= self._round**self._exponent * math.log(self._round))
        chosen = self._rng.choice(wanted, min(len(wanted), self._num_slots), replace=False)
        return Estimate(tally.table(tally.mean_w), probes=tally.beams(chosen))

    def observe(self, readings: Readings) -> None:
        """Count the round's pulls in the cell that it started in."""
        self._cell(readings.start).add(readings)
        self._round += 1

    def _cell(self, batteries: Batteries) -> Tally:
        context = batteries.start_j / batteries.capacity_j / self._context_top
        key = np.minimum(context * self._cells_an_axis, self._cells_an_axis - 1).astype(np.int32).tobytes()
        self._cells[key] = self._cells.pop(key) if key in self._cells else Tally(self._shape)
        if len(self._cells) > self._max_cells:
            del self._cells[next(iter(self._cells))]
        return self._cells[key]
