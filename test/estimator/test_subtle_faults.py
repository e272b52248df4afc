"""Simulated faults that are too slow, too small or too early for the gate."""

import numpy as np
import pytest

from support.driving import drive, moved_north, spoiled
from support.situations import METRE_FIXES, about, assert_honest, forward, held, robot, run

WITH_VELOCITY = {"wheel_rate": 0.0, "gnss_velocity_rate": 5.0, "gnss_velocity_sigma": 0.05}


def sliding(simulated, speed, since, change):
    """The change `change(metres)`, for metres that grow from `since` on."""
    return lambda m: change(speed * (m.stamp - simulated.start - since))(m)


def raised(metres):
    """A change that lifts a fix or a pose."""

    def lift(m):
        if hasattr(m, "altitude"):
            return m._replace(altitude=m.altitude + metres)
        return m._replace(position=(*m.position[:2], m.position[2] + metres))

    return lift


@pytest.mark.parametrize("change", [moved_north, raised])
def test_rtk_that_slides_beside_a_velocity_is_covered_and_said(change):
    simulated = robot("drive", duration=50, **WITH_VELOCITY)
    result = run(simulated, spoiled(simulated, "gnss", sliding(simulated, 0.07, 25, change), 25))
    assert_honest(result, 38)
    assert "gnss_velocity" in result.said("undecided").text


def test_sound_velocity_leaves_rtk_its_precision():
    result = run(robot("drive", duration=50, **WITH_VELOCITY))
    assert result.column("pose_covariance")[result.t > 20, :3, :3].max() < 0.2**2
    assert not result.complaints()


@pytest.mark.parametrize("stated", [{}, {"gnss.mount_xyz": "0.6 0.3 0.5"}])
def test_velocity_shares_the_antenna_of_the_fixes(stated):
    simulated = robot("docking", antenna_xyz=(0.6, 0.3, 0.5), **WITH_VELOCITY)
    result = drive(simulated, platform="wheeled", sensors="imu gnss gnss_velocity", **stated)
    assert not result.complaints() and result.worst(20) < 0.1


def test_velocity_that_fails_on_all_axes_is_one_fault():
    simulated = robot("flight", **WITH_VELOCITY, **METRE_FIXES)
    wrong = spoiled(
        simulated, "gnss_velocity", lambda m: m._replace(linear=tuple(np.add(m.linear, 3))), 25, 33
    )
    result = run(simulated, wrong, {"platform": "generic"})
    assert "excluded" in about(result, "gnss_velocity")
    assert not about(result, "imu") | about(result, "gnss")


def test_poor_receiver_does_not_hide_a_pose_that_climbs():
    simulated = robot(pose_rate=5.0, gnss_velocity_rate=5.0, **METRE_FIXES)
    result = run(simulated, spoiled(simulated, "pose", sliding(simulated, 0.5, 22, raised), 22))
    assert_honest(result, 24)
    assert result.estimator.report()["pose.status"] != "used" and not about(result, "gnss")


def test_fixes_that_are_wild_from_the_start_place_nothing_precisely():
    simulated, random = robot(), np.random.default_rng(1)

    def wild(fix):
        north, up = random.normal(0, 15, 2)
        return raised(up)(moved_north(north)(fix))

    result = run(simulated, spoiled(simulated, "gnss", wild))
    assert_honest(result, 2)
    assert "overconfident" in about(result, "gnss")


def test_frozen_fix_is_dropped_while_the_speed_is_vague():
    simulated = robot("whirl", wheel_rate=0.0, accel_noise=0.3, gnss_rate=1.0, **METRE_FIXES)
    frozen = held("latitude", "longitude", "altitude")
    result = run(simulated, spoiled(simulated, "gnss", frozen, 25, 35))
    assert result.counts("gnss")["frozen"] >= 8


def test_step_that_only_just_fails_the_gate_moves_the_position_and_not_the_heading():
    simulated = robot()
    result = run(simulated, spoiled(simulated, "gnss", moved_north(0.15), 27))
    assert result.worst(27) < 0.2 and result.worst_yaw(27) < 0.03
    assert not about(result, "imu") | about(result, "wheel")


def test_heading_holds_while_the_track_runs_across_it():
    result = run(robot("carried"))
    assert_honest(result, 15)
    assert result.worst_yaw(15) < 0.1 and result.column("heading_ready")[result.t > 34].all()


def test_no_sound_sensor_is_named_while_the_imu_is_out():
    simulated = robot(relative_pose_rate=5.0)
    stream = spoiled(simulated, "imu", lambda m: None, 15)
    stream = spoiled(simulated, "wheel", lambda m: m._replace(linear=(2.0, 0, 0)), 25, 35, stream)
    result = run(simulated, stream)
    assert not about(result, "gnss") | about(result, "odometry")
    assert result.worst(25) < 1.5


def test_fixes_that_turn_noisy_keep_their_slow_error():
    simulated, random = robot(duration=60, **METRE_FIXES), np.random.default_rng(2)

    def noisy(fix):
        east, north, up = random.normal(0, 1.4, 3)
        fix = fix._replace(longitude=fix.longitude + east / 75_000)
        return raised(up)(moved_north(north)(fix))

    result = run(simulated, spoiled(simulated, "gnss", noisy, 20))
    assert result.estimates[-1].pose_covariance[0, 0] > 1.0


def test_delay_is_held_while_the_imu_is_out():
    simulated, delays = robot("drive"), []

    def look(estimator):
        delays.append(estimator.report()["gnss.delay"])

    run(simulated, spoiled(simulated, "imu", lambda m: None, 15), at={18: look, 38: look})
    assert delays[0] == delays[1]


def test_wheels_that_often_slipped_are_taken_back_at_once():
    simulated, stream = robot(duration=100, wheel_sigma=0.05), None
    change = forward(lambda speed: speed + 2.0)
    for start in (15, 27, 41, 60, 88):
        stream = spoiled(simulated, "wheel", change, start, start + 3, stream)
    result = run(simulated, stream)
    _, _, end = result.estimator.exclusions[-1]
    assert 91 < end - simulated.start < 96


def test_two_antennas_are_not_overruled_by_a_slow_robots_gyro():
    simulated = robot(wheel_rate=0.0, gnss_heading_rate=5.0, **METRE_FIXES)

    def weak(m):
        return m._replace(angular_velocity=(*m.angular_velocity[:2], 0.7 * m.angular_velocity[2]))

    assert_honest(run(simulated, spoiled(simulated, "imu", weak, 30)), 38)
