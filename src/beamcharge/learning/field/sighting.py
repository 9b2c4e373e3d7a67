"""From what a round's readings say to sightings, for a site whose sensors are to be found."""

import numpy as np

from beamcharge.arrays import Records, new_records
from beamcharge.learning.field.harvests import Beams, SensorHarvests
from beamcharge.learning.field.memory import Noise
from beamcharge.learning.field.params import LEVELS
from beamcharge.learning.places.sightings import NUM_PARTS, SIGHTING, telling
from beamcharge.learning.protocol import Readings
from beamcharge.learning.stores.observing import Evidence
from beamcharge.site.scene import Scene


def sightings_from_powers(scene: Scene, readings: Readings, noise: Noise) -> Records:
    """Return a sighting for each reading of power."""
    beam, sensor = np.nonzero(readings.received_w > 0)
    heading_rad = scene.headings[readings.stop] if readings.heading_rad is None else readings.heading_rad
    word = readings.code_word[beam]
    share = readings.received_w[beam, sensor] / scene.propagation.transmitter.word_powers_w[word]
    variance = noise.reading + noise.slot / np.maximum(readings.samples[beam, sensor], 1)
    found = new_records(SIGHTING, len(beam), sensor=sensor, share=share, noise=share * np.sqrt(variance))
    found["poses"][:, 0] = np.column_stack([readings.xy_m, heading_rad])[beam]
    found["words"][:, 0] = word
    found["weights"][:, 0] = 1
    return telling(scene, found)


def sightings_from_levels(
    scene: Scene, beams: Beams, harvests: SensorHarvests, sensor: int, evidence: Evidence
) -> Records:
    """Return a sighting for the beams between each two readings of a level, which tell only their sum."""
    interval = np.searchsorted(evidence.logged_s, harvests.middles_s)
    found = new_records(SIGHTING, len(np.unique(interval)), sensor=sensor)
    for sighting, number in zip(found, np.unique(interval)):
        parts = np.flatnonzero(interval == number)[:NUM_PARTS]  # the main beams come strongest first
        some = harvests.main[parts]
        shares = np.zeros((1, len(interval)))
        shares[0, parts] = harvests.energy_j[some] / harvests.energy_j[some].sum()
        (ratio,), (variance,) = evidence.of_sums(shares)
        if not variance < LEVELS.most_relative_variance:
            continue
        if not evidence.num_levels:  # silence, which may also be a broken sensor
            ratio = max(ratio, LEVELS.least_silent_ratio)
            variance = max(variance, LEVELS.silent_variance * LEVELS.least_silent_ratio)
        radiated_j = beams.seconds[some] * scene.propagation.transmitter.word_powers_w[beams.word[some]]
        # The harvester's curve is taken as a straight line through what was seen.
        through = max(ratio, LEVELS.least_silent_ratio)
        expected_w = np.nan_to_num(beams.received_w(scene, some, sensor, through)) / through
        expected = expected_w @ beams.seconds[some] / radiated_j.sum()
        sighting["poses"][: len(some)] = beams.pose[some]
        sighting["words"][: len(some)] = beams.word[some]
        sighting["weights"][: len(some)] = radiated_j / radiated_j.sum()
        sighting["share"] = ratio * expected
        sighting["noise"] = expected * np.sqrt(variance + LEVELS.least_variance * ratio**2)
    return telling(scene, found)
