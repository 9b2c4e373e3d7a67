"""The geometry of a plan's map, shared by the picture and the page."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamcharge.arrays import Floats
from beamcharge.planning.plan import Plan, content_of, path_of, sensor_column, site_of
from beamcharge.radio.channel import Links, Propagation
from beamcharge.radio.units import from_db
from beamcharge.site.scene import transmitter_of

BEAM_LEVELS_DB = (-9, -15, -21)  # below the power that the EIRP gives at 0.5 m


@dataclass(frozen=True)
class Drawing:
    """Polygons are lists of rings [vertex, xy]. `bounds` is [(low, high), xy], with a margin."""

    floors: list[list[Floats]]
    walls: list[list[Floats]]
    zones: list[list[Floats]]
    paths: list[Floats]  # for each charger, [point, (time, x, y)]
    sensors: Floats
    bounds: Floats

    @classmethod
    def of(cls, plan: Plan) -> "Drawing":
        """Collect what is to be drawn."""
        area = content_of(plan)["site"]["area"]
        occupancy = area.get("map", {"free": [], "occupied": []})
        floors, walls, zones = (
            [[np.array(ring, float) for ring in polygon] for polygon in polygons]
            for polygons in (
                [[area["outline"]]] if "outline" in area else occupancy["free"],
                [*([ring] for ring in area["obstacles"]), *occupancy["occupied"]],
                [[zone["outline"]] for zone in area["zones"]],
            )
        )
        paths = [np.array(path_of(charger)) for charger in content_of(plan)["chargers"]]
        sensors = np.column_stack([sensor_column(plan, "x_m"), sensor_column(plan, "y_m")])
        points = np.concatenate(
            [sensors, *(path[:, 1:] for path in paths), *(polygon[0] for polygon in floors + walls + zones)]
        )
        span = np.ptp(points, axis=0)
        margin = np.maximum(0.04 * span.max() + 0.6, (span.max() / 3 - span) / 2)
        return cls(
            floors, walls, zones, paths, sensors, np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
        )

    @property
    def span(self) -> Floats:
        """The width and height."""
        return self.bounds[1] - self.bounds[0]

    @property
    def scale_bar_m(self) -> float:
        """A round length of at most a quarter of the width."""
        return float(10 ** np.floor(np.log10(self.span[0] / 4)))

    def placed(self, points: ArrayLike) -> Floats:
        """Return points [point, xy] as pictures measure them: from the top left corner, with y down."""
        return np.round((np.reshape(points, (-1, 2)) - [self.bounds[0, 0], self.bounds[1, 1]]) * [1, -1], 2)

    @property
    def dot_m(self) -> float:
        """A sensor's radius: readable on a small site, and apart on a large one."""
        return float(
            min(
                (0.014 if len(self.sensors) > 15 else 0.02) * self.span.max(),
                0.17 * np.sqrt(self.span.prod() / len(self.sensors)),
            )
        )


def beam_outlines(plan: Plan) -> Floats:
    """Return [code_word, level, angle, xy]: how far each beam keeps each of BEAM_LEVELS_DB, at the array's height."""
    site = site_of(plan)
    radio = transmitter_of(site)
    propagation = Propagation(radio, 1.0, site.channel.path_loss_exponent, site.channel.waves == "plane")
    angles, radii = np.linspace(0, 2 * np.pi, 120, endpoint=False), np.geomspace(0.15, 12, 300)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    points = (directions[:, None] * radii[:, None]).reshape(-1, 2)
    points = np.column_stack([points, np.full(len(points), radio.height_m)])
    power_w = propagation.power_w(np.zeros((1, 2)), points, Links.all_pairs(1, len(points))).reshape(
        -1, 1, len(angles), len(radii)
    )
    levels_w = propagation.ceiling_w(50.0) * 100**site.channel.path_loss_exponent * from_db(np.array(BEAM_LEVELS_DB))
    return np.where(power_w >= levels_w[:, None, None], radii, 0).max(axis=3)[..., None] * directions
