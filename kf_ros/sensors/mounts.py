"""Where each sensor sits on the robot, from /tf_static and from parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable

from kf_ros.models.geometry import (
    Quaternion,
    add,
    from_euler,
    inverse,
    multiply,
    normalized,
    rotate,
    unrotate,
)
from kf_ros.models.protocol import Mount
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.messages import Floats, Transform
from kf_ros.settings import SensorSettings
from kf_ros.settings.loading import MAX_LEVER_ARM

MAX_FRAMES = 4096
_MAX_DEPTH = 64  # of a chain of transforms; also ends a loop


def unit_quaternion(q: Floats) -> Quaternion | None:
    """`q` at unit length, or None if it is zero or not finite."""
    return normalized(q) if 1e-6 < math.hypot(*q) < 1e100 else None


class Mounts:
    """The static transforms heard so far."""

    def __init__(self, base_frame: str, findings: Findings) -> None:
        self.version = 0  # changes whenever a look-up might
        self._base_frame, self._findings = base_frame, findings
        self._parents: dict[str, tuple[str, Mount]] = {}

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

    def of(self, sensor: SensorSettings, frame: str) -> Mount:
        """The sensor's pose in the base frame. Parameters win over /tf_static."""
        mount = self._lookup(frame.lstrip("/")) or Mount()
        return Mount(
            sensor.mount_xyz or mount.position,
            from_euler(*sensor.mount_rpy) if sensor.mount_rpy else mount.base_from_sensor,
        )

    def is_cut_off(self, frame: str) -> bool:
        """There are static transforms, but none leads from the base to `frame`."""
        return bool(self._parents and frame.lstrip("/")) and not self._lookup(frame.lstrip("/"))

    def _lookup(self, frame: str) -> Mount | None:
        base_root, base = self._in_root(self._base_frame)
        root, sensor = self._in_root(frame)
        position = unrotate(base.base_from_sensor, add(sensor.position, base.position, -1.0))
        if root != base_root or math.hypot(*position) > MAX_LEVER_ARM:
            return None
        return Mount(position, multiply(inverse(base.base_from_sensor), sensor.base_from_sensor))

    def _in_root(self, frame: str) -> tuple[str, Mount]:
        pose = Mount()
        for _ in range(_MAX_DEPTH):
            if frame not in self._parents:
                break
            frame, link = self._parents[frame]
            pose = Mount(
                add(link.position, rotate(link.base_from_sensor, pose.position)),
                multiply(link.base_from_sensor, pose.base_from_sensor),
            )
        return frame, pose
