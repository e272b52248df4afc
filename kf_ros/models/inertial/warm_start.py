"""What one run hands to the next: the pose and the calibration, with their uncertainty."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kf_ros.models.geometry import Vector, add, dot, from_yaw, multiply, rotate, to_euler
from kf_ros.models.inertial import resets
from kf_ros.models.inertial.bank import HEADING_READY, Bank
from kf_ros.models.inertial.layout import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    GYRO_BIAS,
    GYRO_SCALE,
    MOUNT,
    POSITION,
)
from kf_ros.models.inertial.sources import Rig, Source
from kf_ros.models.inertial.state import State
from kf_ros.models.protocol import UNKNOWN_VARIANCE, Estimate, Measurement

POSE_ENTRIES = ("(position)", "(heading)")
_IMU = {
    "gyro_bias": GYRO_BIAS,
    "gyro_scale": GYRO_SCALE,
    "accel_bias": ACCEL_BIAS,
    "accel_scale": ACCEL_SCALE,
    "mount": MOUNT,
}
_TURN_ON = 0.25  # of a bias's prior sigma: it differs from one power-on to the next
_NUDGE = (0.1, 0.02)  # m and rad; a parked robot may be moved this much unnoticed
_MOVED = 5.0  # sigmas
_DRIFT = 0.1  # of the way that is dead-reckoned before the first fix
_UNDER_WAY = (0.1, 0.2)  # m/s by the wheels and rad/s by the gyro; more than a parked robot shakes


def calibration_states(sources: Iterable[Source]) -> dict[str, list[int]]:
    """The states that outlast a run: the IMU's by their names, and each source's by its name."""
    groups = {f"({name})": [states] for name, states in _IMU.items()}
    groups |= {source.name: source.calibration for source in sources if source.calibration}
    return {
        name: [index for states in slices for index in range(states.start, states.stop)]
        for name, slices in groups.items()
    }


def calibration(state: State, sources: Iterable[Source]) -> dict[str, Any]:
    """Plain data for a `WarmStart`. Each entry has a value and a sigma."""
    bank = state.bank
    return {
        name: {"value": [bank.x[i] for i in states], "sigma": [bank.sigma(i) for i in states]}
        for name, states in calibration_states(sources).items()
    }


def remembered_pose(state: State, estimate: Estimate, start: WarmStart | None) -> dict[str, Any]:
    """The entries for the IMU's position and the base's heading, as far as they are known."""
    h, entries = state.bank.hypotheses[0], {}
    sigmas = np.sqrt(estimate.pose_covariance.diagonal()).tolist()
    if estimate.anchored:
        entries["(position)"] = {"value": list(h.x[POSITION]), "sigma": sigmas[:3]}
    elif start and math.isfinite(sigma := start.dead_reckoned(state)[1]):
        entries["(position)"] = {"value": list(h.x[POSITION]), "sigma": [sigma] * 3}
    if estimate.heading_ready:
        yaw = to_euler(multiply(h.map_from_body, h.body_from_base()))[2]
        entries["(heading)"] = {"value": [yaw], "sigma": sigmas[5:]}
    return entries


class StartPose(NamedTuple):
    """The base frame at the start. An infinite sigma makes a value a mere first guess."""

    position: Vector
    yaw: float
    position_sigma: float
    yaw_sigma: float


class WarmStart:
    """Puts remembered entries, or a given pose, into a filter that starts."""

    def __init__(
        self,
        entries: Mapping[str, Any],
        rig: Rig,
        sources: Iterable[Source],
        pose: StartPose | None = None,
    ) -> None:
        self.moved = 0.0  # m, if the first position showed that the robot was moved while off
        self.refutation = ""  # any other reason for which the heading was dropped, in words
        self.is_applied = False
        self.entries, self.pose, self._rig = entries, pose, rig
        self._states = calibration_states(sources)
        self._misplaced = False

    def started(self, state: State, located: bool, oriented: bool) -> Bank:
        """The first bank that has an attitude, with what is remembered."""
        self.is_applied = True
        bank = self._faced(self._calibrated(state.bank), state, oriented)
        position, sigma = self._position()
        if position is None or math.isfinite(state.last_fused.position):
            return bank
        if self.pose:
            position = add(position, rotate(from_yaw(self.pose.yaw), self._rig.imu_position))
        elif located:  # it may have been moved while off, which only a fix can show
            sigma = math.inf
        axes = 2 if math.isfinite(state.last_fused.height) else 3  # a depth may have come already
        states = slice(POSITION.start, POSITION.start + axes)
        return bank.with_values(states, position[:axes], min(sigma**2, UNKNOWN_VARIANCE))

    def placed(self, state: State, m: Measurement) -> State:
        """Hold the first position against the one that the start leads to expect."""
        position, sigma = self.dead_reckoned(state)
        if position is None or m.components[:2] != ("x", "y") or m.sensor.name not in self._sensors:
            return state
        distance = math.dist(m.z[:2], position[:2]) - math.hypot(*m.mount.position[:2])
        if distance < _MOVED * math.sqrt(sigma**2 + m.R.item(0) + _NUDGE[0] ** 2):
            return state
        if not self.pose:
            self.moved = distance
        elif not self._misplaced:
            self.refutation = (
                f"{m.sensor.topic} places the robot {distance:.1f} m from its given start, so the "
                "given yaw is dropped too; check initial_pose and datum"
            )
        self._misplaced = True
        return state.without_heading() if state.grid.started else state

    def dead_reckoned(self, state: State) -> tuple[Vector | None, float]:
        """The position and its sigma, by the start and the way since, before any fix."""
        position, sigma = self._position()
        if position is None or not state.grid.started:
            return position, sigma
        now = state.bank.x[POSITION]
        return now, sigma + _DRIFT * math.dist(now[:2], position[:2])

    @property
    def _sensors(self) -> tuple[str, ...]:
        return self._rig.settings.sensor_names

    def _position(self) -> tuple[Vector | None, float]:
        if self.pose:
            return self.pose.position, self.pose.position_sigma
        entry = self.entries.get("(position)")
        return (entry["value"], max(entry["sigma"][:2])) if entry else (None, math.inf)

    def _calibrated(self, bank: Bank) -> Bank:
        prior = self._rig.layout.variances
        for name, states in self._states.items():
            entry = self.entries.get(name)
            if not entry or len(entry["value"]) > len(states):
                continue
            # An earlier release knew fewer states of a source, and new ones are appended.
            for index, value, sigma in zip(states, entry["value"], entry["sigma"], strict=False):
                variance = sigma**2 + name.endswith("_bias)") * _TURN_ON**2 * prior[index]
                if sigma and prior[index]:
                    bank = bank.with_values(
                        slice(index, index + 1), [value], min(variance, prior[index])
                    )
        return bank

    def _faced(self, bank: Bank, state: State, oriented: bool) -> Bank:
        pivot, heading = state.last_fused.pivot, self.entries.get("(heading)")
        if self._misplaced:
            return bank
        if self.pose:
            yaw, sigma = self.pose.yaw, self.pose.yaw_sigma
        elif not heading:
            return bank
        elif oriented and _is_under_way(state):
            self.refutation = "the robot was moving at the start, so its saved heading is dropped"
            return bank
        else:
            (yaw,), (sigma,) = heading["value"], heading["sigma"]
            sigma = min(math.hypot(sigma, _NUDGE[1]), HEADING_READY)
        if math.isinf(sigma):
            return resets.facing(bank, yaw).seeded(pivot, False)
        bank = resets.facing(bank, yaw, sigma**2).widened(POSITION, 4.0 * dot(pivot, pivot))
        return bank.with_long_shots(pivot) if oriented else bank


def _is_under_way(state: State) -> bool:
    speed, turn_rate = state.last_fused.odometry_speed, abs(state.point.rate[2])
    return speed > _UNDER_WAY[0] or turn_rate > _UNDER_WAY[1]
