"""What integrity has to say: each source's status, and the findings."""

from __future__ import annotations

import math
from collections.abc import Mapping

from kf_ros.estimator.integrity import recovery
from kf_ros.estimator.integrity.inquiry import Inquiry
from kf_ros.estimator.timeline import Timeline
from kf_ros.models.inertial.model import InertialModel
from kf_ros.sensors.findings import Findings, Level
from kf_ros.settings import SensorSettings

USED, DOUBTED, EXCLUDED = "used", "doubted", "excluded"
_CONFIRMED = 3.0  # s of disagreement before a source is named; a later alarm may clear it by then
_CONFIRMED_UNDECIDED = 8.0  # s, while another answer fits as well
_NOTABLE = 5.0  # of the position's sigmas, by which a source's own track has parted from it
_SETTLING = 10.0  # s after an adoption, in which the others' counts still show the culprit's work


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
        self._convicted: set[str] = set()  # by an exclusion that has ended, and so stands

    def statuses(self, imu: str | None) -> dict[str, str]:
        """Of each source, by its name."""
        inquiry, state = self._inquiry, self._model.state
        statuses = dict.fromkeys(self._model.sources, USED)
        doubted = [inquiry.alarm.key[0]] if inquiry.alarm else []
        if inquiry.other_answer:
            doubted += [name for name, _ in inquiry.other_answer.order.exclude] or [imu or ""]
        scores = self._timeline.main.memory.scores
        doubted += [name for (name, _), s in scores.items() if s.exclusion or len(s.misses) > 1]
        if imu and state and not (state.imu.gyro and state.imu.accelerometer):
            doubted.append(imu)
        statuses |= {name: DOUBTED for name in doubted if name in statuses}
        return statuses | dict.fromkeys(self._open, EXCLUDED)

    def may_blame(self, name: str, now: float) -> bool:
        """Its disagreement with the filter is not, for all that is known, another's doing."""
        inquiry = self._inquiry
        if name in self._open or name in inquiry.troubles.scapegoats:
            return name not in inquiry.troubles.scapegoats
        return not (
            inquiry.alarm
            or inquiry.other_answer
            or inquiry.troubles.persist(now)
            or now - max(inquiry.adopted_at, inquiry.drifted_at) < _SETTLING
        )

    def review(
        self, now: float, findings: Findings, sensors: Mapping[str, SensorSettings], imu: str | None
    ) -> None:
        """Name what is excluded, once that has stood for a while."""
        rival = self._inquiry.other_answer
        patience = (
            _CONFIRMED if not rival else math.inf if rival.order.exclude else _CONFIRMED_UNDECIDED
        )
        scapegoats = self._inquiry.troubles.scapegoats
        self._withdraw(findings, sensors, imu)
        culprits: dict[str, tuple[float, str]] = {}
        for (name, part), score in self._timeline.main.memory.scores.items():
            if (out := score.exclusion) and (out.disagreed >= patience or name in self._open):
                culprits[name] = (out.since, f"its {part or 'reading'}")
        if imu and (part := self._review_imu(now, findings, sensors[imu])):
            culprits[imu] = (self._imu_out_since, part)
        for name in [name for name in self._open if name not in culprits]:
            self._convicted |= {name} - scapegoats
            index = self._open.pop(name)
            self._exclusions[index] = (*self._exclusions[index][:2], now)
        for name, (since, part) in culprits.items():
            if name not in self._open:
                self._open[name] = len(self._exclusions)
                self._exclusions.append((name.strip("()"), since, math.inf))
            if name in scapegoats:
                text = (
                    f"{sensors[name].topic} is left out, but the other sources still disagree, so "
                    "the fault may well be another's"
                )
                findings.say(None, "undecided", Level.WARNING, text)
            elif name in sensors:
                text = (
                    f"{part} has contradicted the other sources for {now - since:.0f} s, while "
                    "they agree with each other. It is left out until it agrees again"
                )
                findings.say(sensors[name], "excluded", Level.WARNING, text)
                findings.began(sensors[name], "excluded", since)
        if not any(self._inquiry.troubles.persist(now, vertical) for vertical in (False, True)):
            scapegoats &= self._inquiry.excluded()
        self._review_parting(findings)
        if rival and now - rival.since > _CONFIRMED:
            names = [
                " and ".join(sorted({name.strip("()") for name, _ in keys})) or imu or "the heading"
                for keys in (rival.chosen.exclude if rival.chosen else (), rival.order.exclude)
            ]
            text = (
                f"either {names[0]} or {names[1]} is wrong, and the data cannot tell which. The "
                f"estimate keeps to {names[1]}, and its covariance covers both answers"
            )
            if names[0] != names[1]:  # an IMU against its own compass is named as it is
                findings.say(None, "undecided", Level.WARNING, text)
                findings.began(None, "undecided", rival.since)

    def _review_parting(self, findings: Findings) -> None:
        state, scores = self._model.state, self._timeline.main.memory.scores
        places = [(s.sigma, name) for (name, part), s in scores.items() if part == "position"]
        sigma, other = min(places, default=(math.inf, ""))
        for source in self._model.sources.values():
            parted = source.parted(state) if state else None
            if parted and (distance := math.hypot(*parted)) > _NOTABLE * sigma:
                text = (
                    f"the tracks of {other} and {source.name} have parted by {distance:.1f} m, and "
                    f"the data cannot tell which is wrong. The estimate keeps to {other}, and its "
                    "covariance covers both answers"
                )
                findings.say(None, "undecided", Level.WARNING, text)

    def _review_imu(self, now: float, findings: Findings, imu: SensorSettings) -> str:
        """The part of it that is excluded for certain. That takes two other sensors to tell."""
        state, upsets = self._model.state, self._inquiry.upsets
        out = state is not None and not (state.imu.gyro and state.imu.accelerometer)
        self._imu_out_since = min(self._imu_out_since, now) if out else math.inf
        lasting = now - self._imu_out_since >= _CONFIRMED_UNDECIDED
        repeated = len(upsets) > 1 and now - upsets[-1] < 1.5 and now - upsets[-2] < 30.0
        if self._inquiry.other_answer or not (lasting or repeated):
            return "the motion that it reports" if lasting and imu.name in self._open else ""
        memory = self._timeline.main.memory
        others = {key[0] for key in recovery.witnesses(("", ""), memory, now)}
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
        self._inquiry.cleared |= self._inquiry.troubles.scapegoats
        while self._inquiry.cleared:
            name = self._inquiry.cleared.pop() or imu or ""
            if name in sensors and name not in self._convicted:
                for code in ("excluded", "outliers", "inconsistent", "re_anchored", "contradicts"):
                    findings.withdraw(sensors[name], code)

    def close(self, now: float) -> None:
        """End the exclusions, since the filter starts afresh."""
        for index in self._open.values():
            self._exclusions[index] = (*self._exclusions[index][:2], now)
