"""Sensors that lie or stop, and the way back."""

import math

import numpy as np
import pytest

from kf_ros.errors import InputError
from kf_ros.models.geometry import from_yaw, to_euler, yaw_between
from kf_ros.sensors.messages import Pose
from support.driving import drive, messages, moved_north, scenario, spoiled

DRIVE = scenario()


def assert_local_is_continuous(run):
    """Between outputs the odom pose moves no further than the robot can."""
    positions = np.array([e.position for e in run.local])
    speeds = np.linalg.norm([e.velocity_map for e in run.local], axis=1)
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    assert (steps <= np.maximum(speeds[1:], speeds[:-1]) * np.diff(run.t) + 1e-6).all()
    turns = [
        yaw_between(a.orientation, b.orientation)
        for a, b in zip(run.local, run.local[1:], strict=False)
    ]
    assert np.abs(turns).max() < 0.1


def test_one_fix_ten_sigma_off_is_rejected():
    run = drive(DRIVE, spoiled(DRIVE, "gnss", moved_north(10.0), 20, 20.1))
    assert run.counts("gnss")["outlier"] == 1
    assert run.worst(since=15) < 2.0


def test_one_height_ten_sigma_off_costs_only_the_height():
    stream = spoiled(DRIVE, "gnss", lambda m: m._replace(altitude=m.altitude + 20.0), 20, 20.1)
    run = drive(DRIVE, stream)
    assert run.counts("gnss")["outlier_height"] == 1
    assert np.abs(run.errors[run.t > 15, 2]).max() < 2.0


def test_gate_is_a_probability():
    long = scenario(duration=100.0)
    counts = drive(long, gnss__gate=0.9, gnss__correlation_time=0.0).counts("gnss")
    assert 0.04 < 1 - counts["accepted"] / counts.total() < 0.15
    stream = spoiled(DRIVE, "gnss", moved_north(10.0), 20, 20.1)
    assert set(drive(DRIVE, stream, gnss__gate=1.0).counts("gnss")) == {"accepted"}


def test_multipath_burst_is_ridden_out():
    run = drive(DRIVE, spoiled(DRIVE, "gnss", moved_north(30.0), 20, 22))
    assert run.worst(since=15) < 3.0
    assert not run.said("re_anchored")


def test_fixes_that_agree_with_nothing_are_never_followed():
    generator = np.random.default_rng(0)

    def anywhere(fix):
        return fix._replace(latitude=fix.latitude + generator.uniform(0.002, 0.08))

    stream = spoiled(DRIVE, "gnss", anywhere, 20, 26)
    run = drive(DRIVE, stream, platform="wheeled")
    assert run.worst(since=15) < 10.0
    assert run.said("outliers")


@pytest.mark.parametrize("platform", ["generic", "wheeled"])
@pytest.mark.parametrize("gnss_rate", [1.0, 5.0])
def test_fixes_win_after_an_outage_with_wheel_slip(platform, gnss_rate):
    slipping = scenario(
        trajectory="straight" if platform == "wheeled" else "drive",
        duration=110.0,
        outages=((30, 60),),
        wheel_rate=10.0,
        gnss_rate=gnss_rate,
    )

    def slip(odometry):
        extra = min(0.1 * (odometry.stamp - slipping.start - 30), 0.91)
        return odometry._replace(linear=(odometry.linear[0] + extra, 0.0, 0.0))

    stream = spoiled(slipping, "wheel", slip, 30, 90)
    run = drive(slipping, stream, platform=platform, sensors="imu gnss wheel")
    assert run.worst(since=89, until=90) > 25.0
    assert run.worst(since=95) < 5.0
    assert_local_is_continuous(run)


@pytest.mark.parametrize("platform", ["generic", "wheeled"])
@pytest.mark.parametrize("outage", [30, 120])
def test_wrong_fixes_after_an_outage_are_undone(platform, outage):
    back = 30 + outage
    long = scenario(duration=back + 50.0, outages=((30, outage),))
    run = drive(long, spoiled(long, "gnss", moved_north(700.0), back, back + 20), platform=platform)
    run.assert_sound()
    assert run.worst(since=back + 15, until=back + 20) > 600.0
    assert run.worst(since=back + 30) < 4.0
    assert run.said("re_anchored")


def test_filter_is_back_after_a_very_long_outage():
    long = scenario(duration=700.0, outages=((30, 600),), imu_rate=20.0)
    run = drive(long, rate=1.0)
    run.assert_sound()
    assert run.worst(since=640) < 4.0
    assert run.worst_yaw(since=690) < 0.2


def test_sound_receiver_outvotes_a_faulty_one():
    second = [(t, "rover", m) for t, name, m in messages(DRIVE) if name == "gnss"]
    stream = sorted([*messages(DRIVE), *second], key=lambda record: record[0])
    stream = spoiled(DRIVE, "rover", moved_north(100.0), since=15, stream=stream)
    run = drive(DRIVE, stream, sensors="imu gnss rover", rover__type="gnss")
    assert run.worst(since=15) < 2.5
    assert run.said("outliers").sensor == "rover"


