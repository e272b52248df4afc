"""What `check -o` reads from a robot's motion."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_ros.estimator import Estimate
from kf_ros.offline.check.motion import Motion

CROOKED = Rotation.from_euler("xyz", [0.2, -0.4, 2.5])  # the true base from the assumed one


def circling(bank=0.0, slip=0.0, speed=5.0):
    """At 0.3 rad/s to the left and then to the right, seen through a wrong mounting."""
    motion, small = Motion(), 1e-4 * np.eye(6)
    for t in np.arange(0, 30, 0.2):
        course, roll = 0.3 * (15 - abs(t - 15)), bank * np.sign(t - 15)
        attitude = Rotation.from_euler("xyz", [roll, 0, course + slip * np.sin(t)]) * CROOKED
        v = speed * np.array([np.cos(course), np.sin(course), 0])
        pose = (0, 0, 0), tuple(attitude.as_quat())
        motion.add(Estimate(t, *pose, v, attitude.inv().apply(v), v, small, small, True, True))
    return motion


def test_wheels_show_through_any_mounting_and_give_it():
    motion = circling(slip=0.2)
    assert motion.is_wheeled()
    error = Rotation.from_quat(motion.straightening()) * CROOKED.inv()
    assert error.magnitude() == pytest.approx(0, abs=0.02)


def test_what_leans_into_its_turn_or_slides_is_not_wheeled():
    assert circling(bank=np.arctan(1.5 / 9.81)).is_wheeled() is False
    assert circling(slip=1.0).is_wheeled() is False


def test_standing_shows_nothing():
    assert circling(speed=0.01).is_wheeled() is None
