"""Line-of-sight propagation from every element to every sensor.

With d[n] the distance from element n, a[n] that element's amplitude towards the sensor, and w the code word,

    power = P G (wavelength / 4 pi)^2 | sum over n of w[n] a[n] exp(-2 pi j d[n] / wavelength) / d[n] |^2,

where P is the radiated power and G the two antennas' peak gains. A path-loss exponent other than 2 scales this by a
power of the distance from the array's centre. If each element fades by itself, the scattered share of the power comes
as the sum of the elements' own powers, and only the rest as above.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from beamcharge.arrays import Complexes, Floats, Ints
from beamcharge.compiled import inlined, kernel
from beamcharge.parallel import in_parallel, spans
from beamcharge.radio.antenna import cut_amplitude
from beamcharge.radio.array import AntennaArray, in_phase_gain
from beamcharge.radio.links import Links
from beamcharge.radio.pose_errors import PoseErrors, displaced

NEAREST_M = 0.01  # distances are held above this, so that a sensor on an element stays finite
_LINKS_A_TASK = 100_000
_ON_THE_MARK = PoseErrors()


def friis_gain(distance_m: Any, wavelength_m: float, exponent: float = 2.0) -> Any:
    """Return the path gain (wavelength / 4 pi)^2 / d^exponent: Friis's law, continued from 1 m at any exponent."""
    return (wavelength_m / (4 * np.pi)) ** 2 / np.maximum(distance_m, NEAREST_M) ** exponent


class _Radio(NamedTuple):
    """A propagation as the kernel takes it. `weights` is the codebook times the amplitude at 1 m."""

    elements_m: Floats
    weights: Complexes
    wavelength_m: float
    height_m: float
    yaw_rad: float
    cuts: Floats  # ElementPattern.amplitude; empty for isotropic elements
    facing_rad: float  # the elements' boresight, from the array's axis
    tilt_rad: float
    exponent: float
    plane_waves: bool
    flat_within_m: float
    incoherent_share: float


