"""TF as REP-105 lays it out: map → odom → base_link, shared with whoever else publishes there."""

from __future__ import annotations

import math
from typing import Any

from kf_ros.estimator import Estimate, Estimator
from kf_ros.estimator.odom import map_from_odom
from kf_ros.ros.foreign_odom import ForeignOdom, Rigid
from kf_ros.ros.inputs import message_class
from kf_ros.ros.intake import DEPTH, LATCHED, Inbox
from kf_ros.ros.outputs import Outlet, Parcel
from kf_ros.sensors import messages, wire
from kf_ros.sensors.findings import Level
from kf_ros.sensors.mounts import MAX_FRAMES, unit_quaternion

_MAX_CHAIN = 16  # static transforms above the base frame; also ends a loop


class Frames:
    """Reads /tf_static, publishes /tf, and reads /tf only while another node publishes it."""

    def __init__(self, node: Any, estimator: Estimator) -> None:
        self._node, self._estimator = node, estimator
        self._class = message_class(messages.TRANSFORMS)
        self._outlet: Outlet | None = None
        self._listener: Inbox | None = None
        self._foreign: ForeignOdom | None = None
        self._sent: dict[int, None] = {}  # hashes, oldest first, to know our own messages by
        self._static_parents: dict[str, tuple[str, Rigid]] = {}
        # A frame has one parent. Where base_link hangs from base_footprint, odom must join that.
        self._top = estimator.settings.base_link_frame
        self._top_from_base: Rigid | None = None
        if self._class is None:
            text = (
                "tf2_msgs is not installed, so TF is off: nothing is published on /tf, and "
                "mountings come from the mount_xyz and mount_rpy parameters alone"
            )
            estimator.findings.say(None, "no_tf", Level.NOTE, text)
            return
        self._outlet = Outlet(node, self._class, "/tf")
        self._static = Inbox(node, self._class, "/tf_static", qos=LATCHED)

    def read_static(self) -> None:
        """Take what has arrived on /tf_static."""
        if self._outlet is None:
            return
        for _, _, data in self._static.take():
            self._estimator.receive_static_transforms(data)
            self._take_static(data)

    def read(self) -> None:
        """Take what has arrived on /tf."""
        if self._listener:
            for _, _, data in self._listener.take():
                if hash(data[4:]) not in self._sent:
                    self._take_dynamic(data)

    def look_for_publishers(self) -> None:
        """Listen to /tf for as long as another node publishes there."""
        if self._outlet is None:
            return
        shared = self._node.count_publishers(self._outlet.publisher.topic_name) > 1
        if shared and self._listener is None:
            self._listener = Inbox(self._node, self._class, "/tf")
        elif self._listener and not shared:
            self._listener.close()
            self._listener = None

    def in_odom(self, local: Estimate) -> Estimate:
        """`local` in the odom frame of whoever publishes it."""
        return self._foreign.follow(local) if self._foreign else local

    def parcels(self, estimate: Estimate, local: Estimate) -> list[Parcel]:
        """The message with the edges that are ours."""
        if self._outlet is None or not self._outlet.is_heard():
            return []
        settings = self._estimator.settings
        edges: list[Any] = []
        if settings.publish_map_tf:
            correction = map_from_odom(estimate, local.position, local.orientation)
            edges.append((settings.map_frame, settings.odom_frame, *correction))
        if settings.publish_odom_tf and not self._foreign:
            pose = Rigid(local.position, local.orientation)
            if self._top_from_base:
                pose = pose.then(self._top_from_base.inverse())
            edges.append((settings.odom_frame, self._top, *pose))
        if not edges:
            return []
        data = wire.encode_transforms([messages.Transform(local.stamp, *edge) for edge in edges])
        # Also before listening: one sent just then may reach the new subscription.
        self._sent[hash(data[4:])] = None
        if len(self._sent) > 2 * DEPTH:
            self._sent = dict.fromkeys(list(self._sent)[DEPTH:])
        return [(self._outlet, data)]

    def review(self) -> None:
        """Say how the tree is shared."""
        if self._outlet:
            self._outlet.review()
        settings, say = self._estimator.settings, self._estimator.findings.say
        for child in (settings.odom_frame, self._top):
            if child in self._static_parents:
                self._check_claim(self._static_parents[child][0], child)
        if self._foreign is None:
            return
        edge = f"{settings.odom_frame} → {self._top}"
        if settings.publish_odom_tf:
            text = f"/tf: another node publishes {edge}, so this one leaves that edge to it"
            say(None, "odom_tf_taken", Level.NOTE, text, publish_odom_tf=False)
        if not self._foreign.is_in_step:
            text = (
                f"/tf: the other node's last {edge} is stamped {-self._foreign.lag:+.1f} s from "
                "now: it has stopped, or its clock is another"
            )
            say(None, "odom_tf_stale", Level.WARNING, text)

    def _take_static(self, data: bytes) -> None:
        settings, parents = self._estimator.settings, self._static_parents
        for _, parent, child, pose in _edges(data):
            if child in parents or len(parents) < MAX_FRAMES:
                parents[child] = (parent, pose)
        self._top, self._top_from_base = settings.base_link_frame, None
        for _ in range(_MAX_CHAIN):
            parent, pose = parents.get(self._top, (settings.odom_frame, Rigid()))
            if parent in (settings.odom_frame, settings.map_frame):
                break
            self._top, self._top_from_base = parent, pose.then(self._top_from_base or Rigid())

    def _take_dynamic(self, data: bytes) -> None:
        settings = self._estimator.settings
        for stamp, parent, child, pose in _edges(data):
            if (parent, child) == (settings.odom_frame, self._top):
                self._foreign = self._foreign or ForeignOdom()
                self._foreign.add(stamp, pose.then(self._top_from_base or Rigid()))
            else:
                self._check_claim(parent, child)

    def _check_claim(self, parent: str, child: str) -> None:
        settings = self._estimator.settings
        if child == settings.odom_frame and settings.publish_map_tf:
            switch, ours = "publish_map_tf", settings.map_frame
        elif child == self._top and settings.publish_odom_tf and not self._foreign:
            switch, ours = "publish_odom_tf", settings.odom_frame
        else:
            return
        text = (
            f"/tf: another node publishes {parent} → {child} and this one {ours} → {child}, so "
            f"{child} jumps between the two"
        )
        self._estimator.findings.say(
            None, f"{switch}_conflict", Level.FAULT, text, **{switch: False}
        )


def _edges(data: bytes) -> list[tuple[float, str, str, Rigid]]:
    """The stamp, parent, child and pose of each transform that tf2 would accept."""
    try:
        transforms = wire.decode_transforms(data)
    except wire.WireError:
        return []
    return [
        (t.stamp, t.frame.lstrip("/"), t.child_frame.lstrip("/"), Rigid(t.translation, rotation))
        for t in transforms
        if (rotation := unit_quaternion(t.rotation)) and math.hypot(*t.translation) < 1e8
    ]
