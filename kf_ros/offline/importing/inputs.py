"""A filter's `odom0`, `imu0`, `pose0` and `twist0`, as sensors."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kf_ros.errors import InputError
from kf_ros.offline.importing import navsat
from kf_ros.offline.importing.nodes import Account, Node, SetUp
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
_OF_WHEELS = re.compile(
    r"wheel|encoder|drive|controller|motor|raw|unfiltered|(^|/)odom(etry)?$", re.I
)
# AMCL and slam_toolbox (on `pose`) speak only in motion, and a marker only in view.
_PAUSING = re.compile(r"amcl|slam_toolbox|^/?pose$|tag|aruco|marker|fiducial|landmark|dock", re.I)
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

    @property
    def is_compass(self) -> bool:
        """Whether it gives an absolute yaw without a position."""
        return "yaw" in self.fuse and "x" not in self.fuse and "differential" not in self.more


class _Context(NamedTuple):
    """What the conversion of one topic knows of the others."""

    set_up: SetUp
    on_earth: bool  # fixes are fused
    inputs: Sequence[Input]  # of every filter
    account: Account


def sensors(set_up: SetUp, account: Account) -> list[Sensor]:
    """Those of both filters, each topic once."""
    every = [given for node in set_up.filters for given in _inputs(node)]
    by_topic: dict[tuple[str, str], list[Input]] = {}
    for given in every:
        by_topic.setdefault((given.kind, given.topic.lstrip("/")), []).append(given)
    firsts = [uses[0] for uses in by_topic.values()]
    from_navsat = _from_navsat(firsts, bool(set_up.navsats))
    # Under a name of its own, navsat_transform's output may be any odometry that gives a position.
    may_be_fused = bool(set_up.navsats) and any(
        i.kind == "odom" and i.absolute and i.part(("x", "y")) and not i.part(_TWIST)
        for i in firsts
    )
    found = list(_receivers(max(len(from_navsat), may_be_fused), account))
    if set_up.navsats and not found:
        account.differs(
            "fromLL, toLL and gps/filtered do not work, since no filter fused the fixes; add "
            "`gnss` to `sensors` to have them"
        )
    context = _Context(set_up, bool(found), every, account)
    # The first IMU drives the filter, so one that gave only an orientation goes last.
    for uses in sorted(by_topic.values(), key=lambda u: not any(i.part(RATES) for i in u)):
        if uses[0] in from_navsat:
            for given in uses:
                given.node.leave_out(given.key, "the fixes are fused directly, with their height")
        elif uses[0].kind == "imu":
            found.append(_imu(uses, context))
        else:
            found += _motion(uses, context)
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


def _receivers(count: int, account: Account) -> Iterator[Sensor]:
    for number in range(1, count + 1):
        topic = DEFAULT_TOPIC["gnss"] if number == 1 else f"gps{number}/fix"
        account.check(
            f"the fixes are taken to be on {topic}: only a launch file shows which topic "
            "navsat_transform reads"
        )
        yield Sensor("gnss", topic)


def _imu(uses: Sequence[Input], context: _Context) -> Sensor:
    set_up, on_earth, inputs, account = context
    sensor, angles = Sensor("imu", uses[0].topic), set()
    for given in uses:
        if given.absolute:
            angles.update(
                given.part(ANGLES if on_earth or given.node is set_up.world else ANGLES[:2])
            )
        if idle := " ".join(name for name in given.part(ANGLES) if name not in angles):
            reason = f"its {idle} served only as a change, and the gyro gives that"
            given.node.leave_out(f"{given.key}_config", reason)
    sensor.fuse = [name for name in ANGLES if name in angles]
    if "yaw" in angles:
        rule = "be a compass's, 0 facing east" if on_earth else "be zero along the world's x axis"
        account.check(f"the yaw of {sensor.topic} is fused: it must {rule}")
        if on_earth and (offset := navsat.yaw_offset(set_up.navsats)):
            sensor.more["yaw_offset"] = round(offset, 6)
    elif any(given.part(["yaw"]) for given in uses):
        account.differs(
            f"turns come from the gyro of {sensor.topic}, and from its yaw only if it has no gyro. "
            "A compass in it no longer stops the heading's slow drift; `fuse: yaw` would"
        )
    if any(i.absolute and i.part(["yaw"]) and i.node is not set_up.world for i in uses):
        account.differs(
            f"odometry/local starts with a yaw of zero, and no longer keeps that of {sensor.topic}"
        )
    if not any(i.kind == "imu" and i.part(("yaw", "wz")) for i in inputs):
        account.differs(
            f"the gyro of {sensor.topic} now turns the estimate, which it did not before"
        )

    kept = [i for i in uses if not i.node.flag(f"{i.key}_remove_gravitational_acceleration")]
    # Level axes read the same with gravity and without, so only az shows what the driver does.
    if any("az" in given.fused for given in kept):
        sensor.more["gravity_removed"] = True
        account.check(
            f"{sensor.topic} is taken to have no gravity in it, since robot_localization fused its "
            "az without removing any"
        )
    return sensor


def _motion(uses: Sequence[Input], context: _Context) -> Iterator[Sensor]:
    topic, account = uses[0].topic, context.account
    fused = {name for given in uses for name in given.fused}
    if {"vx", "y"} <= fused and not _OF_WHEELS.search(topic):
        fused.add("vy")  # its pose gave the sideways motion
    if twist := [name for name in _TWIST if name in fused]:
        if _OF_A_RECEIVER.search(topic):
            account.check(
                f"{topic} is fused along its own frame's axes; if it holds east, north and up, "
                "make its type gnss_velocity"
            )
        yield Sensor("wheel", topic, twist)
    if not (posed := [given for given in uses if given.part(_POSE)]):
        return
    first = posed[0]
    asked = [name for name in _POSE if any(name in given.fused for given in posed)]
    if held := _absolute_part(posed, twist, context):
        if "x" in held or "y" in held:
            account.check(
                f"{topic} must be in the world frame; if it has its own, set its `differential`"
            )
        pauses = first.kind == "pose" and _PAUSING.search(topic)
        yield Sensor("pose", topic, held, {"intermittent": True} if pauses else {})
        if first.node is not context.set_up.world or len(posed) > 1:
            account.differs(f"{topic} holds odometry/filtered, while odometry/local drifts from it")
        asked = [name for name in first.part(_POSE) if name not in held]
    if twice := " ".join(name for name in asked if _RATE_OF[name] in twist):
        first.node.leave_out(f"{first.key}_config", f"its {twice} would count its twist twice")
    if asked and any(given.absolute for given in posed):
        account.differs(
            f"the estimate follows the motion of {topic}, but no longer copies its "
            f"{' '.join(asked)}: the two start apart if it does not start at zero, and then "
            "drift. To hold to it, make it a `pose` sensor without `differential`"
        )
    if rest := [name for name in asked if _RATE_OF[name] not in twist]:
        yield Sensor("pose", topic, rest, {"differential": True})


def _absolute_part(posed: Sequence[Input], twist: Sequence[str], context: _Context) -> list[str]:
    """The components of a topic's pose that are fused as they stand, and not as changes."""
    set_up, on_earth, inputs, _ = context
    first = posed[0]
    fused = first.part(_POSE)
    if not first.absolute:
        return []
    if first.kind == "odom" and not first.part(("x", "y")):
        # A depth and a tilt are the same in any level frame. A yaw from wheels drifts.
        of_wheels = "vx" in twist or _OF_WHEELS.search(first.topic)
        is_heading = not of_wheels and (on_earth or first.node is set_up.world)
        return [name for name in fused if name != "yaw" or is_heading]
    if first.node is not set_up.world:
        return [] if first.part(("x", "y")) else [n for n in fused if n != "yaw" or on_earth]
    if first.kind == "pose":
        return fused
    if set_up.in_map:  # what the odom filter takes as it stands lies in odom, not in the map
        return [] if any(i.absolute and i.node is set_up.in_odom for i in posed) else fused
    # An odometry can be the odom frame, unless it would have to share that with another sensor.
    rivals = [i for i in inputs if i is not first and i.absolute and i.part(("x", "y", "yaw"))]
    is_whole = {"x", "y", "yaw"} <= set(fused) and "vx" not in twist
    return fused if is_whole and not rivals and not _OF_WHEELS.search(first.topic) else []
