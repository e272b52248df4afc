"""Common `*_config` patterns: imported, run on a simulated robot, and held against the truth."""

import math

import numpy as np
import pytest

from kf_ros.models.geometry import to_euler
from kf_ros.offline.importing import convert
from kf_ros.offline.simulation import truth_at
from support.driving import drive, messages
from support.situations import faults, robot

STATES = "x y z roll pitch yaw vx vy vz wx wy wz ax ay az".split()  # noqa: SIM905
STILL = (0.0, 0.0, 0.0)
SOURCES = {"odom": "wheel", "imu": "imu", "slam": "pose", "amcl_pose": "pose", "depth": "pose"}
SOURCES |= {"lidar": "wheel", "gps/fix": "gnss"}


def simulated(heading):
    aids = {"imu_orientation": True, "orientation_sigma": 0.002, "pose_rate": 5.0}
    aids |= {"pose_position_sigma": 0.02, "pose_orientation_sigma": 0.01}
    return robot(heading=heading, duration=27, imu_rate=25.0, wheel_yaw_rate_sigma=0.01, **aids)


def ekf(world="odom", **given):
    """An input is written as `odom0="topic: x y"`."""
    section = {"world_frame": world, "two_d_mode": True}
    for key, value in given.items():
        section[key] = value
        if isinstance(value, str):
            section[key], fused = value.split(":")
            section[f"{key}_config"] = [state in fused.split() for state in STATES]
    return section


def replayed(nodes, heading=0.0, changes=None):
    """Each imported sensor gets the simulated stream for its topic, after any change to it."""
    given, scenario, stream = convert(nodes)["parameters"], simulated(heading), []
    topics = {name: given[f"{name}.topic"] for name in given["sensors"].split()}
    for received, source, message in messages(scenario):
        for name, topic in topics.items():
            if SOURCES[topic] == source and (sent := (changes or {}).get(topic, same)(message)):
                stream.append((received, name, sent))
    result = drive(scenario, stream, **{"datum": ""} | given)
    result.assert_sound()
    assert not faults(result)
    return result


def same(message):
    return message


def in_odom(pose):
    return pose._replace(frame="odom")


def orientation_only(imu):
    return imu._replace(angular_velocity=STILL, acceleration=STILL)


def flagged(imu):
    absent = (-1.0,) + (0.0,) * 8
    marks = {"angular_velocity_covariance": absent, "acceleration_covariance": absent}
    return orientation_only(imu)._replace(**marks)


def gyro_only(imu):
    return imu._replace(acceleration=STILL, acceleration_covariance=(-1.0,) + (0.0,) * 8)


def no_twist(odometry):
    return odometry._replace(linear=STILL, angular=STILL)


def assert_follows(result, metres=0.8, degrees=3.0, offset=(0.0, 0.0), turn=0.0):
    """The output is the truth, seen from a frame that is turned and shifted."""
    late = [e for e in result.estimates if e.stamp > result.scenario.start + 2.0]
    truth = truth_at(result.scenario, [e.stamp for e in late])
    true = truth.position[:, :2] @ (1, 1j) * np.exp(1j * turn) + complex(*offset)
    assert np.abs([complex(*e.position[:2]) for e in late] - true).max() < metres
    yaws = [
        to_euler(e.orientation)[2] - to_euler(q)[2]
        for e, q in zip(late, truth.orientation, strict=True)
    ]
    assert np.abs(np.angle(np.exp(1j * (np.array(yaws) - turn)))).max() < math.radians(degrees)


@pytest.mark.parametrize(
    ("inputs", "changes"),
    [
        ({"odom0": "odom: vx vy wz", "imu0": "imu: wz"}, {}),
        ({"odom0": "odom: vx", "imu0": "imu: wz ax"}, {}),
        ({"odom0": "odom: vx", "imu0": "imu: wz"}, {"imu": gyro_only}),
        ({"odom0": "odom: x y yaw", "imu0": "imu: wz"}, {}),
        ({"odom0": "odom: vx vy", "imu0": "imu: yaw wz", "imu0_relative": True}, {}),
        ({"odom0": "odom: vx", "imu0": "imu: yaw", "imu0_differential": True}, {"imu": flagged}),
        ({"odom0": "lidar: x y yaw vx wz", "imu0": "imu: wz"}, {"lidar": no_twist}),
    ],
    ids=["usual", "no vy", "no accelerometer", "pose", "relative", "differential", "no twist"],
)
def test_odom_starts_at_zero_whichever_way_the_robot_faces(inputs, changes):
    result = replayed({"ekf": ekf(**inputs)}, 2.0, changes)
    assert_follows(result, degrees=4.0, turn=-2.0)


@pytest.mark.parametrize(
    ("inputs", "changes"),
    [
        ({"imu0": "imu: roll pitch yaw wz"}, {}),
        ({"imu0": "imu: yaw"}, {"imu": orientation_only}),
        ({"imu0": "imu: wz", "pose0": "slam: x y yaw"}, {"slam": in_odom}),
    ],
    ids=["compass", "orientation only", "pose"],
)
def test_absolute_input_holds_in_odom(inputs, changes):
    result = replayed({"ekf": ekf(odom0="odom: vx vy", **inputs)}, 2.0, changes)
    assert_follows(result)
    assert abs(result.errors[-20:, 5].mean()) < 0.015


def test_depth_holds_in_odom():
    node = ekf(odom0="odom: vx vy", imu0="imu: wz", pose0="depth: z", two_d_mode=False)
    deep = {"depth": lambda m: m._replace(position=(0.0, 0.0, m.position[2] - 7.0))}
    result = replayed({"ekf": node}, changes=deep)
    assert_follows(result)
    assert np.abs(result.errors[result.t > 2, 2] + 7.0).max() < 0.1


def test_initial_state_places_the_whole_track():
    state = [1.5, -2.0, 0.0, 0.0, 0.0, 1.2] + [0.0] * 9
    result = replayed({"ekf": ekf(odom0="odom: vx vy", imu0="imu: wz", initial_state=state)})
    assert_follows(result, offset=(1.5, -2.0), turn=1.2)


def test_two_filters_under_amcl_that_speaks_only_in_motion():
    shared = {"odom0": "odom: vx vy", "imu0": "imu: yaw", "imu0_differential": True}
    nodes = {"near": ekf(**shared), "far": ekf("map", **shared, pose0="amcl_pose: x y yaw")}
    start = simulated(2.0).start
    pausing = {"amcl_pose": lambda m: None if not 1.5 < m.stamp - start < 19 else m}
    result = replayed(nodes, 2.0, pausing | {"imu": orientation_only})
    assert_follows(result)
    assert not result.complaints()
    turned = to_euler(result.local[-1].orientation)[2]  # odom turns with the orientation too
    assert turned == pytest.approx(math.radians(70 - 170), abs=0.07)


def test_datum_with_a_heading_keeps_the_maps_axes():
    datum = {"wait_for_datum": True, "datum": [*simulated(2.0).datum[:2], 0.6]}
    node = ekf("map", odom0="odom: vx vy", odom1="odometry/gps: x y", imu0="imu: wz")
    result = replayed({"ekf": node, "navsat": datum}, 2.0)
    result.estimates[:] = result.estimates[120:]  # once the track has shown the heading
    assert_follows(result, 0.2, turn=-0.6)
