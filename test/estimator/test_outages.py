"""What the filter makes of ten seconds without fixes, and of receivers that stray. Simulated."""

import math

import numpy as np
import pytest

from kf_ros.offline.simulation.trajectories import MOTIONS, on_wheels
from support.driving import drive, moved_north, scenario, spoiled
from support.situations import METRE_FIXES, about, assert_honest, over_sigma, robot, run

_WEAVE = [(2, 0, 0, 0), (2, 1, 0, 0), *[(4, 1, 90, 0), (3, 1, 0, 0), (4, 1, -70, 0)] * 3]
MOTIONS.update(
    cruising=on_wheels([*_WEAVE, (8, 1, 0, 0), (6, 1, 90, 0), (20, 1, 0, 0), (1, 0, 0, 0)]),
    creeping=on_wheels([(5, 0, 0, 0), (15, 0.15, 0, 0), (80, 0.15, 0, 0), (1, 0, 0, 0)]),
    halting=on_wheels([*_WEAVE, (6, 1, 0, 0), (1, -1, 0, 0), (20, -1, 0, 0), (1, 0, 0, 0)]),
)
POOR_IMU = {"gyro_noise": 3e-3, "accel_noise": 0.03, "wheel_rate": 0}
NO_PRIOR = {"inertial.motion_prior": False}


def drift(trajectory, given):
    """The RMS error after 15 s without fixes, and the most sigmas that any output was off."""
    runs = [
        run(
            robot(trajectory, duration=55.2, outages=((40, 20),), seed=seed, **POOR_IMU),
            given=given,
        )
        for seed in range(3)
    ]
    rms = math.sqrt(np.mean([result.worst(55) ** 2 for result in runs]))
    return rms, max(np.abs(over_sigma(result)[result.t > 30]).max() for result in runs)


@pytest.mark.parametrize("platform", ["generic", "wheeled"])
def test_robot_that_goes_on_as_before_drifts_less(platform):
    (with_prior, sigmas), (without, _) = (
        drift("cruising", {"platform": platform} | more) for more in ({}, NO_PRIOR)
    )
    assert with_prior < 0.9 * without and sigmas < 4


@pytest.mark.parametrize("platform", ["generic", "wheeled"])
def test_robot_that_reverses_in_an_outage_is_followed(platform):
    (with_prior, sigmas), (without, _) = (
        drift("halting", {"platform": platform} | more) for more in ({}, NO_PRIOR)
    )
    assert with_prior < 1.2 * without and sigmas < 4


def test_multirotor_that_changes_its_flight_in_an_outage_stays_honest():
    outages = ((35, 10), (60, 10))
    result = drive(scenario(trajectory="multirotor", duration=80, outages=outages, **METRE_FIXES))
    assert_honest(result, 20)
    assert result.worst(75) < 5 and result.complaints() <= {"silent"}


@pytest.mark.parametrize("sensors", ["imu gnss", "imu gnss gnss_velocity"])
def test_receiver_that_is_a_second_late_is_timed(sensors):
    simulated = scenario(duration=60, gnss_delay=1.0, gnss_velocity_rate=5, **METRE_FIXES)
    result = drive(simulated, platform="wheeled", sensors=sensors)
    assert result.estimator.report()["gnss.delay"] == pytest.approx(1.0, abs=0.2)
    assert result.worst(30) < 6 and result.complaints() == {"delay"}


def test_late_imu_does_not_make_up_a_heading_at_rest():
    simulated = robot("rest", duration=15, wheel_rate=0, gyro_noise=2e-3, accel_noise=0.02)
    result = run(simulated, spoiled(simulated, "imu", lambda _: None, until=3))
    assert result.estimates[-1].pose_covariance[5, 5] > 1


def test_estimate_ends_within_the_stated_error_of_a_receiver_that_converges():
    simulated = robot("rest", duration=50, **METRE_FIXES | {"gnss_horizontal_sigma": 0.02})

    def converging(fix):
        return moved_north(15 * math.exp((simulated.start - fix.stamp) / 6))(fix)

    result = run(simulated, spoiled(simulated, "gnss", converging))
    assert result.worst(45) < 4
    assert_honest(result, 30)


def test_height_that_ramps_against_the_barometer_is_covered():
    simulated = scenario(trajectory="flight", duration=50, barometer_rate=10, **METRE_FIXES)

    def sinking(fix):
        return fix._replace(altitude=fix.altitude - 1.3 * (fix.stamp - simulated.start - 25))

    result = drive(simulated, spoiled(simulated, "gnss", sinking, 25), sensors="imu gnss barometer")
    assert_honest(result, 35)
    assert not about(result, "barometer")


def test_lone_receiver_that_contradicts_the_imu_is_reported_and_then_followed_with_a_wide_sigma():
    simulated = robot(wheel_rate=0, duration=45, heading=0.3)
    first = []

    def mirrored(fix):
        first.append(fix.latitude)
        return fix._replace(latitude=2 * first[0] - fix.latitude)

    result = run(simulated, spoiled(simulated, "gnss", mirrored, 14))
    assert result.worst(35) > 2
    assert np.abs(over_sigma(result)[(result.t > 16) & (result.t < 25), :2]).max() < 5
    assert "gnss and imu" in result.said("undecided").text and not about(result, "imu")


def test_wheels_scale_is_not_bent_by_vibration():
    simulated = robot("cruising", duration=70, vibration_sigma=1.0, wheel_sigma=0.05, **METRE_FIXES)
    report = run(simulated).estimator.report()
    assert abs(report["wheel.scale"] - 1.01) < 3 * report["wheel.scale_sigma"]


def test_robot_that_creeps_under_metre_fixes_is_not_held_for_good():
    smooth = {"wheel_rate": 0, "vibration_sigma": 0.0, "duration": 90}
    assert run(robot("creeping", **smooth, **METRE_FIXES)).worst(60) < 5


def test_heading_ends_not_ready_once_a_drifting_gyro_has_turned_it_from_the_track():
    simulated = robot("cruising", duration=70, **METRE_FIXES)

    def drifting(m):
        error = 0.004 * (m.stamp - simulated.start - 35)
        return m._replace(angular_velocity=(*m.angular_velocity[:2], m.angular_velocity[2] + error))

    result = run(simulated, spoiled(simulated, "imu", drifting, 35))
    assert result.worst_yaw(68) > 1 and not result.estimates[-1].heading_ready
