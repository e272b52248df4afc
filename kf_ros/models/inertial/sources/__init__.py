"""Everything that corrects the filter: one file for each sensor, and for each assumption."""

from __future__ import annotations

from kf_ros.models.inertial.sources.barometer import Barometer
from kf_ros.models.inertial.sources.imu import Imu
from kf_ros.models.inertial.sources.level import Level
from kf_ros.models.inertial.sources.magnetometer import Magnetometer
from kf_ros.models.inertial.sources.motion_prior import MotionPrior
from kf_ros.models.inertial.sources.orientation import Orientation
from kf_ros.models.inertial.sources.pose import Heading, Pose
from kf_ros.models.inertial.sources.receiver import Receiver
from kf_ros.models.inertial.sources.receiver_velocity import ReceiverVelocity
from kf_ros.models.inertial.sources.relative_pose import RelativePose
from kf_ros.models.inertial.sources.rolling import Rolling
from kf_ros.models.inertial.sources.source import Assumption, Rig, Source
from kf_ros.models.inertial.sources.standstill import Standstill
from kf_ros.models.inertial.sources.straight import Straight
from kf_ros.models.inertial.sources.wheels import Wheels
from kf_ros.settings.components import ANGLES

__all__ = ["Assumption", "Rig", "Source", "create"]

_BY_TYPE: dict[str, type[Source]] = {
    "imu": Orientation,
    "gnss": Receiver,
    "gnss_velocity": ReceiverVelocity,
    "wheel": Wheels,
    "pose": Pose,
    "magnetometer": Magnetometer,
    "barometer": Barometer,
}


def create(rig: Rig) -> list[Source]:
    """The sources that the settings ask for. Each adds its states to the rig's layout."""
    sources: list[Source] = [Standstill(rig), Level(rig), MotionPrior(rig)]
    if rig.layout.has_imu:
        sources.append(Imu(rig))
    if rig.wheeled:
        sources += [Rolling(rig), Straight(rig)]
    for sensor in rig.settings.sensors:
        kind = RelativePose if sensor.differential else _BY_TYPE[sensor.type]
        if kind is Pose and set(sensor.fuse) <= set(ANGLES):
            kind = Heading
        sources.append(kind(sensor, rig))
    return sources
