"""Where each run of the filter starts: at `initial_pose`, or where the last run left off."""

from __future__ import annotations

import math
from typing import Any

from kf_ros.models.geometry import Vector, to_euler
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.warm_start import POSE_ENTRIES, StartPose, WarmStart
from kf_ros.models.protocol import Estimate
from kf_ros.sensors.findings import Findings, Level
from kf_ros.settings import Settings

_PLACED_BY_HAND = (0.1, 0.02)  # m and rad of sigma, where other sensors define the frame
_EXACT = (1e-3, 1e-3)  # where the start itself defines it


class Start:
    """The pose and the calibration for the next run."""

    def __init__(self, settings: Settings) -> None:
        fixed = [s for s in settings.sensors if s.type != "wheel" and not s.differential]
        fused = {name for sensor in fixed for name in sensor.fuse}
        # Which parts of the pose the sensors tie to the world.
        self.located = not fused.isdisjoint(("x", "y"))
        self.has_height = not fused.isdisjoint(("z", "altitude"))
        self.oriented = self.located or not fused.isdisjoint(("yaw", "vx", "mx"))
        self._has_compass = any("yaw" in s.fuse and "x" not in s.fuse for s in fixed)
        self._imu_compasses = [s.name for s in fixed if s.type == "imu" and "yaw" in s.fuse]
        self.reckons = settings.model == "inertial" and not self.located
        self.defines_odom = settings.is_lone_odom and self.reckons
        given = settings.initial_pose or ((0.0,) * 6 if self.defines_odom else None)
        self._initial = self.stated(given[:3], given[5]) if given else None
        self.pose = self._initial
        self.learnt: dict[str, Any] = {}

    def stated(self, position: Vector, yaw: float) -> StartPose:
        """The start for a pose that the user gave. A compass overrules its yaw."""
        position_sigma = (_PLACED_BY_HAND if self.located else _EXACT)[0]
        yaw_sigma = (_PLACED_BY_HAND if self.oriented else _EXACT)[1]
        return StartPose(
            position, yaw, position_sigma, math.inf if self._has_compass else yaw_sigma
        )

    def begin_again(self) -> None:
        """Go back to `initial_pose`, with nothing learnt."""
        self.pose, self.learnt = self._initial, {}

    def carry_on(self, last: Estimate) -> None:
        """Go on from the last output. What the sensors can tell is only a first guess."""
        variances = last.pose_covariance.diagonal().tolist()
        self.pose = StartPose(
            last.position,
            to_euler(last.orientation)[2],
            math.inf if self.located else math.sqrt(max(variances[:2])),
            math.inf if self.oriented else math.sqrt(variances[5]),
        )

    def hand_to(self, model: InertialModel) -> None:
        """Give them to a filter that has seen no data. A pose here wins over a learnt one."""
        learnt = {k: v for k, v in self.learnt.items() if not (self.pose and k in POSE_ENTRIES)}
        if self.defines_odom:  # a compass's own zero is odom's x axis, so it has no offset
            learnt |= {name: {"value": [0.0], "sigma": [_EXACT[1]]} for name in self._imu_compasses}
        if learnt or self.pose:
            model.warm_start = WarmStart(learnt, model.rig, model.sources.values(), self.pose)

    def is_pending(self, model: InertialModel, estimate: Estimate) -> bool:
        """Whether the output would still jump to the start pose, or odom to its compass."""
        awaits_compass = self.defines_odom and self._has_compass and not estimate.heading_ready
        return awaits_compass or self.is_unapplied(model)

    def is_unapplied(self, model: InertialModel) -> bool:
        """Whether there is a pose that the filter has yet to take."""
        return bool(self.pose and model.warm_start and not model.warm_start.is_applied)


def review(model: InertialModel, findings: Findings) -> None:
    """Say once what the data showed to be wrong with the start."""
    start = model.warm_start
    if start and start.refutation:
        code = "initial_pose_refuted" if start.pose else "state_dropped"
        findings.say(None, code, Level.WARNING, start.refutation)
        start.refutation = ""
