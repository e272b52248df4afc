"""Smooth motions of the base frame, each defined for all time.

All start at the map's origin. Only `highway` follows the Earth's curve; the others are laid out in
the map's own plane and, but for `straight`, stay near the datum.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from kf_ros.offline.simulation import earth
from kf_ros.offline.simulation.earth import Array, Triple

# Position and velocity in the map frame, and the rotation map-from-base.
Motion = tuple[Array, Array, Rotation]
# Seconds since the start, initial heading, datum.
Trajectory = Callable[[Array, float, Triple], Motion]
# For each time: forward, left and up speed in the base frame, then yaw, pitch and roll.
Profile = Callable[[Array], Array]

_INTEGRATION_STEP = 0.02  # s; a cubic spline this fine integrates a lap to under a micrometre
_EARTH_RADIUS = 6.371e6  # m; only turns the highway's distance into an angle
_ROTOR_DRAG = 0.3  # 1/s; the deceleration of a small multirotor for each m/s of level speed


class Laps:
    """A profile repeated for ever, each lap starting where and as the last one ended."""

    def __init__(self, period: float, profile: Profile) -> None:
        self._period = period
        self._profile = profile
        self._turn = float(profile(np.array([period]))[0, 3])

    def _within_lap(self, t: Array) -> tuple[Array, Rotation]:
        values = self._profile(t)
        rotation = Rotation.from_euler("ZYX", values[:, 3:])
        return rotation.apply(values[:, :3]), rotation

    @cached_property
    def _travel(self) -> Callable[[Array], Array]:
        from scipy.interpolate import CubicSpline  # slow to import, and only needed here

        t = np.linspace(0.0, self._period, round(self._period / _INTEGRATION_STEP) + 1)
        travel: Callable[[Array], Array] = CubicSpline(t, self._within_lap(t)[0]).antiderivative()
        return travel

    def _lap_start(self, lap: Array) -> Array:
        """Each lap is the last one turned, so in the complex plane they sum geometrically."""
        east, north, up = self._travel(np.array([self._period]))[0]
        ratio = np.exp(1j * self._turn)
        count = lap if np.isclose(ratio, 1) else (1 - np.exp(1j * self._turn * lap)) / (1 - ratio)
        level = complex(east, north) * count
        return np.column_stack([level.real, level.imag, up * lap])

    def __call__(self, elapsed: Array, heading: float, datum: Triple) -> Motion:
        lap, t = np.divmod(elapsed, self._period)
        velocity, rotation = self._within_lap(t)
        turned = Rotation.from_rotvec(np.outer(heading + lap * self._turn, [0, 0, 1]))
        start = Rotation.from_rotvec([0, 0, heading]).apply(self._lap_start(lap))
        return start + turned.apply(self._travel(t)), turned.apply(velocity), turned * rotation


def on_wheels(legs: Sequence[tuple[float, float, float, float]], direction: float = 1.0) -> Laps:
    """Laps on wheels, from rest. A leg is (seconds, final speed, turn, final climb), in degrees."""
    seconds, speed, turn, climb = np.array([(0.0, 0.0, 0.0, 0.0), *legs]).T
    ends = np.cumsum(seconds)
    keys = np.zeros((len(ends), 6))
    keys[:, 0] = direction * speed
    keys[:, 3] = np.radians(np.cumsum(turn))
    keys[:, 4] = -np.radians(climb)

    def profile(t: Array) -> Array:
        leg = np.clip(np.searchsorted(ends, t), 1, len(legs))
        x = ((t - ends[leg - 1]) / seconds[leg])[:, None]
        blend = x**3 * (10 - 15 * x + 6 * x**2)  # level to the second derivative at both ends
        return np.asarray(keys[leg - 1] + blend * (keys[leg] - keys[leg - 1]), dtype=float)

    return Laps(float(ends[-1]), profile)


# fmt: off
_DRIVE = [
    (5, 0, 0, 0), (8, 10, 0, 0), (10, 10, 80, 0), (6, 14, 0, 0),
    (5, 14, 0, 4), (10, 14, -45, -4), (5, 14, 0, 0), (6, 7, 0, 0),
    (9, 7, 100, 0), (6, 11, -30, 0), (8, 0, 0, 0), (6, 0, 0, 0),
    (6, 6, 0, 0), (8, 6, -90, 0), (8, 15, 0, 0), (14, 15, 70, 0), (12, 0, 0, 0),
]
_ROVER = [
    (4, 0, 0, 0), (2, 1, 0, 0), (14, 1, 0, 0), (2, 0, 0, 0), (5, 0, 90, 0),
    (2, 1, 0, 0), (4, 1, 0, 3), (8, 1, 40, -3), (4, 1, 0, 0), (2, 0, 0, 0), (4, 0, -60, 0),
    (2, 1, 0, 0), (12, 1, 30, 0), (2, 0, 0, 0),
]
_MOWER = [
    (4, 0, 0, 0), (1, 0.4, 0, 0), (6, 0.4, 0, 2), (6, 0.4, 0, -2), (1, 0, 0, 0), (3, 0, 90, 0),
    (1, 0.3, 0, 0), (1, 0, 0, 0), (3, 0, 90, 0), (1, 0.4, 0, 0), (6, 0.4, 0, 2), (7, 0.4, 0, -2),
    (1, 0, 0, 0), (3, 0, 0, 0), (1, -0.2, 0, 0), (1, -0.2, 0, 0), (1, 0, 0, 0), (5, 0, -170, 0),
]
# Seconds, and at their end the speeds along the lap's x, y and z, and the yaw in degrees.
_MULTIROTOR = [
    (5, 0, 0, 0, 0), (3, 0, 0, 2, 0), (4, 0, 0, 2, 0), (3, 0, 0, 0, 0), (4, 0, 0, 0, 0),
    (5, 6, 0, 0, 0), (6, 6, 0, 0, 0), (6, 0, 5, 0, 90), (5, -4, 3, 1, 90), (5, -6, 0, 0, 180),
    (5, 0, 0, 0, 180), (8, 0, 0, 0, 60), (5, 0, -5, -1, 60), (5, 0, -4, 0, 100), (5, 0, 0, 0, 100),
    (3, 0, 0, -1, 100), (11, 0, 0, -1, 100), (3, 0, 0, 0, 100), (2, 0, 0, 0, 100),
]
_SPIN = [(3, 0, 0, 0), (15, 0, 400, 0), (2, 0, 0, 0), (10, 0, -250, 0)]
# fmt: on


def _steady(speed: float) -> Laps:
    return Laps(1.0, lambda t: np.tile([speed, 0.0, 0.0, 0.0, 0.0, 0.0], (len(t), 1)))


def _figure_eight(t: Array) -> Array:
    values = np.zeros((len(t), 6))
    values[:, 0] = 8.0
    # A swing in yaw of the first zero of the Bessel function J0 closes the figure.
    values[:, 3] = 2.404825557695773 * np.sin(2 * np.pi * t / 50)
    return values


def _flight(t: Array) -> Array:
    rate = 2 * np.pi / 80
    phase = rate * t
    forward = 18 + 3 * np.sin(4 * phase)
    yaw = 0.4 * phase + 1.2 * np.sin(2 * phase)
    bank = -np.arctan(forward * rate * (0.4 + 2.4 * np.cos(2 * phase)) / 9.81)
    left, up, pitch = 2 * np.sin(5 * phase), np.sin(7 * phase), -0.2 * np.sin(3 * phase)
    return np.column_stack([forward, left, up, yaw, pitch, bank])


def _multirotor(t: Array) -> Array:
    """From the ground and back to it, tilted so that thrust balances inertia, weight and drag."""
    legs = np.array([(0.0,) * 5, *_MULTIROTOR])
    ends = np.cumsum(legs[:, 0])
    leg = np.clip(np.searchsorted(ends, t), 1, len(_MULTIROTOR))
    seconds, change = legs[leg, :1], legs[leg, 1:] - legs[leg - 1, 1:]
    x = (t - ends[leg - 1])[:, None] / seconds
    # Level to the third derivative at both ends, since the tilt follows the first.
    values = legs[leg - 1, 1:] + change * x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)
    acceleration = change[:, :3] * 140 * (x * (1 - x)) ** 3 / seconds
    velocity, yaw = values[:, :3], np.radians(values[:, 3])
    thrust = acceleration + velocity * [_ROTOR_DRAG, _ROTOR_DRAG, 0.0] + [0.0, 0.0, 9.81]
    forward, left, up = Rotation.from_rotvec(np.outer(-yaw, [0, 0, 1])).apply(thrust).T
    pitch, roll = np.arctan2(forward, up), -np.arctan2(left, np.hypot(forward, up))
    angles = np.column_stack([yaw, pitch, roll])
    return np.hstack([Rotation.from_euler("ZYX", angles).inv().apply(velocity), angles])


def _highway(elapsed: Array, heading: float, datum: Triple) -> Motion:
    """About 30 m/s along a great circle at the datum's height, with long bends."""
    ecef_from_road = earth.rotation_ecef_from_local(datum[0], datum[1]) * Rotation.from_rotvec(
        [0, 0, heading]
    )

    def place(t: Array) -> Array:
        along = (30 * t + 20 * np.sin(2 * np.pi * t / 70)) / _EARTH_RADIUS
        aside = 100 * (1 - np.cos(2 * np.pi * t / 110)) / _EARTH_RADIUS
        x, y, z = ecef_from_road.apply(np.column_stack([np.sin(along), aside, np.cos(along)])).T
        angles = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        return np.column_stack([*angles, np.full(len(t), datum[2])])

    def position(t: Array) -> Array:
        latitude, longitude, height = place(t).T
        return np.column_stack(pymap3d.geodetic2enu(latitude, longitude, height, *datum))

    step = 0.25  # s; long, as Earth-sized coordinates round at a nanometre
    near, far = (position(elapsed + n * step) - position(elapsed - n * step) for n in (1, 2))
    velocity = (8 * near - far) / (12 * step)
    forward = velocity / np.linalg.norm(velocity, axis=1, keepdims=True)
    up = earth.rotation_map_from_local(place(elapsed), datum).apply([0.0, 0.0, 1.0])
    axes = np.stack([forward, np.cross(up, forward), up], axis=-1)
    return position(elapsed), velocity, Rotation.from_matrix(axes)


MOTIONS: dict[str, Trajectory] = {
    "drive": on_wheels(_DRIVE),
    "reverse": on_wheels(_DRIVE, direction=-1.0),
    "figure_eight": Laps(50.0, _figure_eight),
    "straight": _steady(10.0),
    "highway": _highway,
    "rover": on_wheels(_ROVER),
    "spin": on_wheels(_SPIN),
    "rest": _steady(0.0),
    "flight": Laps(80.0, _flight),
    "mower": on_wheels(_MOWER),
    "multirotor": Laps(float(sum(leg[0] for leg in _MULTIROTOR)), _multirotor),
}
TRAJECTORIES = tuple(MOTIONS)
