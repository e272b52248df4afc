"""What the estimator keeps over a restart, as plain data, and the checks on its way back in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from kf_ros.errors import InputError
from kf_ros.models.earth import Datum, Earth
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.warm_start import WarmStart, remembered
from kf_ros.models.protocol import Estimate
from kf_ros.sensors.findings import Findings, Level
from kf_ros.settings import SensorSettings, Settings
from kf_ros.settings.loading import check_datum

# What was learnt of a sensor holds only while these stay the same.
_CONFIGURATION = (
    "type", "topic", "fuse", "mount_xyz", "mount_rpy", "time_offset", "accel_scale", "gyro_scale",
    "gravity_removed", "orientation_frame", "yaw_offset", "clockwise", "differential", "turn_scale",
    "field_scale", "declination", "delay",
)  # fmt: skip
_SIZES = {"(position)": 3, "(heading)": 1}
_LARGEST = 1e8


def taken(
    settings: Settings, earth: Earth, model: InertialModel | None, estimate: Estimate, turned: bool
) -> dict[str, Any]:
    """The datum, the sensors' configuration, and what the inertial model has learnt.

    `turned` says that the IMU was found to be mounted otherwise, which the next start cannot know.
    """
    learnt = {}
    if model and model.state:
        learnt = remembered(model.state, estimate, model.sources.values())
        learnt = _without_imu(learnt) if turned else learnt
        start = model.warm_start
        if start and not (estimate.anchored and model.state.grid.started):
            learnt = dict(start.entries)  # nothing has been checked against it yet
    return {
        "datum": list(earth.datum.origin) if earth.datum else None,
        "platform": settings.platform,
        "sensors": {sensor.name: _configuration(sensor) for sensor in settings.sensors},
        "learnt": learnt,
    }


def resume(
    snapshot: Mapping[str, Any],
    settings: Settings,
    earth: Earth,
    model: InertialModel | None,
    findings: Findings,
) -> None:
    """Take what still holds, and say what does not. Or raise `InputError` and change nothing."""
    datum, saved, learnt = _checked(snapshot)
    dropped = []
    if earth.datum is None:
        earth.datum = Datum(*datum) if datum else None
    elif datum is None or math.hypot(*earth.datum.to_map(*datum)) > 0.01:
        learnt = {k: v for k, v in learnt.items() if k not in _SIZES}
        dropped.append("the pose, since the datum is another")
    now = {sensor.name: _configuration(sensor) for sensor in settings.sensors}
    for name in sorted(name for name in saved if not _is_same(saved[name], now.get(name))):
        if learnt.pop(name, None):
            dropped.append(f"the calibration of {name}, whose configuration has changed")
        if saved[name].get("type") == "imu":
            learnt = _without_imu(learnt)
            dropped.append(
                f"the heading and the biases, since the configuration of {name} has changed"
            )
    if snapshot.get("platform") != settings.platform:
        learnt = {k: v for k, v in learnt.items() if k not in ("(mount)", "(rolling)")}
        dropped.append("the mounting, since the platform is another")
    if model:
        model.warm_start = WarmStart(learnt, model.rig.layout, model.sources.values())
    if dropped:
        findings.say(
            None,
            "state_dropped",
            Level.WARNING,
            f"not taken from the saved state: {'; '.join(dropped)}",
        )


def _without_imu(learnt: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in learnt.items() if k == "(position)" or not k.startswith("(")}


def _configuration(sensor: SensorSettings) -> dict[str, Any]:
    values = {name: getattr(sensor, name) for name in _CONFIGURATION}
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


def _is_same(saved: Mapping[str, Any], now: Mapping[str, Any] | None) -> bool:
    """A later release may know more parameters than the one that saved these."""
    return now is not None and all(now.get(name) == value for name, value in saved.items())


def _checked(snapshot: Mapping[str, Any]) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    datum, sensors, learnt = (snapshot.get(key) for key in ("datum", "sensors", "learnt"))
    if datum is not None:
        if not _are_numbers(datum) or len(datum) != 3:
            raise InputError("datum: expected latitude, longitude and altitude")
        check_datum(*datum)
    for key, group in (("sensors", sensors), ("learnt", learnt)):
        if not isinstance(group, dict) or not all(
            isinstance(k, str) and isinstance(v, dict) for k, v in group.items()
        ):
            raise InputError(f"{key}: expected a mapping of mappings")
    assert sensors is not None
    assert learnt is not None
    for name, entry in learnt.items():
        value, sigma = entry.get("value"), entry.get("sigma")
        if not (
            _are_numbers(value)
            and _are_numbers(sigma)
            and len(value) == len(sigma) == _SIZES.get(name, len(value))
            and min(sigma, default=0.0) >= 0.0
        ):
            raise InputError(f"learnt: {name}: expected a value and a sigma for each of its states")
    return datum, sensors, dict(learnt)


def _are_numbers(values: Any) -> bool:
    return isinstance(values, list) and all(
        isinstance(value, int | float) and abs(value) < _LARGEST for value in values
    )
