"""A user's Python class as the model."""

import math

import numpy as np
import pytest

from kf_ros.errors import InputError
from kf_ros.estimator.core import Estimator
from kf_ros.models.geometry import to_euler
from kf_ros.offline.simulation import Scenario, truth_at
from kf_ros.settings import load
from models.linear.driving import START, TRACKER, Run, assert_alike, pose, rail, shipped, simulated

STATES = "class Mine:\n    states = ('x', 'vx')\n"
COASTING = STATES + "    def derivative(self, x, u): return [x[1], u.sum()]\n"


@pytest.fixture
def written(tmp_path):
    def write(source):
        (tmp_path / "mine.py").write_text(source)
        return {
            "model": "nonlinear",
            "sensors": "pose",
            "nonlinear.class": f"{tmp_path}/mine.py:Mine",
            "nonlinear.Q": [0.0, 1.0],
            "pose.fuse": "x",
            "pose.R": 1.0,
        }

    return write


def test_a_linear_class_equals_the_linear_model_with_inputs_outage_changes_and_smoothing(written):
    driven = {"sensors": "imu pose", "imu.fuse": "fx", "imu.control": "fx"}
    messages = [m for m in rail(14, imu_rate=5, latency=0.3)[0] if not 5 < m[0] - START < 9]
    mine, linear = (
        Run(model | driven, messages, changes={12.4: {Q: "0 3"}}, smoothing=True)
        for model, Q in (
            (written(COASTING), "nonlinear.Q"),
            (TRACKER | {"linear.B": "0; 1"}, "linear.Q"),
        )
    )
    assert_alike(mine, linear, start=2.5, sigmas=1e-4, variance=1e-4)
    a, b = (next(run.estimator.smoothed([START + 7.03])) for run in (mine, linear))
    assert a.position == pytest.approx(b.position, abs=1e-3)
    assert a.pose_covariance == pytest.approx(b.pose_covariance, rel=1e-3)


def test_the_example_keeps_turning_through_an_outage():
    messages = [pose(k / 5, math.sin(k / 10), -math.cos(k / 10), k / 10) for k in range(51)]
    parameters = shipped("constant_turn") | {"sensors": "pose", "pose.fuse": "x y yaw"}
    run = Run(parameters, messages, until=16)
    assert run.last.position[:2] == pytest.approx((math.sin(8), -math.cos(8)), abs=0.01)
    assert run.last.velocity_base == pytest.approx((0.5, 0, 0), abs=0.01)
    assert run.last.pose_covariance[0, 0] > 10 * run.estimates[10].pose_covariance[0, 0]


def test_the_example_finds_its_heading_from_wheels_and_gnss():
    scenario = Scenario(duration=40, imu_rate=0, wheel_rate=10, gnss_velocity_rate=2, heading=1.0)
    parameters = shipped("constant_turn") | {
        "datum": list(scenario.datum),
        "sensors": "gnss gnss_velocity wheel",
        "gnss_velocity.fuse": "vx vy",
        "wheel.fuse": "vx wz",
    }
    last = Run(parameters, simulated(scenario, parameters)).last
    truth = truth_at(scenario, last.stamp)
    assert to_euler(last.orientation)[2] == pytest.approx(
        to_euler(truth.orientation[0])[2], abs=0.1
    )
    assert np.allclose(last.position[:2], truth.position[0, :2], atol=1.0)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("class Other: pass", "mine.py has no class Mine"),
        ("class Mine(", "loading .* raised SyntaxError"),
        ("import sys; sys.exit(3)", "raised SystemExit: 3"),
        ("class Mine:\n    def __init__(self, mass): pass", r"Mine\(\) raised TypeError"),
        (STATES, r"needs a method derivative\(self, x, u\)"),
        ("class Mine:\n    def derivative(self, x, u): pass", "Mine.states: expected 1 to 64"),
        (STATES + "    def derivative(self, x): pass", "Mine.derivative raised TypeError"),
        (STATES + "    def derivative(self, x, u): pass", "for each of x vx, got None"),
        (STATES + "    def derivative(self, x, u): return [0]", r"for each of x vx, got \[0\]"),
        (STATES + "    def derivative(self, x, u): return x * float('nan')", "a finite number"),
        (STATES + "    def derivative(self, x, u): 1 / 0", r"ZeroDivision.*\(mine.py, line 3\)"),
        (COASTING + "    def measure(self, x, u, sensor): return [1]", "must return a dict"),
        (COASTING + "    def measure(self, x, u, sensor): return {'x': 'a'}", "measure must give"),
        (COASTING + "    measure = 3", "Mine.measure raised TypeError"),
        (COASTING + "    max_step = 0", "Mine.max_step: expected 0.0001 to 10 s"),
    ],
)
def test_a_faulty_class_is_refused_in_one_line(written, source, words):
    with pytest.raises(InputError, match=f"^nonlinear.class: .*{words}") as caught:
        Estimator(load(written(source)))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"nonlinear.class": ""}, "expected package.module:Class"),
        ({"nonlinear.class": "absent/file.py:Mine"}, "there is no file"),
        ({"nonlinear.class": "kf_ros.absent:Mine"}, "No module named 'kf_ros.absent'"),
        ({"nonlinear.Q": "1 2 3"}, "nonlinear.Q: expected a 2x2"),
        ({"pose.fuse": "y"}, "no state is named y; .* return it from Mine.measure"),
        ({"steady_state": True}, "use model: linear"),
    ],
)
def test_faulty_parameters_are_refused(written, change, words):
    with pytest.raises(InputError, match=words):
        Estimator(load(written(COASTING) | change))


def test_a_class_that_raises_while_running_restarts_the_filter_and_says_why(written, tmp_path):
    source = STATES + "    def derivative(self, x, u): return [x[1], {True: 0}[bool(x[0] < 5)]]\n"
    estimator = Run(written(source), [pose(t, t) for t in range(4)]).estimator
    (tmp_path / "mine.py").unlink()
    assert estimator.tick(START + 8) is None
    assert "Mine.derivative raised KeyError" in str(vars(estimator.findings))
    estimator.receive("pose", pose(9, 1.0)[2], START + 9)
    assert estimator.tick(START + 9).position[0] == pytest.approx(1.0)
