"""Channels that come from outside: a recording, or a ray tracer."""

from dataclasses import dataclass

from beamcharge.arrays import Complexes, Floats
from beamcharge.site.sensors import Sensors


@dataclass(frozen=True, eq=False)
class Recording:
    """Received power [stop, sensor, sample] from one antenna at each of `stops` [stop, xy]; NaN pads short links."""

    stops: Floats
    sensors: Sensors
    received_w: Floats
    height_m: float | None


@dataclass(frozen=True, eq=False)
class ChannelArray:
    """Complex gains h [stop, sensor, element] between isotropic antennas: the wave at a sensor is h . w."""

    stops: Floats
    sensors: Sensors
    channel: Complexes