@dataclass(frozen=True)
class Propagation:
    """Mean received power with a clear line of sight, after the sensor's antenna gain.

    Its methods take `poses` [stop, (x, y, heading)], `sensors` [sensor, xyz] and the `links` between them. They return
    [code_word, link]; or [1, link] if `words` gives one code word for each stop.
    """

    transmitter: AntennaArray
    sensor_gain: float = 1.0
    exponent: float = 2.0
    plane_waves: bool = False
    flat_within_m: float = 0.0
    incoherent_share: float = 0.0

    def power_w(
        self, poses: Floats, sensors: Floats, links: Links, words: Ints | None = None, errors: PoseErrors = _ON_THE_MARK
    ) -> Floats:
        """Return the power, averaged over the robot's `errors`."""
        return self._trace(poses, sensors, links, words, errors, with_phase=False)[0]

    def phase(self, poses: Floats, sensors: Floats, links: Links, words: Ints | None = None) -> Complexes:
        """Return the direct wave over the root of the power: its phase, of size one unless elements scatter."""
        return self._trace(poses, sensors, links, words, _ON_THE_MARK, with_phase=True)[1]

    def waves(self, poses: Floats, sensors: Floats) -> Complexes:
        """Return the wave [pose, sensor, code_word] in square-root watts. With a word for each element, that is h."""
        links = Links.all_pairs(len(poses), len(sensors))
        power_w, phase = self._trace(poses, sensors, links, None, _ON_THE_MARK, with_phase=True)
        return (np.sqrt(power_w.astype(float)) * phase).T.reshape(len(poses), len(sensors), -1)

    def ceiling_w(self, distance_m: Any) -> Any:
        """Return a power that no code word exceeds at this distance or more from the array's centre."""
        radio = self.transmitter
        gain = friis_gain(distance_m, radio.wavelength_m, self.exponent)
        if not self.plane_waves:
            nearest_element_m = np.maximum(distance_m - radio.half_length_m, NEAREST_M)
            gain = gain * (distance_m / nearest_element_m) ** 2
        return radio.power_w * radio.element_gain * in_phase_gain(radio.codebook) * self.sensor_gain * gain

    def _trace(
        self, poses: Floats, sensors: Floats, links: Links, words: Ints | None, errors: PoseErrors, with_phase: bool
    ) -> tuple[Floats, Complexes]:
        usual = self._for_kernel
        sensors = np.ascontiguousarray(sensors, float)
        num_rows = len(usual.weights) if words is None else 1
        first_word = np.zeros(len(poses), np.int64) if words is None else words.astype(np.int64)
        power_w = np.zeros((num_rows, len(links.sensor)), np.float32)
        phase = np.empty((num_rows, len(links.sensor) if with_phase else 0), np.complex64)
        most_links = int(np.diff(links.first).max(initial=1))
        offsets, shares = errors.quadrature()

        def trace(task: tuple[slice, AntennaArray]) -> None:
            stops, own = task
            radio = usual._replace(height_m=float(own.height_m), tilt_rad=float(own.tilt_rad))
            own_links = links._replace(first=links.first[stops.start : stops.stop + 1])
            work = np.empty((_NUM_WORK_ROWS, most_links))
            channel = np.empty((2, len(radio.elements_m), most_links))
            for offset, share in zip(offsets, shares):
                landed = displaced(poses[stops], offset)
                _add_waves(radio, landed, sensors, own_links, first_word[stops], share, work, channel, power_w, phase)

        tasks = [
            (slice(run.start + part.start, min(run.start + part.stop, run.stop)), own)
            for run, own in self.transmitter.along(poses)
            for part in spans(run.stop - run.start, _LINKS_A_TASK // most_links)
        ]
        in_parallel(trace, tasks)
        return power_w, phase

    @cached_property
    def _for_kernel(self) -> _Radio:
        radio = self.transmitter
        at_one_metre_w = radio.power_w * radio.element_gain * self.sensor_gain * friis_gain(1.0, radio.wavelength_m)
        return _Radio(
            elements_m=radio.elements_m,
            weights=radio.codebook * math.sqrt(at_one_metre_w),
            wavelength_m=float(radio.wavelength_m),
            height_m=float(radio.height_m),
            yaw_rad=float(radio.yaw_rad),
            cuts=radio.pattern.amplitude if radio.pattern else np.zeros((0, 0)),
            facing_rad=float(radio.pattern.facing_rad - radio.yaw_rad) if radio.pattern else 0.0,
            tilt_rad=float(radio.tilt_rad),
            exponent=float(self.exponent),
            plane_waves=self.plane_waves,
            flat_within_m=float(self.flat_within_m),
            incoherent_share=float(self.incoherent_share),
        )


# The kernel works on one stop's links at a time, in short loops over rows of scratch, because those vectorise.
_ALONG, _ACROSS, _ABOVE, _CENTRE, _LOSS, _REAL, _IMAGINARY, _POWER, _NUM_WORK_ROWS = range(9)


@inlined
def _cos_sin(turns: float) -> tuple[float, float]:
    """Return the cosine and sine of 2 pi turns to 1e-8, by series that vectorise where the library's do not."""
    quarter = (turns - np.rint(turns)) * (math.pi / 2)
    square = quarter * quarter
    sin = quarter * (1 - square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72))))
    cos = 1 - square / 2 * (1 - square / 12 * (1 - square / 30 * (1 - square / 56 * (1 - square / 90))))
    half_cos = cos * cos - sin * sin
    half_sin = 2 * sin * cos
    return half_cos * half_cos - half_sin * half_sin, 2 * half_sin * half_cos


@inlined
def _place_sensors(radio: _Radio, pose: Floats, sensors: Floats, linked: Ints, work: Floats) -> None:
    """Write where the sensors are in the array's frame, and the loss on top of free space."""
    axis_x = math.cos(pose[2] + radio.yaw_rad)
    axis_y = math.sin(pose[2] + radio.yaw_rad)
    for k in range(len(linked)):
        east_m = sensors[linked[k], 0] - pose[0]
        north_m = sensors[linked[k], 1] - pose[1]
        above_m = sensors[linked[k], 2] - radio.height_m
        centre_m = max(math.sqrt(east_m * east_m + north_m * north_m + above_m * above_m), NEAREST_M)
        nearness = min(centre_m / radio.flat_within_m, 1.0)
        work[_ALONG, k] = east_m * axis_x + north_m * axis_y
        work[_ACROSS, k] = north_m * axis_x - east_m * axis_y
        work[_ABOVE, k] = above_m
        work[_CENTRE, k] = centre_m
        work[_LOSS, k] = nearness * nearness
        if radio.exponent != 2.0:
            work[_LOSS, k] *= max(centre_m, radio.flat_within_m) ** (2.0 - radio.exponent)


