"""A site made concrete: its radio, docks, candidate stops, roads and the power that physics predicts."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from beamcharge.arrays import Bools, Complexes, Floats, Ints
from beamcharge.errors import MAX_POWER_ENTRIES, InputError, check_limit
from beamcharge.parallel import in_parallel, spans
from beamcharge.radio import array
from beamcharge.radio.channel import Links, Propagation
from beamcharge.radio.fading import Fading
from beamcharge.radio.harvester import ConstantHarvester, CurveHarvester, Harvester
from beamcharge.radio.units import dbm_to_w, from_db, wavelength_m
from beamcharge.site import grid
from beamcharge.site.layout import given_docks, lay_out
from beamcharge.site.sensors import Sensors, positions, reprojected
from beamcharge.site.settings import Site
from beamcharge.site.walls import Edges, index_edges, wall_gains

if TYPE_CHECKING:
    pass


def transmitter_of(site: Site) -> array.Transmitter:
    """Return the array, driven so that its strongest direction meets the EIRP cap."""
    charger = site.charger
    wavelength, elements_m = (
        wavelength_m(charger.frequency_mhz),
        array.element_positions(charger.num_antennas, charger.spacing_m),
    )
    if charger.codebook is None:
        codebook = array.steered_codebook(elements_m, wavelength, charger.num_code_words)
    else:
        codebook = np.array(charger.codebook) @ [1, 1j]
        codebook /= np.linalg.norm(codebook, axis=1, keepdims=True)
    power_w = dbm_to_w(charger.eirp_dbm) / array.peak_gain(elements_m, wavelength, codebook)
    return array.Transmitter(wavelength, elements_m, codebook, power_w, float(charger.height_m))


def harvester_of(site: Site) -> Harvester:
    """Return the sensors' harvester."""
    curve = site.sensors.harvester
    if curve is None:
        return ConstantHarvester(site.sensors.efficiency)
    return CurveHarvester(np.array(curve.level_dbm), np.array(curve.efficiency), Fading(site.channel.rician_k_db))


class Scene:
    """All that is known without a reading. Learners are built from it.

    Attributes:
        site: the settings.
        ids: the sensors' ids.
        sensors: positions [sensor, xyz].
        stops: candidate stops [stop, xy].
        shape: (stops, code words, sensors).
    """

    def __init__(self, sensors: Sensors, site: Site) -> None:
        sensors = reprojected(sensors, site.area.origin)
        self.site, self.ids, self.origin, self.sensors = site, sensors.ids, sensors.origin, positions(sensors, site)
        self.fading, self.harvester = Fading(site.channel.rician_k_db), harvester_of(site)
        self.propagation = Propagation(
            transmitter_of(site), from_db(site.sensors.gain_dbi), site.channel.path_loss_exponent,
            site.channel.waves == "plane", site.channel.flat_within_m,
        )  # fmt: skip
        layout = lay_out(site, self.sensors[:, :2], given_docks(site, self.origin))
        self.stops, self.docks, self.roads, self.floor = layout.stops, layout.docks, layout.roads, layout.floor
        self.bounds, self.cutoff_m, self.num_dropped_stops = layout.bounds, layout.cutoff_m, layout.num_dropped
        self.shape = (len(self.stops), site.charger.num_code_words, len(self.ids))

    @cached_property
    def links(self) -> Links:
        """The pairs of stop and sensor that power tables hold."""
        return grid.link(self.stops, self.sensors[:, :2], self.cutoff_m, self.shape[1])

    @property
    def is_dense(self) -> bool:
        """Whether every stop is linked to every sensor."""
        return len(self.links.sensor) == self.shape[0] * self.shape[2]

    @property
    def is_locked_fleet(self) -> bool:
        """Whether the waves of several chargers add."""
        return self.site.charger.coherent and self.site.charger.count > 1

    @cached_property
    def model_w(self) -> Floats:
        """The mean RF power [code_word, link] that physics predicts."""
        return self._through_walls(self.stops, self.sensors, self.links, None)

    @cached_property
    def allowed(self) -> Bools:
        """Whether the exposure limits allow each beam [code_word, stop]."""
        if not self.site.area.zones:
            return np.ones(self.shape[1::-1], bool)
        from beamcharge.site.zones import allowed_beams

        return allowed_beams(self.site, self.propagation.transmitter, self.stops)

    def model_table(self) -> Floats:
        """Return the mean RF power [stop, code_word, sensor] that physics predicts; zero beyond any cut-off."""
        check_limit(np.prod(self.shape, dtype=float), MAX_POWER_ENTRIES, "table entries", "simulate a smaller site")
        table = np.zeros(self.shape, np.float32)
        table[self.links.stops(), :, self.links.sensor] = self.model_w.T
        return table

    def predict_w(self, xy_m: Floats, code_words: Ints, sensors: slice = slice(None)) -> Floats:
        """Return the mean RF power [beam, sensor] that physics predicts for beams played at any points [beam, xy]."""
        points = self.sensors[sensors]
        links = Links.all_pairs(len(xy_m), len(points))
        return self._through_walls(xy_m, points, links, code_words).reshape(len(xy_m), len(points))

    def predict_phase(self, xy_m: Floats, code_words: Ints, sensors: slice = slice(None)) -> Complexes:
        """Return the phases that go with `predict_w`."""
        points = self.sensors[sensors]
        links = Links.all_pairs(len(xy_m), len(points))
        return self.propagation.phase(xy_m, points, links, code_words).reshape(len(xy_m), len(points))

    def on_links(self, table: Floats) -> Floats:
        """Return a table, given as [stop, code_word, sensor] or as [code_word, link], in the second form."""
        if table.shape == self.shape:
            by_word = table.transpose(1, 0, 2)
            table = (
                by_word.reshape(self.shape[1], -1)
                if self.is_dense
                else by_word[:, self.links.stops(), self.links.sensor]
            )
        elif table.shape != (self.shape[1], len(self.links.sensor)):
            raise InputError(f"expected a table [stop, code_word, sensor] of shape {self.shape}, got {table.shape}")
        return np.ascontiguousarray(table, np.float32)

    def dock_place(self, charger: int) -> int:
        """Return the place on the roads where this charger starts and ends."""
        return len(self.stops) + charger

    def dock_exit_m(self, charger: int) -> float:
        """Return the drive from a dock that stands against a wall out to the free floor."""
        return float(np.hypot(*(self.docks[charger] - self.roads.places[self.dock_place(charger)])))

    @cached_property
    def _walls(self) -> Edges | None:
        return index_edges(self.floor.solid) if self.floor and self.site.channel.wall_loss_db > 1e-6 else None

    def _through_walls(self, stops: Floats, sensors: Floats, links: Links, words: Ints | None) -> Floats:
        power_w, walls = self.propagation.power_w(stops, sensors, links, words), self._walls
        if walls is not None:
            gains, gain = np.empty(len(links.sensor), np.float32), from_db(-self.site.channel.wall_loss_db)
            stops = np.ascontiguousarray(stops)
            in_parallel(
                lambda part: wall_gains(
                    walls, stops[part], sensors, links.first[part.start :], links.sensor, gain, gains
                ),
                spans(len(stops), 1000),
            )
            power_w *= gains
        return power_w
