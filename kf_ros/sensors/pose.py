"""A pose in the map frame: from SLAM, motion capture or a dual-antenna heading."""

from __future__ import annotations

import math

from kf_ros.models.geometry import Quaternion, inverse, multiply, to_euler, wrap
from kf_ros.models.protocol import Measurement
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import Heading, Odometry, Pose
from kf_ros.sensors.mounts import unit_quaternion
from kf_ros.sensors.reader import Reader, in_map
from kf_ros.settings.components import ANGLES, POSITION
from kf_ros.settings.values import MAX_POSITION

_NAMES = POSITION + ANGLES
_LIMITS = (MAX_POSITION,) * 3 + (math.tau,) * 3


class PoseReader(Reader):
    """The position is the sensor's own; the angles are turned into those of the base frame."""

    _orientation: Quaternion | None = None
    _stamp = -math.inf  # of that orientation

    def read(self, message: Pose | Odometry | Heading, stamp: float) -> Measurement | str:
        """The pose in a message."""
        mount = self.mount(message.child_frame if isinstance(message, Odometry) else "")
        angles, self._orientation, self._stamp = [math.nan] * 3, None, stamp
        if orientation := unit_quaternion(message.orientation):
            orientation = in_map(self.sensor, orientation, self._map_yaw(message))
            self._orientation = multiply(orientation, inverse(mount.base_from_sensor))
            angles[:] = to_euler(self._orientation)
        if isinstance(message, Heading):
            # Two antennas show no roll, and drivers leave the pitch out.
            if reason := self._frozen(stamp, message.orientation):
                return reason
            return self._measurement(stamp, mount, ("yaw",), angles[2:], (math.tau,), (0.0,))
        self._check_frame(message.frame.lstrip("/"))
        covariance = message.covariance if isinstance(message, Pose) else message.pose_covariance
        values = (*message.position, *angles)
        return self._measurement(stamp, mount, _NAMES, values, _LIMITS, covariance)

    def stated_yaw(self) -> float | None:
        """A fused and recent yaw, carried to the present by the robot's turn since."""
        turn = self._around.motion.turn_since(self._stamp)
        if self._orientation is None or turn is None or "yaw" not in self.sensor.fuse:
            return None
        return wrap(to_euler(self._orientation)[2] + turn)

    def _map_yaw(self, message: Pose | Odometry | Heading) -> float:
        """A heading counts from east, and a pose in the map from the map's own x axis."""
        settings = self._around.settings
        is_heading = isinstance(message, Heading) or (
            set(self.sensor.fuse) <= set(ANGLES)
            and (self.sensor.clockwise or message.frame.lstrip("/") != settings.world_frame)
        )
        return self._around.earth.map_yaw if is_heading else 0.0

    def _check_frame(self, frame: str) -> None:
        settings, fused = self._around.settings, set(self.sensor.fuse)
        if frame in ("", settings.world_frame) or fused <= set(ANGLES):
            return
        if fused <= {"z", "roll", "pitch"} and frame in (settings.map_frame, settings.odom_frame):
            return  # both are level, so a depth is the same in either
        parameter = "odom_frame" if settings.is_lone_odom else "map_frame"
        text = (
            f"its frame {frame!r} is fused as {settings.world_frame!r}. If they are the same, set "
            f"{parameter}; if not, only the pose's changes can be fused"
        )
        self.say("other_frame", Level.FAULT, text, differential=True)
