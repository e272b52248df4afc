"""The Earth's magnetic field at a place and time, from the World Magnetic Model.

WMM.COF holds the coefficients of WMM2025, by NOAA's National Centers for Environmental Information
and the British Geological Survey. They are in the public domain, and expire at the end of 2029.
The next model's file can take its place as it is.
"""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pymap3d

from kf_ros.models.geometry import Vector

_RADIUS = 6_371_200.0  # m; the model's reference sphere
_NANOTESLA = 1e-9
_YEAR = 365.2425 * 86_400.0  # s
_LIFETIME = 5.0  # years from its epoch, for which a model is issued
_REACH = 20.0  # years from its epoch, over which its rates of change are still applied
_MAX_LATITUDE = 89.999  # degrees; a pole has no east


class _Model(NamedTuple):
    epoch: float  # year
    terms: dict[tuple[int, int], list[float]]  # by degree and order: g and h in nT, and per year


@cache
def _model() -> _Model:
    header, *rows = map(str.split, Path(__file__).with_name("WMM.COF").read_text().splitlines())
    terms = {(int(r[0]), int(r[1])): list(map(float, r[2:])) for r in rows if len(r) == 6}
    return _Model(float(header[0]), terms)


def is_a_date(stamp: float) -> bool:
    """Whether seconds since 1970 lie within the model's reach, as a simulator's time does not."""
    return abs(_years_since_epoch(stamp)) <= _REACH


def has_expired(stamp: float) -> bool:
    """Whether the model is older than it was issued for, at these seconds since 1970."""
    return _years_since_epoch(stamp) >= _LIFETIME


def earth_field(latitude: float, longitude: float, altitude: float, stamp: float) -> Vector:
    """The field in tesla: east, north and up. Degrees, and metres above the ellipsoid.

    A stamp that is no date gives the field in the middle of the model's lifetime.
    """
    years = _years_since_epoch(stamp) if is_a_date(stamp) else _LIFETIME / 2
    latitude = max(-_MAX_LATITUDE, min(_MAX_LATITUDE, latitude))
    x, y, z = map(float, pymap3d.geodetic2ecef(latitude, longitude, max(altitude, -1e4)))
    geocentric, ratio = math.atan2(z, math.hypot(x, y)), _RADIUS / math.hypot(x, y, z)
    sine, cosine, angle = math.sin(geocentric), math.cos(geocentric), math.radians(longitude)
    terms = _model().terms
    P = _legendre(max(terms)[0], sine, cosine)
    east = north = up = 0.0
    for (n, m), (g0, h0, g_rate, h_rate) in terms.items():
        g, h, size = g0 + years * g_rate, h0 + years * h_rate, _NANOTESLA * ratio ** (n + 2)
        c, s = math.cos(m * angle), math.sin(m * angle)
        slope = (math.sqrt(n * n - m * m) * P.get((n - 1, m), 0.0) - n * sine * P[n, m]) / cosine
        east += size * m * (g * s - h * c) * P[n, m] / cosine
        north -= size * (g * c + h * s) * slope
        up += size * (n + 1) * (g * c + h * s) * P[n, m]
    tilt = math.radians(latitude) - geocentric  # from the sphere's vertical to the ellipsoid's
    c, s = math.cos(tilt), math.sin(tilt)
    return east, c * north - s * up, s * north + c * up


def _years_since_epoch(stamp: float) -> float:
    return 1970.0 + stamp / _YEAR - _model().epoch


def _legendre(degree: int, sine: float, cosine: float) -> dict[tuple[int, int], float]:
    """Schmidt's semi-normalised functions of a latitude's sine, by degree and order."""
    P = {(0, 0): 1.0, (1, 0): sine, (1, 1): cosine}
    for n in range(2, degree + 1):
        P[n, n] = math.sqrt(1.0 - 0.5 / n) * cosine * P[n - 1, n - 1]
        for m in range(n):
            before = math.sqrt((n - 1) ** 2 - m * m) * P.get((n - 2, m), 0.0)
            P[n, m] = ((2 * n - 1) * sine * P[n - 1, m] - before) / math.sqrt(n * n - m * m)
    return P
