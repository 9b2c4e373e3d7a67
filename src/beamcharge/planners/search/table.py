"""The power table as the priced search sees it: the strong links alone."""

from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.geometry.nearest import nearest, neighbours
from beamcharge.planners.search.params import TableParams
from beamcharge.radio.links import Links
from beamcharge.rounds.problem import RoundProblem


@dataclass(frozen=True)
class StrongLinks:
    """The links whose worth the search follows as batteries fill.

    Attributes:
        is_strong: which of the scene's links [link] these are; None if they are all.
        harvest_w: [code_word, strong link].
        neighbours: each sensor's nearest others [sensor, rank].
        nearest_sensor: each stop's [stop].
    """

    is_strong: Bools | None
    links: Links
    harvest_w: Floats
    neighbours: Ints
    nearest_sensor: Ints

    @classmethod
    def of(cls, problem: RoundProblem, params: TableParams) -> "StrongLinks":
        """Keep the links that are strong for their stop, or for their sensor."""
        scene = problem.scene
        links = scene.links
        harvest_w = problem.power.harvest_w
        near = neighbours(scene.sensors[:, :2], scene.sensors[:, :2], params.num_neighbours)[1]
        nearest_sensor = nearest(scene.sensors[:, :2], scene.stops)[1]
        best_w = harvest_w.max(axis=0)
        of_stop_w = np.maximum.reduceat(np.append(best_w, np.float32(0)), links.first[:-1])
        of_sensor_w = problem.options.harvest_w.max(axis=1).astype(np.float32)
        strength = best_w / (np.minimum(of_stop_w[links.stops()], of_sensor_w[links.sensor]) + np.float32(1e-30))
        num_weak = len(strength) - params.links_a_stop * links.num_stops
        bar = np.partition(strength, num_weak)[num_weak] if num_weak > 0 else 0
        is_strong = strength >= max(min(bar, 1), params.weakest_link)
        if is_strong.all():
            return cls(None, links, harvest_w, near, nearest_sensor)
        return cls(
            is_strong, links.kept(is_strong), np.ascontiguousarray(harvest_w[:, is_strong]), near, nearest_sensor
        )
