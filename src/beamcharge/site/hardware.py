"""The radio model that a site's settings describe."""

import math

import numpy as np

from beamcharge.radio import array
from beamcharge.radio.antenna import ElementPattern, measured_cut_db, parabolic_cut_db
from beamcharge.radio.channel import Propagation
from beamcharge.radio.fading import Fading
from beamcharge.radio.harvester import ConstantHarvester, CurveHarvester, Harvester
from beamcharge.radio.pose_errors import PoseErrors
from beamcharge.radio.units import dbm_to_w, from_db, wavelength_m
from beamcharge.site.settings import Site


def transmitter_of(site: Site) -> array.Transmitter:
    """Return the array, driven so that its best word and its elements' peak together meet the EIRP cap."""
    charger = site.charger
    wavelength = wavelength_m(charger.frequency_mhz)
    elements_m = array.element_positions(charger.num_antennas, charger.spacing_m)
    if charger.codebook is None:
        codebook = array.steered_codebook(elements_m, wavelength, charger.num_code_words)
    else:
        codebook = np.array(charger.codebook) @ [1, 1j]
        codebook /= np.linalg.norm(codebook, axis=1, keepdims=True)
    yaw_rad = site.robot.array_yaw_rad if site.robot else 0.0
    pattern = _pattern_of(site, yaw_rad)
    gain = array.peak_gain(elements_m, wavelength, codebook) * (pattern.peak_gain if pattern else 1)
    power_w = dbm_to_w(charger.eirp_dbm) / gain
    return array.Transmitter(wavelength, elements_m, codebook, power_w, float(charger.height_m), yaw_rad, pattern)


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
        return ElementPattern.of_cuts(gain_dbi, horizontal_db, vertical_db, facing_rad)
    assert antenna.gain_dbi is not None
    assert antenna.beamwidth_deg is not None
    horizontal_db = parabolic_cut_db(antenna.beamwidth_deg, antenna.front_to_back_db)
    vertical_db = parabolic_cut_db(antenna.vertical_beamwidth_deg or antenna.beamwidth_deg, antenna.front_to_back_db)
    return ElementPattern.of_cuts(antenna.gain_dbi, horizontal_db, vertical_db, facing_rad)


def propagation_of(site: Site) -> Propagation:
    """Return the physics between the array and a sensor's antenna, without walls."""
    return Propagation(
        transmitter_of(site),
        sensor_gain=from_db(site.sensors.gain_dbi),
        exponent=site.channel.path_loss_exponent,
        plane_waves=site.channel.waves == "plane",
        flat_within_m=site.channel.flat_within_m,
    )


def harvester_of(site: Site) -> Harvester:
    """Return the sensors' harvester."""
    curve = site.sensors.harvester
    if curve is None:
        return ConstantHarvester(site.sensors.efficiency)
    return CurveHarvester(np.array(curve.level_dbm), np.array(curve.efficiency), Fading(site.channel.rician_k_db))


def errors_of(site: Site) -> PoseErrors:
    """Return how far the robot stops from its mark."""
    if site.robot is None:
        return PoseErrors()
    return PoseErrors(site.robot.position_error_m, site.robot.heading_error_rad)
