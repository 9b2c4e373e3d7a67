"""A field learner's knowledge by sensor id and place, so that it outlives changes of sensors, stops and power."""

import io
import json
import math
from dataclasses import astuple, dataclass, field

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.learning.cells import Cells, Noise
from beamcharge.learning.field import Knowledge
from beamcharge.site.nearest import nearest
from beamcharge.site.scene import Scene

_MOVED_M = 0.05  # a sensor listed farther than this from where it was starts afresh


@dataclass
class Portable:
    """Knowledge in two tables.

    `sensors` is [sensor, (x, y, z, drain, its variance, mute)].
    `cells` is [cell, (sensor, x, y, code word, level, variance, count)].

    Levels are relative to the transmitted power. Sensors that are not in the present scene are kept for their return.
    """

    ids: list[str] = field(default_factory=list)
    sensors: Floats = field(default_factory=lambda: np.zeros((0, 6)))
    cells: Floats = field(default_factory=lambda: np.zeros((0, 7)))
    noise: list[float] | None = None

    def to_bytes(self) -> bytes:
        """Return the stored form."""
        head = np.frombuffer(json.dumps([self.ids, self.noise]).encode(), np.uint8)
        np.savez(buffer := io.BytesIO(), head=head, sensors=self.sensors, cells=self.cells)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Portable":
        """Read the stored form."""
        with np.load(io.BytesIO(data)) as arrays:
            ids, noise = json.loads(arrays["head"].tobytes())
            return cls(ids, arrays["sensors"], arrays["cells"], noise)

    def placed_in(self, scene: Scene) -> Knowledge:
        """Return what applies to a scene."""
        knowledge, now_at = Knowledge.none(scene), {name: i for i, name in enumerate(scene.ids)}
        if self.noise is None:
            return knowledge
        now = np.array([now_at.get(name, -1) for name in self.ids])
        knowledge.noise, here = Noise(*self.noise), now[now >= 0]
        knowledge.drains.mean_w[here], knowledge.drains.variance[here], knowledge.mute[here] = self.sensors[
            now >= 0, 3:
        ].T
        now[np.linalg.norm(scene.sensors[now] - self.sensors[:, :3], axis=1) > _MOVED_M] = -1
        was, x, y, word, level, variance, count = self.cells.T
        distance_m, stop = nearest(scene.stops, np.column_stack([x, y]))
        sensor, pairs = now[was.astype(int)], scene.links.stops().astype(np.int64) * len(scene.ids) + scene.links.sensor
        link = np.minimum(np.searchsorted(pairs, stop * len(scene.ids) + sensor), len(pairs) - 1)
        held = (sensor >= 0) & (distance_m < 1e-3) & (pairs[link] == stop * len(scene.ids) + sensor)
        cells = Cells(
            link * scene.shape[1] + word.astype(int), level + _log_power(scene), variance, count.astype(np.int64)
        )[held]
        knowledge.cells = cells[np.unique(cells.key, return_index=True)[1]]
        return knowledge

    def updated(self, scene: Scene, knowledge: Knowledge) -> "Portable":
        """Return this with the scene's sensors replaced by what is now known of them."""
        present = set(scene.ids)
        absent = np.array([name not in present for name in self.ids], bool)
        resting = self.cells[absent[self.cells[:, 0].astype(int)]]
        resting[:, 0] = len(scene.ids) + (np.cumsum(absent) - 1)[resting[:, 0].astype(int)]
        cells, (link, word) = knowledge.cells, np.divmod(knowledge.cells.key, scene.shape[1])
        xy = scene.stops[np.searchsorted(scene.links.first, link, "right") - 1]
        fresh = np.column_stack(
            [scene.links.sensor[link], xy, word, cells.level - _log_power(scene), cells.variance, cells.count]
        )
        return Portable(
            [*scene.ids, *(name for name in self.ids if name not in present)],
            np.vstack(
                [
                    np.column_stack(
                        [scene.sensors, knowledge.drains.mean_w, knowledge.drains.variance, knowledge.mute]
                    ),
                    self.sensors[absent],
                ]
            ),
            np.vstack([fresh, resting]),
            list(astuple(knowledge.noise)),
        )


def _log_power(scene: Scene) -> float:
    return math.log(scene.propagation.transmitter.power_w)
