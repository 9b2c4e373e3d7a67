"""Building a world's scene and its true mean power table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Complexes, Floats, Ints
from beamcharge.errors import InputError
from beamcharge.geometry.nearest import nearest
from beamcharge.radio.pose_errors import displaced
from beamcharge.radio.units import from_db
from beamcharge.simulation.worlds.joint_arms import JointScene
from beamcharge.simulation.worlds.measured import ChannelArray, Recording
from beamcharge.simulation.worlds.scenario import Conditions, Scenario
from beamcharge.site.floor.grid import grid_stops
from beamcharge.site.scene import Scene
from beamcharge.site.sensors.listed import Sensors, sensors_at
from beamcharge.site.sensors.places import HEIGHT_SHARE
from beamcharge.site.settings.site import Site, has_headings
from beamcharge.stores.light import Light

_DAYS_DIFFER = 0.3  # the deviation of the logarithm of a day's light
_NUM_WAVES = 32  # plane waves that are summed for a sensor's shadowing, enough to make it nearly normal


@dataclass(frozen=True)
class Truth:
    """A world before its shadowing and gains.

    Attributes:
        true_scene: the scene with each sensor where it really is.
        received_w: the mean power [code_word, link].
        recorded_fading: a recording's samples over their mean [stop, sensor, sample]; NaN pads short links.
        traced: a ray tracer's channel [stop, sensor, element], with the antennas' gains.
    """

    sensors: Sensors
    scene: Scene
    true_scene: Scene
    received_w: Floats
    recorded_fading: Floats | None = None
    traced: Complexes | None = None

    def channel(self, stops: Ints, poses: Floats) -> Complexes:
        """Return h [beam, sensor, element] for beams from some stops, which were played at these poses."""
        return self.true_scene.channel_at(poses) if self.traced is None else self.traced[stops]

    def landings(self) -> Iterator[tuple[float, Floats, Floats]]:
        """Yield the chance of each way that the robot lands, with its mean and incoherent power [code_word, link]."""
        scene = self.true_scene
        if self.traced is not None:
            yield 1.0, self.received_w, scene.on_links(_incoherent_w(self.traced, scene.codebook))
            return
        for offset, chance in zip(*scene.errors.quadrature()):
            poses = displaced(scene.poses, offset)
            yield float(chance), scene.trace_w(poses, scene.links), scene.trace_incoherent_w(poses)

    @classmethod
    def of(cls, scenario: Scenario, rng: np.random.Generator) -> "Truth":
        """Lay a scenario out."""
        layout = scenario.layout
        site = scenario.site
        if isinstance(layout, Recording):
            if scenario.conditions.feedback == "channel":
                raise InputError('a recording has levels and no phases, so it cannot give feedback = "channel"')
            return cls._recorded(site, layout)
        if isinstance(layout, ChannelArray):
            return cls._traced(site, layout)
        if layout is None:
            side_m = scenario.conditions.side_m
            layout = sensors_at(rng.uniform(0, side_m, (scenario.conditions.num_sensors, 2)))
            if site.area.stops is None and not has_headings(site):
                # Every seed has the same stops, as in the paper.
                square = np.array([[0, 0], [side_m, side_m]])
                site = site.replace(area={"stops": grid_stops(square, site.area.grid_m, square, np.inf).tolist()})
        scene = JointScene(layout, site) if scenario.conditions.joint_arms else Scene(layout, site)
        true_scene = _misplaced(scene, rng) if scene.specs.are_places_in_doubt else scene
        return cls(layout, scene, true_scene, true_scene.model_w)

    @classmethod
    def _recorded(cls, site: Site, recording: Recording) -> "Truth":
        one_antenna = {"num_antennas": 1, "num_code_words": 1, "codebook": None, "beams": None}
        height = {} if recording.height_m is None else {"height_m": recording.height_m}
        scene, rows = _scene_at(site.replace(charger=one_antenna | height), recording)
        samples_w = recording.received_w[rows]
        mean_w = np.nanmean(samples_w, axis=2)
        return cls(recording.sensors, scene, scene, scene.on_links(mean_w[:, None]), samples_w / mean_w[..., None])

    @classmethod
    def _traced(cls, site: Site, traced: ChannelArray) -> "Truth":
        if has_headings(site):
            raise InputError("a traced channel holds for an array along x, so its site cannot have [robot] or mounts")
        scene, rows = _scene_at(site, traced)
        radio = scene.propagation.transmitter
        num_elements = traced.channel.shape[2]
        if num_elements != len(radio.elements_m):
            raise InputError(
                f"the channel has {num_elements} elements, but charger.num_antennas = {len(radio.elements_m)}"
            )
        channel = traced.channel[rows] * np.sqrt(scene.propagation.sensor_gain * scene.own_gain.astype(float))[:, None]
        as_waves_w = np.abs(np.einsum("sin,wn->swi", channel, scene.codebook)) ** 2
        as_powers_w = _incoherent_w(channel, scene.codebook)
        received_w = as_waves_w + scene.propagation.incoherent_share * (as_powers_w - as_waves_w)
        return cls(traced.sensors, scene, scene, scene.on_links(received_w), traced=channel)


def _incoherent_w(channel: Complexes, codebook: Complexes) -> Floats:
    """Return the sum of the elements' own powers [stop, code_word, sensor]."""
    return np.einsum("sin,wn->swi", np.abs(channel) ** 2, np.abs(codebook) ** 2)


