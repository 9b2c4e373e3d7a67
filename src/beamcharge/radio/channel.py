"""Line-of-sight propagation from every element to every sensor."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from beamcharge.arrays import Complexes, Floats, Ints
from beamcharge.compiled import kernel
from beamcharge.parallel import in_parallel, spans
from beamcharge.radio.array import Transmitter

NEAREST_M = 0.01  # distances are held above this, so that a sensor on an element stays finite


class Links(NamedTuple):
    """Pairs of a stop and a sensor, by stop: stop s has the sensors `sensor[first[s]:first[s + 1]]`."""

    first: Ints
    sensor: Ints

    @classmethod
    def all_pairs(cls, num_stops: int, num_sensors: int) -> "Links":
        """Link every stop to every sensor, so that [link] reshapes to [stop, sensor]."""
        sensors = np.tile(np.arange(num_sensors, dtype=np.uint32), num_stops)
        return cls(np.arange(num_stops + 1) * num_sensors, sensors)  # type: ignore[arg-type]

    def stops(self) -> Ints:
        """Return the stop of each link."""
        return np.repeat(np.arange(len(self.first) - 1, dtype=np.int32), np.diff(self.first))

    def of_stops(self, stops: Ints) -> tuple[Ints, Ints]:
        """Return every link of these stops, and for each the position of its stop in `stops`."""
        counts = self.first[stops + 1] - self.first[stops]
        row = np.repeat(np.arange(len(stops)), counts)
        return np.arange(len(row)) + (self.first[stops] - np.cumsum(counts) + counts)[row], row


def friis_gain(distance_m: Any, wavelength_m: float, exponent: float = 2.0) -> Any:
    """Return the path gain (wavelength / 4 pi)^2 / d^exponent: Friis's law, continued from 1 m at any exponent."""
    return (wavelength_m / (4 * np.pi)) ** 2 / np.maximum(distance_m, NEAREST_M) ** exponent


