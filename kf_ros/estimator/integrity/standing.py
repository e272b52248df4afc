"""What integrity has to say: each source's status, the findings, and the wider covariance."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from kf_ros.estimator.integrity import recovery
from kf_ros.estimator.integrity.inquiry import Inquiry
from kf_ros.estimator.integrity.monitor import Memory
from kf_ros.estimator.timeline import Timeline
from kf_ros.models.geometry import add, yaw_between
from kf_ros.models.inertial.bank import HEADING_READY
from kf_ros.models.inertial.layout import MOUNT_YAW
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.sources.source import Trust
from kf_ros.models.protocol import Estimate
from kf_ros.sensors.findings import Findings, Level
from kf_ros.settings import SensorSettings
from kf_ros.settings.values import Array

USED, DOUBTED, EXCLUDED = "used", "doubted", "excluded"
_CONFIRMED = 3.0  # s of disagreement before a source is named; a later alarm may clear it by then
_CONFIRMED_UNDECIDED = 8.0  # s, while another answer fits as well
_SETTLING = 10.0  # s after an adoption, in which the others' counts still show the culprit's work
_COVER_PERIOD = 0.09  # s
_AXES = {"position": 0, "height": 2, "heading": 5}  # where each starts in a pose
_UPRIGHT = 0.6  # cosine of the steepest slope
_MOUNTED = 0.06  # rad of sigma; below the prior, so the track has confirmed the mounting
_OTHER_ANSWER = 2.0  # sigmas at which the covariance puts it


class Standing:
    """Reads the inquiry and the scores, and changes neither."""

    def __init__(
        self,
        model: InertialModel,
        timeline: Timeline,
        inquiry: Inquiry,
        exclusions: list[tuple[str, float, float]],
    ) -> None:
        self._model, self._timeline, self._inquiry = model, timeline, inquiry
        self._exclusions, self._open = exclusions, dict[str, int]()
        self._imu_out_since = math.inf
        self._cover: tuple[float, Array | None] = (-math.inf, None)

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

    def statuses(self, imu: str | None) -> dict[str, str]:
        """Of each source, by its name."""
        inquiry, state = self._inquiry, self._model.state
        statuses = dict.fromkeys(self._model.sources, USED)
        doubted = [inquiry.alarm.key[0]] if inquiry.alarm else []
        if inquiry.rival:
            doubted += [name for name, _ in inquiry.rival.order.exclude] or [imu or ""]
        scores = self._timeline.main.memory.scores
        doubted += [name for (name, _), s in scores.items() if s.exclusion or len(s.misses) > 1]
        if imu and state and not (state.imu.gyro and state.imu.accelerometer):
            doubted.append(imu)
        statuses |= {name: DOUBTED for name in doubted if name in statuses}
        return statuses | dict.fromkeys(self._open, EXCLUDED)

    def may_blame(self, name: str, now: float) -> bool:
        """Its disagreement with the filter is not, for all that is known, another's doing."""
        inquiry = self._inquiry
        if name in self._open:
            return True
        return not (
            inquiry.alarm
            or inquiry.rival
            or now - max(inquiry.adopted_at, inquiry.drifted_at) < _SETTLING
        )

    def review(
        self, now: float, findings: Findings, sensors: Mapping[str, SensorSettings], imu: str | None
    ) -> None:
        """Name what is excluded, once that has stood for a while."""
        rival = self._inquiry.rival
        patience = (
            _CONFIRMED if not rival else math.inf if rival.order.exclude else _CONFIRMED_UNDECIDED
        )
        self._withdraw(findings, sensors, imu)
        culprits: dict[str, tuple[float, str]] = {}
        for (name, part), score in self._timeline.main.memory.scores.items():
            if (out := score.exclusion) and (out.disagreed >= patience or name in self._open):
                culprits[name] = (out.since, f"its {part or 'reading'}")
        if imu and (part := self._review_imu(now, findings, sensors[imu])):
            culprits[imu] = (self._imu_out_since, part)
        for name in [name for name in self._open if name not in culprits]:
            index = self._open.pop(name)
            self._exclusions[index] = (*self._exclusions[index][:2], now)
        for name, (since, part) in culprits.items():
            if name not in self._open:
                self._open[name] = len(self._exclusions)
                self._exclusions.append((name.strip("()"), since, math.inf))
            if name in sensors:
                text = (
                    f"{part} has contradicted the other sources for {now - since:.0f} s, while "
                    "they agree with each other. It is left out until it agrees again"
                )
                findings.say(sensors[name], "excluded", Level.WARNING, text)
                findings.began(sensors[name], "excluded", since)
        if rival and now - rival.since > _CONFIRMED:
            names = [
                " and ".join(sorted({name.strip("()") for name, _ in keys})) or imu or "the heading"
                for keys in (rival.chosen.exclude if rival.chosen else (), rival.order.exclude)
            ]
            text = (
                f"either {names[0]} or {names[1]} is wrong, and the data cannot tell which. The "
                f"estimate keeps to {names[1]}, and its covariance covers both answers"
            )
            findings.say(None, "undecided", Level.WARNING, text)
            findings.began(None, "undecided", rival.since)

    def _review_imu(self, now: float, findings: Findings, imu: SensorSettings) -> str:
        """The part of it that is excluded for certain. That takes two other sensors to tell."""
        state, upsets = self._model.state, self._inquiry.upsets
        out = state is not None and not (state.imu.gyro and state.imu.accelerometer)
        self._imu_out_since = min(self._imu_out_since, now) if out else math.inf
        lasting = now - self._imu_out_since >= _CONFIRMED_UNDECIDED
        repeated = len(upsets) > 1 and now - upsets[-1] < 1.5 and now - upsets[-2] < 30.0
        if self._inquiry.rival or not (lasting or repeated):
            return "the motion that it reports" if lasting and imu.name in self._open else ""
        memory = self._timeline.main.memory
        others = {
            key[0] for key in recovery.witnesses(("", ""), memory, now, ("speed", "position"))
        }
        if len(others) > 1 and lasting:
            return "the motion that it reports"
        if len(others) > 1 and len(upsets) > 2:
            text = "it has repeatedly disagreed with the motion that the other sensors show"
            findings.say(imu, "inconsistent", Level.WARNING, text)
        elif others:
            names = " and ".join(sorted(others))
            text = (
                f"{imu.name} and {names} keep disagreeing, and the data cannot tell which is "
                f"wrong. The estimate keeps to {names}"
            )
            findings.say(None, "undecided", Level.WARNING, text)
        return ""

    def _withdraw(
        self, findings: Findings, sensors: Mapping[str, SensorSettings], imu: str | None
    ) -> None:
        while self._inquiry.cleared:
            name = self._inquiry.cleared.pop() or imu or ""
            if name in sensors and not any(
                out == name and end < math.inf for out, _, end in self._exclusions
            ):
                for code in ("excluded", "outliers", "inconsistent"):
                    findings.withdraw(sensors[name], code)

    def close(self, now: float) -> None:
        """End the exclusions, since the filter starts afresh."""
        for index in self._open.values():
            self._exclusions[index] = (*self._exclusions[index][:2], now)

    def _mounting_is_unknown(self, estimate: Estimate) -> bool:
        """A wheeled robot that lies on its side, or has never rolled the way that it faces."""
        state, (x, y, _, _) = self._model.state, estimate.orientation
        if not (state and self._model.rig.wheeled):
            return False
        sliding = any(
            score.exclusion and self._model.sources[name].trust == Trust.ROLLING
            for (name, _), score in self._timeline.main.memory.scores.items()
        )
        unchecked = state.bank.sigma(MOUNT_YAW) > _MOUNTED
        return 1.0 - 2.0 * (x * x + y * y) < _UPRIGHT or (sliding and unchecked)

    def _separation(self, estimate: Estimate) -> Array | None:
        offsets = _unsettled_positions(self._model, self._timeline.main.memory, estimate.stamp)
        state, rival = self._model.state, self._inquiry.rival
        for source in self._model.sources.values():
            if state and (strayed := source.strayed(state)):
                offsets.append([*strayed, 0.0, 0.0, 0.0])
        if self._mounting_is_unknown(estimate):
            offsets.append([0.0] * 5 + [math.pi])
        if rival and (other := self._timeline.estimate_aside(rival.lane, estimate.stamp)):
            turn = yaw_between(estimate.orientation, other.orientation)
            offsets.append([*add(other.position, estimate.position, -1.0), 0.0, 0.0, turn])
        if not offsets:
            return None
        scaled = np.array(offsets) / _OTHER_ANSWER
        return scaled.T @ scaled + np.diag(np.square(scaled).sum(axis=0)) * 0.01


def _unsettled_positions(model: InertialModel, memory: Memory, now: float) -> list[list[float]]:
    """Where rejected positions put the robot, and where it was before the filter followed some."""
    offsets, jump = [], memory.jump
    if jump.in_doubt and now - jump.stamp < recovery.JUMP_MEMORY:
        offsets.append([*jump.offset, 0.0, 0.0, 0.0])
    for key, score in memory.scores.items():
        missing = len(score.misses) > 1 and now - score.stamp < _CONFIRMED
        if missing and key[1] in _AXES and not recovery.is_outvoted(model, key, score, memory):
            offsets.append([*[0.0] * _AXES[key[1]], *score.misses[-1].residual, *[0.0] * 5][:6])
    return offsets
