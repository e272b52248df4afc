"""The robots in the physics engine are sound simulations, and their wheels do slip."""

import numpy as np
import pytest

pytest.importorskip("mujoco")

from bench.slipping_robots import ROBOTS, Trial, truth
from support.strapdown import closure


def motion(robot):
    """The track, and at 10 Hz its real speeds in the base frame and the speeds of its rims."""
    track = truth(Trial(robot, 1, 30.0))
    t = np.arange(0.0, 30.0, 0.1)
    velocity, rims = (
        np.gradient(track.at(t, c), t, axis=0) for c in (track.position, track.rolled)
    )
    return track, t, track.rotation(t).inv().apply(velocity), rims


@pytest.mark.parametrize("robot", ["scout", "carrier", "laden", "sweeper", "courier", "bank_mower"])
def test_robot_stays_upright_and_its_exact_imu_integrates_to_the_truth(robot):
    track, t, velocity, _ = motion(robot)
    metres, degrees = closure(track, ROBOTS[robot].kit.datum)
    assert metres < 0.02 and degrees < 0.02
    assert track.rotation(t).apply([0, 0, 1])[:, 2].min() > np.cos(np.radians(25))
    assert np.abs(velocity[t < 3]).max() < 0.002
    assert velocity[:, 0].max() > 0.9 * ROBOTS[robot].speed


@pytest.mark.parametrize(
    ("robot", "least", "most"), [("scout", 0.3, 0.8), ("carrier", 0.3, 0.8), ("courier", 0.9, 1.05)]
)
def test_only_a_skid_steer_turns_much_less_than_its_wheels_say(robot, least, most):
    track, t, _, rims = motion(robot)
    said, real = rims @ [-1, 1] / track.gauge, np.gradient(track.planar(t)[:, 2], t)
    assert least < said @ real / (said @ said) < most


def test_wheels_spin_against_a_wall():
    _, _, velocity, rims = motion("sweeper")
    spinning = (rims.mean(axis=1) > 0.3) & (np.abs(velocity[:, 0]) < 0.1)
    assert 0.1 * spinning.sum() > 2.0


def test_roots_throw_the_robot_about():
    _, _, velocity, _ = motion("courier")
    assert np.abs(velocity[:, 2]).max() > 0.1
