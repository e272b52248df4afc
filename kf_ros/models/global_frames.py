"""The map frame's place in the Earth-centred frame (ECEF) and in the UTM grid."""

from __future__ import annotations

import math

import pymap3d

from kf_ros.models.earth import Datum
from kf_ros.models.geometry import Quaternion, Vector, from_euler, from_yaw, multiply, rotate, scale

# The zones that are not 6° wide: from and to which latitude and longitude, and their number.
_IRREGULAR_ZONES = (
    (56.0, 64.0, 3.0, 12.0, 32),  # south-west Norway
    (72.0, 90.0, 0.0, 9.0, 31),  # Svalbard
    (72.0, 90.0, 9.0, 21.0, 33),
    (72.0, 90.0, 21.0, 33.0, 35),
    (72.0, 90.0, 33.0, 42.0, 37),
)


def map_in_ecef(datum: Datum) -> tuple[Vector, Quaternion]:
    """The position and the orientation of the map frame. They are exact at any distance."""
    latitude, longitude, _ = map(math.radians, datum.origin)
    ecef_from_enu = from_euler(math.pi / 2 - latitude, 0.0, math.pi / 2 + longitude)
    position = tuple(map(float, pymap3d.geodetic2ecef(*datum.origin)))
    return position, multiply(ecef_from_enu, from_yaw(datum.yaw))


def utm_in_map(datum: Datum) -> tuple[Vector, Quaternion]:
    """Those of the grid of the datum's zone, exact at the datum. A pose cannot carry its scale."""
    import pyproj  # slow to load, and few robots need it

    latitude, longitude, altitude = datum.origin
    zone = utm_zone(latitude, longitude)
    grid = pyproj.Proj(proj="utm", zone=zone, south=latitude < 0.0, ellps="WGS84")
    convergence = math.radians(grid.get_factors(longitude, latitude).meridian_convergence)
    map_from_utm = from_yaw(-datum.yaw - convergence)
    return scale(rotate(map_from_utm, (*grid(longitude, latitude), altitude)), -1.0), map_from_utm


def utm_zone(latitude: float, longitude: float) -> int:
    """The number of the zone in which a place lies."""
    longitude = (longitude + 180.0) % 360.0 - 180.0
    for south, north, west, east, zone in _IRREGULAR_ZONES:
        if south <= latitude < north and west <= longitude < east:
            return zone
    return min(math.floor(longitude / 6.0) + 31, 60)
