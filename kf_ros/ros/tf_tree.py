"""The transforms that other nodes publish, looked up as tf2 does. This file imports without ROS."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple

from kf_ros.models import geometry
from kf_ros.models.geometry import IDENTITY, ZERO, Quaternion, Vector
from kf_ros.sensors.messages import Transform
from kf_ros.sensors.mounts import MAX_FRAMES, tf2_refusal, unit_quaternion

IN_STEP = 2.0  # s by which a moving edge's last stamp may differ from the present
_SILENT = 3.0  # s without a message, after which a moving edge gives way to a rival
_RESTART = 1.0  # s backwards; an edge's stamps that go back further come from a clock that did
_MAX_SAMPLES = 4000  # of one edge; half of them cover IN_STEP at 1000 Hz
_MAX_PARENTS = 8  # of one frame


class Rigid(NamedTuple):
    """The pose of one frame in another."""

    translation: Vector = ZERO
    rotation: Quaternion = IDENTITY

    def then(self, child: Rigid) -> Rigid:
        """The pose of a frame that is at `child` in this one."""
        return Rigid(
            geometry.add(self.translation, geometry.rotate(self.rotation, child.translation)),
            geometry.normalized(geometry.multiply(self.rotation, child.rotation)),
        )

    def inverse(self) -> Rigid:
        """The parent's pose in this frame."""
        back = geometry.unrotate(self.rotation, self.translation)
        return Rigid(geometry.scale(back, -1.0), geometry.inverse(self.rotation))

    def towards(self, other: Rigid, share: float) -> Rigid:
        """A pose between this one and `other`, or beyond it for a share above 1."""
        step = geometry.add(other.translation, self.translation, -1.0)
        turn = geometry.multiply(other.rotation, geometry.inverse(self.rotation))
        part = geometry.from_rotation_vector(geometry.to_rotation_vector(turn), share)
        return Rigid(
            geometry.add(self.translation, step, share), geometry.multiply(part, self.rotation)
        )


