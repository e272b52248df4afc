"""What becomes of `navsat_transform_node`: the datum, the map's yaw and the UTM frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from kf_ros.models.geometry import wrap
from kf_ros.offline.importing.nodes import Account, Node
from kf_ros.settings import values


def yaw_offset(navsats: Sequence[Node]) -> float:
    """What navsat_transform adds to a heading to make it count from true east."""
    keys = ("magnetic_declination_radians", "yaw_offset")
    return wrap(sum(node.number(key) for node in navsats[:1] for key in keys))


def map_placement(navsats: Sequence[Node], has_compass: bool, account: Account) -> dict[str, Any]:
    """`datum` and `map_yaw`. `has_compass` says that an absolute yaw is fused beside the fixes."""
    given: dict[str, Any] = {}
    for node in navsats:
        if not node.flag("wait_for_datum"):
            node.leave_out("datum", "robot_localization reads it only with wait_for_datum")
        elif given:
            node.leave_out("datum", "there is one map, and the first datum places it")
        elif datum := _datum(node):
            given["datum"] = [*datum[:2], 0.0]
            account.check("the datum's third number is now its altitude: 0, as it was taken to be")
            if yaw := _map_yaw(datum[2], yaw_offset([node]), has_compass, account):
                given["map_yaw"] = round(yaw, 6)
        else:
            node.leave_out("wait_for_datum", "the first fixes serve until `datum` is called")
            account.differs(
                "the robot does not wait for the `datum` service: the first fixes place the map, "
                "and it moves when the service is called. Set `datum` to avoid that"
            )
    if not given and (not has_compass or yaw_offset(navsats)):
        account.differs(
            "the world frame's x axis now points to true east, and no longer along the yaw that "
            "the old filter called zero; `map_yaw` turns it"
        )
    return given


def utm(navsats: Sequence[Node], account: Account) -> dict[str, Any]:
    """`publish_utm_tf` and `utm_frame`."""
    for node in navsats[:1]:
        names = ("broadcast_utm_transform", "broadcast_cartesian_transform")
        is_sent = max(node.flag(name) for name in names)  # `any` would leave one unread
        endings = ("_as_parent_frame", "_as_parent_frame_")
        is_parent = max(node.flag(name + ending) for name in names for ending in endings)
        if is_sent and node.flag("use_local_cartesian"):
            account.differs(
                "TF has no local_enu frame: the map is that frame, turned by `map_yaw`. "
                "`publish_utm_tf` and `publish_earth_tf` give frames that robots can share"
            )
        elif is_sent:
            if is_parent:
                account.differs("the UTM frame is the world frame's child in TF, not its parent")
            frame = node.text("cartesian_frame_id", "utm")
            return {"publish_utm_tf": True} | ({"utm_frame": frame} if frame != "utm" else {})
    return {}


def _datum(node: Node) -> tuple[float, ...] | None:
    datum = node.read("datum", "")
    if isinstance(datum, list) and len(datum) > 3 and isinstance(datum[3], str):
        datum = datum[:3]  # early releases of ROS 1 took two frames after the numbers
    return values.triple(node.where("datum"), datum)


def _map_yaw(heading: float, offset: float, has_compass: bool, account: Account) -> float:
    """navsat_transform corrects the datum's heading as it would a compass's."""
    if not (has_compass and wrap(heading)):
        return wrap(heading + offset)
    account.differs(
        f"points in the map lie turned by {math.degrees(wrap(heading)):.0f}° from before. The "
        f"datum's heading of {heading:g} rad turned the fixes but not the fused compass, so the "
        "old filter's heading and track disagreed, and the map now follows the compass. To keep a "
        f"stored map or waypoints instead, set `map_yaw: {wrap(heading + offset):.6g}`"
    )
    return offset
