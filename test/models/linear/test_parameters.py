"""What a linear model's parameters may be, at start-up and while it runs."""

import numpy as np
import pytest

from kf_ros.errors import InputError
from kf_ros.estimator.core import Estimator
from kf_ros.settings import load
from models.linear.driving import RAIL, START, Run, assert_alike, rail, state


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"linear.states": ""}, "linear.states: expected 1 to 64"),
        ({"linear.states": [f"s{i}" for i in range(65)]}, "linear.states: expected 1 to 64"),
        ({"linear.A": ""}, "linear.A: expected a 3x3 matrix, but it is not set"),
        ({"linear.Q": ""}, "linear.Q: expected a 3x3 matrix, but it is not set"),
        ({"linear.x0": "1 2"}, "linear.x0: expected 3 numbers"),
        ({"linear.P0": -1.0}, "linear.P0: expected a positive semidefinite"),
        ({"imu.H": ""}, "imu.fuse: no state is named fx; leave it out, or give imu.H"),
        ({"imu.fuse": "", "imu.R": ""}, "imu.fuse: expected the components"),
        ({"imu.control": "fx", "imu.H": ""}, "linear.B: expected a 3x1 matrix for imu.fx"),
        ({"imu.control": "fx", "linear.B": "0 1 0"}, "imu.H: every fused component"),
        ({"pose.shaping.Q": 1.0}, "pose.shaping.denominator: expected coefficients"),
        ({"pose.shaping.denominator": 0.0}, "pose.shaping: denominator must not be zero"),
        ({"pose.shaping.denominator": 1.0}, "pose.shaping: .* put its white part in R"),
        ({"linear.shaping.denominator": [1.0] * 4000}, "linear.shaping.denominator: .* at most 64"),
        ({"linear.shaping.denominator": "1e-300 1e30"}, "linear.shaping"),
        ({"sensors": "wheel", "linear.states": "x vx yaw"}, "along the robot.*give wheel.H"),
        ({"steady_state": True, "sensors": "imu"}, "steady_state: .*no sensor observes x, vx,"),
        ({"steady_state": True, "linear.Q": "1 0 0"}, "no process noise reaches vx, ax.*linear.Q"),
    ],
)
def test_a_bad_model_is_refused_at_start_up(change, words):
    with pytest.raises(InputError, match=words):
        Estimator(load(RAIL | change))


@pytest.fixture(scope="module")
def running():
    return Run(RAIL | {"steady_state": True}, rail(30)[0]).estimator


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"linear.A": "0 1; 0 0"}, "linear.A: expected a 3x3 matrix.*got 2x2"),
        ({"linear.A": "nan 0 0"}, "linear.A: expected a finite number"),
        ({"linear.A": 1e6}, "linear.A: expected a model that stays finite"),
        ({"linear.A": [0.0] * 5000}, "linear.A: a matrix may have at most 64x64"),
        ({"linear.A": 0.0}, "steady_state with linear.A: .*no sensor observes vx"),
        ({"linear.B": "0; 1; 0"}, "linear.B: there is no control input"),
        ({"linear.G": "0; 1"}, "linear.G: expected a 3x1 matrix"),
        ({"linear.G": "0; 0; 1"}, "linear.Q: expected a 1x1 matrix"),
        ({"linear.Q": "1 1 0; 0 1 0; 0 0 1"}, "linear.Q: expected a symmetric"),
        ({"linear.Q": "1 2 0; 2 1 0; 0 0 1"}, "linear.Q: expected a positive semidefinite"),
        ({"linear.Q": 5.0, "pose.R": 0.0}, "pose.R: expected a positive definite"),
        ({"pose.H": "1 0"}, "pose.H: expected a 1x3 matrix"),
        ({"pose.H": "0 1 0"}, "steady_state with pose.H: .*no sensor observes x,"),
        ({"pose.enabled": False}, "steady_state with pose.enabled: .*no sensor observes x, vx"),
        ({"linear.states": "a b c"}, "linear.states: can only be set at start-up"),
    ],
)
def test_a_bad_change_is_refused_and_the_filter_runs_on(running, change, words):
    settings, report = running.settings, running.report()
    with pytest.raises(InputError, match=words):
        running.reconfigure(change)
    assert running.settings is settings
    assert running.report() == report
    assert report["filter"] == "steady_state"


@pytest.mark.parametrize(
    "change",
    [
        {"linear.A": "0 1 0; 0 0 1; 0 0 -1"},
        {"linear.Q": "1 1 1"},
        {"linear.G": "0; 1; 1", "linear.Q": 2.0},
        {"pose.H": "1 0.2 0"},
        {"pose.R": 9.0},
        {"imu.enabled": False},
    ],
    ids=str,
)
def test_a_change_keeps_the_state_and_ends_as_if_it_had_been_there_from_the_start(change):
    messages, _ = rail(70, imu_rate=5)
    model = RAIL | {"pose.gate": 1.0}
    run = Run(model, messages, rate=5, changes={10.2: change})
    unchanged = Run(model, messages, until=10.2, rate=5)
    x, variances = state(unchanged.last)
    assert (np.abs(state(run.estimates[10.2])[0] - x) < 3 * np.sqrt(variances)).all()
    assert_alike(run, Run(model | change, messages, rate=5), start=69, sigmas=0.01, variance=0.01)


def test_B_and_D_change_live():
    model = RAIL | {"imu.control": "fx", "imu.H": "", "linear.B": "0; 1; 0", "pose.gate": 1.0}
    change, messages = {"linear.B": "0; 0.5; 0", "pose.D": 0.1}, rail(30)[0]
    run = Run(model, messages, changes={5: change})
    assert_alike(run, Run(model | change, messages), start=29, sigmas=1e-3)


def test_a_change_outlasts_a_reset():
    estimator = Estimator(load(RAIL))
    estimator.reconfigure({"pose.H": "2 0 0"})
    estimator.reset()
    _, name, message = rail(1)[0][-1]
    estimator.receive(name, message, START + 1)
    assert estimator.tick(START + 1).position[0] == pytest.approx(message.position[0] / 2)


def test_the_number_of_coloured_noise_states_cannot_change():
    estimator = Estimator(load(RAIL | {"linear.shaping.denominator": "1 1"}))
    with pytest.raises(InputError, match=r"linear\.G: expected as many columns"):
        estimator.reconfigure({"linear.G": "0; 0; 1", "linear.Q": 1.0})
