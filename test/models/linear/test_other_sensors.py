"""A barometer, a magnetometer and a bare quaternion in one's own model."""

import numpy as np
import pytest

from kf_ros.models.geometry import from_yaw
from kf_ros.sensors.messages import Heading, MagneticField, Pressure
from models.linear.driving import START, Run

TIMES = START + np.arange(1, 101) / 10


def last_states(sensor, states, messages, **more):
    """Of a model in which nothing moves."""
    count = len(states.split())
    model = {"model": "linear", "sensors": sensor, "linear.states": states}
    model |= {"linear.A": [0.0] * count, "linear.Q": [0.0] * count} | more
    run = Run(model, [(m.stamp, sensor, m) for m in messages])
    assert run.outcomes(sensor) == {"accepted": len(messages)}
    return np.array([state[1:] for state in run.last.states]).T


def test_a_barometer_measures_the_standard_atmospheres_altitude():
    noise = np.random.default_rng(0).normal(0, 2.0, len(TIMES))
    messages = [Pressure(t, "", 79_495.2 + n, 4.0) for t, n in zip(TIMES, noise, strict=True)]
    (altitude,), (sigma,) = last_states("barometer", "altitude", messages)
    assert (altitude, sigma) == (pytest.approx(2000, abs=0.1), pytest.approx(0.02, rel=0.1))


def test_a_magnetometer_measures_tesla_with_a_covariance_that_small():
    field, covariance = np.array([2e-5, 0.0, -4e-5]), tuple(9e-14 * np.eye(3).ravel())
    noise = np.random.default_rng(0).normal(0, 3e-7, (len(TIMES), 3))
    messages = [
        MagneticField(t, "", tuple(field + n), covariance)
        for t, n in zip(TIMES, noise, strict=True)
    ]
    values, sigmas = last_states("magnetometer", "mx my mz", messages)
    assert values == pytest.approx(field, abs=1e-7)
    assert sigmas == pytest.approx(3e-8, rel=0.1)


def test_a_quaternion_measures_the_yaw():
    noise = np.random.default_rng(0).normal(0, 0.03, len(TIMES))
    messages = [Heading(t, "", tuple(from_yaw(1.0 + n))) for t, n in zip(TIMES, noise, strict=True)]
    (yaw,), _ = last_states("pose", "yaw", messages, **{"pose.fuse": "yaw"})
    assert yaw == pytest.approx(1.0, abs=0.01)