@inlined
def _element_channel(radio: _Radio, offset_m: float, count: int, work: Floats, real: Floats, imaginary: Floats) -> None:
    """Write exp(-2 pi j d / wavelength) / d, times the pattern, from one element to each sensor."""
    along = work[_ALONG]
    across = work[_ACROSS]
    above = work[_ABOVE]
    centre = work[_CENTRE]
    for k in range(count):
        ahead_m = along[k] - offset_m
        exact_m = max(math.sqrt(ahead_m * ahead_m + across[k] * across[k] + above[k] * above[k]), NEAREST_M)
        path_m = centre[k] - offset_m * along[k] / centre[k] if radio.plane_waves else exact_m
        spreading = 1 / (centre[k] if radio.plane_waves else exact_m)
        cos, sin = _cos_sin(path_m / radio.wavelength_m)
        real[k] = cos * spreading
        imaginary[k] = -sin * spreading
    if not len(radio.cuts):
        return
    facing_cos, facing_sin = math.cos(radio.facing_rad), math.sin(radio.facing_rad)
    tilt_cos, tilt_sin = math.cos(radio.tilt_rad), math.sin(radio.tilt_rad)
    for k in range(count):
        ahead_m = along[k] if radio.plane_waves else along[k] - offset_m
        level_m = ahead_m * facing_cos + across[k] * facing_sin
        left_m = across[k] * facing_cos - ahead_m * facing_sin
        forward_m = level_m * tilt_cos - above[k] * tilt_sin
        up_m = level_m * tilt_sin + above[k] * tilt_cos
        azimuth_rad = math.atan2(left_m, forward_m)
        elevation_rad = math.atan2(up_m, math.sqrt(forward_m * forward_m + left_m * left_m))
        amplitude = cut_amplitude(radio.cuts[0], azimuth_rad) * cut_amplitude(radio.cuts[1], elevation_rad)
        real[k] *= min(amplitude, 1.0)
        imaginary[k] *= min(amplitude, 1.0)


@inlined
def _scatter(word: Complexes, share: float, channel: Floats, count: int, power: Floats) -> None:
    """Replace a share of each power by the sum of the elements' own powers."""
    for k in range(count):
        power[k] *= 1 - share
    for element in range(len(word)):
        scattered = share * (word[element].real ** 2 + word[element].imag ** 2)
        h_real = channel[0, element]
        h_imaginary = channel[1, element]
        for k in range(count):
            power[k] += scattered * (h_real[k] * h_real[k] + h_imaginary[k] * h_imaginary[k])


@kernel
def _add_waves(
    radio: _Radio,
    poses: Floats,
    sensors: Floats,
    links: Links,
    first_word: Ints,
    share: float,
    work: Floats,
    channel: Floats,
    power_w: Floats,
    phase: Complexes,
) -> None:
    """Add `share` of each link's power to `power_w`, and write `phase` unless that is empty."""
    real = work[_REAL]
    imaginary = work[_IMAGINARY]
    loss = work[_LOSS]
    power = work[_POWER]
    for stop in range(len(poses)):
        start = links.first[stop]
        count = links.first[stop + 1] - start
        _place_sensors(radio, poses[stop], sensors, links.sensor[start : start + count], work)
        for element in range(len(radio.elements_m)):
            _element_channel(radio, radio.elements_m[element], count, work, channel[0, element], channel[1, element])
        for row in range(len(power_w)):
            for k in range(count):
                real[k] = 0.0
                imaginary[k] = 0.0
            for element in range(len(radio.elements_m)):
                weight = radio.weights[first_word[stop] + row, element]
                h_real = channel[0, element]
                h_imaginary = channel[1, element]
                for k in range(count):
                    real[k] += h_real[k] * weight.real - h_imaginary[k] * weight.imag
                    imaginary[k] += h_real[k] * weight.imag + h_imaginary[k] * weight.real
            for k in range(count):
                power[k] = real[k] * real[k] + imaginary[k] * imaginary[k]
            if radio.incoherent_share:
                _scatter(radio.weights[first_word[stop] + row], radio.incoherent_share, channel, count, power)
            own_w = power_w[row, start : start + count]
            for k in range(count):
                own_w[k] += share * loss[k] * power[k]
            for k in range(count if phase.shape[1] else 0):
                size = max(math.sqrt(power[k]), 1e-300)
                phase[row, start + k] = complex(real[k] / size, imaginary[k] / size)
