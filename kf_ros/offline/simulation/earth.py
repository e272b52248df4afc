"""The WGS-84 Earth as seen from the map frame, one east-north-up frame fixed at the datum.

This shares no code with the estimator's geodesy, so that a mistake in either one shows.
"""

from __future__ import annotations

import numpy as np
import pymap3d
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

Array = NDArray[np.float64]
Triple = tuple[float, float, float]


def geodetic(position: Array, datum: Triple) -> Array:
    """Rows of latitude, longitude (degrees) and ellipsoidal height for map positions."""
    east, north, up = position.T
    return np.column_stack(pymap3d.enu2geodetic(east, north, up, *datum))


def rotation_ecef_from_local(latitude: Array | float, longitude: Array | float) -> Rotation:
    """The east-north-up axes at each place (degrees) in the Earth-fixed frame."""
    angles = np.stack([np.add(longitude, 90.0), np.subtract(90.0, latitude)], axis=-1)
    return Rotation.from_euler("ZX", angles, degrees=True)


def rotation_map_from_local(place: Array, datum: Triple) -> Rotation:
    """The east-north-up axes at each geodetic `place` in the map frame."""
    map_from_ecef = rotation_ecef_from_local(datum[0], datum[1]).inv()
    return map_from_ecef * rotation_ecef_from_local(place[:, 0], place[:, 1])


def gravity(place: Array, datum: Triple) -> Array:
    """Normal gravity in the map frame: Somigliana's formula, falling off with height."""
    sin2 = np.sin(np.radians(place[:, 0])) ** 2
    surface = 9.7803253359 * (1 + 1.93185265241e-3 * sin2) / np.sqrt(1 - 6.69437999014e-3 * sin2)
    free_air = 1 + place[:, 2] / 6378137.0 * (1.0068026 - 0.0067056 * sin2)
    down: Array = rotation_map_from_local(place, datum).apply([0.0, 0.0, -1.0])
    return np.asarray(down * (surface / free_air**2)[:, None], dtype=float)
