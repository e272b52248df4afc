"""Situations from the field, simulated: headings, poses, magnetometers and barometers."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_ros.sensors.messages import Imu
from support.driving import setting, spoiled
from support.situations import (
    METRE_FIXES,
    about,
    assert_honest,
    assert_tracks,
    faults,
    local_error,
    over_sigma,
    ready_after,
    remedies,
    robot,
    run,
    yawed,
)  # fmt: skip

FREE = {"platform": "generic"}
DECLINATION = math.atan2(*robot().magnetic_field[:2])


def drone(**fields):
    return robot(
        "multirotor", **{"wheel_rate": 0, "vibration_sigma": None, **METRE_FIXES, **fields}
    )


def as_imu(heading):
    zero, unstated = (0.0,) * 3, (0.0,) * 9
    stated = (2.5e-5, 0, 0, 0, 2.5e-5, 0, 0, 0, 2.5e-5)
    return Imu(*heading, stated, zero, unstated, zero, unstated)


@pytest.mark.parametrize("sensor_type", ["pose", "imu"])
def test_dual_antenna_gives_the_heading_at_rest_and_never_drives_the_filter(sensor_type):
    simulated = robot("rover", gnss_heading_rate=5, duration=30)
    stream = spoiled(simulated, "heading", as_imu if sensor_type == "imu" else setting())
    given = {"heading.type": sensor_type, "sensors": "heading imu gnss wheel"}
    result = run(simulated, stream, given)
    assert ready_after(result) < 4
    assert_tracks(result, 4, 0.15, 3)
    assert not result.complaints()


@pytest.mark.parametrize(
    "reported",
    [lambda yaw: yaw + math.pi / 2, lambda yaw: math.pi / 2 - yaw, lambda yaw: -yaw],
    ids=["across", "bearing", "bearing across"],
)
def test_misread_heading_gets_one_remedy_that_works(reported):
    simulated = robot(gnss_heading_rate=5, heading=0.0, duration=45)
    stream = spoiled(simulated, "heading", yawed(reported))
    first = run(simulated, stream)
    assert first.worst(2) < 1.0 and not about(first, "gnss")
    mended = run(simulated, stream, remedies(first, "heading"))
    assert_tracks(mended, 3, 0.15, 3)
    assert not mended.complaints()


def test_pose_in_another_frame_is_a_fault_whose_remedy_works():
    simulated = robot(relative_pose_rate=5, duration=25)
    first = run(simulated, given={"odometry.differential": False})
    assert "other_frame" in faults(first) and not about(first, "gnss")
    assert remedies(first, "odometry")["odometry.differential"] is True
    assert_tracks(first, 12, 0.15, 5)


def test_loop_closure_moves_the_map_and_not_odom():
    simulated = robot(
        gnss_rate=0, pose_rate=5, pose_position_sigma=0.03, pose_orientation_sigma=0.005
    )

    def drifting(m):
        share = (m.stamp - simulated.start) / 28
        turned = Rotation.from_euler("z", 0.03 * share) * Rotation.from_quat(m.orientation)
        position = np.add(m.position, np.multiply(share, (0.3, -0.25, 0.0)))
        return m._replace(position=tuple(position), orientation=tuple(turned.as_quat()))

    result = run(simulated, spoiled(simulated, "pose", drifting, until=28))
    assert_tracks(result, 32, 0.2, 3)
    assert local_error(result, 27, 38) < 0.3 and not faults(result)


def test_differential_pose_carries_through_an_outage_and_a_restart():
    odometry = {"relative_pose_rate": 5, "relative_pose_restart": 29}
    result = run(robot(wheel_rate=0, duration=50, outages=((25, 25),), **odometry), given=FREE)
    assert_tracks(result, 25, 1.0, 6)
    assert_honest(result, 12)
    assert not faults(result)


@pytest.mark.parametrize("fuse", ["x y", "x y yaw", "z", "yaw"])
def test_differential_pose_may_give_only_some_components(fuse):
    result = run(robot(relative_pose_rate=5, duration=25), given={"odometry.fuse": fuse})
    assert_tracks(result, 12, 0.15, 5)
    assert result.counts("odometry")["accepted"] and not result.complaints()


def test_magnetometer_gives_the_heading_at_rest():
    result = run(robot("rest", magnetometer_rate=10, duration=10, heading=2.4, **METRE_FIXES))
    assert ready_after(result) < 5
    assert_tracks(result, 5, 6, 12)
    assert_honest(result, 0)


def test_hard_iron_and_declination_are_learnt_in_motion():
    iron = (6e-6, -4e-6, 2e-6)
    result = run(robot(magnetometer_rate=10, hard_iron=iron))
    report = result.estimator.report()
    assert [report[f"magnetometer.iron_{axis}"] for axis in "xy"] == pytest.approx(
        iron[:2], abs=1e-6
    )
    assert abs(report["magnetometer.declination"]) == pytest.approx(DECLINATION, abs=0.03)
    assert_tracks(result, 25, 0.15, 3)
    assert_honest(result, 0)


def test_disturbed_field_is_dropped():
    def disturbed(m):
        return m._replace(field=tuple(np.add(m.field, (15e-6, 10e-6, -8e-6)).tolist()))

    simulated = robot(magnetometer_rate=10, duration=45, **METRE_FIXES)
    result = run(simulated, spoiled(simulated, "magnetometer", disturbed, 26, 36))
    assert_tracks(result, 25, 6, 10)
    assert_honest(result, 0)
    assert about(result, "magnetometer") and not about(result, "gnss") | about(result, "wheel")


@pytest.mark.parametrize(
    ("sensor", "field", "factor"),
    [
        ("magnetometer", "field", 1e4),
        ("magnetometer", "field", 1e6),
        ("barometer", "pressure", 0.01),
    ],
)
def test_wrong_unit_is_named_with_a_remedy_that_works(sensor, field, factor):
    def scaled(m):
        return m._replace(**{field: np.multiply(getattr(m, field), factor).tolist()})

    simulated = robot("rest", duration=6, **{f"{sensor}_rate": 10})
    stream = spoiled(simulated, sensor, scaled)
    first = run(simulated, stream)
    assert faults(first) == {f"{field}_units"}
    assert remedies(first, sensor) == pytest.approx({f"{sensor}.{field}_scale": 1 / factor})
    mended = run(simulated, stream, remedies(first, sensor))
    assert mended.counts(sensor)["accepted"] and not faults(mended)


def test_barometer_holds_the_height_through_an_outage():
    result = run(drone(barometer_rate=10, duration=60, outages=((30, 30),)), given=FREE)
    height = result.errors[:, 2]
    assert np.abs(height[result.t > 30] - height[result.t < 30][-1]).max() < 2.0
    assert not faults(result)


@pytest.mark.parametrize(
    ("fields", "given", "columns"),
    [
        ({"magnetometer_rate": 10, "hard_iron": (1e-6, -1e-6, 1e-6), **METRE_FIXES}, {}, [3]),
        ({"gnss_heading_rate": 5}, {"heading.R": 0.005**2}, [3]),
        ({"barometer_rate": 10, "wheel_rate": 0, "outages": ((8, 30),)}, FREE, [2]),
        ({"relative_pose_rate": 5, "wheel_rate": 0, "outages": ((15, 30),)}, FREE, [0, 1]),
        ({"imu_rate": 0, "outages": ((15, 30),)}, {"wheel.fuse": "vx wz"}, [0, 1, 3]),
    ],
    ids=["magnetometer", "heading", "barometer", "differential", "no imu"],
)
def test_covariance_is_honest_in_what_the_source_alone_holds(fields, given, columns):
    """Four runs hold few independent errors, so the band is wide. The simulated wheels also
    lack the unequal sizes that the filter allows for."""
    results = [
        run(robot(seed=seed, duration=28, **fields), given=given, rate=2.0) for seed in range(4)
    ]
    errors = np.vstack([over_sigma(result)[result.t > 18][:, columns] for result in results])
    assert 0.1 < np.sqrt(np.mean(errors**2)) < 2.0


def test_magnetometer_rules_out_the_opposite_heading_at_rest():
    fields = {"imu_rate": 50, "accel_noise": 0.03, "gyro_noise": 4e-4, "wheel_rate": 0}
    iron = {"hard_iron": (-1.8e-6, 0.0, -6e-7), "magnetometer_rate": 10}
    simulated = robot("multirotor", seed=378, duration=15, vibration_sigma=None, **fields | iron)
    result = run(simulated, given={"platform": "generic"})
    assert result.worst_yaw(2) < 0.3 and result.estimates[-1].heading_ready


def test_magnetometer_is_not_blamed_for_a_gyro_that_fails():
    simulated = robot("flight", duration=60, magnetometer_rate=10, wheel_rate=0, **METRE_FIXES)

    def halved(m):
        return m._replace(angular_velocity=(*m.angular_velocity[:2], 0.4 * m.angular_velocity[2]))

    result = run(simulated, spoiled(simulated, "imu", halved, 30), {"platform": "generic"})
    assert not about(result, "magnetometer") | about(result, "gnss")
    assert result.said("undecided") or about(result, "imu")
