"""Noticing a log whose clock is off: its rises then line up with the beams only once it is shifted."""

from collections.abc import Sequence

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.campaign.entries import Sample
from beamcharge.campaign.joining import Driven
from beamcharge.checked import Params, Positive, PositiveCount, Share


class OffsetParams(Params):
    """When a shift is believed."""

    most_offset_s: Positive = 15 * 3600
    """Past the widest time zone."""
    num_bins: PositiveCount = 720
    """In a round. A one-hour round is then matched to 5 s."""
    most_sensors: PositiveCount = 40
    least_sensors: PositiveCount = 2
    least_samples: PositiveCount = 8
    least_match: Share = 0.6
    least_lead: Share = 0.08
    """The best shift's mean correlation must reach the first, and lead that of no shift by the second."""
    near_best: Share = 0.85
    """A log of many like rounds matches once in each period.

    Of matches this near the best, the least shift is meant.
    """


PARAMS = OffsetParams()


def clock_offset_s(driven: Driven, samples: Sequence[Sample], zero_s: float) -> float:
    """Return how far ahead the samples' clock is, if `zero_s` is the round's start on it; zero unless that is clear."""
    from scipy.signal import correlate

    played = driven.played
    scene = driven.scene
    if not len(played):
        return 0.0
    bin_s = driven.plan.deadline_s / PARAMS.num_bins
    reach = int(min(PARAMS.most_offset_s / bin_s, 100 * PARAMS.num_bins))
    edges_s = np.arange(-reach, PARAMS.num_bins + reach + 1) * bin_s
    own_edges_s = edges_s[reach:-reach]
    power_w = scene.predict_w(driven.poses, played.code_word)
    by_sensor: dict[str, list[Sample]] = {}
    for sample in samples:
        if edges_s[0] <= sample.time_s - zero_s <= edges_s[-1]:
            by_sensor.setdefault(sample.sensor, []).append(sample)

    matches = []
    gaps_s = []
    for sensor in np.argsort(-(played.duration_s @ power_w))[: PARAMS.most_sensors]:
        own = sorted(by_sensor.get(scene.ids[sensor], []), key=lambda sample: sample.time_s)
        own = [sample for sample in own if sample.energy_j is not None] or own
        if len(own) < PARAMS.least_samples:
            continue
        times_s = np.array([sample.time_s for sample in own]) - zero_s
        seen = _rises(driven, own, times_s, edges_s)
        elapsed_s = np.clip(own_edges_s[:, None] - played.start_s, 0, played.duration_s)
        expected = np.diff(elapsed_s @ power_w[:, sensor])
        # A log blurs each beam over the time between two reports, so what is expected is blurred alike.
        gaps_s.append(np.median(np.diff(times_s)))
        blur = np.ones(int(np.clip(gaps_s[-1] / bin_s, 1, PARAMS.num_bins // 2)) | 1)
        expected = np.convolve(expected, blur, "same") ** 2
        seen = seen**2
        if seen.any() and expected.any():
            window = correlate(seen**2, np.ones(len(expected)), "valid")
            norm = np.sqrt(np.maximum(window, 0.05 * window.max())) * np.linalg.norm(expected)
            matches.append(correlate(seen, expected, "valid") / norm)
    if len(matches) < PARAMS.least_sensors:
        return 0.0
    match = np.mean(matches, axis=0)
    shifts_s = (np.arange(len(match)) - reach) * bin_s
    good = np.flatnonzero(match >= PARAMS.near_best * match.max())
    is_that_peak = np.abs(shifts_s - shifts_s[good[np.abs(shifts_s[good]).argmin()]]) <= driven.plan.deadline_s / 4
    best = np.where(is_that_peak, match, 0).argmax()
    is_clear = match[best] >= max(PARAMS.least_match, match[reach] + PARAMS.least_lead)
    return float(shifts_s[best]) if is_clear and abs(shifts_s[best]) > np.median(gaps_s) / 3 else 0.0


def _rises(driven: Driven, samples: list[Sample], times_s: Floats, edges_s: Floats) -> Floats:
    """Return what a sensor gained in each bin, by its levels or its power."""
    if samples[0].energy_j is None:
        power_w = np.nan_to_num(driven.received_w(samples))
        return np.interp((edges_s[1:] + edges_s[:-1]) / 2, times_s, power_w, left=0, right=0)
    energy_j = np.array([sample.energy_j for sample in samples])
    return np.maximum(np.diff(np.interp(edges_s, times_s, energy_j)), 0)
