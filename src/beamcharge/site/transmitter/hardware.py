"""The radio model that a site's settings describe."""

import math
from dataclasses import replace

import numpy as np

from beamcharge.arrays import Complexes
from beamcharge.radio import array
from beamcharge.radio.antenna import ElementPattern, measured_cut_db, parabolic_cut_db
from beamcharge.radio.calibration import probe_words
from beamcharge.radio.channel import Propagation
from beamcharge.radio.fading import Fading
from beamcharge.radio.focusing import Limits, quantised
from beamcharge.radio.pose_errors import PoseErrors
from beamcharge.radio.units import dbm_to_w, from_db, wavelength_m
from beamcharge.site.settings.area import AreaSettings
from beamcharge.site.settings.mounting import ONLY_FOR_ROBOTS
from beamcharge.site.settings.site import Site, heights_and_tilts_of
from beamcharge.site.settings.tables import ChargerSettings, RoundSettings

_FOCUSED_POWER_DBM = 30.0  # the conducted limit of FCC 15.247


def transmitter_of(site: Site) -> array.AntennaArray:
    """Return the array as it is designed. If it needs calibration, its own words are followed by the probes."""
    radio = _with_its_own_words(site)
    if not site.charger.needs_calibration:
        return radio
    limits = limits_of(site)
    probes = probe_words(limits)
    powers_w = np.minimum(limits.most_power_w(probes), radio.power_w)
    codebook = np.vstack([radio.codebook, probes * np.sqrt(powers_w / radio.power_w)[:, None]])
    return replace(radio, codebook=codebook, is_calibrated=False)


def as_if_calibrated(site: Site) -> Site:
    """Return a site without its probes, for what must not depend on whether its array is calibrated."""
    return site.model_copy(update={"charger": site.charger.model_copy(update={"calibrated": None})})


def _with_its_own_words(site: Site) -> array.AntennaArray:
    """Return the array, driven as hard as the limits allow. Focused beams need `codebook.with_words` first.

    Steered words all have one power, at which the best of them and its elements' peak together meet the EIRP cap.
    Focused ones each have their own.
    """
    charger = site.charger
    limits = limits_of(site)
    if charger.codebook is None:
        assert charger.beams != "focused"
        words = array.steered_codebook(limits.elements_m, limits.wavelength_m, charger.num_code_words)
        words = quantised(words, charger.phase_bits) * np.abs(words) if charger.phase_bits else words
    else:
        words = np.array(charger.codebook) @ [1, 1j]
        words /= np.linalg.norm(words, axis=1, keepdims=True)
    if charger.beams == "focused":
        powers_w = limits.most_power_w(words)
        return _array_with(site, words * np.sqrt(powers_w / powers_w.max())[:, None], float(powers_w.max()))
    element_gain = limits.pattern.peak_gain if limits.pattern else 1
    gain = array.peak_gain(limits.elements_m, limits.wavelength_m, words) * element_gain
    return _array_with(site, words, min(limits.eirp_w / gain, limits.power_w))


def limits_of(site: Site) -> Limits:
    """Return the array's shape, and the limits on its words."""
    charger = site.charger
    yaw_rad = site.robot.array_yaw_rad if site.robot else 0.0
    pattern = _pattern_of(site, yaw_rad)
    usual_dbm = _FOCUSED_POWER_DBM if charger.beams == "focused" else math.inf
    return Limits(
        elements_m=array.element_positions(charger.num_antennas, charger.spacing_m),
        wavelength_m=wavelength_m(charger.frequency_mhz),
        pattern=pattern,
        facing_rad=pattern.facing_rad - yaw_rad if pattern else 0.0,
        eirp_w=dbm_to_w(charger.eirp_dbm),
        power_w=dbm_to_w(usual_dbm if charger.max_power_dbm is None else charger.max_power_dbm),
        phase_only=bool(charger.phase_only),
        phase_bits=charger.phase_bits,
    )


