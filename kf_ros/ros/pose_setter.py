"""`set_pose` and `initialpose`: which frame a pose moves the robot in."""

from __future__ import annotations

from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.estimator.odom import OdomFrame
from kf_ros.models.geometry import to_euler
from kf_ros.ros.frames import Frames
from kf_ros.ros.tf_tree import Rigid
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import Pose
from kf_ros.sensors.mounts import unit_quaternion
from kf_ros.settings.values import MAX_POSITION


class PoseSetter:
    """Each method raises `InputError` for a pose that it cannot take."""

    def __init__(self, estimator: Estimator, frames: Frames, odom: OdomFrame) -> None:
        self._estimator, self._frames, self._odom = estimator, frames, odom

    def set_pose(self, pose: Pose) -> None:
        """Move the robot in the pose's frame. Its pose in the other frame stays."""
        settings, frame = self._estimator.settings, pose.frame.lstrip("/")
        if frame not in ("", settings.map_frame, settings.odom_frame):
            known = f"{settings.map_frame} or {settings.odom_frame}"
            raise InputError(f"a pose must be in {known}, not in {pose.frame}")
        if settings.is_lone_odom:
            self._estimator.set_pose(self._in_odom(pose) if frame == settings.map_frame else pose)
        elif frame != settings.odom_frame:
            self._estimator.set_pose(pose)
        elif self._frames.has_foreign_odom:
            raise InputError(
                f"another node publishes {frame} → {settings.base_link_frame}, so only that node "
                "can move the odom frame"
            )
        else:
            (x, y, z), orientation = _checked(pose)
            self._odom.place((x, y, 0.0 if settings.two_d_mode else z), to_euler(orientation)[2])

    def initial_pose(self, pose: Pose) -> None:
        """RViz's, which AMCL reads too: it never moves the odom frame."""
        settings = self._estimator.settings
        if not settings.is_lone_odom:
            self._estimator.set_pose(pose)
            return
        text = "initialpose: it is left to the node that has the map; set_pose moves the odom frame"
        self._estimator.findings.say(None, "initialpose_ignored", Level.NOTE, text)

    def _in_odom(self, in_map: Pose) -> Pose:
        """Through the other node's map → odom. Without one, the two frames are the same."""
        settings, now = self._estimator.settings, self._estimator.findings.now
        odom_from_map = self._frames.lookup(settings.odom_frame, settings.map_frame, now) or Rigid()
        position, orientation = map(tuple, odom_from_map.then(_checked(in_map)))
        return in_map._replace(frame="", position=position, orientation=orientation)


def _checked(pose: Pose) -> Rigid:
    orientation = unit_quaternion(pose.orientation)
    if orientation is None or not all(abs(value) <= MAX_POSITION for value in pose.position):
        raise InputError("a pose needs a finite position and an orientation")
    return Rigid(pose.position, orientation)
