"""From the first draft to a robot's parameters: repair what is plain, and try out the rest."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kf_ros.offline.check.comparison import Burden, Outcome, compared
from kf_ros.offline.check.draft import Draft
from kf_ros.offline.check.inspection import Inspection
from kf_ros.offline.check.inventory import Inventory
from kf_ros.offline.check.remedies import reconciled
from kf_ros.offline.check.trials import Parameters, Trials
from kf_ros.sensors.findings import Finding, Level

# Remedies that follow from the messages alone, and so are applied without a trial. They go in this
# order, since each kind of mistake falsifies the findings of the later ones.
_REPAIRS = (
    {"use_receipt_time", "time_offset", "accept_unknown_status", "use_flagged_data"},
    {"datum", "differential"},
    {"accel_scale", "gyro_scale", "gravity_removed", "field_scale", "pressure_scale"},
    {"orientation_frame", "force_R", "enabled", "continuous"},
)
# True only of this recording or this day, so their remedies would harm the robot.
_PASSING = ("sim_time", "no_topic", "overconfident")
_MAX_REPAIRS = 5  # of one parameter
_MAX_STEPS = 3  # in which an estimated value, such as a mounting, closes in
_KNOWN_DELAY = 0.05  # s of sigma
_LEAST_DELAY = 0.02  # s that are worth writing down
_VIBRATION = "inertial.Q.vibration"

Scope = Callable[[Finding], bool]


class Configuration:
    """Makes one choice at a time, each against the best draft so far.

    Extra sensors join one by one, so that a harmful one cannot spoil the judgement of the others.
    Wheels are there from the start, since a slow robot shows little of its mounting without them.
    """

    def __init__(self, inventory: Inventory, trials: Trials) -> None:
        self.choices: list[dict[str, Any]] = []  # each that was tried, as plain data
        self._inventory, self._trials = inventory, trials
        self._names = inventory.draft.settings.sensor_names
        self._repairs: Counter[str] = Counter()
        self._tried: set[tuple[str, str, str]] = set()  # sensor, code and platform

    def best(self) -> Draft:
        """The parameters to write."""
        draft, extras = self._inventory.draft, self._inventory.extras
        settings = draft.settings
        wheels = [s.name for s in settings.sensors if s.type == "wheel" and s.name in extras]
        later = [name for name in extras if name not in wheels]
        draft = self._repaired(draft)
        self._trials.choose_outages(self._inspect(draft))
        if later:
            draft = draft.using(name for name in self._names if name not in later)
        draft = self._with_platform(draft)
        for name in wheels:
            without = draft.using(n for n in draft.settings.sensor_names if n != name)
            draft = self._with_sensor(without, name)
            if name not in draft.settings.sensor_names:  # they may have misled the other choices
                self._tried.clear()
                self.choices = self.choices[-1:]
                start = self._repaired(self._inventory.draft)
                draft = self._with_platform(start.using(draft.settings.sensor_names))
        for name in later:
            draft = self._with_sensor(draft, name)
        draft = self._with_vibration(draft)
        draft = self._with_delays(self._remedied(draft, self._is_open))
        draft = draft.pruned(set(self._names) - set(draft.settings.sensor_names))
        # Some faults show only in the rest of a long bag, as the mounting of a slow robot may.
        return self._remedied(draft, lambda f: f.level == Level.FAULT and self._is_open(f), True)

    def scored_as(self, draft: Draft) -> Parameters:
        """The parameters under which a draft is replayed: with the reference, if it needs one."""
        settings = draft.settings
        absent = set(self._names) - set(settings.sensor_names)
        parameters = dict(draft.pruned(absent).parameters)
        if reference := self._inventory.reference:
            parameters |= reference.parameters() | {f"{reference.name}.intermittent": True}
            parameters["sensors"] = " ".join([*settings.sensor_names, reference.name])
            parameters |= {"world_frame": settings.map_frame, "initial_pose": ""}
        return parameters

    def _inspect(self, draft: Draft, whole: bool = False) -> Inspection:
        return self._trials.inspect(draft.parameters if whole else self.scored_as(draft), whole)

    def _applicable(self, draft: Draft, whole: bool = False) -> list[Finding]:
        """The findings whose remedies would change the draft, the most severe first."""
        return [
            finding
            for finding in reconciled(self._inspect(draft, whole).findings)
            if finding.code not in _PASSING and finding.sensor in ("", *self._names)
            if any(
                draft.parameters.get(k) != np.asarray(v).tolist() for k, v in finding.remedy.items()
            )
            # The yaw of an orientation that is not fused may start anywhere at the next power-up.
            if not (
                finding.level == Level.NOTE and f"{finding.sensor}.yaw_offset" in finding.remedy
            )
        ]

    def _repaired(self, draft: Draft, whole: bool = False) -> Draft:
        while True:
            findings = [
                finding
                for finding in self._applicable(draft, whole)
                if _stage(finding) < len(_REPAIRS)
                if all(self._repairs[name] < _MAX_REPAIRS for name in finding.remedy)
            ]
            if not findings:
                return draft
            for finding in findings:
                if _stage(finding) == min(map(_stage, findings)):
                    draft = draft.changed(finding.remedy, finding.text)
                    self._repairs.update(finding.remedy.keys())

    def _remedied(self, draft: Draft, scope: Scope, whole: bool = False) -> Draft:
        """With those remedies within `scope` that prove themselves. Each is tried once.

        The findings are those of the stretch, or of the `whole` bag.
        """
        while True:
            draft = self._repaired(draft, whole)
            platform = draft.settings.platform
            findings = [
                finding
                for finding in self._applicable(draft, whole)
                if scope(finding) and _stage(finding) == len(_REPAIRS)
                if (finding.sensor, finding.code, platform) not in self._tried
            ]
            if not findings:
                return draft
            finding = min(findings, key=lambda f: not _is_mounting(f))
            self._tried.add((finding.sensor, finding.code, platform))
            candidate, remedy = self._converged(draft, finding, whole)
            if _is_mounting(finding) and platform != "wheeled":
                draft = candidate  # only the constraints of wheels make the drift depend on it
                continue
            if finding.level < Level.FAULT:
                burden = Burden.CLEAR_GAIN
            else:  # the filter may find a mounting by itself, and then drifts no more without it
                burden = Burden.PRESUMED if _is_mounting(finding) else Burden.HARMLESS
            draft = self._chosen(draft, candidate, remedy, burden)

    def _converged(
        self, draft: Draft, finding: Finding, whole: bool
    ) -> tuple[Draft, Mapping[str, Any]]:
        """The draft with a remedy, renewed for as long as the same finding comes back."""
        kind = finding.sensor, finding.code
        for _ in range(_MAX_STEPS):
            draft, remedy = draft.changed(finding.remedy, finding.text), finding.remedy
            again = [f for f in self._applicable(draft, whole) if (f.sensor, f.code) == kind]
            if not again:
                break
            finding = again[0]
        return draft, remedy

    def _is_open(self, finding: Finding) -> bool:
        """A platform that won its trial is not tried again for a finding."""
        return "platform" not in finding.remedy or "platform" in self._inventory.draft.parameters

    def _with_platform(self, draft: Draft) -> Draft:
        """With the IMU's mounting, and the platform unless it was given."""
        unmounted, draft = draft, self._remedied(draft, _is_mounting)
        settings = draft.settings
        if settings.model != "inertial" or "platform" in draft.parameters:
            return draft
        inspection, first_choice = self._inspect(draft), len(self.choices)
        looks_wheeled = inspection.motion.is_wheeled()
        if any(sensor.type == "wheel" for sensor in settings.sensors):
            burden, why = Burden.PRESUMED, "It has wheel odometry"
        else:
            burden, why = {
                True: (Burden.PRESUMED, "It stays level and travels along one axis"),
                # A poor IMU gives that look too, and what really flies does worse as wheeled.
                False: (Burden.GAIN, "It seems to bank or move sideways"),
                None: (Burden.GAIN, "Its motion does not show whether it rolls on wheels"),
            }[looks_wheeled]
        wheeled = self._remedied(draft.changed({"platform": "wheeled"}, why), _is_mounting)
        slides = any(finding.code == "not_wheeled" for finding in self._inspect(wheeled).findings)
        if slides and looks_wheeled and (level := inspection.straightened_imu()):
            candidate = wheeled.changed(level, "With this, it drives level and mostly forwards")
            wheeled = self._chosen(wheeled, candidate, level, Burden.HARMLESS)
        mounting = {
            name: value
            for name, value in wheeled.parameters.items()
            if name.endswith(".mount_rpy") and unmounted.parameters.get(name) != value
        }
        if mounting and len(self.choices) == first_choice:  # from gravity, and not yet tried
            without = unmounted.changed({"platform": "wheeled"}, why)
            wheeled = self._chosen(without, wheeled, mounting, Burden.PRESUMED)
        chosen = self._chosen(draft, wheeled, {"platform": "wheeled"}, burden)
        if chosen is not draft:
            return chosen.annotated("platform", "if it can slide sideways or fly, set generic")
        del self.choices[first_choice:-1]  # they were of a platform that is not used
        why += f". Wheeled was tried: {self.choices[-1]['text']}"
        return draft.changed({"platform": "generic"}, why)

    def _with_sensor(self, draft: Draft, name: str) -> Draft:
        """With this sensor and the remedies for its faults, if the robot is better off so."""
        used, first_choice = {name, *draft.settings.sensor_names}, len(self.choices)
        candidate = self._remedied(
            draft.using(n for n in self._names if n in used),
            lambda finding: finding.sensor == name and finding.level == Level.FAULT,
        )
        line = {f"{name}.topic": candidate.parameters[f"{name}.topic"]}
        chosen = self._chosen(draft, candidate, line, Burden.SENSOR)
        if chosen is draft:
            del self.choices[first_choice:-1]
        return chosen

    def _with_vibration(self, draft: Draft) -> Draft:
        """With all of the IMU's vibration counted as noise, if the errors exceed their sigma.

        The default expects most of it to cancel. What an IMU samples without a low-pass filter
        does not.
        """
        if draft.settings.model != "inertial" or _VIBRATION in draft.parameters:
            return draft
        drifts = self._trials.trial(self.scored_as(draft)).drifts
        if not drifts or drifts.error_over_sigma <= 1.0:
            return draft
        line = {_VIBRATION: 1.0}
        why = f"Without it, errors are {drifts.error_over_sigma:.1f} times the sigma"
        return self._chosen(draft, draft.changed(line, why), line, Burden.GAIN)

    def _with_delays(self, draft: Draft) -> Draft:
        """With the delays that are too small for a finding, so that they need not be learnt."""
        for sensor in draft.settings.sensors:
            name, report = f"{sensor.name}.delay", self._inspect(draft).summary["calibration"]
            delay, sigma = report.get(name, 0.0), report.get(f"{name}_sigma", 1.0)
            clear = sigma < _KNOWN_DELAY and abs(delay) > max(3.0 * sigma, _LEAST_DELAY)
            tried = any(name in choice["parameters"] for choice in self.choices)
            if clear and not tried and name not in draft.parameters and -0.5 <= delay <= 1.5:
                line = {name: round(delay, 2)}
                candidate = draft.changed(line, f"Measured as {delay:.3f} ± {sigma:.3f} s")
                draft = self._chosen(draft, candidate, line, Burden.HARMLESS)
        return draft

    def _chosen(
        self, draft: Draft, candidate: Draft, lines: Mapping[str, Any], burden: Burden
    ) -> Draft:
        """`candidate`, with the outcome beside its `lines`, if it stays; or else `draft` itself."""
        without, with_it = (self._trials.trial(self.scored_as(d)) for d in (draft, candidate))
        outcome = compared(without, with_it, burden)
        self.choices.append(_described({k: candidate.parameters[k] for k in lines}, outcome))
        return candidate.annotated(next(iter(lines)), outcome.text) if outcome.kept else draft


def _described(lines: Mapping[str, Any], outcome: Outcome) -> dict[str, Any]:
    return {
        "parameters": lines,
        "kept": outcome.kept,
        "drift_with_m": outcome.drift_with,
        "drift_without_m": outcome.drift_without,
        "text": outcome.text,
    }


def _is_mounting(finding: Finding) -> bool:
    return any(name.endswith(".mount_rpy") for name in finding.remedy)


def _stage(finding: Finding) -> int:
    """The index of its remedy in `_REPAIRS`, or their number if it needs a trial."""
    own = {name.rpartition(".")[2] for name in finding.remedy}
    return next((k for k, stage in enumerate(_REPAIRS) if own & stage), len(_REPAIRS))
