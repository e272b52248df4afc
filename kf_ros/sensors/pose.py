"""A pose in the map frame: from SLAM, motion capture or a dual-antenna heading."""

from __future__ import annotations

import math

from kf_ros.models.geometry import from_yaw, inverse, multiply, to_euler
from kf_ros.models.protocol import Measurement
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import Odometry, Pose
from kf_ros.sensors.mounts import unit_quaternion
from kf_ros.sensors.reader import MAX_POSITION, Reader
from kf_ros.settings.components import ANGLES, POSITION

_NAMES = POSITION + ANGLES
_LIMITS = (MAX_POSITION,) * 3 + (math.tau,) * 3


class PoseReader(Reader):
    """The position is the sensor's own; the angles are turned into those of the base frame."""

    def read(self, message: Pose | Odometry, stamp: float) -> Measurement | str:
        """The pose in a message."""
        if isinstance(message, Pose):
            mount, covariance = self.mount(""), message.covariance
        else:
            mount, covariance = self.mount(message.child_frame), message.pose_covariance
        if message.frame.lstrip("/") not in ("", self._around.map_frame):
            text = f"its frame {message.frame!r} is taken to be {self._around.map_frame!r}"
            self.say("other_frame", Level.NOTE, text)
        angles = [math.nan] * 3
        if orientation := unit_quaternion(message.orientation):
            map_from_sensor = multiply(from_yaw(self.sensor.yaw_offset), orientation)
            angles[:] = to_euler(multiply(map_from_sensor, inverse(mount.base_from_sensor)))
        values = (*message.position, *angles)
        return self._measurement(stamp, mount, _NAMES, values, _LIMITS, covariance)
