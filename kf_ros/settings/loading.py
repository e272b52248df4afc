"""Build checked `Settings` from parameter names and values."""

from __future__ import annotations

import dataclasses
import difflib
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from kf_ros.errors import InputError
from kf_ros.settings import values
from kf_ros.settings.components import DEFAULT_FUSE, DEFAULT_TOPIC, DEFAULT_VARIANCE
from kf_ros.settings.inertial import InertialSettings
from kf_ros.settings.linear import LinearSettings, NonlinearSettings
from kf_ros.settings.parameter import Parameter, rows
from kf_ros.settings.table import SensorSettings, Settings

MAX_SENSORS = 16
MAX_ALTITUDE = 1e5  # m
MAX_LEVER_ARM = 1000.0  # m; longer than any ship
UTM_LATITUDES = (-80.0, 84.0)  # degrees; the poles have no UTM zone
_POSE_CORRELATION_TIME = 5.0  # s; multipath and a scan matcher's error change within metres
_GROUPS = {"inertial": InertialSettings, "linear": LinearSettings, "nonlinear": NonlinearSettings}
_OWNED_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")
# No sensor may be named after a parameter. Files from before these existed may use their names.
_LATER_PARAMETERS = {"world_frame", "initial_pose", "map_yaw", "earth_frame", "utm_frame"}
_LATER_PARAMETERS |= {"publish_earth_tf", "publish_utm_tf"}


def load(given: Mapping[str, Any] | None = None) -> Settings:
    """Check parameters, keyed by their dotted names, as a whole. Raises `InputError`."""
    given = dict(given or {})
    top = _parse(Settings, "", given)
    top["world_frame"] = top["world_frame"] or top["map_frame"]
    _check_top_level(top)
    settings = Settings(
        given=given,
        unknown={},
        sensors=tuple(_sensor(name, given) for name in top["sensor_names"]),
        **{name: group(**_parse(group, f"{name}.", given)) for name, group in _GROUPS.items()},
        **top,
    )
    known = parameters(settings)
    unknown = {
        name: _complaint(name, known, settings)
        for name in given
        if name not in known and name.split(".")[0] not in _OWNED_BY_ROS
    }
    for name, row in known.items():
        if name in given and _is_unused(row, settings) and _differs(name, row, given[name], {}):
            unknown[name] = _unused(name, row, settings)
    return dataclasses.replace(settings, unknown=unknown)