def test_stuck_wheel_is_outvoted_by_fixes():
    wheels = scenario(wheel_rate=10.0)
    stream = spoiled(wheels, "wheel", lambda m: m._replace(linear=(0.0, 0.0, 0.0)), 20, 30)
    run = drive(wheels, stream, sensors="imu gnss wheel")
    assert run.worst(since=15) < 2.5
    assert run.said("outliers").sensor == "wheel"


def test_second_imu_takes_over():
    second = [(t, "spare", m) for t, name, m in messages(DRIVE) if name == "imu"]
    stream = sorted([*spoiled(DRIVE, "imu", lambda m: None, since=20), *second], key=lambda r: r[0])
    run = drive(DRIVE, stream, sensors="imu spare gnss", spare__type="imu", spare__topic="spare")
    assert set(run.counts("spare")) == {"standby", "accepted"}
    assert run.said("fail_over").sensor == "spare"
    assert run.worst(since=15) < 2.5


@pytest.mark.parametrize("sensor", ["imu", "gnss"])
@pytest.mark.parametrize(("since", "code"), [(0, "never_started"), (20, "silent")])
def test_sensor_that_is_missing_is_named(sensor, since, code):
    run = drive(DRIVE, spoiled(DRIVE, sensor, lambda m: None, since=since))
    run.assert_sound()
    assert run.said(code).sensor == sensor
    assert run.t[-1] > 39.0
    if sensor == "imu":
        assert run.worst(since=10) < 5.0


def test_disabled_sensor_is_counted_and_not_missed():
    run = drive(DRIVE, at={20: lambda e: e.reconfigure({"gnss.enabled": False})})
    assert run.counts("gnss")["disabled"] == pytest.approx(100, abs=2)
    assert not run.complaints()


def test_dead_reckoning_anchors_when_fixes_come():
    indoors = scenario(duration=70.0, outages=((0, 40),), wheel_rate=10.0)
    run = drive(indoors, sensors="imu gnss wheel", platform="wheeled")
    before = run.t < 40
    assert run.t[0] < 2.0
    assert not run.column("anchored")[before].any()
    assert not run.column("heading_ready")[before].any()
    assert run.column("pose_covariance")[before, 0, 0].min() > 1e5
    true_distance = np.linalg.norm((run.column("position") - run.errors[:, :3])[before][-1, :2])
    assert math.hypot(*run.local[before.sum() - 1].position[:2]) == pytest.approx(
        true_distance, rel=0.05
    )
    assert run.worst(since=45) < 2.5
    assert run.worst_yaw(since=55) < 0.05
    assert_local_is_continuous(run)


def test_without_any_absolute_sensor_the_map_is_where_the_robot_started():
    indoors = scenario(heading=0.0, wheel_rate=10.0)
    run = drive(indoors, sensors="imu wheel", platform="wheeled", datum="")
    assert run.column("anchored").all()
    assert run.worst() < 0.05 * math.hypot(*run.estimates[-1].position)
    assert run.nees()[0][run.t > 5].mean() < 3.0


def test_set_pose_moves_the_map_pose_and_not_the_local_one():
    rest = scenario(trajectory="rest", duration=10.0, gnss_rate=0.0)
    pose = Pose(0.0, "map", (5.0, -3.0, 0.0), from_yaw(2.0), (0.0,) * 36)
    run = drive(rest, at={5: lambda e: e.set_pose(pose)})
    last = run.estimates[-1]
    assert last.position[:2] == pytest.approx((5.0, -3.0), abs=0.1)
    assert to_euler(last.orientation)[2] == pytest.approx(2.0, abs=0.03)
    assert last.heading_ready
    assert math.hypot(*run.local[-1].position) < 0.3
    assert_local_is_continuous(run)
    for bad in (pose._replace(frame="odom"), pose._replace(position=(math.nan, 0.0, 0.0))):
        with pytest.raises(InputError, match="pose"):
            run.estimator.set_pose(bad)


def test_reset_keeps_the_datum_and_the_local_pose():
    run = drive(DRIVE, datum="", at={20: lambda e: e.reset()})
    run.assert_sound()
    assert run.worst(since=30) < 6.0
    steps = np.diff([e.position for e in run.local], axis=0)
    assert np.linalg.norm(steps, axis=1).max() < 3.0


def test_fixes_that_jump_again_and_again_are_a_fault():
    def hopping(fix):
        return moved_north(100.0 * (int(fix.stamp - DRIVE.start) // 6 % 2))(fix)

    assert drive(DRIVE, spoiled(DRIVE, "gnss", hopping)).said("contradicts").sensor == "gnss"
