"""A simulated IMU that is plainly wrong, in ways that its own checks miss or see late."""

import numpy as np
import pytest

from support.driving import moved_north, spoiled
from support.situations import METRE_FIXES, about, assert_honest, held, over_sigma, robot, run


def scaled(field, *factors):
    return lambda m: m._replace(**{field: tuple(np.multiply(getattr(m, field), factors).tolist())})


@pytest.mark.parametrize("seed", [0, 1])
def test_accelerometer_that_flips_is_left_out_and_the_receiver_is_kept(seed):
    simulated = robot("drive", wheel_rate=0.0, duration=41, seed=seed)
    result = run(simulated, spoiled(simulated, "imu", scaled("acceleration", 1, 1, -1), 25, 33))
    assert np.abs(result.errors[result.t > 27, :3]).max() < 1.0
    assert not about(result, "gnss")


def test_heading_is_not_ready_between_the_turns_of_a_reversed_gyro():
    simulated = robot("drive", wheel_rate=0.0, duration=60)
    result = run(simulated, spoiled(simulated, "imu", scaled("angular_velocity", 1, 1, -1), 20))
    late = result.t > 40
    wrong = np.abs(result.errors[late, 5]) > 0.35
    assert not (wrong & result.column("heading_ready")[late]).any()
    assert np.abs(over_sigma(result)[late, 3]).max() < 5.0


@pytest.mark.parametrize("field", ["angular_velocity", "acceleration"])
def test_half_that_is_frozen_from_the_start_is_named(field):
    simulated = robot(duration=20)
    result = run(simulated, spoiled(simulated, "imu", held(field)))
    assert "frozen" in about(result, "imu")
    assert_honest(result, 16)


def test_noiseless_imu_at_rest_is_not_frozen():
    quiet = {"gyro_noise": 0.0, "accel_noise": 0.0, "vibration_sigma": 0.0}
    assert not about(run(robot("rest", duration=12, **quiet)), "imu")


def test_no_receiver_is_blamed_for_a_jump_that_no_imu_has_witnessed():
    simulated = robot("flight", wheel_rate=0.0, duration=32, **METRE_FIXES)
    stream = spoiled(simulated, "imu", lambda m: None, 18)
    stream = spoiled(simulated, "gnss", moved_north(200.0), 22, stream=stream)
    result = run(simulated, stream, {"platform": "generic"})
    assert result.said("re_anchored") and not about(result, "gnss")
