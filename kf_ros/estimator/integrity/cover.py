"""Widen the published covariance to cover each answer that has not been ruled out."""

from __future__ import annotations

import math

import numpy as np

from kf_ros.estimator.integrity import recovery
from kf_ros.estimator.integrity.inquiry import Inquiry
from kf_ros.estimator.integrity.monitor import Memory
from kf_ros.estimator.timeline import Timeline
from kf_ros.models.geometry import Vector, add, yaw_between
from kf_ros.models.inertial.bank import HEADING_READY
from kf_ros.models.inertial.layout import MOUNT_YAW
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.sources.source import Trust
from kf_ros.models.inertial.state import SLOW
from kf_ros.models.inertial.wander import STRAY_MEMORY
from kf_ros.models.protocol import Estimate
from kf_ros.settings.values import Array

_COVER_PERIOD = 0.09  # s
_AXES = {"position": 0, "height": 2, "heading": 5}  # where each starts in a pose
_UPRIGHT = 0.6  # cosine of the steepest slope
_MOUNTED = 0.06  # rad of sigma; below the prior, so the track has confirmed the mounting
_OTHER_ANSWER = 2.0  # sigmas at which the covariance puts it
_ACROSS = 0.1  # of the way to another answer, which is covered in every direction
_UNEXPLAINED = (0.3, 1.0)  # m, and s of travel; how far off a filter in trouble may be
_ASTRAY = 9.0  # stated sigmas; no receiver wanders this far, so the heading may be the cause
_VEERED = 0.3  # of the distance travelled; a wrong heading gives up to twice that
_MISSING = 3.0  # s for which a rejected position counts
_PULL_MEMORY = 10.0  # s
_USUAL_PULL = 2.0  # sigmas
_RESET = 0.05  # rad; a larger correction at once is a new heading, and no pull


