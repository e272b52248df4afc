"""Where each sensor sits on the robot, from TF and from parameters."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable

from kf_ros.models.geometry import (
    Quaternion,
    add,
    from_euler,
    inverse,
    multiply,
    normalized,
    rotate,
    to_rotation_vector,
    unrotate,
)
from kf_ros.models.protocol import Mount
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.messages import Floats, Transform
from kf_ros.settings import SensorSettings
from kf_ros.settings.loading import MAX_LEVER_ARM

MAX_FRAMES = 4096
_TF2_TOLERANCE = 0.01  # of a quaternion's squared norm
_RIGID = (0.05, 0.035)  # m and rad that a mounting may move without harm: a suspension's travel


def unit_quaternion(q: Floats) -> Quaternion | None:
    """`q` at unit length, or None if it is zero or not finite."""
    return normalized(q) if 1e-6 < math.hypot(*q) < 1e100 else None


def tf2_refusal(transform: Transform) -> str:
    """Why tf2 drops a transform for its rotation, in words. Empty if it does not."""
    squared = sum(value * value for value in transform.rotation)
    if abs(squared - 1.0) < _TF2_TOLERANCE:
        return ""
    return (
        f"{transform.frame.lstrip('/')} → {transform.child_frame.lstrip('/')} has a quaternion "
        f"whose squared norm is {squared:.3g} and not 1, so tf2 drops it and no other node has it"
    )


class Mounts:
    """The transforms heard so far."""

    def __init__(self, base_frame: str, findings: Findings) -> None:
        self.version = 0  # changes whenever a look-up might
        self._base_frame, self._findings = base_frame, findings
        self._parents: dict[str, tuple[str, Mount]] = {}
        self._moving: dict[str, tuple[str, Mount]] = {}  # from /tf, as each was first heard
        self._relied_on: set[str] = set()  # the children in `_moving` that place a sensor

    def add(self, transforms: Iterable[Transform]) -> None:
        """Take the transforms of one /tf_static message."""
        for transform in transforms:
            parent, child = transform.frame.lstrip("/"), transform.child_frame.lstrip("/")
            rotation = unit_quaternion(transform.rotation)
            if rotation is None or not math.hypot(*transform.translation) < 1e8:
                text = f"/tf_static: {parent} → {child} is not a finite transform, and is ignored"
                self._findings.say(None, "bad_transform", Level.WARNING, text)
            elif child not in self._parents and len(self._parents) >= MAX_FRAMES:
                text = f"/tf_static: frames beyond the first {MAX_FRAMES} are ignored"
                self._findings.say(None, "too_many_frames", Level.WARNING, text)
            else:
                self._parents[child] = (parent, Mount(transform.translation, rotation))
                self.version += 1
                if refusal := tf2_refusal(transform):  # still the best guess of a mounting
                    text = f"/tf_static: {refusal}. It is still used for a sensor's mounting"
                    self._findings.say(None, "bad_transform", Level.WARNING, text)

    def add_moving(self, transforms: Iterable[Transform], world: Collection[str]) -> None:
        """Take the latest transforms of /tf, but for those that touch the `world` frames.

        Some robots publish fixed joints there. The filter needs rigid mountings, so each edge
        keeps its first value.
        """
        for transform in transforms:
            parent, child = transform.frame.lstrip("/"), transform.child_frame.lstrip("/")
            first = self._moving.get(child)
            if (first and child not in self._relied_on) or parent in world or child in world:
                continue
            rotation = unit_quaternion(transform.rotation)
            if rotation is None or not math.hypot(*transform.translation) < 1e8:
                continue
            link = Mount(transform.translation, rotation)
            if first is None:
                self._moving[child] = (parent, link)
                self.version += 1
            elif _has_moved(first[1], link):
                text = (
                    f"/tf: {parent} → {child} has moved, but a sensor is mounted through it and "
                    "is taken to be rigid. Choose a base_link_frame that is fixed to the sensors"
                )
                self._findings.say(None, "moving_mount", Level.WARNING, text)

    def of(self, sensor: SensorSettings, frame: str) -> Mount:
        """The sensor's pose in the base frame. Parameters win over TF."""
        mount = self._lookup(frame.lstrip("/")) or Mount()
        return Mount(
            sensor.mount_xyz or mount.position,
            from_euler(*sensor.mount_rpy) if sensor.mount_rpy else mount.base_from_sensor,
        )

    def is_cut_off(self, frame: str) -> bool:
        """There are static transforms, but none leads from the base to `frame`."""
        return bool(self._parents and frame.lstrip("/")) and not self._lookup(frame.lstrip("/"))

    def _lookup(self, frame: str) -> Mount | None:
        bases, sensors = self._in_ancestors(self._base_frame), self._in_ancestors(frame)
        common = next((ancestor for ancestor in sensors if ancestor in bases), None)
        if common is None:
            return None
        base, sensor = bases[common], sensors[common]
        position = unrotate(base.base_from_sensor, add(sensor.position, base.position, -1.0))
        if math.hypot(*position) > MAX_LEVER_ARM:
            return None
        for lineage in (list(bases), list(sensors)):
            self._relied_on.update(set(lineage[: lineage.index(common)]) - self._parents.keys())
        return Mount(position, multiply(inverse(base.base_from_sensor), sensor.base_from_sensor))

    def _in_ancestors(self, frame: str) -> dict[str, Mount]:
        """The pose of `frame` in itself, and in each frame above it."""
        poses, pose = {}, Mount()
        while frame not in poses:
            poses[frame] = pose
            if (edge := self._parents.get(frame) or self._moving.get(frame)) is None:
                break
            frame, link = edge
            pose = Mount(
                add(link.position, rotate(link.base_from_sensor, pose.position)),
                multiply(link.base_from_sensor, pose.base_from_sensor),
            )
        return poses


def _has_moved(first: Mount, last: Mount) -> bool:
    turn = to_rotation_vector(multiply(inverse(first.base_from_sensor), last.base_from_sensor))
    return math.dist(first.position, last.position) > _RIGID[0] or math.hypot(*turn) > _RIGID[1]
