"""A filter's `odom0`, `imu0`, `pose0` and `twist0`, as sensors."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kf_ros.errors import InputError
from kf_ros.models.geometry import wrap
from kf_ros.offline.importing.nodes import Node, SetUp
from kf_ros.settings import values
from kf_ros.settings.components import (
    ACCELERATION,
    ANGLES,
    DEFAULT_TOPIC,
    POSITION,
    RATES,
    VELOCITY,
)

_POSE, _TWIST = POSITION + ANGLES, VELOCITY + RATES
_STATES = _POSE + _TWIST + ACCELERATION  # in the order of a `_config`
_CARRIES = {
    "imu": ANGLES + RATES + ACCELERATION,
    "odom": _POSE + _TWIST,
    "twist": _TWIST,
    "pose": _POSE,
}
_OFF_THE_PLANE = ("z", "roll", "pitch", "vz", "wx", "wy", "az")  # two_d_mode fuses zero instead
_RATE_OF = dict(zip(_POSE, _TWIST, strict=True)) | {"y": "vx"}  # driving forward moves x and y
_OF_A_RECEIVER = re.compile("gps|gnss|navsat", re.IGNORECASE)
_OF_A_FILTER = re.compile(r"(^|/)odometry/(filtered|local|global)")
_ORDER = ("imu", "gnss", "wheel", "pose")


class Input(NamedTuple):
    """One topic, as one filter fuses it."""

    node: Node
    key: str
    kind: str
    topic: str
    fused: tuple[str, ...]
    absolute: bool  # its pose is neither differential nor relative

    def part(self, components: Sequence[str]) -> list[str]:
        """Those of `components` that it fuses."""
        return [name for name in components if name in self.fused]


@dataclass
class Sensor:
    """One of ours."""

    type: str
    topic: str
    fuse: list[str] = field(default_factory=list)  # empty for the type's default
    more: dict[str, Any] = field(default_factory=dict)


def sensors(set_up: SetUp, notes: list[str]) -> list[Sensor]:
    """Those of both filters, each topic once. What the user must check is added to `notes`."""
    by_topic: dict[tuple[str, str], list[Input]] = {}
    for given in (given for node in set_up.filters for given in _inputs(node)):
        by_topic.setdefault((given.kind, given.topic.lstrip("/")), []).append(given)
    from_navsat = _from_navsat([uses[0] for uses in by_topic.values()], bool(set_up.navsats))
    found = list(_receivers(max(len(from_navsat), bool(set_up.navsats)), notes))
    on_earth = bool(found)
    # The first IMU drives the filter, so one that gave only an orientation goes last.
    for uses in sorted(by_topic.values(), key=lambda u: not any(i.part(RATES) for i in u)):
        if uses[0] in from_navsat:
            for given in uses:
                given.node.leave_out(given.key, "the fixes are fused directly, with their height")
        elif uses[0].kind == "imu":
            found.append(_imu(uses, set_up, on_earth, notes))
        else:
            found += _motion(uses, set_up, on_earth, notes)
    return sorted(found, key=lambda sensor: _ORDER.index(sensor.type))


def _inputs(node: Node) -> Iterator[Input]:
    """As robot_localization counts them: from 0 up to the first that is missing."""
    flat = node.flag("two_d_mode")
    for kind, carried in _CARRIES.items():
        keys = (f"{kind}{number}" for number in itertools.count())
        for key in itertools.takewhile(node.given.__contains__, keys):
            topic, asked = node.text(key), _config(node, f"{key}_config")
            fused = tuple(s for s in asked if s in carried and not (flat and s in _OFF_THE_PLANE))
            changes = [node.flag(f"{key}_{how}") for how in ("differential", "relative")]
            if not fused:
                node.leave_out(key, "robot_localization fused nothing of it")
                continue
            if kind == "odom" and _OF_A_FILTER.search(topic):
                node.leave_out(key, "it is a filter's output, which this node now publishes")
                continue
            if idle := " ".join(s for s in asked if s not in fused):
                node.leave_out(f"{key}_config", f"robot_localization did not fuse {idle} either")
            yield Input(node, key, kind, topic, fused, not any(changes))


def _config(node: Node, key: str) -> list[str]:
    flags = node.read(key, [False] * len(_STATES))
    if not isinstance(flags, list) or len(flags) != len(_STATES):
        got = f"{len(flags)} values" if isinstance(flags, list) else repr(flags)
        raise InputError(f"{node.where(key)}: expected a list of 15 booleans, got {got}")
    return list(itertools.compress(_STATES, [values.boolean(node.where(key), f) for f in flags]))


def _from_navsat(inputs: Sequence[Input], has_navsat: bool) -> list[Input]:
    """Those that are navsat_transform's output, whose name a launch file may have remapped."""
    placing = [i for i in inputs if i.kind == "odom" and i.part(("x", "y"))]
    if not has_navsat:
        return [i for i in placing if f"/{i.topic}".endswith("/odometry/gps")]
    bare = [i for i in placing if i.absolute and set(i.fused) <= set(POSITION)]
    return [i for i in placing if _OF_A_RECEIVER.search(i.topic)] or bare[: len(bare) == 1]


