"""The map frame: level at the datum, and fixed there however far the robot goes.

Its x axis points east, or `map_yaw` anticlockwise of that.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pymap3d

from kf_ros.models.geometry import UNIT, Axes, Vector, dot

STANDARD_GRAVITY = 9.80665  # m/s²

# Within a cell this large the ellipsoid is flat to 0.3 mm, so pymap3d runs once a cell.
_CELL = 50.0  # m
_CELL_DEGREES = 0.0005
_REACH = 2e7  # m; a position beyond this is nowhere on Earth, and is treated as if here
_POLAR_LATITUDE = 80.0  # degrees; beyond it, meridians bend too much within a cell


class _Patch(NamedTuple):
    """The ellipsoid around one point."""

    geodetic: Vector
    position: Vector
    axes: Axes  # local east, north and up, in the map frame
    metres_per_degree: tuple[float, float]  # of latitude and of longitude
    gravity: Vector


class Datum:
    """Converts between the map frame and latitude, longitude (degrees) and altitude (metres)."""

    def __init__(
        self, latitude: float, longitude: float, altitude: float, yaw: float = 0.0
    ) -> None:
        """`yaw` is the angle from east to the map's x axis, in radians."""
        self.origin, self.yaw = (latitude, longitude, altitude), yaw
        self._patch_in_cell = lru_cache(maxsize=64)(self._make_patch_in_cell)
        self._patch_at = lru_cache(maxsize=64)(self._make_patch)

    def to_map(self, latitude: float, longitude: float, altitude: float) -> Vector:
        """The position of a fix."""
        if abs(latitude) > _POLAR_LATITUDE:
            return tuple(map(float, self.track_to_map(latitude, longitude, altitude)))
        patch = self._patch_at(
            round(latitude / _CELL_DEGREES) * _CELL_DEGREES,
            round(longitude / _CELL_DEGREES) * _CELL_DEGREES,
            round(altitude / _CELL) * _CELL,
        )
        north = (latitude - patch.geodetic[0]) * patch.metres_per_degree[0]
        east = (longitude - patch.geodetic[1]) * patch.metres_per_degree[1]
        up = altitude - patch.geodetic[2]
        (x, y, z), ((ex, ey, ez), (nx, ny, nz), (ux, uy, uz)) = patch.position, patch.axes
        return [
            x + east * ex + north * nx + up * ux,
            y + east * ey + north * ny + up * uy,
            z + east * ez + north * nz + up * uz,
        ]

    def to_geodetic(self, position: Vector) -> Vector:
        """Latitude, longitude and altitude of a position."""
        patch = self._patch_near(position)
        if abs(patch.geodetic[0]) > _POLAR_LATITUDE:
            return tuple(map(float, self.track_to_geodetic(*position)))
        offset = [a - b for a, b in zip(position, patch.position, strict=True)]
        east, north, up = patch.axes
        return (
            max(
                -90.0,
                min(90.0, patch.geodetic[0] + dot(offset, north) / patch.metres_per_degree[0]),
            ),
            math.remainder(patch.geodetic[1] + dot(offset, east) / patch.metres_per_degree[1], 360),
            patch.geodetic[2] + dot(offset, up),
        )

    def track_to_geodetic(self, x: Any, y: Any, z: Any) -> Any:
        """`to_geodetic` for arrays."""
        return pymap3d.enu2geodetic(*_turned(self.yaw, x, y, z), *self.origin)

    def local_axes(self, position: Vector) -> Axes:
        """East, north and up at `position`, in the map frame."""
        return self._patch_near(position).axes

    def gravity(self, position: Vector) -> Vector:
        """Gravity at `position`, along the ellipsoid's normal."""
        return self._patch_near(position).gravity

    def track_to_map(self, latitude: Any, longitude: Any, altitude: Any) -> Any:
        """`to_map` for arrays."""
        return _turned(
            -self.yaw, *pymap3d.geodetic2enu(latitude, longitude, altitude, *self.origin)
        )

    def _patch_near(self, position: Vector) -> _Patch:
        x, y, z = position
        return self._patch_in_cell(round(x / _CELL), round(y / _CELL), round(z / _CELL))

    def _make_patch_in_cell(self, *cell: int) -> _Patch:
        position = [max(-_REACH, min(_REACH, _CELL * index)) for index in cell]
        return self._make_patch(*map(float, self.track_to_geodetic(*position)))

    def _make_patch(self, latitude: float, longitude: float, altitude: float) -> _Patch:
        # One vectorised call: the point itself, then a small step east, north and up.
        step = 1e-5
        north_step = -step if latitude > 0 else step
        points = np.array(
            self.track_to_map(
                latitude + np.array([0.0, 0.0, north_step, 0.0]),
                longitude + np.array([0.0, step, 0.0, 0.0]),
                altitude + np.array([0.0, 0.0, 0.0, 1.0]),
            )
        ).T
        slopes = (points[1:] - points[0]) / np.array([[step], [north_step], [1.0]])
        lengths = np.maximum(np.linalg.norm(slopes, axis=1), 1e-9)
        east, north, up = (slopes / lengths[:, None]).tolist()
        weight = _normal_gravity(latitude, altitude)
        return _Patch(
            (latitude, longitude, altitude),
            points[0].tolist(),
            (east, north, up),
            (float(lengths[1]), float(lengths[0])),
            [-weight * component for component in up],
        )


def _turned(yaw: float, x: Any, y: Any, z: Any) -> tuple[Any, Any, Any]:
    """Numbers or arrays, turned anticlockwise about z."""
    cosine, sine = math.cos(yaw), math.sin(yaw)
    return cosine * x - sine * y, sine * x + cosine * y, z


def _normal_gravity(latitude: float, altitude: float) -> float:
    """WGS 84 normal gravity (Somigliana), with the free-air gradient."""
    sine_squared = math.sin(math.radians(latitude)) ** 2
    surface = 9.7803253359 * (1 + 1.931852652e-3 * sine_squared)
    surface /= math.sqrt(1 - 6.69437999e-3 * sine_squared)
    return surface - 3.086e-6 * max(-1e4, min(1e5, altitude))


class Earth:
    """Holds the datum, which may not be known yet. Until it is, the Earth is flat."""

    def __init__(self, datum: Datum | None = None, map_yaw: float = 0.0) -> None:
        """`map_yaw` serves until there is a datum, which has its own."""
        self.datum, self._map_yaw = datum, map_yaw

    @property
    def map_yaw(self) -> float:
        """The angle from east to the map's x axis. A yaw in the map is one from east, less this."""
        return self.datum.yaw if self.datum else self._map_yaw

    def datum_at(self, latitude: float, longitude: float, altitude: float) -> Datum:
        """A datum at this place, with the map's present yaw."""
        return Datum(latitude, longitude, altitude, self.map_yaw)

    def gravity(self, position: Vector) -> Vector:
        """Gravity in the map frame."""
        return self.datum.gravity(position) if self.datum else (0.0, 0.0, -STANDARD_GRAVITY)

    def local_axes(self, position: Vector) -> Axes:
        """East, north and up at `position`, in the map frame."""
        if self.datum:
            return self.datum.local_axes(position)
        east, north, up = (_turned(-self._map_yaw, *axis) for axis in UNIT)
        return east, north, up
