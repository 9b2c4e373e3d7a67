"""Channels from outside, and reading them: a recorded table, or a ray tracer's array."""

import io
import re
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamcharge.arrays import Complexes, Floats
from beamcharge.errors import MAX_POWER_ENTRIES, InputError, check_limit
from beamcharge.files.atomic import PathLike
from beamcharge.files.tables.columns import Column, Match
from beamcharge.files.tables.kinds import RECORDING
from beamcharge.files.tables.table import TableSource, read_numbers, read_table
from beamcharge.files.text import naming, read_bytes
from beamcharge.radio.units import dbm_to_w
from beamcharge.site.sensors.listed import Sensors, sensors_at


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


def read_recording(source: TableSource, *, offset_db: float = 0.0) -> Recording:
    """Read levels that were measured from one antenna, as a scenario's `layout`.

    Args:
        source: a table with one row a link: tx_x, tx_y, tx_z, rx, rx_x, rx_y and rx_z in metres, and the samples s0,
            s1, ... in dBm.
        offset_db: added to every sample, for a charger that is stronger than the measuring transmitter.
    """
    table = read_table(source, RECORDING)
    names = [header for header in table.grid.header if re.fullmatch(r"s\d{1,9}", header.lower())]
    names.sort(key=lambda name: int(name[1:]))
    if not names:
        raise InputError(f"{table.name}: no columns of samples s0, s1, ...")
    for name in names:
        read_numbers(table, table.grid.header.index(name), Match((Column(name, "", {"": 1}, -300, 100),), "", 0), {"."})
    samples_dbm = np.column_stack([table.column(name) for name in names])
    table.refuse(np.isnan(samples_dbm).all(axis=1), names[0], "the link has no sample")
    stops, stop = np.unique(np.column_stack([table.filled("txx"), table.filled("txy")]), axis=0, return_inverse=True)
    ids, first, sensor = np.unique(table.texts["sensor"], return_index=True, return_inverse=True)
    if not len(np.unique(stop * len(ids) + sensor)) == len(table) == len(stops) * len(ids):
        raise InputError(f"{table.name}: expected one row for each of {len(stops)} positions and {len(ids)} receivers")
    received_w = np.empty((len(stops), len(ids), len(names)))
    packed = np.take_along_axis(samples_dbm, np.argsort(np.isnan(samples_dbm), axis=1, kind="stable"), axis=1)
    received_w[stop, sensor] = dbm_to_w(packed + offset_db)
    sensors = sensors_at(np.column_stack([table.filled("rxx"), table.filled("rxy")])[first])
    height_m = float(np.median(table.filled("txz"))) if "txz" in table.numbers else None
    return Recording(
        stops, replace(sensors, ids=tuple(ids.tolist()), z_m=table.column("rxz")[first]), received_w, height_m
    )


def read_channel(path: PathLike) -> ChannelArray:
    """Read a ray tracer's channel, as a scenario's `layout`.

    Args:
        path: an .npz file with the complex `channel` [stop, sensor, element] between isotropic antennas, and with
            `stops` [stop, xy] and `sensors` [sensor, xyz] in metres.
    """
    with naming(path):
        data = read_bytes(Path(path))
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                check_limit(
                    sum(part.file_size for part in archive.infolist()),
                    4 * MAX_POWER_ENTRIES,
                    "bytes unpacked",
                    "trace fewer stops",
                )
            with np.load(io.BytesIO(data)) as arrays:
                channel = arrays["channel"].astype(complex)
                stops = arrays["stops"].astype(float)
                sensors = arrays["sensors"].astype(float)
        except InputError:
            raise
        except (KeyError, ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile) as error:
            raise InputError(f"expected an .npz file with the arrays channel, stops and sensors ({error})") from None
        if (
            channel.ndim != 3
            or not channel.size
            or stops.shape != (len(channel), 2)
            or sensors.shape != (channel.shape[1], 3)
        ):
            raise InputError(
                "expected channel [stop, sensor, element], stops [stop, 2] and sensors [sensor, 3], "
                f"got {channel.shape}, {stops.shape} and {sensors.shape}"
            )
        for name, values in {"channel": channel, "stops": stops, "sensors": sensors}.items():
            for place in np.argwhere(~np.isfinite(values))[:1]:
                raise InputError(f"{name}{place.tolist()} is not finite")
    return ChannelArray(stops, replace(sensors_at(sensors[:, :2]), z_m=sensors[:, 2]), channel)
