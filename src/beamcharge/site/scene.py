"""A site made concrete: its radio, docks, candidate stops, motion and the power that physics predicts."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from beamcharge.arrays import Complexes, Floats, Ints, Records, new_records
from beamcharge.errors import MAX_POWER_ENTRIES, InputError, check_limit
from beamcharge.geometry.motion import PLACE, Motion, patches_of
from beamcharge.geometry.nearest import nearest
from beamcharge.geometry.walls import Walls
from beamcharge.radio.fading import Fading
from beamcharge.radio.links import Links
from beamcharge.radio.pose_errors import PoseErrors
from beamcharge.radio.units import from_db
from beamcharge.site.calendar.agenda import Agenda
from beamcharge.site.calendar.calendar import Calendar
from beamcharge.site.exposure.limits import Exposure, exposure_of
from beamcharge.site.floor import grid
from beamcharge.site.floor.layout import given_docks, lay_out
from beamcharge.site.sensors.harvesters import harvester_of
from beamcharge.site.sensors.listed import Sensors, positions, reprojected
from beamcharge.site.sensors.specs import places_of, specs_of
from beamcharge.site.settings.area import Zone
from beamcharge.site.settings.site import Site, drive_of, has_headings, with_a_period
from beamcharge.site.transmitter.codebook import with_words
from beamcharge.site.transmitter.hardware import as_if_calibrated, errors_of, facing_rad_of, propagation_of

_METRES_PER_RADIAN = 0.5  # how a difference of heading weighs against one of position, when a pose is looked up
_ALL = slice(None)


class Scene:
    """All that is known without a reading. Learners and planners are built from it.

    Args:
        sensors: from `read_sensors`.
        site: the settings.

    Attributes:
        site: the settings, with the codebook of any focused beams.
        ids: the sensors' ids.
        sensors: positions [sensor, xyz] in metres, as found by a campaign or else as listed.
        stops: candidate stops [stop, xy] in metres. With a real robot, several may share a position.
        headings: the robot's heading at each [stop], in radians; zero for the ideal robot.
        shape: (stops, code words, sensors). With `calibrated = false`, the last of the words are probes.
    """

    def __init__(self, sensors: Sensors, site: Site) -> None:
        sensors = reprojected(sensors, site.area.origin)
        self.listed = positions(sensors, site)
        self.site = site = with_words(with_a_period(site), self.listed[:, 2])
        self.ids = sensors.ids
        self.origin = sensors.origin
        self.places = places_of(sensors, site)
        self.sensors = self.places.xyz
        self.fading = Fading(site.channel.rician_k_db)
        self.specs = specs_of(sensors, site)
        # A curve is averaged over one law of fading for all links: that of a beam's peak, where the energy comes from.
        self.harvester = harvester_of(self.specs, self.peak_fading)
        self.propagation = propagation_of(site)
        # The propagation has the gain of [sensors] in it.
        self.own_gain = from_db(self.specs.gain_dbi - site.sensors.gain_dbi).astype(np.float32)
        self.errors = errors_of(site)
        self.layout = lay_out(as_if_calibrated(site), self.places, given_docks(site, self.origin))
        self.poses = self.layout.poses
        self.stops = np.ascontiguousarray(self.poses[:, :2])
        self.headings = self.poses[:, 2]
        self.docks = self.layout.docks
        self.calendar = Calendar(site)
        self.agenda = Agenda.regular(site.round)
        self._exposures: dict[frozenset[int], Exposure] = {}
        self.shape = (len(self.stops), len(self.propagation.transmitter.codebook), len(self.ids))

    def on(self, agenda: Agenda) -> "Scene":
        """Return this scene in another round."""
        if agenda == self.agenda:
            return self
        _ = self.model_w, self.motion  # made once, and not by each copy
        other = copy.copy(self)
        other.agenda = agenda
        return other

    @property
    def following(self) -> "Scene":
        """This scene in the next round."""
        return self.on(self.calendar.after(self.agenda)) if math.isfinite(self.agenda.at_s) else self

    @property
    def exposure(self) -> Exposure:
        """What the zones allow that have people in them during this round."""
        empty = self.agenda.rounds[0].empty_zones
        if empty not in self._exposures:
            zones = [zone for number, zone in enumerate(self.site.area.zones) if number not in empty]
            self._exposures[empty] = self.exposure_in(zones)
        return self._exposures[empty]

    def exposure_in(self, zones: Sequence[Zone]) -> Exposure:
        """Return what any zones allow, in place of the site's own."""
        site = self.site.model_copy(update={"area": self.site.area.model_copy(update={"zones": tuple(zones)})})
        return exposure_of(site, self.propagation.transmitter, self.errors, self.poses)

    @property
    def num_chargers(self) -> int:
        """The size of the fleet."""
        return self.site.charger.count

    @property
    def is_fixed(self) -> bool:
        """Whether the chargers are on mounts. Charger k then has the one stop k."""
        return bool(self.site.charger.mounts)

    @property
    def is_locked_fleet(self) -> bool:
        """Whether the waves of several chargers add."""
        return self.site.charger.coherent and self.num_chargers > 1

    @property
    def fades_by_element(self) -> bool:
        """Whether each element has a fading of its own, and not each link."""
        return self.site.channel.fading == "per-element"

    @property
    def peak_fading(self) -> Fading:
        """The fading at a beam's peak. No link is steadier."""
        return self.fading.of_a_beam(self.site.charger.num_antennas) if self.fades_by_element else self.fading

    @property
    def is_dense(self) -> bool:
        """Whether every stop is linked to every sensor."""
        return len(self.links.sensor) == len(self.stops) * len(self.ids)

    @property
    def dock_heading_rad(self) -> float:
        """Which way a robot faces in its dock."""
        return float(np.angle(np.exp(1j * (self.site.charger.dock_heading_rad or 0.0))))

    @property
    def dock_poses(self) -> Floats:
        """Where each charger rests [charger, (x, y, heading)]."""
        return (
            self.poses
            if self.is_fixed
            else np.column_stack([self.docks, np.full(len(self.docks), self.dock_heading_rad)])
        )

    @cached_property
    def links(self) -> Links:
        """The pairs of stop and sensor that power tables hold."""
        return grid.link(self.stops, self.sensors[:, :2], self.layout.cutoff_m, self.shape[1])

    @cached_property
    def motion(self) -> Motion:
        """The robot on this floor. Its places are the stops, and then each charger's dock."""
        drive = drive_of(self.site)
        stops = _places(self.poses, self.stops)
        stops["settle_s"] = drive.settle_s
        docked = self.dock_poses
        motion = Motion(np.concatenate([stops, _places(docked, self.layout.gates)]), drive, self.layout.roads)
        if motion.roads_are_intricate:
            # A dock is a patch to itself.
            patch = patches_of(self.stops, motion.roads)
            motion.places["patch"] = np.append(patch, patch.max() + 1 + np.arange(len(docked)))
        return motion

    def dock_place(self, charger: int) -> int:
        """Return the place in `motion` where this charger starts and ends."""
        return len(self.stops) + charger

    def beam_numbers(self, stops: Ints, code_words: Ints) -> Ints:
        """Number beams as the whole package does: stop * code words + code word. The paper calls them policies."""
        return stops * self.shape[1] + code_words

    def stops_and_words(self, beam_numbers: Ints) -> tuple[Ints, Ints]:
        """Return the stop and the code word of each numbered beam."""
        return np.divmod(beam_numbers, self.shape[1])

    def places_at(self, poses: Floats) -> Records:
        """Return places for `motion` at any poses [place, (x, y, heading)]."""
        floor = self.layout.floor
        return _places(poses, np.array([floor.gate(pose[:2]) for pose in poses]) if floor else poses[:, :2])

    def nearest_stops(self, poses: Floats) -> tuple[Floats, Ints]:
        """Return the candidate stop most like each pose [pose, (x, y, heading)], and how unlike it is, in metres."""
        if not has_headings(self.site):
            return nearest(self.stops, poses[:, :2])
        return nearest(_comparable(self.poses), _comparable(poses))

    @cached_property
    def model_w(self) -> Floats:
        """The RF power [code_word, link] that physics predicts, as a mean over fading and the robot's errors."""
        return self.trace_w(self.poses, self.links, errors=self.errors)

    def model_table(self) -> Floats:
        """Return the mean RF watts [stop, code_word, sensor] that physics predicts; zero beyond any cut-off."""
        check_limit(np.prod(self.shape, dtype=float), MAX_POWER_ENTRIES, "table entries", "simulate a smaller site")
        table = np.zeros(self.shape, np.float32)
        table[self.links.stops(), :, self.links.sensor] = self.model_w.T
        return table

    @property
    def codebook(self) -> Complexes:
        """The weights w [code_word, element], in square-root watts."""
        return self.propagation.transmitter.waves

    def model_channel(self) -> Complexes:
        """Return the channel h [stop, sensor, element] that physics predicts. Unfaded, a word gives |h @ w|² W."""
        entries = float(len(self.stops)) * len(self.ids) * self.codebook.shape[1]
        check_limit(entries, MAX_POWER_ENTRIES, "channel entries", "simulate a smaller site")
        return self.channel_at(self.poses)

    def channel_at(self, poses: Floats) -> Complexes:
        """Return the same from any poses [pose, (x, y, heading)]."""
        links = Links.all_pairs(len(poses), len(self.ids))
        return self.trace_channel(poses, links).T.reshape(len(poses), len(self.ids), self.codebook.shape[1])

    def trace_channel(self, poses: Floats, links: Links) -> Complexes:
        """Return the same [element, link] on any links."""
        each_element = self.with_a_word_for_each_element()
        return np.sqrt(each_element.trace_w(poses, links)) * each_element.propagation.phase(poses, self.sensors, links)

    def predict_w(
        self, poses: Floats, code_words: Ints, sensors: slice | Ints = _ALL, errors: PoseErrors | None = None
    ) -> Floats:
        """Return the RF power [beam, sensor] that physics predicts for beams at any poses [beam, (x, y, heading)]."""
        shape = (len(poses), len(self.sensors[sensors]))
        return self.trace_w(poses, Links.all_pairs(*shape), code_words, errors, sensors).reshape(shape)

    def predict_phase(self, poses: Floats, code_words: Ints, sensors: slice | Ints = _ALL) -> Complexes:
        """Return the phases that go with `predict_w`."""
        points = self.sensors[sensors]
        links = Links.all_pairs(len(poses), len(points))
        return self.propagation.phase(poses, points, links, code_words).reshape(len(poses), len(points))

    def trace_w(
        self,
        poses: Floats,
        links: Links,
        words: Ints | None = None,
        errors: PoseErrors | None = None,
        sensors: slice | Ints = _ALL,
    ) -> Floats:
        """Return `Propagation.power_w` on `links` from the poses to these `sensors`, with their gains and the walls."""
        power_w = self.propagation.power_w(poses, self.sensors[sensors], links, words, errors or PoseErrors())
        if (self.own_gain != 1).any():
            power_w *= self.own_gain[sensors][links.sensor]
        if self._walls is not None:
            power_w *= self._walls.gains(self._off_the_walls(poses), self._mountings[sensors], links)
        return power_w

    def power_round_w(self, pose: Floats, points: Floats) -> Floats:
        """Return the RF power [code_word, point] that one pose gives at any points [point, xyz] of the open floor."""
        links = Links.all_pairs(1, len(points))
        power_w = self.propagation.power_w(pose[None], points, links)
        if self._walls is not None:
            power_w *= self._walls.gains(self._off_the_walls(pose[None]), points[:, :2], links)
        return power_w

    def through_walls(self, poses: Floats, sensor: int) -> Floats:
        """Return the share of the power [pose] that the walls let through to one sensor."""
        if self._walls is None:
            return np.ones(len(poses))
        return self._walls.gains(self._off_the_walls(poses), self._mountings[[sensor]], Links.all_pairs(len(poses), 1))

    @property
    def has_lossy_walls(self) -> bool:
        """Whether anything on the floor weakens a beam."""
        return self._walls is not None

    def with_sensors_at(self, points: Floats) -> "Scene":
        """Return this scene, with the same stops and links, as if its sensors were at other points [sensor, xyz]."""
        if self._walls is not None:
            _ = self._mountings  # made once, and not by each copy
        moved = copy.copy(self)
        moved.sensors = points
        moved._forget_the_tables()
        return moved

    def with_words(self, waves: Complexes) -> "Scene":
        """Return this scene's physics for other words [word, element], in square-root watts."""
        _ = self.links, self._walls  # made once, and not by each copy
        other = copy.copy(self)
        radio = replace(self.propagation.transmitter, codebook=waves, power_w=1.0)
        other.propagation = replace(self.propagation, transmitter=radio)
        other.shape = (self.shape[0], len(waves), self.shape[2])
        other._forget_the_tables()
        return other

    def with_a_word_for_each_element(self) -> "Scene":
        """Return this scene's physics for words that each send one watt from one element."""
        return self.with_words(np.eye(self.codebook.shape[1], dtype=complex))

    @cached_property
    def incoherent_w(self) -> Floats:
        """The RF power [code_word, link] if the elements' phases were random, so that their powers add."""
        return self.trace_incoherent_w(self.poses, self.errors)

    def trace_incoherent_w(self, poses: Floats, errors: PoseErrors | None = None) -> Floats:
        """Return the same with the robot at other poses [stop, (x, y, heading)]."""
        each_element_w = self.with_a_word_for_each_element().trace_w(poses, self.links, errors=errors)
        return np.square(np.abs(self.codebook), dtype=np.float32) @ each_element_w

    def on_links(self, table: Floats) -> Floats:
        """Return a table, given as [stop, code_word, sensor] or as [code_word, link], in the second form."""
        num_words = self.shape[1]
        if table.shape == self.shape and self.is_dense:
            table = table.transpose(1, 0, 2).reshape(num_words, -1)
        elif table.shape == self.shape:
            table = table[self.links.stops(), :, self.links.sensor].T
        elif table.shape != (num_words, len(self.links.sensor)):
            raise InputError(f"expected a table [stop, code_word, sensor] of shape {self.shape}, got {table.shape}")
        return np.ascontiguousarray(table, np.float32)

    def _forget_the_tables(self) -> None:
        for name in ("model_w", "incoherent_w"):
            vars(self).pop(name, None)

    def _off_the_walls(self, poses: Floats) -> Floats:
        """Return where beams set out from. A mount right on a wall's line is on the side that it faces."""
        floor = self.layout.floor
        if not (floor and self.is_fixed):
            return poses[:, :2]
        facing_rad = poses[:, 2] + (facing_rad_of(self.site, 0.0) or 0.0)
        return floor.mountings(poses[:, :2], np.column_stack([np.cos(facing_rad), np.sin(facing_rad)]))

    @cached_property
    def _walls(self) -> Walls | None:
        floor = self.layout.floor
        return Walls.of(floor.lossy) if floor and floor.lossy else None

    @cached_property
    def _mountings(self) -> Floats:
        """The points [sensor, xy] to which walls are counted. A sensor stays on its listed side of each wall."""
        assert self.layout.floor is not None
        return self.layout.floor.mountings(self.listed[:, :2])


def _places(poses: Floats, gates: Floats) -> Records:
    x_m, y_m, heading_rad = poses.T
    return new_records(PLACE, len(poses), x=x_m, y=y_m, heading=heading_rad, gate_x=gates[:, 0], gate_y=gates[:, 1])


def _comparable(poses: Floats) -> Floats:
    facing = _METRES_PER_RADIAN * np.column_stack([np.cos(poses[:, 2]), np.sin(poses[:, 2])])
    return np.hstack([poses[:, :2], facing])
