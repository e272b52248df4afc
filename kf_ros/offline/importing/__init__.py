"""robot_localization's parameters, converted to ours."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from kf_ros.errors import InputError
from kf_ros.offline.importing import inputs
from kf_ros.offline.importing.nodes import Node, SetUp, find, frame
from kf_ros.offline.importing.reasons import why_not
from kf_ros.settings import load, values

_THEIR_FREQUENCY = 30.0  # Hz, where a file states none
_LONGEST_HISTORY = 30.0  # s
_FRAMES = ("map_frame", "odom_frame", "base_link_frame")


def convert(
    sections: Mapping[str, Mapping[str, Any]], chosen: Sequence[str] = ()
) -> dict[str, Any]:
    """Our `parameters`, `notes` on what to check, and what is `left_out`. Raises `InputError`.

    `sections` holds each node's parameters by its name, and `chosen` names those to convert.
    """
    set_up, notes = find(sections, chosen), list[str]()
    sensors = inputs.sensors(set_up, notes)
    if not sensors:
        names = " or ".join(node.name for node in set_up.filters)
        raise InputError(
            f"{names} fuses nothing: an input needs a topic, and a true in its _config"
        )
    types = {sensor.type for sensor in sensors}
    given = _general(set_up) | _edges(set_up, "gnss" in types, notes) | _datum(set_up, notes)
    if "imu" not in types:
        notes.append("no IMU is among the inputs; if the robot has one, add `imu` to `sensors`")
    if "wheel" in types:
        notes.append("if the robot rolls and cannot move sideways, add `platform: wheeled`")
    if set_up.others:
        notes.append(f"other nodes' parameters stay where they are: {', '.join(set_up.others)}")
    left_out = [
        {
            "node": node.name,
            "parameter": key,
            "reason": node.left_out.get(key) or why_not(node, key),
        }
        for node in set_up.nodes
        for key in node.given
        if key in node.left_out or key in node.unread
    ]
    return {
        "nodes": [node.name for node in set_up.nodes],
        "parameters": given | _named(sensors),
        "notes": notes,
        "left_out": left_out,
    }


def _general(set_up: SetUp) -> dict[str, Any]:
    first, *rest = set_up.filters

    def agreed(key: str, read: Callable[[Node, str], Any]) -> Any:
        value = read(first, key)
        for node in rest:
            if read(node, key) != value and key in node.given:
                node.leave_out(key, f"{first.name} has {value}, and one node serves for both")
        return value

    given = {
        "frequency": max(node.number("frequency", _THEIR_FREQUENCY) for node in set_up.filters),
        "two_d_mode": agreed("two_d_mode", Node.flag),
        **{key: agreed(key, frame) for key in _FRAMES},
    }
    if offset := agreed("transform_time_offset", Node.number):
        given["transform_time_offset"] = offset
    if max(node.flag("use_sim_time") for node in set_up.nodes):  # `any` would leave some unread
        given["use_sim_time"] = True
    usual = load().history
    for node in set_up.filters:
        length = abs(node.number("history_length"))
        if node.flag("smooth_lagged_data") and length > given.get("history", usual):
            given["history"] = min(length, _LONGEST_HISTORY)
        else:
            node.leave_out("history_length", why_not(node, "history_length"))
    return given


def _edges(set_up: SetUp, has_fixes: bool, notes: list[str]) -> dict[str, bool]:
    """An edge of TF that no filter published is some other node's."""
    of_map, of_odom = (bool(n and n.flag("publish_tf", True)) for n in set_up[:2])
    if not set_up.in_map and has_fixes:
        of_map = of_odom
        notes.append(
            "fixes now correct map → odom, and odom never jumps: navigate in the map frame, and "
            "remove any static map → odom"
        )
    elif not set_up.in_map:
        notes.append(
            "read odometry/local where you read odometry/filtered: it is in the odom frame"
        )
    return {"publish_map_tf": of_map, "publish_odom_tf": of_odom}


def _datum(set_up: SetUp, notes: list[str]) -> dict[str, list[float]]:
    given: dict[str, list[float]] = {}
    for node in set_up.navsats:
        if not node.flag("wait_for_datum"):
            node.leave_out("datum", "robot_localization reads it only with wait_for_datum")
        elif given:
            node.leave_out("datum", "there is one map, and the first datum places it")
        elif datum := values.triple(node.where("datum"), node.read("datum", "")):
            given["datum"] = [*datum[:2], 0.0]
            notes.append("the datum's third number is now its altitude: 0, as it was taken to be")
            if datum[2]:
                notes.append(
                    f"the datum's heading of {datum[2]:g} rad is gone, since the map's x is always "
                    "east: turn any stored map and waypoints to match"
                )
        else:
            node.leave_out("wait_for_datum", "the first fixes serve until `datum` is called")
    return given


def _named(sensors: Sequence[inputs.Sensor]) -> dict[str, Any]:
    """The first sensor of a type is named after it, and the next ones are numbered from 2."""
    given: dict[str, Any] = {}
    names, counts = [], Counter[str]()
    for sensor in sensors:
        counts[sensor.type] += 1
        name = sensor.type if counts[sensor.type] == 1 else f"{sensor.type}{counts[sensor.type]}"
        names.append(name)
        own = {"type": sensor.type} if name != sensor.type else {}
        own |= {"topic": sensor.topic} | ({"fuse": " ".join(sensor.fuse)} if sensor.fuse else {})
        given |= {f"{name}.{key}": value for key, value in (own | sensor.more).items()}
    return {"sensors": " ".join(names), **given}
