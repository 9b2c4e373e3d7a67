"""The paper's baseline EG."""

import numpy as np

from beamcharge.checked import PositiveCount, Share, StrictParams
from beamcharge.learning.bandits.tally import Tally, by_stop, slots_per_round
from beamcharge.learning.protocol import Readings
from beamcharge.rounds.power import Estimate
from beamcharge.site.scene import Scene
from beamcharge.stores.batteries import Batteries


class _EpsilonParams(StrictParams):
    epsilon: Share
    window: PositiveCount | None


class EpsilonGreedy:
    """In each slot, a random beam with probability `epsilon`; otherwise the best on the means, over any `window`.

    Args:
        scene: the site, with its candidate stops.
        rng: the source of all its randomness.
        epsilon: the chance, from 0 to 1, that a slot is spent on a random beam.
        window: count only this many past rounds; None for all.
    """

    def __init__(
        self, scene: Scene, rng: np.random.Generator, *, epsilon: float = 1 / 3, window: int | None = None
    ) -> None:
        params = _EpsilonParams.given(epsilon=epsilon, window=window)
        self._tally = Tally(scene, params.window)
        self._scene = scene
        self._rng = rng
        self._epsilon = params.epsilon

    def estimate(self, batteries: Batteries) -> Estimate:
        """Return the means, with the random slots as probes."""
        num_random = self._rng.binomial(slots_per_round(self._scene), self._epsilon)
        beams = self._rng.integers(self._tally.pulls.size, size=num_random)
        return Estimate(by_stop(self._tally.mean_w), probes=np.column_stack(self._scene.stops_and_words(beams)))

    def observe(self, readings: Readings) -> None:
        """Count the round's pulls."""
        self._tally.add(readings)
