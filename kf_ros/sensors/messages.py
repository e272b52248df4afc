"""The ROS messages that the estimator reads, as plain tuples that need no ROS.

Stamps are seconds, quaternions are (x, y, z, w) as in ROS, and covariances are flat and row-major.
Nothing here is checked: a field holds whatever the driver sent.
"""

from __future__ import annotations

from typing import NamedTuple

Floats = tuple[float, ...]


class Imu(NamedTuple):
    """sensor_msgs/Imu."""

    stamp: float
    frame: str
    orientation: Floats
    orientation_covariance: Floats
    angular_velocity: Floats
    angular_velocity_covariance: Floats
    acceleration: Floats
    acceleration_covariance: Floats


class Fix(NamedTuple):
    """sensor_msgs/NavSatFix."""

    stamp: float
    frame: str
    status: int
    latitude: float
    longitude: float
    altitude: float
    covariance: Floats
    covariance_type: int


class Twist(NamedTuple):
    """geometry_msgs/TwistWithCovarianceStamped, or TwistStamped with a zero covariance."""

    stamp: float
    frame: str
    linear: Floats
    angular: Floats
    covariance: Floats


class Pose(NamedTuple):
    """geometry_msgs/PoseWithCovarianceStamped, or PoseStamped with a zero covariance."""

    stamp: float
    frame: str
    position: Floats
    orientation: Floats
    covariance: Floats


class Odometry(NamedTuple):
    """nav_msgs/Odometry."""

    stamp: float
    frame: str
    child_frame: str
    position: Floats
    orientation: Floats
    pose_covariance: Floats
    linear: Floats
    angular: Floats
    twist_covariance: Floats


class Heading(NamedTuple):
    """geometry_msgs/QuaternionStamped."""

    stamp: float
    frame: str
    orientation: Floats


class MagneticField(NamedTuple):
    """sensor_msgs/MagneticField, in tesla."""

    stamp: float
    frame: str
    field: Floats
    covariance: Floats


class Pressure(NamedTuple):
    """sensor_msgs/FluidPressure, in pascals."""

    stamp: float
    frame: str
    pressure: float
    variance: float


class Values(NamedTuple):
    """No ROS message: some of a sensor's fused components, in the order of its `fuse`."""

    stamp: float
    frame: str
    components: tuple[str, ...]
    values: Floats


class Transform(NamedTuple):
    """One geometry_msgs/TransformStamped: the pose of `child_frame` in `frame`."""

    stamp: float
    frame: str
    child_frame: str
    translation: Floats
    rotation: Floats


Message = Imu | Fix | Twist | Pose | Odometry | Heading | MagneticField | Pressure | Values

IMU = "sensor_msgs/msg/Imu"
FIX = "sensor_msgs/msg/NavSatFix"
TWIST = "geometry_msgs/msg/TwistWithCovarianceStamped"
BARE_TWIST = "geometry_msgs/msg/TwistStamped"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
BARE_POSE = "geometry_msgs/msg/PoseStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
MAGNETIC_FIELD = "sensor_msgs/msg/MagneticField"
PRESSURE = "sensor_msgs/msg/FluidPressure"
TRANSFORMS = "tf2_msgs/msg/TFMessage"

# The message types that each sensor type reads, the usual one first.
ACCEPTED_TYPES: dict[str, tuple[str, ...]] = {
    "imu": (IMU,),
    "gnss": (FIX,),
    "gnss_velocity": (TWIST, BARE_TWIST),
    "wheel": (ODOMETRY, TWIST, BARE_TWIST),
    "pose": (POSE, BARE_POSE, ODOMETRY, QUATERNION),
    "magnetometer": (MAGNETIC_FIELD,),
    "barometer": (PRESSURE,),
}
