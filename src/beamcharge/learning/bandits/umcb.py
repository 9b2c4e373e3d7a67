"""The paper's UMCB and UMCB-SW: plan on an upper confidence bound on each beam's power.

In round t, with power scaled to [0, 1], a beam that was pulled n times is taken to give each sensor

    its mean + sqrt(3 ln t / (2 n)).

The sliding window counts only the latest rounds, in both the mean and n.

Such a table soon fills every battery, and then all beams tie. The paper does not say what is played next. Drawing at
random serves it far better than repeating, unless probes do the exploring.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from beamcharge.checked import Number, PositiveCount, StrictParams
from beamcharge.learning.bandits.tally import Tally, by_stop, slots_per_round
from beamcharge.learning.protocol import Readings
from beamcharge.rounds.power import Estimate
from beamcharge.site.scene import Scene
from beamcharge.stores.batteries import Batteries

_UNTRIED_RADIUS = 1e9  # stands for the infinite radius of a beam with no pulls
_REPROBING_SHARE = 0.1  # of a round, for probes that a window has let lapse, or they would all come due together again


class _UmcbParams(StrictParams):
    radius_scale: Annotated[Number, Field(ge=0)]
    window: PositiveCount | None
    probe_untried: bool


class UMCB:
    """The paper's UMCB, and with a `window` its UMCB-SW.

    Args:
        scene: the site, with its candidate stops.
        rng: the source of all its randomness.
        radius_scale: a factor on the radius. As printed (1), the bonus is far larger than most links' power.
        window: count only this many past rounds. `theory.window_length` gives the paper's choice.
        probe_untried: give a beam with no pulls one slot, in place of an infinite radius.
    """

    def __init__(
        self,
        scene: Scene,
        rng: np.random.Generator,
        *,
        radius_scale: float = 1.0,
        window: int | None = None,
        probe_untried: bool = False,
    ) -> None:
        self._params = _UmcbParams.given(radius_scale=radius_scale, window=window, probe_untried=probe_untried)
        self._tally = Tally(scene, self._params.window)
        self._rng = rng
        self._round = 1
        self._peak_w = float(scene.model_w.max())
        self._num_slots = slots_per_round(scene)

    def estimate(self, batteries: Batteries) -> Estimate:
        """Return the upper confidence bounds."""
        tally = self._tally
        is_untried = tally.pulls == 0
        radius = self._params.radius_scale * np.sqrt(1.5 * math.log(self._round) / np.maximum(tally.pulls, 1))
        radius[is_untried] = 0 if self._params.probe_untried else _UNTRIED_RADIUS
        table = by_stop(tally.mean_w + (self._peak_w * radius).astype(np.float32)[..., None])
        if not self._params.probe_untried or not is_untried.any():
            return Estimate(table, ties_at_random=not self._params.probe_untried)

        # One word a stop: with the paper's feedback it reveals the others.
        has_lapsed = self._params.window is not None and self._round > self._params.window
        most = int(_REPROBING_SHARE * self._num_slots) + 1 if has_lapsed else self._num_slots
        stops = self._rng.permutation(np.flatnonzero(is_untried.any(axis=0)))[:most]
        words = (self._rng.random((len(is_untried), len(stops))) * is_untried[:, stops]).argmax(axis=0)
        return Estimate(table, probes=np.column_stack([stops, words]))

    def observe(self, readings: Readings) -> None:
        """Count the round's pulls."""
        self._tally.add(readings)
        self._round += 1
