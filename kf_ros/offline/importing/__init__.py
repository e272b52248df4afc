"""robot_localization's parameters, converted to ours."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from kf_ros.errors import InputError
from kf_ros.models.geometry import wrap
from kf_ros.offline.importing import inputs, navsat
from kf_ros.offline.importing.nodes import Account, Node, SetUp, find, frame
from kf_ros.offline.importing.reasons import say_lost_switches, why_not
from kf_ros.settings import load, values

_THEIR_FREQUENCY = 30.0  # Hz, where a file states none
_LONGEST_HISTORY = 30.0  # s
_STATES = 15
_FRAMES = ("map_frame", "odom_frame", "base_link_frame")


def convert(
    sections: Mapping[str, Mapping[str, Any]], chosen: Sequence[str] = ()
) -> dict[str, Any]:
    """Our `parameters`, and an account of them. Raises `InputError`.

    `sections` holds each node's parameters by its name, and `chosen` names those to convert.
    `differences` says what the robot will do differently. `notes` adds what to check.
    """
    set_up, account = find(sections, chosen), Account()
    sensors = inputs.sensors(set_up, account)
    if not sensors:
        names = " or ".join(node.name for node in set_up.filters)
        raise InputError(
            f"{names} fuses nothing: an input needs a topic, and a true in its _config"
        )
    types = {sensor.type for sensor in sensors}
    given = _general(set_up) | _edges(set_up, "gnss" in types, account) | _start(set_up, account)
    if "gnss" in types:
        has_compass = any(sensor.is_compass for sensor in sensors)
        given |= navsat.map_placement(set_up.navsats, has_compass, account)
        given |= navsat.utm(set_up.navsats, account)
    else:
        for node in set_up.navsats:
            for key in list(node.unread):
                node.leave_out(key, "no filter fused navsat_transform's output")
    if not set_up.in_map:
        if given["map_frame"] in (given["odom_frame"], given["base_link_frame"]):
            given["map_frame"] = f"{given['odom_frame']}_map"  # unused, but it must be distinct
        given["world_frame"] = given["odom_frame"]
    for node in set_up.filters:
        say_lost_switches(node, account)
    if "imu" not in types:
        account.check("no IMU is among the inputs; if the robot has one, add `imu` to `sensors`")
    given |= _unmeasured_speeds(sensors, account)
    if "wheel" in types and "platform" not in given:
        account.check("if the robot rolls and cannot move sideways, add `platform: wheeled`")
    if set_up.others:
        account.check(f"other nodes' parameters stay where they are: {', '.join(set_up.others)}")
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
        "differences": account.differences,
        "notes": account.differences + account.checks,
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


def _edges(set_up: SetUp, has_fixes: bool, account: Account) -> dict[str, bool]:
    """An edge of TF that no filter published is some other node's."""
    of_map, of_odom = (bool(n and n.flag("publish_tf", True)) for n in set_up[:2])
    if set_up.in_map and set_up.in_odom:
        account.differs(
            f"the output of {set_up.in_odom.name} is now odometry/local, and that of "
            f"{set_up.in_map.name} is odometry/filtered: point their readers there"
        )
    elif set_up.in_odom and has_fixes:
        account.check(
            "the fixes make odom jump, as they did. For an odom that never jumps, remove "
            "`world_frame`, `publish_map_tf` and any static map → odom, and navigate in the map"
        )
    return {"publish_map_tf": of_map, "publish_odom_tf": of_odom}


def _start(set_up: SetUp, account: Account) -> dict[str, list[float]]:
    given = {}
    for node in set_up.filters:
        written = values.matrix(node.where("initial_state"), node.read("initial_state", ""))
        state = [] if written is None else written.ravel().tolist()
        if state and len(state) != _STATES:
            node.leave_out("initial_state", "robot_localization ignored it: it needs 15 numbers")
        elif any(state[:6]) and node is set_up.world:
            given["initial_pose"] = [*state[:3], *(round(wrap(angle), 9) for angle in state[3:6])]
        elif any(state[:6]):
            node.leave_out("initial_state", "`initial_pose` is in the map")
            account.differs(
                f"odometry/local starts at zero, not at the initial_state of {node.name}; "
                "`set_pose` in the odom frame moves it"
            )
        if len(state) == _STATES and any(state[6:]):
            node.leave_out("initial_state", "its speeds come from the first data")
    return given


def _unmeasured_speeds(sensors: Sequence[inputs.Sensor], account: Account) -> dict[str, str]:
    """A speed that nothing measured stayed zero there. Here the accelerometer would run it off."""
    steady = [sensor for sensor in sensors if "intermittent" not in sensor.more]
    fused = {name for sensor in steady for name in sensor.fuse}
    wheels = next((sensor for sensor in sensors if "vx" in sensor.fuse), None)
    if wheels is None or any(sensor.type == "gnss" for sensor in sensors):
        return {}
    if fused.isdisjoint(("y", "vy")) and fused.isdisjoint(("z", "vz")):
        account.check(
            "nothing measured a sideways speed, so it stayed zero: `platform: wheeled` keeps that"
        )
        return {"platform": "wheeled"}
    for place, speed in (("y", "vy"), ("z", "vz")):
        if fused.isdisjoint((place, speed)):
            wheels.fuse.append(speed)
            account.check(
                f"the {speed} of {wheels.topic} is fused too, since nothing else holds it"
            )
    return {}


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
