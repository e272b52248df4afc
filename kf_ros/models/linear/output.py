"""From named states to the pose and twist that are published."""

from __future__ import annotations

import math

import numpy as np

from kf_ros.models.geometry import IDENTITY, ZERO, Vector, from_euler, rotation_matrix, unrotate
from kf_ros.models.linear.system import System
from kf_ros.models.protocol import UNKNOWN_VARIANCE, Estimate
from kf_ros.settings.components import ANGLES, POSITION, RATES, VELOCITY
from kf_ros.settings.values import Array

_OUTPUTS = POSITION + ANGLES + VELOCITY + RATES  # each of the last six is the rate of one before
_HEADING_VARIANCE = 0.2**2  # rad²; a stack can steer by a heading this good
_MIN_VARIANCE = 1e-12  # a state that is known exactly still needs a positive covariance
_MAX_MAGNITUDE = 1e100


class Output:
    """Picks what Odometry knows. A rate that is no state comes from the model's equations."""

    def __init__(self, system: System) -> None:
        self._system = system
        index = {
            _OUTPUTS.index(name): i for i, name in enumerate(system.states) if name in _OUTPUTS
        }
        self._C = np.zeros((12, len(system.names)))
        self._C[list(index), list(index.values())] = 1.0
        rateless = {row: state for row, state in index.items() if row < 6 and row + 6 not in index}
        self._derived = {row + 6: i for row, i in rateless.items() if i in system.moving}
        known = {*index, *self._derived}
        self._floor = np.diag(
            [_MIN_VARIANCE if i in known else UNKNOWN_VARIANCE for i in range(12)]
        )
        self._turns = any(row in index for row in (3, 4, 5))
        self._place: list[int] = [row for row in (0, 1) if row in index] or [2]
        self.yaw = index.get(5)
        self.yaw_moves = self.yaw in system.moving
        # For each axis, the position state that only updates can move.
        self.pushed = {row: i for row, i in index.items() if row < 3 and row + 6 not in known}

    def estimate(
        self, stamp: float, x: Array, P: Array, yaw_corrected: float, pushed: Vector = ZERO
    ) -> Estimate:
        """`pushed` is the velocity on the axes of `self.pushed`."""
        if not np.abs(x).max() + np.abs(P).max() < _MAX_MAGNITUDE:
            raise OverflowError("the state grew without bound; the model is unstable")
        C, y = self._C, self._C.dot(x)
        if self._derived:
            rate, F = self._system.rates(x)
            rows, states = list(self._derived), list(self._derived.values())
            C = C.copy()
            C[rows], y[rows] = F[states], rate[states]
        for axis in self.pushed:
            y[6 + axis] = pushed[axis]
        values = y.tolist()
        velocity_map = velocity_base = tuple(values[6:9])
        orientation = IDENTITY
        if self._turns:
            orientation = from_euler(*values[3:6])
            velocity_base = tuple(unrotate(orientation, velocity_map))
            C = _to_published_axes(values, np.array(rotation_matrix(orientation))).dot(C)
        covariance = C.dot(P).dot(C.T)
        covariance = 0.5 * (covariance + covariance.T) + self._floor
        variances = covariance.diagonal().tolist()
        sigmas = np.sqrt(np.abs(P.diagonal())).tolist()
        return Estimate(
            stamp,
            tuple(values[:3]),
            orientation,
            velocity_map,
            velocity_base,
            tuple(values[9:]),
            covariance[:6, :6],
            covariance[6:, 6:],
            variances[5] < _HEADING_VARIANCE,
            all(variances[row] < UNKNOWN_VARIANCE for row in self._place),
            yaw_corrected,
            tuple(zip(self._system.states, x.tolist(), sigmas, strict=False)),
        )


def _to_published_axes(values: list[float], map_from_base: Array) -> Array:
    """Errors of Euler angles become turns about the map's axes; of velocity, the base frame's."""
    yaw, (vx, vy, vz) = values[5], values[6:9]
    axes = np.array([map_from_base[:, 0], (-math.sin(yaw), math.cos(yaw), 0.0), (0.0, 0.0, 1.0)]).T
    J = np.eye(12)
    J[3:6, 3:6] = axes
    J[6:9, 6:9] = map_from_base.T
    J[6:9, 3:6] = map_from_base.T @ np.array([[0, -vz, vy], [vz, 0, -vx], [-vy, vx, 0]]) @ axes
    return J