class Cover:
    """Reads the inquiry and the scores, and changes neither."""

    def __init__(self, model: InertialModel, timeline: Timeline, inquiry: Inquiry) -> None:
        self._model, self._timeline, self._inquiry = model, timeline, inquiry
        self.mounting_in_doubt = False  # the track suggests that the IMU faces another way
        self._cover: tuple[float, Array | None] = (-math.inf, None)
        self._travelled = 0.0  # m; a sum that fades as the fixes' straying does
        self._corrected = self._pull = self._sigma = 0.0  # rad

    def covering(self, estimate: Estimate) -> Estimate:
        """With a covariance that also covers each answer that has not been ruled out."""
        if not 0.0 <= estimate.stamp - self._cover[0] < _COVER_PERIOD:
            self._cover = (estimate.stamp, self._separation(estimate))
        extra, offset = self._cover[1], self._inquiry.yaw_offset
        if offset:
            estimate = estimate._replace(yaw_corrected=estimate.yaw_corrected + offset)
        if extra is None:
            return estimate
        memory, position = self._timeline.main.memory, estimate.position
        for key, score in memory.scores.items():
            # Until the cause is found, fixes that the filter drifts away from are the better guess.
            growing = (
                key[1] == "position" and recovery.is_left_behind(score) and not score.exclusion
            )
            if growing and not recovery.is_outvoted(self._model, key, score, memory):
                position = add(estimate.position, (*score.misses[-1].residual, 0.0, 0.0))
        covariance = estimate.pose_covariance + extra
        ready = estimate.heading_ready and covariance.item(5, 5) < HEADING_READY**2
        return estimate._replace(position=position, pose_covariance=covariance, heading_ready=ready)

    def _excess_pull(self, estimate: Estimate) -> float:
        """How much further the heading has lately been turned than its sigma allows for.

        A gyro that goes wrong by degrees raises no alarm, and the heading lags by about this much.
        """
        fading = math.exp(-abs(estimate.stamp - self._cover[0]) / _PULL_MEMORY)
        step, self._corrected = estimate.yaw_corrected - self._corrected, estimate.yaw_corrected
        self._pull = fading * self._pull + step * (abs(step) < _RESET and estimate.heading_ready)
        sigma = math.sqrt(estimate.pose_covariance.item(5, 5))
        self._sigma = max(fading * self._sigma, min(sigma, HEADING_READY))
        return abs(self._pull) - _USUAL_PULL * self._sigma

    def _may_be_the_heading(self, name: str, strayed: Vector) -> bool:
        """The fixes have led the position further than a receiver wanders by itself."""
        distance = math.hypot(*strayed[:2])
        stated = self._timeline.main.memory.score((name, "position")).sigma
        return distance > _ASTRAY * stated or _VEERED < distance / (self._travelled + 1e-9) < 2.0

    def _unexplained(self, estimate: Estimate) -> list[list[float]]:
        """While troubles persist, the pose may be off by a second's travel, and face anywhere."""
        troubles, (least, seconds) = self._inquiry.troubles, _UNEXPLAINED
        if troubles.persist(estimate.stamp):
            reach = least + seconds * math.hypot(*estimate.velocity_map)
            offsets: list[list[float]] = np.diag([reach] * 3 + [0.0, 0.0, math.pi / 2]).tolist()
            return offsets
        if troubles.persist(estimate.stamp, vertical=True):
            return [[0.0, 0.0, least + seconds * abs(estimate.velocity_map[2]), 0.0, 0.0, 0.0]]
        return []

    def _other_heading(self, estimate: Estimate) -> float:
        """How far off the heading of a wheeled robot is, if it does roll the way that it faces."""
        state, (x, y, _, _) = self._model.state, estimate.orientation
        if not (state and self._model.rig.wheeled):
            return 0.0
        if self.mounting_in_doubt or 1.0 - 2.0 * (x * x + y * y) < _UPRIGHT:
            return math.pi
        forward, left, _ = estimate.velocity_base
        if forward < -SLOW and state.coasts:  # fixes alone cannot tell, and few reverse so fast
            return math.pi
        if not any(
            score.exclusion and self._model.sources[name].trust == Trust.ROLLING
            for (name, _), score in self._timeline.main.memory.scores.items()
        ):
            return 0.0
        if state.bank.sigma(MOUNT_YAW) > _MOUNTED:  # it never has, so the IMU may face anywhere
            return math.pi
        return math.atan2(abs(left), abs(forward)) * state.is_moving

    def _separation(self, estimate: Estimate) -> Array | None:
        offsets = _unsettled_positions(self._model, self._timeline.main.memory, estimate.stamp)
        state, rival = self._model.state, self._inquiry.other_answer
        dt = min(abs(estimate.stamp - self._cover[0]), 1.0)
        self._travelled += dt * (
            math.hypot(*estimate.velocity_map) - self._travelled / STRAY_MEMORY
        )
        for source in self._model.sources.values():
            if state and (parted := source.parted(state)):
                offsets.append([*parted, 0.0, 0.0, 0.0])
            if state and (strayed := source.strayed(state)):
                offsets.append([*strayed, 0.0, 0.0, 0.0])
                if self._may_be_the_heading(source.name, strayed):
                    offsets.append([0.0] * 5 + [math.pi / 2])
        if (pull := self._excess_pull(estimate)) > 0.0:
            offsets.append([0.0] * 5 + [_OTHER_ANSWER * pull])
        if turn := self._other_heading(estimate):
            offsets.append([0.0] * 5 + [turn])
        if rival and (other := self._timeline.estimate_aside(rival.lane, estimate.stamp)):
            turn = yaw_between(estimate.orientation, other.orientation)
            offsets.append([*add(other.position, estimate.position, -1.0), 0.0, 0.0, turn])
        offsets += self._unexplained(estimate)
        if not offsets:
            return None
        scaled = np.array(offsets) / _OTHER_ANSWER
        across = _ACROSS**2 * np.square(scaled[:, :3]).sum()
        return scaled.T @ scaled + np.diag([across] * 3 + [0.0] * 3)


def _unsettled_positions(model: InertialModel, memory: Memory, now: float) -> list[list[float]]:
    """Where rejected positions put the robot, and where it was before the filter followed some."""
    offsets, jump = [], memory.jump
    if jump.in_doubt and now - jump.stamp < recovery.JUMP_MEMORY:
        offsets.append([*jump.offset, 0.0, 0.0, 0.0])
    for key, score in memory.scores.items():
        missing = len(score.misses) > 1 and now - score.stamp < _MISSING
        if missing and key[1] in _AXES and not recovery.is_outvoted(model, key, score, memory):
            offsets.append([*[0.0] * _AXES[key[1]], *score.misses[-1].residual, *[0.0] * 5][:6])
    return offsets