def facing_rad_of(site: Site, heading_rad: float) -> float | None:
    """Return where a mount's antenna points, or the broadside of a plain array; None for one isotropic antenna."""
    pattern = _pattern_of(site, 0.0)
    if pattern is None and site.charger.num_antennas == 1:
        return None
    return (heading_rad + (pattern.facing_rad if pattern else -math.pi / 2)) % math.tau


def _array_with(site: Site, codebook: Complexes, power_w: float) -> array.AntennaArray:
    limits = limits_of(site)
    yaw_rad = site.robot.array_yaw_rad if site.robot else 0.0
    height_m = float(site.charger.height_m)
    return array.AntennaArray(
        limits.wavelength_m, limits.elements_m, codebook, power_w, height_m, yaw_rad, limits.pattern
    )


def _pattern_of(site: Site, yaw_rad: float) -> ElementPattern | None:
    antenna = site.antenna
    if antenna is None:
        return None
    facing_rad = antenna.facing_rad
    if facing_rad is None:
        # A lone antenna faces along its axis, which is forwards by default. Those of an array face broadside.
        facing_rad = yaw_rad if site.charger.num_antennas == 1 else yaw_rad - math.pi / 2
    if antenna.pattern is not None:
        gain_dbi = antenna.pattern.gain_dbi if antenna.gain_dbi is None else antenna.gain_dbi
        horizontal_db = measured_cut_db(*np.transpose(antenna.pattern.horizontal))
        vertical_db = measured_cut_db(*np.transpose(antenna.pattern.vertical))
    else:
        assert antenna.gain_dbi is not None
        assert antenna.beamwidth_deg is not None
        gain_dbi = antenna.gain_dbi
        horizontal_db = parabolic_cut_db(antenna.beamwidth_deg, antenna.front_to_back_db)
        vertical_db = parabolic_cut_db(
            antenna.vertical_beamwidth_deg or antenna.beamwidth_deg, antenna.front_to_back_db
        )
    level = ElementPattern.of_cuts(gain_dbi, horizontal_db, vertical_db, facing_rad)
    return replace(level, tilt_rad=antenna.tilt_rad or 0.0)


def propagation_of(site: Site) -> Propagation:
    """Return the physics between the array and a sensor's antenna, without walls."""
    radio = transmitter_of(site)
    mounts = zip(site.charger.mount_poses, heights_and_tilts_of(site))
    own_mounts = [(*pose, *hanging) for pose, hanging in mounts if hanging != (radio.height_m, radio.tilt_rad)]
    return _propagation(site, replace(radio, own_mounts=np.reshape(own_mounts, (-1, 5))))


def propagation_with(site: Site, words: Complexes) -> Propagation:
    """Return the same for other words [word, element], at one watt."""
    return _propagation(site, _array_with(site, words, 1.0))


def _propagation(site: Site, transmitter: array.AntennaArray) -> Propagation:
    by_element = site.channel.fading == "per-element"
    return Propagation(
        transmitter,
        sensor_gain=from_db(site.sensors.gain_dbi),
        exponent=site.channel.path_loss_exponent,
        plane_waves=site.channel.waves == "plane",
        flat_within_m=site.channel.flat_within_m,
        incoherent_share=1 - Fading(site.channel.rician_k_db).steady_share if by_element else 0.0,
    )


def radio_of(site: Site) -> Site:
    """Return a site without its floor, its fleet and its times, as a key for what depends on radio and robot alone."""
    one = {key: ChargerSettings.model_fields[key].default for key in ONLY_FOR_ROBOTS}
    charger = site.charger.model_copy(update=one | {"mounts": ((0.0, 0.0, 0.0),) if site.charger.mounts else None})
    area = AreaSettings(min_distance_m=site.area.min_distance_m)
    times = {"round": RoundSettings(), "hours": None}
    return site.model_copy(update={"charger": charger, "area": area, "kinds": None, "notes": ()} | times)


def errors_of(site: Site) -> PoseErrors:
    """Return how far the robot stops from its mark."""
    if site.robot is None:
        return PoseErrors()
    return PoseErrors(site.robot.position_error_m, site.robot.heading_error_rad)
