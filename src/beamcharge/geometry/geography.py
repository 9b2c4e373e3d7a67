"""Longitude and latitude to local metres and back: an azimuthal equidistant projection about an origin."""

from typing import Any

import numpy as np

from beamcharge.arrays import Floats

Origin = tuple[float, float]


def centre(lonlat: Floats) -> Origin:
    """Return the middle of points [point, (lon, lat)], across the date line too."""
    lon = np.degrees(np.angle(np.exp(1j * np.radians(lonlat[:, 0])).mean()))
    return round(float(lon), 7), round(float(lonlat[:, 1].mean()), 7)


def to_metres(lonlat: Floats, origin: Origin) -> Floats:
    """Return [point, (east, north)]."""
    return np.column_stack(_projection(origin)(lonlat[:, 0].tolist(), lonlat[:, 1].tolist()))


def to_lonlat(xy: Floats, origin: Origin) -> Floats:
    """Return [point, (lon, lat)]."""
    return np.column_stack(_projection(origin)(xy[:, 0].tolist(), xy[:, 1].tolist(), inverse=True))


def _projection(origin: Origin) -> Any:
    from pyproj import Proj

    return Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], ellps="WGS84")
