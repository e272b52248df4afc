"""Heading, standstill, calibration and smoothing, on simulated data."""

import math

import numpy as np
import pytest

from kf_ros.estimator import Estimator
from kf_ros.settings import load
from support.driving import Run, drive, messages, scenario, spoiled


def standstills(simulated, stream=None, **parameters):
    """The run, and at which whole seconds the filter held a standstill."""
    still = []

    def look(second):
        return lambda e: e.report().get("standstill") == "true" and still.append(second)

    at = {second: look(second) for second in range(int(simulated.duration))}
    return drive(simulated, stream, at=at, **parameters), still


@pytest.mark.parametrize("platform", ["generic", "wheeled"])
@pytest.mark.parametrize("trajectory", ["drive", "reverse", "figure_eight"])
@pytest.mark.parametrize("heading", [0.4, 2.0, -2.8])
def test_heading_is_found_without_a_compass(platform, trajectory, heading):
    run = drive(scenario(trajectory=trajectory, heading=heading, seed=3), platform=platform)
    ready = run.column("heading_ready")
    assert ready[run.t > 30].all()
    assert np.abs(run.errors[ready, 5]).max() < 0.45  # three times the sigma that makes it ready
    assert run.worst_yaw(since=35) < 0.15


@pytest.mark.parametrize("trajectory", ["rest", "straight"])
def test_heading_that_cannot_be_known_is_not_claimed(trajectory):
    run = drive(scenario(trajectory=trajectory, duration=90.0))
    assert not run.column("heading_ready").any()
    assert run.column("pose_covariance")[:, 5, 5].min() > 1.0


def test_standstill_holds_position_and_heading():
    run, still = standstills(scenario(trajectory="rest", duration=100.0, outages=((30, 70),)))
    assert set(range(20, 100)) <= set(still)
    assert run.worst(since=20) < 0.6
    assert np.ptp(np.unwrap(run.errors[run.t > 20, 5])) < 0.05


def test_imu_alone_stays_put():
    run = drive(scenario(trajectory="rest", gnss_rate=0.0))
    assert math.hypot(*run.local[-1].position) < 0.3


@pytest.mark.parametrize("platform", ["generic", "wheeled"])
def test_constant_speed_is_no_standstill(platform):
    simulated = scenario(trajectory="straight", duration=60.0, outages=((40, 10),))
    run, still = standstills(simulated, platform=platform)
    assert not still
    assert np.abs(run.errors[run.t > 10, 6]).max() < 0.2 * run.estimates[-1].velocity_base[0] or (
        not run.estimates[-1].heading_ready
    )


@pytest.mark.parametrize("speed", [0.15, 0.3, 0.6])
@pytest.mark.parametrize("seed", range(2))
def test_creeping_robot_is_followed(speed, seed):
    rest = scenario(trajectory="rest", duration=90.0, seed=seed)

    def creep(fix):
        return fix._replace(latitude=fix.latitude + speed * (fix.stamp - rest.start) / 111_180.0)

    run, still = standstills(rest, spoiled(rest, "gnss", creep))
    assert len(still) < 25
    assert np.abs(run.errors[:, 1] - speed * run.t)[run.t > 5].max() < 2.5


def test_hovering_is_no_standstill():
    rest = scenario(trajectory="rest")

    def wobble(imu):
        x, y, z = imu.angular_velocity
        return imu._replace(angular_velocity=(x + 0.08 * math.sin(7.0 * imu.stamp), y, z))

    assert not standstills(rest, spoiled(rest, "imu", wobble))[1]
    assert not standstills(scenario(trajectory="rest", accel_noise=0.15))[1]


def test_steady_acceleration_from_the_first_sample_is_followed():
    rest = scenario(trajectory="rest", heading=0.0)
    stream = spoiled(
        rest, "imu", lambda m: m._replace(acceleration=np.add(m.acceleration, (0, 0.4, 0)).tolist())
    )

    def speeding_up(fix):
        return fix._replace(latitude=fix.latitude + 0.2 * (fix.stamp - rest.start) ** 2 / 111_180.0)

    run = drive(rest, spoiled(rest, "gnss", speeding_up, stream=stream))
    assert np.abs(run.errors[:, 1] - 0.2 * run.t**2).max() < 4.0
    assert np.abs(run.errors[:, 1] - 0.2 * run.t**2)[run.t > 25].max() < 2.0


