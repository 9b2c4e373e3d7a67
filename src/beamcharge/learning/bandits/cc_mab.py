"""The paper's baseline CC-MAB: the contextual combinatorial bandit of Chen, Xu and Lu (2018).

The context is the D battery levels. With Hoelder exponent a and horizon T, each axis has ceil(T^(1 / (3a + D))) cells.
In round t, a beam is under-explored while its count in the present cell is at most t^(2a / (3a + D)) ln t. Such beams
are played at random first, and the means decide the rest.
"""

import math

import numpy as np

from beamcharge.checked import Positive, PositiveCount, StrictParams
from beamcharge.learning.bandits.tally import Tally, by_stop, slots_per_round
from beamcharge.learning.protocol import Readings
from beamcharge.rounds.power import Estimate
from beamcharge.site.scene import Scene
from beamcharge.stores.batteries import Batteries


class _CcMabParams(StrictParams):
    horizon: Positive
    smoothness: Positive
    context_top: Positive
    max_cells: PositiveCount


class CCMAB:
    """CC-MAB, with the battery levels as its context.

    Args:
        scene: the site, with its candidate stops.
        rng: the source of all its randomness.
        horizon: the number of rounds, T.
        smoothness: the Hoelder exponent, a.
        context_top: the level that is scaled to 1. At 1, the paper's batteries (under 0.3) all share one cell, the
            best case; at 0.3 they spread over all cells, and hardly one is seen twice.
        max_cells: cells are made when first seen; past this many, the one unused for longest is forgotten.
    """

    def __init__(
        self,
        scene: Scene,
        rng: np.random.Generator,
        *,
        horizon: int = 6000,
        smoothness: float = 1.0,
        context_top: float = 1.0,
        max_cells: int = 32,
    ) -> None:
        params = _CcMabParams.given(
            horizon=horizon, smoothness=smoothness, context_top=context_top, max_cells=max_cells
        )
        dimensions = 3 * params.smoothness + len(scene.ids)
        self._params = params
        self._scene = scene
        self._rng = rng
        self._round = 1
        self._cells_an_axis = math.ceil(params.horizon ** (1 / dimensions))
        self._exponent = 2 * params.smoothness / dimensions
        self._cells: dict[bytes, Tally] = {}

    def estimate(self, batteries: Batteries) -> Estimate:
        """Return the present cell's means, with under-explored beams as probes."""
        tally = self._cell(batteries)
        words, stops = np.nonzero(tally.pulls <= self._round**self._exponent * math.log(self._round))
        chosen = self._rng.choice(len(stops), min(len(stops), slots_per_round(self._scene)), replace=False)
        return Estimate(by_stop(tally.mean_w), probes=np.column_stack([stops[chosen], words[chosen]]))

    def observe(self, readings: Readings) -> None:
        """Count the round's pulls in the cell that it started in."""
        self._cell(readings.start).add(readings)
        self._round += 1

    def _cell(self, batteries: Batteries) -> Tally:
        context = batteries.start_j / batteries.capacity_j / self._params.context_top
        key = np.minimum(context * self._cells_an_axis, self._cells_an_axis - 1).astype(np.int32).tobytes()
        # A dict keeps its order, so putting a cell back marks it as the latest used.
        self._cells[key] = self._cells.pop(key) if key in self._cells else Tally(self._scene)
        if len(self._cells) > self._params.max_cells:
            del self._cells[next(iter(self._cells))]
        return self._cells[key]