def changed(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """`settings` with live parameters changed. Raises `InputError` for any other change."""
    known = parameters(settings)
    for name, value in changes.items():
        if name.split(".")[0] in _OWNED_BY_ROS:
            continue
        if name not in known:
            raise InputError(_complaint(name, known, settings))
        row = known[name]
        if _differs(name, row, value, settings.given):
            if not row.live:
                raise InputError(f"{name}: can only be set at start-up")
            if _is_unused(row, settings):
                raise InputError(_unused(name, row, settings))
    return load({**settings.given, **changes})


def parameters(settings: Settings) -> dict[str, Parameter]:
    """Every parameter that exists with these sensors, by its full name."""
    table = {name: row for _, name, row in rows(Settings, "")}
    for prefix, group in _GROUPS.items():
        for _, name, row in rows(group, f"{prefix}."):
            table[name] = dataclasses.replace(row, models=(prefix,))
    for sensor in settings.sensors:
        defaults = _sensor_defaults(sensor.type)
        for field, name, row in rows(SensorSettings, f"{sensor.name}."):
            if _applies(row, sensor.type):
                table[name] = dataclasses.replace(row, default=defaults.get(field, row.default))
    return table


def _differs(name: str, row: Parameter, value: Any, given: Mapping[str, Any]) -> bool:
    before = row.parse(name, given.get(name, row.default))
    return not np.array_equal(row.parse(name, value), before)


def _is_unused(row: Parameter, settings: Settings) -> bool:
    return bool(row.models) and settings.model not in row.models


def _unused(name: str, row: Parameter, settings: Settings) -> str:
    needed = " or ".join(row.models)
    return f"{name} has no effect with model: {settings.model}; it needs model: {needed}"


def _applies(row: Parameter, sensor_type: str) -> bool:
    return not row.sensor_types or sensor_type in row.sensor_types


def _sensor_defaults(sensor_type: str) -> dict[str, Any]:
    return {
        "type": sensor_type,
        "topic": DEFAULT_TOPIC[sensor_type],
        "fuse": DEFAULT_FUSE[sensor_type],
        **({"correlation_time": _POSE_CORRELATION_TIME} if sensor_type == "pose" else {}),
    }


def _parse(group: type, prefix: str, given: Mapping[str, Any]) -> dict[str, Any]:
    return {
        field: row.parse(name, given.get(name, row.default))
        for field, name, row in rows(group, prefix)
    }


def _check_top_level(top: Mapping[str, Any]) -> None:
    if not 1 <= len(top["sensor_names"]) <= MAX_SENSORS:
        count = len(top["sensor_names"])
        raise InputError(f"sensors: expected 1 to {MAX_SENSORS} names, got {count}")
    _check_frames(top)
    if top["datum"]:
        check_datum(*top["datum"])
        if top["publish_utm_tf"]:
            check_utm(top["datum"][0])
    if top["steady_state"] and top["model"] != "linear":
        raise InputError(
            f"steady_state: the {top['model']} model's Jacobians change with motion, so it has no "
            "constant gain; use model: linear"
        )


def _check_frames(top: Mapping[str, Any]) -> None:
    frames = {key: top[key] for key in ("map_frame", "odom_frame", "base_link_frame")}
    if len(set(frames.values())) < 3:
        raise InputError("map_frame, odom_frame, base_link_frame: expected three different frames")
    if top["world_frame"] not in (top["map_frame"], top["odom_frame"]):
        raise InputError(
            f"world_frame: expected {top['map_frame']} (the map_frame) or {top['odom_frame']} "
            f"(the odom_frame), got {top['world_frame']}"
        )
    for key in [f"{kind}_frame" for kind in ("earth", "utm") if top[f"publish_{kind}_tf"]]:
        if same := [other for other, frame in frames.items() if frame == top[key]]:
            raise InputError(f"{key}: expected a frame of its own, but {top[key]} is the {same[0]}")
        frames[key] = top[key]
    if top["publish_earth_tf"] and top["world_frame"] == top["odom_frame"]:
        raise InputError(
            "publish_earth_tf: with world_frame equal to odom_frame, the map is another node's, so "
            "its place on Earth is not known here; unset one of the two"
        )


def check_utm(latitude: float) -> None:
    """Raise `InputError` unless UTM covers this latitude, in degrees."""
    if not UTM_LATITUDES[0] <= latitude <= UTM_LATITUDES[1]:
        raise InputError(
            f"publish_utm_tf: UTM reaches from 80° south to 84° north, and the datum's latitude is "
            f"{latitude:g}°; near a pole, use publish_earth_tf"
        )


def is_on_earth(latitude: float, longitude: float, altitude: float = 0.0) -> bool:
    """Whether these degrees and metres are a place on or near the Earth. False for NaN."""
    return abs(latitude) <= 90 and abs(longitude) <= 360 and abs(altitude) <= MAX_ALTITUDE


def check_datum(latitude: float, longitude: float, altitude: float) -> None:
    """Raise `InputError` unless this is a place on or near the Earth."""
    if not is_on_earth(latitude, longitude, altitude):
        raise InputError(
            "datum: expected latitude and longitude in degrees and altitude in metres, "
            f"got {latitude:g}, {longitude:g}, {altitude:g}"
        )


def _sensor(name: str, given: Mapping[str, Any]) -> SensorSettings:
    if name in _GROUPS or name in {full for _, full, _ in rows(Settings, "")} - _LATER_PARAMETERS:
        raise InputError(f"sensors: {name} is the name of a parameter; give the sensor another")
    table = {field: row for field, _, row in rows(SensorSettings, "")}
    sensor_type = table["type"].parse(f"{name}.type", given.get(f"{name}.type", name))
    own = {f"{name}.{field}": value for field, value in _sensor_defaults(sensor_type).items()}
    for _, full, row in rows(SensorSettings, f"{name}."):
        if full in given and _applies(row, sensor_type):
            own[full] = given[full]
    fields = _parse(SensorSettings, f"{name}.", own)
    if not re.fullmatch(r"(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", fields["topic"], re.ASCII):
        raise InputError(f"{name}.topic: expected a ROS topic name, got {fields['topic']!r}")
    if max(map(abs, fields["mount_xyz"] or (0,))) > MAX_LEVER_ARM:
        raise InputError(f"{name}.mount_xyz: expected metres, at most {MAX_LEVER_ARM:g}")
    if max(map(abs, fields["mount_rpy"] or (0,))) > values.MAX_ANGLE:
        raise InputError(f"{name}.mount_rpy: expected radians, got {list(fields['mount_rpy'])}")
    if (
        fields["differential"]
        and fields["R"] is None
        and set(fields["fuse"]) <= set(DEFAULT_VARIANCE["pose"])
    ):
        fields["R"] = np.eye(len(fields["fuse"])) * DEFAULT_VARIANCE["wheel"]["vx"]
    fields["R"] = _noise(name, sensor_type, fields["fuse"], fields["R"])
    for component in fields["control"]:
        if component not in fields["fuse"]:
            raise InputError(f"{name}.control: expected some of {name}.fuse, got {component!r}")
    return SensorSettings(name=name, **fields)


def _noise(
    name: str, sensor_type: str, fuse: tuple[str, ...], R: values.Array | None
) -> values.Array:
    variances = DEFAULT_VARIANCE[sensor_type]
    for component in fuse:
        if component not in variances:
            expected = " ".join(variances)
            raise InputError(f"{name}.fuse: expected some of {expected}, got {component!r}")
    if not fuse and sensor_type != "imu":
        raise InputError(f"{name}.fuse: expected at least one of {' '.join(variances)}")
    if R is None:
        return np.diag([variances[component] for component in fuse])
    if not fuse:
        raise InputError(
            f"{name}.R: {name}.fuse is empty, so there is nothing for R to describe; the inertial "
            "model's IMU noise is inertial.Q.accel and inertial.Q.gyro"
        )
    return values.covariance(f"{name}.R", R, len(fuse), definite=True)


def _complaint(name: str, known: Collection[str], settings: Settings) -> str:
    prefix, _, field = name.partition(".")
    if field in ("type", "topic") and not difflib.get_close_matches(
        prefix, settings.sensor_names, cutoff=0.75
    ):
        return f"unknown parameter {name}: {prefix} is not listed in sensors"
    by_lower_case = {other.lower(): other for other in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.0)[0]
    return f"unknown parameter {name}; the nearest is {by_lower_case[nearest]}"