def _scene_at(site: Site, measured: Recording | ChannelArray) -> tuple[Scene, Ints]:
    """Return a scene on the measured stops, and the measured row of each stop that it keeps."""
    site = site.replace(area={"stops": measured.stops.tolist()}, channel={"cutoff_m": np.inf})
    scene = Scene(measured.sensors, site)
    return scene, nearest(measured.stops, scene.stops)[1]


def _misplaced(scene: Scene, rng: np.random.Generator) -> Scene:
    """Return a scene whose sensors are as far from their listed places as its site says that they may be."""
    offsets = np.array([own.standard_normal(3) for own in own_generators(scene, rng)]) * [1, 1, HEIGHT_SHARE]
    return scene.with_sensors_at(scene.listed + scene.specs.position_error_m[:, None] * offsets)


def own_generators(scene: Scene, rng: np.random.Generator) -> list[np.random.Generator]:
    """Return a generator for each sensor that depends on its id, so it keeps its traits as others come and go."""
    salt = int(rng.integers(1 << 62))
    return [np.random.default_rng([salt, *name.encode()]) for name in scene.ids]


def shadowing(scene: Scene, conditions: Conditions, rng: np.random.Generator) -> Floats:
    """Return a log-normal factor [link]: independent, or smooth over `shadowing_distance_m` for each sensor.

    Each link's draw depends on its place alone, so a stop keeps its shadowing when other stops come and go.
    """
    if conditions.shadowing_db == 0:
        return np.ones(len(scene.links.sensor), np.float32)
    xy = scene.stops[scene.links.stops()]
    sensor = scene.links.sensor
    distance_m = conditions.shadowing_distance_m or 1e-3 * scene.site.area.grid_m
    generators = own_generators(scene, rng)
    wave_numbers = np.stack([own.normal(0, 1 / distance_m, (_NUM_WAVES, 2)) for own in generators], axis=1)
    phases = np.stack([own.uniform(0, 2 * np.pi, _NUM_WAVES) for own in generators], axis=1)
    field = sum(np.cos((k[sensor] * xy).sum(axis=1) + phase[sensor]) for k, phase in zip(wave_numbers, phases))
    return from_db(conditions.shadowing_db * field * np.sqrt(2 / _NUM_WAVES)).astype(np.float32)


def facing(scene: Scene, conditions: Conditions, rng: np.random.Generator) -> Floats:
    """Return a factor [link] for sensors that face some way of their own: a cosine in decibels, of mean zero."""
    if conditions.front_to_back_db == 0:
        return np.ones(1, np.float32)
    sensor = scene.links.sensor
    facing_rad = np.array([own.uniform(0, 2 * np.pi) for own in own_generators(scene, rng)])
    east_m, north_m = (scene.stops[scene.links.stops()] - scene.sensors[sensor, :2]).T
    off_boresight_rad = np.arctan2(north_m, east_m) - facing_rad[sensor]
    return from_db(conditions.front_to_back_db / 2 * np.cos(off_boresight_rad)).astype(np.float32)


def office_light(drain_w: Floats, lit_share: float, rng: np.random.Generator) -> Light | None:
    """Return four weeks of light for some sensors: from 8 to 18 h, at one to four times the drain on a usual day."""
    if not lit_share:
        return None
    count = len(drain_w)
    usual_w = drain_w * rng.uniform(1, 4, count) * (rng.permutation(count) < round(lit_share * count))
    by_day = rng.lognormal(-(_DAYS_DIFFER**2) / 2, _DAYS_DIFFER, 28)
    by_hour = (np.arange(24) >= 8) & (np.arange(24) < 18)
    return Light.of(np.outer(usual_w, np.outer(by_day, by_hour)))