def test_biases_and_wheel_scale_are_estimated():
    simulated = scenario(
        duration=120.0, wheel_rate=10.0, wheel_scale=1.06, gyro_bias_sigma=0.0, accel_bias_sigma=0.0
    )

    def biased(imu):
        return imu._replace(
            angular_velocity=np.add(imu.angular_velocity, (0.01, -0.02, 0.015)).tolist(),
            acceleration=np.add(imu.acceleration, (0.15, -0.1, 0.0)).tolist(),
        )

    stream = spoiled(simulated, "imu", biased)
    report = drive(simulated, stream, sensors="imu gnss wheel").estimator.report()
    assert [report[f"gyro_bias_{a}"] for a in "xyz"] == pytest.approx(
        [0.01, -0.02, 0.015], abs=0.003
    )
    assert [report[f"accel_bias_{a}"] for a in "xy"] == pytest.approx([0.15, -0.1], abs=0.07)
    assert report["wheel.scale"] == pytest.approx(1.06, abs=0.005)


@pytest.mark.parametrize("sensor", ["wheel", "gnss_velocity", "pose"])
def test_each_further_sensor_improves_the_velocity(sensor):
    simulated = scenario(wheel_rate=10.0, gnss_velocity_rate=5.0, pose_rate=5.0)
    alone, aided = drive(simulated), drive(simulated, sensors=f"imu gnss {sensor}")
    assert aided.errors[aided.t > 15, 6].std() < 0.6 * alone.errors[alone.t > 15, 6].std()
    assert not aided.complaints()


def test_dual_antenna_heading_is_ready_at_rest():
    rest = scenario(trajectory="rest", duration=8.0, pose_rate=2.0, heading=2.5)
    run = drive(rest, sensors="imu gnss pose", pose__fuse="yaw")
    assert run.column("heading_ready")[run.t > 3].all()
    assert run.worst_yaw(since=3) < 0.05


def test_slow_gnss_error_stays_in_the_covariance():
    ratios = []
    for seed in range(6):
        wandering = scenario(
            seed=seed,
            duration=60.0,
            gnss_markov_sigma=1.5,
            gnss_horizontal_sigma=0.1,
            gnss_vertical_sigma=0.2,
        )
        run = drive(wandering, rate=1.0)
        ratios.append(run.errors[-1, :2] ** 2 / np.diag(run.estimates[-1].pose_covariance)[:2])
    assert 0.2 < np.mean(ratios) < 2.2


def test_two_d_mode_flattens_the_output():
    run, full = drive(scenario(), two_d_mode=True), drive(scenario())
    run.assert_sound()
    assert not run.column("position")[:, 2].any()
    assert not run.column("orientation")[:, :2].any()
    np.testing.assert_array_equal(run.column("position")[:, :2], full.column("position")[:, :2])


def test_smoothing_bridges_an_outage_and_knows_the_first_heading():
    simulated = scenario(duration=70.0, outages=((35, 15),), gnss_latency=0.3, heading=2.0)
    estimator = Estimator(load({"datum": list(simulated.datum)}), smoothing=True)
    filtered = []
    for received, name, message in messages(simulated):
        estimator.receive(name, message, received)
        if name == "imu" and (estimate := estimator.tick(received)):
            filtered.append(estimate)
    filtered = Run(simulated, estimator, filtered[50::5], [])
    smoothed = Run(simulated, estimator, list(estimator.smoothed(filtered.column("stamp"))), [])
    assert smoothed.worst(35, 50) < filtered.worst(35, 50) / 3
    assert smoothed.worst_yaw() < 0.15
    assert 0.3 < smoothed.nees()[0].mean() < 2.0
