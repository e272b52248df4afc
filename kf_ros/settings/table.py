"""The table of parameters. It declares them in ROS, checks YAML and generates the reference."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kf_ros.settings import values
from kf_ros.settings.components import DEFAULT_TOPIC
from kf_ros.settings.inertial import InertialSettings
from kf_ros.settings.linear import LinearSettings, NonlinearSettings
from kf_ros.settings.parameter import parameter
from kf_ros.settings.values import Array

_IMU = ("imu",)
_DELAYED = ("gnss", "gnss_velocity", "wheel")
_INERTIAL = ("inertial",)
_LINEAR = ("linear",)


@dataclass(frozen=True, eq=False)
class SensorSettings:
    """`<name>.*`, for each name in `sensors`."""

    name: str
    type: str = parameter("", "Kind of sensor. Defaults to its name.", choices=tuple(DEFAULT_TOPIC))
    topic: str = parameter("", "Topic to read. The default depends on the type.")
    enabled: bool = parameter(True, "Use this sensor's messages.", live=True)
    fuse: tuple[str, ...] = parameter(
        "", "Components to fuse: the rows of H and R.", parser=values.names
    )
    control: tuple[str, ...] = parameter(
        "",
        "Components of `fuse` that are the control input u. They have no row in H and D.",
        parser=values.names,
        models=("linear", "nonlinear"),
    )
    H: Array | None = parameter(
        "",
        "Measurement matrix. Unset: each component measures the state of the same name.",
        parser=values.matrix,
        live=True,
        models=_LINEAR,
    )
    D: Array | None = parameter(
        "",
        "Feedthrough matrix, with a column for each control input.",
        parser=values.matrix,
        live=True,
        models=_LINEAR,
    )
    shaping_numerator: Array | None = parameter(
        "",
        "Numerator of the filter that shapes coloured measurement noise. Unset: 1.",
        parser=values.matrix,
        models=_LINEAR,
        key="shaping.numerator",
    )
    shaping_denominator: Array | None = parameter(
        "",
        "That filter's denominator, in powers of s or z, highest first. Unset: no coloured noise.",
        parser=values.matrix,
        models=_LINEAR,
        key="shaping.denominator",
    )
    shaping_Q: Array | None = parameter(
        "",
        "The white noise that drives it, with a row for each row of H. Unset: 1.",
        parser=values.matrix,
        live=True,
        models=_LINEAR,
        key="shaping.Q",
    )
    R: Array = parameter(
        "",
        "Covariance of the fused components, used when a message gives none.",
        unit="SI units squared",
        parser=values.matrix,
        live=True,
    )
    force_R: bool = parameter(False, "Use R even when a message gives a covariance.", live=True)
    gate: float = parameter(
        0.9999,
        "Probability that a sound measurement passes the outlier gate. 1 turns the gate off.",
        limits=(0.5, 1.0),
        live=True,
    )
    mount_xyz: tuple[float, ...] | None = parameter(
        "",
        "Position of the sensor in the base frame. Overrides /tf_static.",
        unit="m",
        models=_INERTIAL,
        parser=values.triple,
    )
    mount_rpy: tuple[float, ...] | None = parameter(
        "",
        "Roll, pitch and yaw of the sensor in the base frame. Overrides /tf_static.",
        unit="rad",
        parser=values.triple,
    )
    time_offset: float = parameter(
        0.0, "Added to every stamp.", unit="s", limits=(-5e9, 5e9), live=True
    )
    use_receipt_time: bool = parameter(
        False, "Ignore the stamps and use the time of arrival.", live=True
    )
    intermittent: bool = parameter(
        False,
        "Pauses are normal, as with AMCL at rest or a tag out of view, and are not reported.",
        live=True,
    )
    accel_scale: float = parameter(
        1.0,
        "Multiplies the acceleration: 9.80665 for a driver that reports g.",
        limits=(-1e3, 1e3),
        sensor_types=_IMU,
        live=True,
    )
    gyro_scale: float = parameter(
        1.0,
        "Multiplies the angular velocity: 0.0174533 for a driver that reports degrees.",
        limits=(-1e3, 1e3),
        sensor_types=_IMU,
        live=True,
    )
    gravity_removed: bool = parameter(
        False,
        "The driver has taken gravity out. It is put back along the message's orientation.",
        sensor_types=_IMU,
        live=True,
    )
    use_flagged_data: bool = parameter(
        False,
        "Use a gyro or accelerometer whose covariance starts with -1.",
        sensor_types=_IMU,
        live=True,
    )
    orientation_frame: str = parameter(
        "enu",
        "World frame of the message's orientation.",
        choices=("enu", "ned"),
        sensor_types=_IMU,
        live=True,
    )
    yaw_offset: float = parameter(
        0.0,
        "Added to the reported yaw, so that 0 is east.",
        unit="rad",
        limits=(-6.3, 6.3),
        sensor_types=("imu", "pose"),
        live=True,
    )
    clockwise: bool = parameter(
        False,
        "The yaw is a bearing: clockwise from north. `yaw_offset` is added after converting it.",
        sensor_types=("imu", "pose"),
        live=True,
    )
    differential: bool = parameter(
        False,
        "The pose drifts, as odometry does, so only its changes are fused. R is then that of "
        "speed and turn rate.",
        sensor_types=("pose",),
    )
    turn_scale: float = parameter(
        1.0,
        "Multiplies the turn rate: below 1 for a skid-steer base.",
        limits=(-100.0, 100.0),
        sensor_types=("wheel",),
    )
    field_scale: float = parameter(
        1.0,
        "Multiplies the field: 0.0001 for a driver that reports gauss.",
        limits=(1e-12, 1e6),
        sensor_types=("magnetometer",),
        live=True,
    )
    declination: float | None = parameter(
        "",
        "How far magnetic north lies east of true north. Unset: the World Magnetic Model's, "
        "refined by the track.",
        unit="rad",
        parser=values.optional_angle,
        models=_INERTIAL,
        sensor_types=("magnetometer",),
    )
    pressure_scale: float = parameter(
        1.0,
        "Multiplies the pressure: 100 for a driver that reports hectopascals.",
        limits=(1e-6, 1e6),
        sensor_types=("barometer",),
        live=True,
    )
    accept_unknown_status: bool = parameter(
        False, "Use fixes whose status is -2 (unknown).", sensor_types=("gnss",), live=True
    )
    delay: float = parameter(
        0.0,
        "First guess of how late the stamps are. The filter refines it.",
        unit="s",
        limits=(-0.5, 1.5),
        models=_INERTIAL,
        sensor_types=_DELAYED,
    )
    delay_sigma: float = parameter(
        0.15,
        "Uncertainty of that guess. 0 keeps the delay fixed.",
        unit="s",
        limits=(0.0, 1.0),
        models=_INERTIAL,
        sensor_types=_DELAYED,
    )
    correlation_time: float = parameter(
        150.0,
        "How long the sensor's slow error lasts; for a pose, the default is 5. 0 takes each "
        "message's error as independent, with exactly the stated covariance.",
        unit="s",
        limits=(0.0, 1e5),
        sensor_types=("gnss", "pose"),
        live=True,
    )


@dataclass(frozen=True, eq=False)
class Settings:
    """Every parameter, checked. Build it with `load`."""

    given: Mapping[str, Any]  # what the user set, by parameter name
    unknown: Mapping[str, str]  # a complaint about each given name that has no effect
    sensors: tuple[SensorSettings, ...]
    inertial: InertialSettings
    linear: LinearSettings
    nonlinear: NonlinearSettings
    model: str = parameter(
        "inertial", "Which filter runs.", choices=("inertial", "linear", "nonlinear")
    )
    platform: str = parameter(
        "generic",
        "A wheeled platform neither slides sideways nor lifts off, which slows drift.",
        choices=("generic", "wheeled"),
        models=_INERTIAL,
    )
    frequency: float = parameter(
        50.0, "Rate of the output.", unit="Hz", limits=(1.0, 1000.0), live=True
    )
    steady_state: bool = parameter(False, "Use constant gains (linear model).", live=True)
    two_d_mode: bool = parameter(False, "Publish height, roll and pitch as zero.")
    datum: tuple[float, ...] | None = parameter(
        "",
        "Latitude, longitude and altitude of the map's origin. Unset: the first fixes that agree.",
        unit="°, °, m",
        parser=values.triple,
    )
    map_yaw: float = parameter(
        0.0,
        "The angle from east to the map's x axis, anticlockwise, for a map that SLAM made.",
        unit="rad",
        limits=(-6.3, 6.3),
    )
    initial_pose: tuple[float, ...] | None = parameter(
        "",
        "x, y, z, roll, pitch and yaw of the base in the world frame, at the start. Sensors "
        "that measure the pose overrule it. Roll and pitch always come from gravity.",
        unit="m, rad",
        parser=values.pose,
        models=_INERTIAL,
    )
    map_frame: str = parameter(
        "map",
        "The level frame at the datum: east-north-up, turned by `map_yaw`.",
        parser=values.frame,
    )
    odom_frame: str = parameter("odom", "The frame that never jumps.", parser=values.frame)
    base_link_frame: str = parameter("base_link", "The robot's frame.", parser=values.frame)
    world_frame: str = parameter(
        "",
        "The frame of odometry/filtered. Unset: `map_frame`. Set it to odom to leave "
        "map → odom to AMCL or SLAM: the node is then a lone odom filter.",
        parser=values.optional_frame,
    )
    earth_frame: str = parameter("earth", "The Earth-centred frame (ECEF).", parser=values.frame)
    utm_frame: str = parameter("utm", "The grid of the datum's UTM zone.", parser=values.frame)
    publish_map_tf: bool = parameter(
        True, "Publish map → odom, unless `world_frame` is odom.", live=True
    )
    publish_odom_tf: bool = parameter(
        True, "Publish odom → base_link, unless another node does.", live=True
    )
    publish_earth_tf: bool = parameter(False, "Publish earth → map, once there is a datum.")
    publish_utm_tf: bool = parameter(False, "Publish map → utm, once there is a datum.")
    transform_time_offset: float = parameter(
        0.0, "Added to the stamps of both TF edges.", unit="s", limits=(-10.0, 10.0), live=True
    )
    state_file: str = parameter(
        "",
        "Where the node keeps its datum, heading and calibration over a restart. Unset: nowhere.",
    )
    history: float = parameter(
        2.0, "How late a message may be and still be fused.", unit="s", limits=(0.1, 30.0)
    )
    sensor_names: tuple[str, ...] = parameter(
        "imu gnss", "Names of the sensors.", parser=values.names, key="sensors"
    )

    @property
    def is_lone_odom(self) -> bool:
        """Whether the filter works in the odom frame, and has no map."""
        return self.world_frame == self.odom_frame