@dataclass(frozen=True)
class Propagation:
    """Mean received power with a clear line of sight, after the sensor's antenna gain."""

    transmitter: Transmitter
    sensor_gain: float = 1.0
    exponent: float = 2.0
    plane_waves: bool = False
    flat_within_m: float = 0.0

    def power_w(self, stops: Floats, sensors: Floats, links: Links, words: Ints | None = None) -> Floats:
        """Return the power [code_word, link]; or [1, link] if `words` gives one code word for each stop."""
        return self._trace(stops, sensors, links, words, with_phase=False)[0]

    def phase(self, stops: Floats, sensors: Floats, links: Links, words: Ints | None = None) -> Complexes:
        """Return each wave's phase as a complex number of size one, shaped as `power_w`."""
        return self._trace(stops, sensors, links, words, with_phase=True)[1]

    def ceiling_w(self, distance_m: Any) -> Any:
        """Return a power that no code word exceeds at this distance or more from the array's centre."""
        radio = self.transmitter
        in_phase = (np.abs(radio.codebook).sum(axis=1) ** 2).max()
        spread = distance_m / np.maximum(distance_m - np.abs(radio.elements_m).max(), NEAREST_M)
        gain = friis_gain(distance_m, radio.wavelength_m, self.exponent) * (1 if self.plane_waves else spread**2)
        return radio.power_w * self.sensor_gain * in_phase * gain

    def _trace(
        self, stops: Floats, sensors: Floats, links: Links, words: Ints | None, with_phase: bool
    ) -> tuple[Floats, Complexes]:
        radio = self.transmitter
        num_rows = len(radio.codebook) if words is None else 1
        first_word = np.zeros(len(stops), np.int64) if words is None else words.astype(np.int64)
        power = np.empty((num_rows, len(links.sensor)), np.float32)
        phase = np.empty((num_rows, len(links.sensor) if with_phase else 0), np.complex64)
        weights = radio.codebook * math.sqrt(radio.power_w * self.sensor_gain * friis_gain(1.0, radio.wavelength_m))
        stops, offsets = np.ascontiguousarray(stops, float), np.ascontiguousarray(sensors - [0, 0, radio.height_m])
        widest = int(np.diff(links.first).max(initial=1))

        def trace(part: slice) -> None:
            scratch = np.empty((7 + 2 * len(radio.elements_m), widest))
            _sum_elements(
                stops[part],
                offsets,
                links.first[part.start : part.stop + 1],
                links.sensor,
                first_word[part],
                radio.elements_m,
                weights,
                radio.wavelength_m,
                float(self.exponent),
                self.plane_waves,
                float(self.flat_within_m),
                scratch,
                power,
                phase,
            )

        in_parallel(trace, spans(len(stops), 100_000 // widest))
        return power, phase


@kernel
def _cos_sin(turns: float) -> tuple[float, float]:
    """Return the cosine and sine of 2 pi turns to 1e-8, by series that vectorise where the library's do not."""
    x = (turns - np.rint(turns)) * (math.pi / 2)
    q = x * x
    sin = x * (1 - q / 6 * (1 - q / 20 * (1 - q / 42 * (1 - q / 72))))
    cos = 1 - q / 2 * (1 - q / 12 * (1 - q / 30 * (1 - q / 56 * (1 - q / 90))))
    cos, sin = cos * cos - sin * sin, 2 * sin * cos
    return cos * cos - sin * sin, 2 * sin * cos


@kernel
def _sum_elements(
    stops: Floats, sensors: Floats, first: Ints, linked: Ints, first_word: Ints, elements_m: Floats,
    weights: Complexes, wavelength_m: float, exponent: float, plane: bool, flat_m: float, scratch: Floats,
    power: Floats, phase: Complexes,
) -> None:  # fmt: skip
    along, across, centre, loss, real, imag, path = (
        scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5], scratch[6],
    )  # fmt: skip
    for s in range(len(stops)):
        start, count = first[s], first[s + 1] - first[s]
        for k in range(count):
            i = linked[start + k]
            along[k] = sensors[i, 0] - stops[s, 0]
            across[k] = (sensors[i, 1] - stops[s, 1]) ** 2 + sensors[i, 2] ** 2
            centre[k] = max(math.sqrt(along[k] ** 2 + across[k]), NEAREST_M)
            loss[k] = min(centre[k] / flat_m, 1.0) ** 2
        if exponent != 2.0:
            for k in range(count):
                loss[k] *= max(centre[k], flat_m) ** (2.0 - exponent)
        for n in range(len(elements_m)):
            h_real, h_imag, offset = scratch[7 + 2 * n], scratch[8 + 2 * n], elements_m[n]
            for k in range(count):
                exact = max(math.sqrt((along[k] - offset) ** 2 + across[k]), NEAREST_M)
                path[k] = centre[k] - offset * along[k] / centre[k] if plane else exact
            spread = centre if plane else path
            for k in range(count):
                cos, sin = _cos_sin(path[k] / wavelength_m)
                h_real[k], h_imag[k] = cos / spread[k], -sin / spread[k]
        for row in range(power.shape[0]):
            for k in range(count):
                real[k] = imag[k] = 0.0
            for n in range(len(elements_m)):
                h_real, h_imag, w = scratch[7 + 2 * n], scratch[8 + 2 * n], weights[first_word[s] + row, n]
                for k in range(count):
                    real[k] += h_real[k] * w.real - h_imag[k] * w.imag
                    imag[k] += h_real[k] * w.imag + h_imag[k] * w.real
            out = power[row, start : start + count]
            for k in range(count):
                out[k] = (real[k] ** 2 + imag[k] ** 2) * loss[k]
            if phase.shape[1]:
                for k in range(count):
                    size = max(math.sqrt(real[k] ** 2 + imag[k] ** 2), 1e-300)
                    phase[row, start + k] = complex(real[k] / size, imag[k] / size)
