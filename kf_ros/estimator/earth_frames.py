"""The map frame's place in the Earth-centred frame (REP-105) and in the UTM grid."""

from __future__ import annotations

import importlib.util
import math

import pymap3d

from kf_ros.errors import InputError
from kf_ros.models.earth import Datum
from kf_ros.models.geometry import from_euler, from_yaw, multiply, rotate, scale
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.messages import Transform
from kf_ros.settings import Settings
from kf_ros.settings.loading import check_utm

# The zones that are not 6° wide: from and to which latitude and longitude, and their number.
_IRREGULAR_ZONES = (
    (56.0, 64.0, 3.0, 12.0, 32),  # south-west Norway
    (72.0, 90.0, 0.0, 9.0, 31),  # Svalbard
    (72.0, 90.0, 9.0, 21.0, 33),
    (72.0, 90.0, 21.0, 33.0, 35),
    (72.0, 90.0, 33.0, 42.0, 37),
)


def check_installed(settings: Settings) -> None:
    """Raise `InputError` if `publish_utm_tf` lacks its library."""
    if settings.publish_utm_tf and importlib.util.find_spec("pyproj") is None:
        raise InputError("publish_utm_tf: it needs pyproj; install python3-pyproj")


def earth_edges(
    settings: Settings, datum: Datum, stamp: float, findings: Findings
) -> list[Transform]:
    """Those of earth → map and map → utm that are asked for, and exist at this datum."""
    edges = []
    if settings.publish_earth_tf:
        latitude, longitude, _ = map(math.radians, datum.origin)
        earth_from_enu = from_euler(math.pi / 2 - latitude, 0.0, math.pi / 2 + longitude)
        position = tuple(map(float, pymap3d.geodetic2ecef(*datum.origin)))
        rotation = tuple(multiply(earth_from_enu, from_yaw(datum.yaw)))
        edges.append(Transform(stamp, settings.earth_frame, settings.map_frame, position, rotation))
    if settings.publish_utm_tf:
        try:
            edges.append(_utm_edge(settings, datum, stamp))
        except InputError as error:
            findings.say(None, "no_utm", Level.FAULT, str(error), publish_utm_tf=False)
    return edges


def utm_zone(latitude: float, longitude: float) -> int:
    """The number of the zone in which a place lies."""
    longitude = (longitude + 180.0) % 360.0 - 180.0
    for south, north, west, east, zone in _IRREGULAR_ZONES:
        if south <= latitude < north and west <= longitude < east:
            return zone
    return min(math.floor(longitude / 6.0) + 31, 60)


def _utm_edge(settings: Settings, datum: Datum, stamp: float) -> Transform:
    """Exact at the datum, in place and direction. TF cannot carry the grid's scale."""
    import pyproj  # takes 0.1 s and 20 MB, which other robots are spared

    latitude, longitude, altitude = datum.origin
    check_utm(latitude)
    zone = utm_zone(latitude, longitude)
    grid = pyproj.Proj(proj="utm", zone=zone, south=latitude < 0.0, ellps="WGS84")
    convergence = math.radians(grid.get_factors(longitude, latitude).meridian_convergence)
    map_from_utm = from_yaw(-datum.yaw - convergence)
    origin = scale(rotate(map_from_utm, (*grid(longitude, latitude), altitude)), -1.0)
    frames = settings.world_frame, settings.utm_frame
    return Transform(stamp, *frames, tuple(origin), tuple(map_from_utm))
