"""Soundings: what one beam gave one sensor, with the wave that each element should have brought there.

A sounding holds all that a fit needs, so it outlives changes of the stops, of the list and of the words that are sent.
"""

import numpy as np

from beamcharge.arrays import Complexes, Floats, Ints, Records, new_records, ranks_within
from beamcharge.learning.array.params import ArrayFitParams
from beamcharge.learning.places.fit import directions
from beamcharge.radio.channel import friis_gain
from beamcharge.radio.links import Links
from beamcharge.site.scene import Scene

BEAM_POWER = np.dtype(
    [
        ("sensor", "i8"),
        ("charger", "i8"),
        ("pose", "f8", 3),
        ("word", "i8"),
        ("received_w", "f8"),  # which may be negative by noise
        ("noise_w", "f8"),  # the deviation of that has a fixed part,
        ("noise_share", "f8"),  # and one that is a share of the power
        ("expected_w", "f8"),
        ("doubt", "f8"),  # the variance of the logarithm of that
    ]
)
"""What a round's readings say of one beam at one sensor."""


def sounding_type(num_elements: int) -> np.dtype[np.void]:
    """Return the fields of a sounding."""
    return np.dtype(
        [
            ("charger", "i8"),
            ("word", "i8"),
            ("is_probe", "?"),
            ("listed", "f8", 3),  # which tells the sensors apart
            ("place", "f8", 3),  # where the sensor was believed to be,
            ("doubt_m", "f8"),  # and how surely
            ("elements", "f8", (num_elements, 3)),  # where the charger said that they were
            ("waves", "c16", num_elements),  # from each of them to that place, in square-root watts, with no errors
            ("room_w", "f8"),  # what the walls are taken to add
            ("received_w", "f8"),
            ("noise_w", "f8"),
            ("noise_share", "f8"),
            ("round_s", "f8"),
        ]
    )


def soundings_of(scene: Scene, powers: Records, sent: Complexes, round_s: float, params: ArrayFitParams) -> Records:
    """Return a sounding for each BEAM_POWER. `sent` is [charger, code_word, element], in square-root watts."""
    radio = scene.propagation.transmitter
    count = len(radio.elements_m)
    if not len(powers):
        return np.zeros(0, sounding_type(count))
    sensor, poses = powers["sensor"], np.ascontiguousarray(powers["pose"])
    links = Links.of_pairs(np.arange(len(powers)), sensor, len(powers))
    channel = scene.trace_channel(poses, links)
    weights = sent[powers["charger"], powers["word"]]
    gain = scene.propagation.sensor_gain * scene.own_gain[sensor]
    soundings = new_records(
        sounding_type(count),
        len(powers),
        listed=scene.listed[sensor],
        place=scene.sensors[sensor],
        doubt_m=scene.places.doubt_m[sensor],
        waves=channel.T * weights,
        room_w=np.square(np.abs(weights)).sum(axis=1) * gain * friis_gain(params.room_m, radio.wavelength_m),
        is_probe=powers["word"] >= scene.site.charger.num_code_words,
        round_s=round_s,
        **{name: powers[name] for name in ("charger", "word", "received_w", "noise_w", "noise_share")},
    )
    soundings["elements"][..., :2] = radio.elements_at(poses)
    soundings["elements"][..., 2] = radio.heights_m(poses)[:, None]
    return soundings


def kept(soundings: Records, params: ArrayFitParams) -> Records:
    """Return the clearest of each charger's soundings, which stay in time order.

    Of those that repeat a beam only the last counts, since all have met the same reflections.
    """
    beams = np.column_stack([soundings["charger"], soundings["word"], soundings["listed"], soundings["elements"][:, 0]])
    soundings = soundings[np.sort(groups(beams.round(2))[1])]
    direct_w = np.square(np.abs(soundings["waves"])).sum(axis=1)
    relative_noise = np.hypot(soundings["noise_w"] / (direct_w + 1e-30), soundings["noise_share"])
    age_days = (soundings["round_s"].max(initial=0) - soundings["round_s"]) / 86_400
    variance = relative_noise**2 + 2 * soundings["room_w"] / (direct_w + 1e-30) + params.drift_rad2_a_day * age_days
    most = params.most_a_pair * (soundings["waves"].shape[1] - 1)
    return soundings[ranks_within(soundings["charger"], -variance) < most]


def sensors_and_sides(soundings: Records) -> tuple[Ints, Floats]:
    """Return a number for each sounding's sensor, and (1, cos a, sin a) for the direction from that to the charger."""
    return groups(soundings["listed"])[0], directions((soundings["elements"].mean(axis=1) - soundings["place"])[:, :2])


def groups(keys: Floats) -> tuple[Ints, Ints]:
    """Return the group of each row of keys, and the last row of each group."""
    _, last_from_the_end, group = np.unique(keys[::-1], axis=0, return_index=True, return_inverse=True)
    return group.ravel()[::-1], len(keys) - 1 - last_from_the_end
