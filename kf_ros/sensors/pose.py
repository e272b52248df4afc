"""A pose in the map frame: from SLAM, motion capture or a dual-antenna heading."""

from __future__ import annotations

import math

from kf_ros.models.geometry import Quaternion, inverse, multiply, to_euler
from kf_ros.models.protocol import Measurement
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import Heading, Odometry, Pose
from kf_ros.sensors.mounts import unit_quaternion
from kf_ros.sensors.reader import MAX_POSITION, Reader, in_map
from kf_ros.settings.components import ANGLES, POSITION

_NAMES = POSITION + ANGLES
_LIMITS = (MAX_POSITION,) * 3 + (math.tau,) * 3


class PoseReader(Reader):
    """The position is the sensor's own; the angles are turned into those of the base frame."""

    _orientation: Quaternion | None = None

    def read(self, message: Pose | Odometry | Heading, stamp: float) -> Measurement | str:
        """The pose in a message."""
        mount = self.mount(message.child_frame if isinstance(message, Odometry) else "")
        angles, self._orientation = [math.nan] * 3, None
        if orientation := unit_quaternion(message.orientation):
            orientation = in_map(self.sensor, orientation)
            self._orientation = multiply(orientation, inverse(mount.base_from_sensor))
            angles[:] = to_euler(self._orientation)
        if isinstance(message, Heading):
            # Two antennas show no roll, and drivers leave the pitch out.
            if reason := self._frozen(stamp, message.orientation):
                return reason
            return self._measurement(stamp, mount, ("yaw",), angles[2:], (math.tau,), (0.0,))
        frame, map_frame = message.frame.lstrip("/"), self._around.map_frame
        if frame not in ("", map_frame) and not set(self.sensor.fuse) <= set(ANGLES):
            text = (
                f"its frame {message.frame!r} is taken to be {map_frame!r}. If it is, say so in "
                "map_frame; a frame of its own can give only the changes of a pose"
            )
            self.say("other_frame", Level.FAULT, text, differential=True)
        covariance = message.covariance if isinstance(message, Pose) else message.pose_covariance
        values = (*message.position, *angles)
        return self._measurement(stamp, mount, _NAMES, values, _LIMITS, covariance)

    def stated_yaw(self) -> float | None:
        """If it is fused."""
        fused = self._orientation and "yaw" in self.sensor.fuse
        return to_euler(self._orientation)[2] if self._orientation and fused else None
