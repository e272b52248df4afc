"""What the estimator keeps over a restart, as plain data, and the checks on its way back in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from kf_ros.errors import InputError
from kf_ros.models.earth import Datum, Earth
from kf_ros.models.geometry import wrap
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.warm_start import POSE_ENTRIES, calibration, remembered_pose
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


def calibration_of(model: InertialModel, turned: bool) -> dict[str, Any]:
    """What the model has learnt of its sensors, or was given and has not used yet.

    `turned` says that the IMU was found to be mounted otherwise, which the next start cannot know.
    """
    start = model.warm_start
    if start and not start.is_applied:
        return _without_pose(start.entries)
    learnt = calibration(model.state, model.sources.values()) if model.state else {}
    return _without_imu(learnt) if turned else learnt


def pose_of(model: InertialModel, estimate: Estimate, turned: bool) -> dict[str, Any]:
    """The same for the position and the heading."""
    start = model.warm_start
    if start and not start.is_applied:
        return {k: v for k, v in start.entries.items() if k in POSE_ENTRIES}
    pose = remembered_pose(model.state, estimate, start) if model.state else {}
    return _without_imu(pose) if turned else pose


def taken(settings: Settings, earth: Earth, learnt: dict[str, Any], parked: bool) -> dict[str, Any]:
    """The map, the sensors' configuration, and what is `learnt`.

    A robot that is not `parked` goes on moving after the snapshot, so its pose is left out.
    """
    return {
        "datum": list(earth.datum.origin) if earth.datum else None,
        "map_yaw": earth.map_yaw,
        "configured_map_yaw": settings.map_yaw,  # the `datum` service can give another
        "platform": settings.platform,
        "sensors": {sensor.name: _configuration(sensor) for sensor in settings.sensors},
        "moving": not parked,
        "learnt": learnt if parked else _without_pose(learnt),
    }


def resume(
    snapshot: Mapping[str, Any], settings: Settings, earth: Earth, findings: Findings
) -> dict[str, Any]:
    """Put the saved map into `earth`, say what no longer holds, and give the entries that do.

    Or raise `InputError` and change nothing.
    """
    datum, saved, learnt = _checked(snapshot)
    yaw, configured = (snapshot.get(key, 0.0) for key in ("map_yaw", "configured_map_yaw"))
    if not _are_numbers([yaw, configured]):
        raise InputError("map_yaw: expected an angle")
    dropped = []
    if earth.datum is None:
        resumed_yaw = yaw if configured == settings.map_yaw else settings.map_yaw
        earth.datum = Datum(datum[0], datum[1], datum[2], resumed_yaw) if datum else None
    elif datum is None or math.hypot(*earth.datum.to_map(*datum)) > 0.01:
        learnt = _without_pose(learnt)
        dropped.append("the pose, since the datum has changed")
    if abs(wrap(earth.map_yaw - yaw)) > 1e-6:
        learnt = _without_pose(learnt)
        dropped.append("the pose, since map_yaw has changed")
    if (
        snapshot.get("moving") is True
        and settings.model == "inertial"
        and not settings.is_lone_odom
    ):
        text = "the state was saved in motion, so the pose is found anew; the calibration is kept"
        findings.say(None, "state_saved_in_motion", Level.NOTE, text)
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
        dropped.append("the mounting, since the platform has changed")
    if dropped:
        findings.say(
            None,
            "state_dropped",
            Level.WARNING,
            f"not taken from the saved state: {'; '.join(dropped)}",
        )
    return learnt


def _without_pose(learnt: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in learnt.items() if k not in POSE_ENTRIES}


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
