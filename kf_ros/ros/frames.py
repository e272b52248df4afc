"""/tf and /tf_static: the others' transforms in, and the edges that complete their tree out."""

from __future__ import annotations

import time
from typing import Any

from kf_ros.estimator import Estimate, Estimator
from kf_ros.estimator.earth_frames import check_installed
from kf_ros.ros.earth_tf import EarthTf
from kf_ros.ros.inputs import message_class
from kf_ros.ros.intake import DEPTH, LATCHED, Inbox
from kf_ros.ros.outputs import Outlet, Parcel
from kf_ros.ros.tf_resolver import Resolver
from kf_ros.ros.tf_tree import Rigid
from kf_ros.sensors import messages, wire
from kf_ros.sensors.findings import Level

# A tf2 listener loses a static edge for good once its child has come on /tf under another parent.
_LISTEN_FIRST = 1.0  # s to learn the others' tree, before the first edge of ours


class Frames:
    """Reads /tf_static, publishes /tf, and reads /tf only while another node publishes it."""

    def __init__(self, node: Any, estimator: Estimator) -> None:
        self._node, self._estimator = node, estimator
        self._class = message_class(messages.TRANSFORMS)
        self._resolver = Resolver(estimator.settings)
        self._outlet: Outlet | None = None
        self._listener: Inbox | None = None
        self._sent: dict[int, None] = {}  # hashes, oldest first, to know our own messages by
        self._static_publishers = 0
        self._company_since: float | None = None  # monotonic; when another publisher first showed
        self._first_estimate: float | None = None
        self._earth: EarthTf | None = None
        self._started = time.monotonic()
        check_installed(estimator.settings)
        if self._class is None:
            text = (
                "tf2_msgs is not installed, so TF is off: nothing is published on /tf, and "
                "mountings come from the mount_xyz and mount_rpy parameters alone"
            )
            estimator.findings.say(None, "no_tf", Level.NOTE, text)
            return
        self._outlet = Outlet(node, self._class, "/tf")
        self._static = Inbox(node, self._class, "/tf_static", qos=LATCHED)
        if estimator.settings.publish_earth_tf or estimator.settings.publish_utm_tf:
            self._earth = EarthTf(node, self._class, estimator, self._resolver)

    @property
    def has_foreign_odom(self) -> bool:
        """Whether other nodes publish the way from odom to the base."""
        return self._resolver.is_joined

    def lookup(self, source: str, target: str, now: float) -> Rigid | None:
        """The latest pose of `target` in `source` by the others' edges, if they join the two."""
        path = self._resolver.tree.path(source, target)
        return path and path.at(path.common_time(now), now)

    def read_static(self, now: float) -> None:
        """Take what has arrived on /tf_static."""
        if self._outlet is None:
            return
        for _, _, data in self._static.take():
            transforms = _transforms(data)
            if self._earth and self._earth.is_ours(transforms):
                continue
            self._estimator.receive_static_transforms(data)
            alone = self._count_other_static_publishers() <= 1
            self._resolver.tree.add_static(transforms, now, replace=alone)

    def read(self, now: float) -> None:
        """Take what has arrived on /tf."""
        if self._listener:
            for _, _, data in self._listener.take():
                if hash(data[4:]) not in self._sent:
                    self._resolver.tree.add_moving(_transforms(data), now)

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
        before = self._static_publishers
        self._static_publishers = self._count_other_static_publishers()
        if self._static_publishers < before:
            self._resolver.tree.forget_outdated()
        if self._company_since is None and (shared or self._static_publishers):
            self._company_since = time.monotonic()
        if self._listener:
            settings = self._estimator.settings
            world = (settings.map_frame, settings.odom_frame)
            self._estimator.mounts.add_moving(self._resolver.tree.latest.values(), world)

    def publish_earth(self, now: float) -> None:
        """Keep the Earth's frames current. A static edge cannot be taken back, so listen first."""
        listening_since = max(self._started, self._company_since or 0.0)
        if self._earth and time.monotonic() - listening_since >= _LISTEN_FIRST:
            self._earth.update(now)

    def in_odom(self, local: Estimate) -> Estimate:
        """`local` in the odom frame of whoever publishes it."""
        return self._resolver.follow(local, self._estimator.settings)

    def parcels(self, estimate: Estimate, local: Estimate) -> list[Parcel]:
        """The message with the edges that are ours."""
        if self._outlet is None or not self._outlet.is_heard():
            return []
        if not self._sent and self._is_still_listening(local.stamp):
            return []
        if not (edges := self._resolver.edges(estimate, local)):
            return []
        data = wire.encode_transforms(edges)
        # Also before listening: one sent just then may reach the new subscription.
        self._sent[hash(data[4:])] = None
        if len(self._sent) > 2 * DEPTH:
            self._sent = dict.fromkeys(list(self._sent)[DEPTH:])
        return [(self._outlet, data)]

    def review(self, now: float) -> None:
        """Say how the tree is shared."""
        if self._outlet:
            self._outlet.review()
            self._resolver.review(now, self._estimator.settings, self._estimator.findings)

    def _count_other_static_publishers(self) -> int:
        return max(self._static.count_publishers() - bool(self._earth), 0)

    def _is_still_listening(self, now: float) -> bool:
        """By the wall clock and by the node's, since a bag may play faster than life."""
        if self._company_since is None or self._resolver.is_joined:
            return False
        self._first_estimate = now if self._first_estimate is None else self._first_estimate
        waited = max(time.monotonic() - self._company_since, abs(now - self._first_estimate))
        return waited < _LISTEN_FIRST


def _transforms(data: bytes) -> list[messages.Transform]:
    try:
        return wire.decode_transforms(data)
    except wire.WireError:
        return []
