"""robot_localization's nodes in a parameter file, and an account of what became of each value."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from kf_ros.errors import InputError
from kf_ros.settings import values

INPUT = re.compile(r"(odom|pose|twist|imu)(\d+)")
_NAVSAT = re.compile(
    r"magnetic_declination_radians|yaw_offset|zero_altitude|wait_for_datum|datum|use_odometry_yaw"
    r"|use_local_cartesian|publish_filtered_gps|broadcast_(utm|cartesian)_transform\w*"
)
_ONLY_NAVSAT = re.compile(rf"(?!(yaw_offset|datum)$)({_NAVSAT.pattern})")


class Node:
    """One node's parameters. What nobody reads stays in `unread`."""

    def __init__(self, name: str, given: Mapping[str, Any]) -> None:
        self.name, self.given = name, dict(given)
        self.unread = dict.fromkeys(given)
        self.left_out: dict[str, str] = {}  # the reason, by parameter

    def read(self, key: str, default: Any = None) -> Any:
        """A value as it was written."""
        self.unread.pop(key, None)
        return self.given.get(key, default)

    def flag(self, key: str, default: bool = False) -> bool:
        """A boolean. Raises `InputError`, as `number` and `text` do, for any other value."""
        return values.boolean(self.where(key), self.read(key, default))

    def number(self, key: str, default: float = 0.0) -> float:
        """A finite number."""
        return values.number(self.where(key), self.read(key, default))

    def text(self, key: str, default: str = "") -> str:
        """A string."""
        return values.text(self.where(key), self.read(key, default))

    def leave_out(self, key: str, reason: str) -> None:
        """Say why a parameter, or a part of it, is not carried over."""
        self.read(key)
        self.left_out[key] = "; ".join(filter(None, (self.left_out.get(key), reason)))

    def where(self, key: str) -> str:
        """A parameter's name for a message."""
        return f"{self.name}: {key}"


class Account:
    """What the user is told beside the parameters."""

    def __init__(self) -> None:
        self.differences: list[str] = []
        self.checks: list[str] = []

    def differs(self, text: str) -> None:
        """Say what the robot will do differently."""
        self.differences += [text] * (text not in self.differences)

    def check(self, text: str) -> None:
        """Say what the conversion had to assume."""
        self.checks += [text] * (text not in self.checks)


class SetUp(NamedTuple):
    """One robot's nodes."""

    in_map: Node | None  # the filter whose world frame is the map
    in_odom: Node | None
    navsats: list[Node]
    others: list[str]  # the names of the nodes that are not robot_localization's

    @property
    def world(self) -> Node:
        """The filter whose output odometry/filtered takes the place of."""
        return self.filters[0]

    @property
    def filters(self) -> list[Node]:
        """The one that wins a disagreement comes first."""
        return [node for node in (self.in_map, self.in_odom) if node]

    @property
    def nodes(self) -> list[Node]:
        """All that are robot_localization's."""
        return [*self.filters, *self.navsats]


def find(sections: Mapping[str, Mapping[str, Any]], chosen: Sequence[str] = ()) -> SetUp:
    """The set-up among `sections`, or among the `chosen` of them. Raises `InputError`."""
    wildcards = [name for name in sections if re.split(r"[/.]", name)[-1] in ("*", "**")]
    common = {key: value for name in wildcards for key, value in sections[name].items()}
    named = {name: given for name, given in sections.items() if name not in wildcards}
    if absent := [name for name in chosen if name not in sections]:
        raise InputError(f"--node {absent[0]}: choose from {', '.join(sections)}")
    named = {name: given for name, given in named.items() if not chosen or name in chosen}

    of_navsat = {key: value for key, value in common.items() if _NAVSAT.fullmatch(key)}
    of_filter = {key: value for key, value in common.items() if key not in of_navsat}
    filters = [
        Node(name, {**of_filter, **given})
        for name, given in named.items()
        if has_inputs(given) or (has_inputs(common) and "world_frame" in given)
    ]
    navsats = [
        Node(name, {**of_navsat, **given})
        for name, given in named.items()
        if not has_inputs(given) and ("navsat_transform" in name or is_navsat(given))
    ]
    if not filters and has_inputs(common):
        filters = [Node(wildcards[0], of_filter)]
    if not navsats and is_navsat(common):
        navsats = [Node(wildcards[0], of_navsat)]
    if not filters:
        hint = ": give the filter's file too" if navsats else ""
        raise InputError(
            f"no ekf_node or ukf_node with an input such as odom0 or imu0 is among "
            f"{', '.join([*wildcards, *named]) or 'the sections'}{hint}"
        )
    in_map = [node for node in filters if _works_in_map(node)]
    in_odom = [node for node in filters if node not in in_map]
    if len(in_map) > 1 or len(in_odom) > 1:
        rivals = " and ".join(node.name for node in max(in_map, in_odom, key=len))
        raise InputError(
            f"{rivals} estimate the same edge of TF: name one robot's nodes, each with --node NAME"
        )
    ours = {node.name for node in (*filters, *navsats)}
    others = [name for name in sections if name not in ours and name not in wildcards]
    return SetUp(next(iter(in_map), None), next(iter(in_odom), None), navsats, others)


def frame(node: Node, key: str) -> str:
    """`map_frame`, `odom_frame` or `base_link_frame`, with any `tf_prefix`."""
    return _prefixed(node, node.text(key, key.removesuffix("_frame")))


def _prefixed(node: Node, name: str) -> str:
    return "/".join(filter(None, (node.text("tf_prefix").strip("/"), name.lstrip("/"))))


def has_inputs(given: Mapping[str, Any]) -> bool:
    """Whether these parameters are a filter's."""
    return any(INPUT.fullmatch(key.removesuffix("_config")) for key in given)


def is_navsat(given: Mapping[str, Any]) -> bool:
    """Whether these parameters are navsat_transform's."""
    return any(map(_ONLY_NAVSAT.fullmatch, given))


def _works_in_map(node: Node) -> bool:
    known = frame(node, "map_frame"), frame(node, "odom_frame")
    world = _prefixed(node, node.text("world_frame")) if "world_frame" in node.given else known[1]
    if world not in known:
        raise InputError(f"{node.where('world_frame')}: expected {' or '.join(known)}, got {world}")
    return world != known[1]