def _receivers(count: int, notes: list[str]) -> Iterator[Sensor]:
    for number in range(1, count + 1):
        topic = DEFAULT_TOPIC["gnss"] if number == 1 else f"gps{number}/fix"
        notes.append(
            f"the fixes are taken to be on {topic}: only a launch file shows which topic "
            "navsat_transform reads"
        )
        yield Sensor("gnss", topic)


def _imu(uses: Sequence[Input], set_up: SetUp, on_earth: bool, notes: list[str]) -> Sensor:
    sensor, angles = Sensor("imu", uses[0].topic), set()
    for given in uses:
        if given.absolute:
            angles.update(given.part(ANGLES[:2]))
        if given.absolute and (on_earth or given.node is set_up.in_map):
            angles.update(given.part(ANGLES))
        if idle := " ".join(name for name in given.part(ANGLES) if name not in angles):
            reason = f"its {idle} served only as a change, and the gyro gives that"
            given.node.leave_out(f"{given.key}_config", reason)
    sensor.fuse = [name for name in ANGLES if name in angles]
    if "yaw" in angles:
        notes.append(f"the yaw of {sensor.topic} is fused: it must be a compass's, 0 facing east")
        offsets = ("magnetic_declination_radians", "yaw_offset")
        if offset := sum(node.number(key) for node in set_up.navsats[:1] for key in offsets):
            sensor.more["yaw_offset"] = round(wrap(offset), 6)

    kept = [i for i in uses if not i.node.flag(f"{i.key}_remove_gravitational_acceleration")]
    # Level axes read the same with gravity and without, so only az shows what the driver does.
    if any("az" in given.fused for given in kept):
        sensor.more["gravity_removed"] = True
        notes.append(
            f"{sensor.topic} is taken to have no gravity in it, since robot_localization fused its "
            "az without removing any"
        )
    return sensor


def _motion(
    uses: Sequence[Input], set_up: SetUp, on_earth: bool, notes: list[str]
) -> Iterator[Sensor]:
    topic = uses[0].topic
    if twist := [name for name in _TWIST if any(name in given.fused for given in uses)]:
        if _OF_A_RECEIVER.search(topic):
            notes.append(
                f"{topic} is fused along its own frame's axes; if it holds east, north and up, "
                "make its type gnss_velocity"
            )
        yield Sensor("wheel", topic, twist)
    if not (posed := [given for given in uses if given.part(_POSE)]):
        return
    first = posed[0]
    # An Odometry that the odom filter takes as it stands lies in the odom frame, not in the map.
    drifts = first.kind == "odom" and any(i.absolute and i.node is set_up.in_odom for i in posed)
    is_heading = on_earth and set(first.fused) <= set(ANGLES)
    if first.absolute and (is_heading or (first.node is set_up.in_map and not drifts)):
        notes.append(f"{topic} must be in the map frame; if it has its own, set its `differential`")
        yield Sensor("pose", topic, first.part(_POSE))
        return
    asked = [name for name in _POSE if any(name in given.fused for given in posed)]
    if twice := " ".join(name for name in asked if _RATE_OF[name] in twist):
        first.node.leave_out(f"{first.key}_config", f"its {twice} would count its twist twice")
    if rest := [name for name in asked if _RATE_OF[name] not in twist]:
        if first.absolute:
            notes.append(
                f"only the changes of {topic} are fused, since it served the odom frame; if it is "
                "in the map frame, remove its `differential`"
            )
        yield Sensor("pose", topic, rest, {"differential": True})
