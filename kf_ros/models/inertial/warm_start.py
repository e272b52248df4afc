"""What one run hands to the next: the pose and the calibration, with their uncertainty."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kf_ros.models.geometry import dot, multiply, to_euler
from kf_ros.models.inertial import resets
from kf_ros.models.inertial.bank import HEADING_READY, Bank
from kf_ros.models.inertial.layout import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    GYRO_BIAS,
    GYRO_SCALE,
    MOUNT,
    POSITION,
    Layout,
)
from kf_ros.models.inertial.sources import Source
from kf_ros.models.inertial.state import State
from kf_ros.models.protocol import Estimate, Measurement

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


def calibration_states(sources: Iterable[Source]) -> dict[str, list[int]]:
    """The states that outlast a run: the IMU's by their names, and each source's by its name."""
    groups = {f"({name})": [states] for name, states in _IMU.items()}
    groups |= {source.name: source.calibration for source in sources if source.calibration}
    return {
        name: [index for states in slices for index in range(states.start, states.stop)]
        for name, slices in groups.items()
    }


def remembered(state: State, estimate: Estimate, sources: Iterable[Source]) -> dict[str, Any]:
    """Plain data for a `WarmStart`. Each entry has a value and a sigma."""
    bank, h = state.bank, state.bank.hypotheses[0]
    sigmas = np.sqrt(estimate.pose_covariance.diagonal()).tolist()
    entries = {
        name: {"value": [bank.x[i] for i in states], "sigma": [bank.sigma(i) for i in states]}
        for name, states in calibration_states(sources).items()
    }
    if estimate.anchored:
        entries["(position)"] = {"value": list(h.x[POSITION]), "sigma": sigmas[:3]}
    if estimate.heading_ready:
        yaw = to_euler(multiply(h.map_from_body, h.body_from_base()))[2]
        entries["(heading)"] = {"value": [yaw], "sigma": sigmas[5:]}
    return entries


class WarmStart:
    """Puts remembered entries into a filter that starts."""

    def __init__(
        self, entries: Mapping[str, Any], layout: Layout, sources: Iterable[Source]
    ) -> None:
        self.moved = 0.0  # m, if the first position showed that the robot was moved
        self.entries, self._layout = entries, layout
        self._states = calibration_states(sources)

    def started(self, state: State, located: bool, oriented: bool) -> Bank:
        """The first bank that has an attitude, with what is remembered."""
        bank, prior, pivot = state.bank, self._layout.variances, state.last_fused.pivot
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
        if not located and (position := self.entries.get("(position)")):
            bank = bank.with_values(
                POSITION,
                position["value"],
                np.minimum(np.square(position["sigma"]), prior[POSITION]),
            )
        if not self.moved and (heading := self.entries.get("(heading)")):
            (yaw,), (sigma,) = heading["value"], heading["sigma"]
            sigma = min(math.hypot(sigma, _NUDGE[1]), HEADING_READY)
            bank = resets.facing(bank, yaw, sigma**2).widened(POSITION, 4.0 * dot(pivot, pivot))
            return bank.with_long_shots(pivot) if oriented else bank
        return bank

    def placed(self, state: State, m: Measurement) -> State:
        """Hold the first position against the remembered one."""
        position = self.entries.get("(position)")
        if not position or m.components[:2] != ("x", "y"):
            return state
        distance = math.dist(m.z[:2], position["value"][:2]) - math.hypot(*m.mount.position[:2])
        sigma = math.sqrt(max(position["sigma"][:2]) ** 2 + m.R.item(0) + _NUDGE[0] ** 2)
        if distance < _MOVED * sigma:
            return state
        self.moved = distance
        return state.without_heading() if state.grid.started else state
