"""From a bag to its robot's parameters: find the sensors, then mend and check until it is clean."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.check.discovery import Found, base_frame, discover
from kf_ros.offline.check.inspection import Inspection
from kf_ros.offline.check.remedies import reconciled
from kf_ros.offline.check.survey import Survey
from kf_ros.offline.parameter_file import parameter_file
from kf_ros.offline.progress import Progress, part_of
from kf_ros.offline.sources import Sources
from kf_ros.sensors.findings import Finding, Level
from kf_ros.settings import load

_MAX_ROUNDS = 16
_MAX_CHANGES = 5  # of one parameter; a mounting closes in by steps, but more would never end
# Mended in this order, since each kind of mistake falsifies the findings of the later ones. What
# the filter learns comes last of all.
_STAGES = (
    (
        "use_receipt_time",
        "time_offset",
        "accept_unknown_status",
        "use_flagged_data",
        "differential",
    ),
    ("accel_scale", "gyro_scale", "gravity_removed", "field_scale", "pressure_scale"),
    ("mount_rpy", "orientation_frame"),
)
# True only of this recording or this day, so their remedies would harm the robot.
_PASSING = ("sim_time", "no_topic", "overconfident")
_KNOWN_DELAY = 0.05  # s of sigma
_LEAST_DELAY = 0.02  # s that are worth writing down
_USED = 0.5  # of an extra sensor's messages, for it to stay


class Configuration:
    """`reasons` has a comment for each parameter that was not given, and `remarks` the rest."""

    def __init__(self, survey: Survey, given: Mapping[str, Any]) -> None:
        self.parameters: dict[str, Any] = dict(given)
        self.reasons: dict[str, str] = {}
        self.remarks: list[str] = []
        self._survey = survey
        self._changes: Counter[str] = Counter()
        self._extras: list[Found] = []
        self._straightened: Mapping[str, Any] = {}  # to try before giving up on `wheeled`
        settings = load(given)
        self._platform_is_open = settings.model == "inertial" and "platform" not in given
        frame = base_frame(survey, settings)
        if frame != settings.base_link_frame and "base_link_frame" not in given:
            self._set({"base_link_frame": frame}, "/tf_static calls the robot's frame so")
        if "sensors" in given or settings.model != "inertial":
            for name, topic in Sources(survey.bag, settings).topics.items():
                self.parameters[f"{name}.topic"] = topic
        else:
            self._find_sensors()

    def mend(self, progress: Progress) -> Inspection:
        """Apply remedies until none is left. Gives the inspection of the final parameters."""
        for round_ in range(_MAX_ROUNDS):
            # Nobody knows how many rounds it takes, so each gets a share of what is left.
            share = part_of(progress, 1.0 - 0.7**round_, 1.0 - 0.7 ** (round_ + 1))
            inspection = Inspection(self._survey, load(self.parameters), share)
            if round_ == _MAX_ROUNDS - 1 or not self._improve(inspection):
                break
        return inspection

    def text(self, inspection: Inspection) -> str:
        """The file, which opens with all that is not mended."""
        bag = self._survey.bag
        header = [f"Written by `kf_ros check` from {bag.path.name} ({bag.end - bag.start:.0f} s)."]
        header += ["Run it with: ros2 launch kf_ros fusion.launch.py params_file:=THIS_FILE"]
        for finding in reconciled(inspection.findings):
            if finding.level > Level.NOTE:
                kind = "NOT MENDED" if finding.level == Level.FAULT else "Warning"
                header.append(f"{kind}: {finding.text}.")
        if self._survey.frames:
            header.append("A sensor that is not placed below is placed by /tf_static.")
        else:
            header.append(
                "The bag has no /tf_static: a sensor that is not placed below sits at the base."
            )
        header += [f"{remark}." for remark in self.remarks]
        names = ["", *inspection.settings.sensor_names]
        owners = {name: name.partition(".")[0] for name in self.parameters}
        order = sorted(owners, key=lambda n: names.index(owners[n]) if owners[n] in names else 0)
        return parameter_file({name: self.parameters[name] for name in order}, self.reasons, header)

    def _find_sensors(self) -> None:
        settings, bag = load(self.parameters), self._survey.bag
        named = [
            s for s in settings.sensors if f"{s.name}.topic" in self.parameters or not s.enabled
        ]
        used = {s.name: "/" + s.topic.lstrip("/") for s in named}
        present = {name: topic for name, topic in used.items() if topic in self._survey.streams}
        names = list(used)
        unwanted = {sensor.type for sensor in named if not sensor.enabled}
        discovered = discover(self._survey, settings, present, names)
        explained = {*present.values(), *(found.topic for found in discovered)}
        if rest := [topic for topic in self._survey.streams if topic not in explained]:
            self.remarks.append(f"Not taken for sensors, by name or content: {', '.join(rest)}")
        for found in discovered:
            if found.type in unwanted:
                continue
            if found.spare_of:
                self.remarks.append(
                    f"{found.topic} is left out: it may only repeat {found.spare_of}"
                )
                continue
            names.append(found.name)
            own = found.parameters()
            if found.name == found.type:
                del own[f"{found.name}.type"]
            self.parameters = own | self.parameters
            kind = bag.topics[found.topic].message_type.rpartition("/")[2]
            rate = self._survey.streams[found.topic].timing().get("rate_hz", 0.0)
            self.reasons[next(iter(own))] = f"{kind} at {rate:.0f} Hz"
            if found.name not in ("imu", "gnss"):
                self._extras.append(found)
        if not names:
            raise InputError(f"{bag.path} has no topic that looks like a sensor's")
        self._set({"sensors": " ".join(names)}, "Those that the bag has")

    def _improve(self, inspection: Inspection) -> bool:
        cures = [finding for finding in reconciled(inspection.findings) if self._helps(finding)]
        first = min(map(_stage, cures), default=len(_STAGES))
        if first == len(_STAGES) and self._choose_platform(inspection):
            return True
        if (
            first == len(_STAGES)
            and self._straightened
            and "not_wheeled" in (f.code for f in cures)
        ):
            self._set(self._straightened, "By this it drives level, and mostly forwards")
            self._straightened = {}
            return True
        for finding in cures:
            if _stage(finding) == first:
                self._set(finding.remedy, finding.text)
        return bool(cures) or self._drop_useless(inspection) or self._keep_delays(inspection)

    def _helps(self, finding: Finding) -> bool:
        remedy = {name: np.asarray(value).tolist() for name, value in finding.remedy.items()}
        # The yaw of an orientation that is not fused may start anywhere at the next power-up.
        idle = finding.level == Level.NOTE and f"{finding.sensor}.yaw_offset" in remedy
        return (
            any(self.parameters.get(name) != value for name, value in remedy.items())
            and all(self._changes[name] < _MAX_CHANGES for name in remedy)
            and not (idle or finding.code in _PASSING)
        )

    def _choose_platform(self, inspection: Inspection) -> bool:
        """True if that changes the filter."""
        if not self._platform_is_open:
            return False
        self._platform_is_open = False
        wheeled = inspection.motion.is_wheeled()
        self._straightened = inspection.straightened_imu() if wheeled else {}
        has_wheels = any(sensor.type == "wheel" for sensor in inspection.settings.sensors)
        if wheeled or has_wheels:  # the filter objects if it slides after all
            why = (
                "It has wheel odometry"
                if has_wheels
                else "It stays level and travels along one axis"
            )
            self._set({"platform": "wheeled"}, f"{why}. If it can slide sideways or fly: generic")
            return True
        why = "It moves too little to tell" if wheeled is None else "It banks or moves sideways"
        self._set({"platform": "generic"}, f"{why}. If it rolls on ordinary wheels: wheeled")
        return False

    def _drop_useless(self, inspection: Inspection) -> bool:
        """Leave out the worst extra sensor that does not work, or is not what it seemed."""
        counts = inspection.summary["sensors"]
        shares = {
            extra.name: counts[extra.name]["accepted"] / max(counts[extra.name]["received"], 1)
            for extra in self._extras
        }
        faults = {f.sensor: f for f in reversed(inspection.findings) if f.level == Level.FAULT}
        useless = [e for e in self._extras if e.name in faults and shares[e.name] < _USED]
        names = list(inspection.settings.sensor_names)
        if not useless or len(names) == 1:
            return False
        worst = min(useless, key=lambda extra: shares[extra.name])
        self._extras.remove(worst)
        self.remarks.append(f"{worst.name} is left out, as nothing mends {faults[worst.name].text}")
        for table in (self.parameters, self.reasons):
            for name in [name for name in table if name.startswith(f"{worst.name}.")]:
                del table[name]
        self.parameters["sensors"] = " ".join(name for name in names if name != worst.name)
        return True

    def _keep_delays(self, inspection: Inspection) -> bool:
        """A delay that is too small to be a fault still spares the filter learning it."""
        report, changed = inspection.summary["calibration"], False
        for sensor in inspection.settings.sensors:
            name = f"{sensor.name}.delay"
            delay, sigma = report.get(name, 0.0), report.get(f"{name}_sigma", 1.0)
            clear = sigma < _KNOWN_DELAY and abs(delay) > max(3.0 * sigma, _LEAST_DELAY)
            if clear and name not in self.parameters and -0.5 <= delay <= 1.5:
                self._set({name: round(delay, 2)}, f"Measured as {delay:.3f} ± {sigma:.3f} s")
                changed = True
        return changed

    def _set(self, changes: Mapping[str, Any], reason: str) -> None:
        for name, value in changes.items():
            self.parameters[name] = np.asarray(value).tolist()
            self.reasons[name] = reason
            self._changes[name] += 1


def _stage(finding: Finding) -> int:
    own = {name.rpartition(".")[2] for name in finding.remedy}
    return next((k for k, stage in enumerate(_STAGES) if own.intersection(stage)), len(_STAGES))