class Trail:
    """The recent poses of one frame in another."""

    def __init__(self) -> None:
        self.stamps: list[float] = []
        self.poses: list[Rigid] = []

    def add(self, stamp: float, pose: Rigid) -> None:
        """Take a pose, in any order."""
        stamps, poses = self.stamps, self.poses
        if not stamps or stamp > stamps[-1]:
            stamps.append(stamp)
            poses.append(pose)
        elif stamp < stamps[-1] - _RESTART:
            stamps[:], poses[:] = [stamp], [pose]
        else:
            start = bisect_left(stamps, stamp)
            end = start + (stamps[start] == stamp)
            stamps[start:end], poses[start:end] = [stamp], [pose]
        if len(stamps) > _MAX_SAMPLES:
            del stamps[: _MAX_SAMPLES // 2], poses[: _MAX_SAMPLES // 2]

    def at(self, stamp: float) -> Rigid:
        """Interpolated, and held beyond either end."""
        stamps = self.stamps
        if stamp >= stamps[-1]:
            return self.poses[-1]
        after = bisect_left(stamps, stamp)
        if after == 0:
            return self.poses[0]
        start, end = stamps[after - 1], stamps[after]
        return self.poses[after - 1].towards(self.poses[after], (stamp - start) / (end - start))


class Edge(Trail):
    """One publisher's claim that `child` hangs from `parent`."""

    def __init__(self, parent: str, child: str, static: bool, turn: int) -> None:
        super().__init__()
        self.parent, self.child, self.static = parent, child, static
        self.first_turn = self.last_turn = turn  # in the order of arrival, which never goes back
        self.last_heard = 0.0

    def __str__(self) -> str:
        return f"{self.parent} → {self.child}"

    def is_in_step(self, now: float) -> bool:
        """It moves, and its stamps can be matched with ours."""
        return not self.static and abs(now - self.stamps[-1]) <= IN_STEP

    def is_silent(self, now: float) -> bool:
        """Its publisher seems to have stopped."""
        return not self.static and abs(now - self.last_heard) > _SILENT


class Path(NamedTuple):
    """The edges from the common ancestor of two frames down to each."""

    to_source: tuple[Edge, ...]
    to_target: tuple[Edge, ...]
    moving: tuple[Edge, ...]  # those of both that are not static

    def common_time(self, now: float) -> float:
        """The latest time up to `now` that every edge in step has reached."""
        stamp = now
        for edge in self.moving:
            if edge.stamps[-1] < stamp and edge.is_in_step(now):
                stamp = edge.stamps[-1]
        return stamp

    def at(self, stamp: float, now: float) -> Rigid:
        """The target's pose in the source. An edge that is out of step gives its latest pose."""
        target = _composed(self.to_target, stamp, now)
        if not self.to_source:
            return target
        return _composed(self.to_source, stamp, now).inverse().then(target)

    def predicted(self, now: float) -> Rigid:
        """The same for the present, if the edges go on as they last moved."""
        stamp = self.common_time(now)
        last = self.at(stamp, now)
        return self.at(2.0 * stamp - now, now).towards(last, 2.0) if stamp < now else last


def _composed(edges: tuple[Edge, ...], stamp: float, now: float) -> Rigid:
    total = None
    for edge in edges:
        pose = edge.at(stamp) if edge.is_in_step(now) else edge.poses[-1]
        total = total.then(pose) if total else pose
    return total or Rigid()


class Tree:
    """Only `leaves` and the frames above them get a history, since most of /tf is joints."""

    def __init__(self, leaves: Iterable[str]) -> None:
        self.version = 0  # changes with the shape of the tree
        self.latest: dict[str, Transform] = {}  # the last from /tf, by its child
        self._claims: dict[str, list[Edge]] = {}  # by child; the last is the one that counts
        self._dropped: dict[str, tuple[str, float]] = {}  # by child: why, and when unless static
        self._watched = set(leaves)
        self._turn = 0
        self._unseen: list[str] = []  # parents of watched frames, not yet watched themselves

    def add_moving(self, transforms: Iterable[Transform], now: float) -> None:
        """Take a message of /tf."""
        for transform in transforms:
            child = transform.child_frame.lstrip("/")
            if child in self.latest or len(self.latest) < MAX_FRAMES:
                self.latest[child] = transform
            if child in self._watched:
                self._add(transform, False, now)
        self._watch_new_ancestors(now)

    def add_static(self, transforms: Iterable[Transform], now: float, *, replace: bool) -> None:
        """Take a message of /tf_static. With `replace`, it outdates the earlier ones' parents."""
        added = [edge for transform in transforms if (edge := self._add(transform, True, now))]
        for child in {edge.child for edge in added} if replace else ():
            self._keep(child, [e for e in self._claims[child] if e in added or not e.static])
        self._watch_new_ancestors(now)

    def forget_outdated(self) -> None:
        """Keep only the last static parent of each frame, as tf2 does."""
        for child, claims in list(self._claims.items()):
            outdated = [edge for edge in claims if edge.static][:-1]
            self._keep(child, [edge for edge in claims if edge not in outdated])

    def forget_silent(self, now: float, unless_alone: Iterable[Edge]) -> None:
        """Drop the edges that have stopped. Some stay for as long as nothing takes their place."""
        needed = list(unless_alone)
        for child in self._watched & self._claims.keys():
            claims = self._claims[child]
            live = [edge for edge in claims if not edge.is_silent(now)]
            self._keep(child, live or [edge for edge in claims if edge in needed])

    def above(self, frame: str) -> list[Edge]:
        """The edges from `frame` up to its root, or once around a loop."""
        edges: dict[str, Edge] = {}
        while frame in self._claims and frame not in edges:
            edges[frame] = self._claims[frame][-1]
            frame = edges[frame].parent
        return list(edges.values())

    def lineage(self, frame: str) -> list[str]:
        """`frame` and its ancestors. In a loop, the last is there twice."""
        return [frame, *(edge.parent for edge in self.above(frame))]

    def path(self, source: str, target: str) -> Path | None:
        """None where the two are not joined."""
        sources = self.lineage(source)
        for depth, frame in enumerate(self.lineage(target)):
            if frame in sources:
                to_source = self.above(source)[: sources.index(frame)][::-1]
                to_target = self.above(target)[:depth][::-1]
                moving = [edge for edge in to_target + to_source if not edge.static]
                return Path(tuple(to_source), tuple(to_target), tuple(moving))
        return None

    def rivals(self, frame: str) -> list[Edge]:
        """The edges that give `frame` a parent at the same time, if there are several."""
        claims = self._claims.get(frame, [])
        start = max((edge.first_turn for edge in claims), default=0)
        lasting = [edge for edge in claims if edge.static or edge.last_turn >= start]
        return lasting if len({edge.parent for edge in lasting}) > 1 else []

    def dropped(self, now: float) -> list[str]:
        """A sentence for each edge that is being sent, but that tf2 drops for its rotation."""
        current = self._dropped.values()
        return [why for why, heard in current if math.isinf(heard) or abs(now - heard) < _SILENT]

    def _add(self, transform: Transform, static: bool, now: float) -> Edge | None:
        """None for a transform that tf2 would refuse too."""
        parent, child = transform.frame.lstrip("/"), transform.child_frame.lstrip("/")
        if refusal := tf2_refusal(transform):
            if child in self._dropped or len(self._dropped) < MAX_FRAMES:
                topic = "/tf_static" if static else "/tf"
                self._dropped[child] = (f"{topic}: {refusal}", math.inf if static else now)
            return None
        if static:
            self._dropped.pop(child, None)
        rotation = unit_quaternion(transform.rotation)
        finite = math.hypot(*transform.translation) < 1e8
        if not (rotation and finite and parent and child) or parent == child:
            return None
        claims = self._claims.get(child, [])
        if not claims and len(self._claims) >= MAX_FRAMES and child not in self._watched:
            return None
        edge = next((e for e in claims if e.parent == parent and e.static == static), None)
        self._turn += 1
        is_new, edge = edge is None, edge or Edge(parent, child, static, self._turn)
        edge.add(0.0 if static else transform.stamp, Rigid(transform.translation, rotation))
        edge.last_heard, edge.last_turn = now, self._turn
        if is_new or static:
            # In tf2 a moving edge overwrites a static one with each message.
            claims = [other for other in claims if other is not edge][1 - _MAX_PARENTS :]
            self._claims[child] = sorted([*claims, edge], key=lambda claim: not claim.static)
            self.version += 1
            if child in self._watched and parent not in self._watched:
                self._unseen.append(parent)
        return edge

    def _watch_new_ancestors(self, now: float) -> None:
        while self._unseen:
            frame = self._unseen.pop()
            if frame not in self._watched and len(self._watched) < MAX_FRAMES:
                self._watched.add(frame)
                self._unseen += [edge.parent for edge in self._claims.get(frame, ())]
                if frame in self.latest:
                    self._add(self.latest[frame], False, now)

    def _keep(self, child: str, claims: list[Edge]) -> None:
        if len(claims) != len(self._claims[child]):
            self._claims[child] = claims
            self.version += 1
        if not claims:
            del self._claims[child]
