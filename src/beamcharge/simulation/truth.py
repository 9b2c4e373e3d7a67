"""Building a world's scene and its true mean power table."""

import numpy as np

from beamcharge.arrays import Floats, Ints
from beamcharge.errors import InputError
from beamcharge.radio.units import from_db
from beamcharge.simulation.scenario import Conditions, Scenario
from beamcharge.site.grid import grid_stops
from beamcharge.site.measured import ChannelArray, Recording
from beamcharge.site.scene import Scene
from beamcharge.site.sensors import Sensors, sensors_at

_NUM_WAVES = 32


def stage(scenario: Scenario, rng: np.random.Generator) -> tuple[Sensors, Scene, Floats, Floats | None]:
    """Return the sensors, the scene, the table [code_word, link], and a recording's fading [stop, sensor, sample]."""
    site, layout, conditions = scenario.site, scenario.layout, scenario.conditions
    if layout is None:
        layout = sensors_at(rng.uniform(0, conditions.side_m, (conditions.num_sensors, 2)))
        if site.area.stops is None:
            square = np.array([[0, 0], [conditions.side_m] * 2])
            site = site.replace(area={"stops": grid_stops(square, site.area.grid_m, square, np.inf).tolist()})
    if isinstance(layout, Sensors):
        scene = Scene(layout, site)
        return layout, scene, scene.model_w, None
    site = site.replace(area={"stops": layout.stops.tolist()}, channel={"cutoff_m": np.inf})
    if isinstance(layout, Recording):
        height = {} if layout.height_m is None else {"height_m": layout.height_m}
        site = site.replace(charger={"num_antennas": 1, "num_code_words": 1, "codebook": None, **height})
    scene = Scene(layout.sensors, site)
    kept = _rows_of(scene.stops, layout.stops)
    if isinstance(layout, ChannelArray):
        return layout.sensors, scene, _from_channel(scene, layout, kept), None
    mean_w = np.nanmean(layout.received_w[kept], axis=2)
    return layout.sensors, scene, scene.on_links(mean_w[:, None]), layout.received_w[kept] / mean_w[..., None]


def _rows_of(stops: Floats, listed: Floats) -> Ints:
    row = {tuple(stop): number for number, stop in enumerate(listed.tolist())}
    return np.array([row[tuple(stop)] for stop in stops.tolist()])


def _from_channel(scene: Scene, array: ChannelArray, kept: Ints) -> Floats:
    radio = scene.propagation.transmitter
    if array.channel.shape[2] != len(radio.elements_m):
        raise InputError(
            f"the channel has {array.channel.shape[2]} elements, but charger.num_antennas = {len(radio.elements_m)}"
        )
    waves = np.einsum("sin,wn->swi", array.channel[kept], radio.codebook)
    return scene.on_links(radio.power_w * scene.propagation.sensor_gain * np.abs(waves) ** 2)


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
    xy, sensor = scene.stops[scene.links.stops()], scene.links.sensor
    distance_m = conditions.shadowing_distance_m or 1e-3 * scene.site.area.grid_m
    own = own_generators(scene, rng)
    wave_numbers = np.stack([mine.normal(0, 1 / distance_m, (_NUM_WAVES, 2)) for mine in own], axis=1)
    phases = np.stack([mine.uniform(0, 2 * np.pi, _NUM_WAVES) for mine in own], axis=1)
    field = sum(np.cos((k[sensor] * xy).sum(axis=1) + phase[sensor]) for k, phase in zip(wave_numbers, phases))
    return from_db(conditions.shadowing_db * field * np.sqrt(2 / _NUM_WAVES)).astype(np.float32)
