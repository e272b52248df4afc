"""The examples in the manual."""

import math
import re

import numpy as np
import pytest

from kf_ros.errors import InputError
from kf_ros.estimator.core import Estimator
from kf_ros.models.geometry import to_euler
from kf_ros.offline.simulation import Scenario, truth_at
from kf_ros.settings import load
from kf_ros.settings.files import read_parameters
from models.linear.driving import REPOSITORY, Run, nees, pose, shipped, simulated, spring, state


def blocks(page, language):
    text = (REPOSITORY / "docs" / page).read_text("utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def parameters_in(text, folder):
    (folder / "example.yaml").write_text(text, "utf-8")
    return read_parameters(folder / "example.yaml", pytest.fail)


def test_the_page_shows_the_shipped_file():
    file = (REPOSITORY / "config" / "mass_spring_damper.yaml").read_text("utf-8")
    assert blocks("custom-model.md", "yaml") == [file]


def test_the_mass_spring_damper_is_tracked_through_the_changes_on_the_page():
    messages, truth = spring(40)
    changes = {30: {"linear.Q": 0.1}, 31: {"steady_state": True}}
    run = Run(shipped("mass_spring_damper"), messages, changes=changes)
    tracked = {t: estimate for t, estimate in run.estimates.items() if 2 < t < 30}
    errors = [state(estimate)[0] - truth[t] for t, estimate in tracked.items()]
    assert (np.std(errors, axis=0) < [0.01, 0.05]).all()
    assert np.allclose(nees(tracked, truth), 1, atol=0.4)
    assert run.reports[40]["filter"] == "steady_state"


@pytest.mark.parametrize(
    ("page", "config", "change"),
    [
        ("custom-model.md", "mass_spring_damper", {"linear.A": "1 2 3"}),
        ("linear-model.md", "constant_velocity_steady", {"gnss.enabled": False}),
    ],
)
def test_refusals_are_quoted_as_they_are(page, config, change):
    with pytest.raises(InputError) as caught:
        Estimator(load(shipped(config))).reconfigure(change)
    assert f"{caught.value}\n" in blocks(page, "text")


FLOW_STYLE = """
/**:
  ros__parameters:
    model: linear
    frequency: 100.0
    steady_state: false
    sensors: [imu, gnss]
    linear:
      states: [x, vx, ax]
      continuous: true
      A: "0 1 0; 0 0 1; 0 0 0"
      Q: [0.0, 0.0, 1.0]
    imu:  {topic: imu/data, fuse: [ax], H: "0 0 1", R: 0.04}
    gnss: {topic: gps/fix, fuse: [x], H: "1 0 0", R: 4.0}
"""


@pytest.mark.parametrize("text", [*blocks("linear-model.md", "yaml"), FLOW_STYLE], ids=len)
def test_the_linear_examples_follow_a_simulated_drive(text, tmp_path):
    scenario = Scenario(duration=30, imu_rate=25, imu_orientation=True, gnss_horizontal_sigma=0.3)
    parameters = parameters_in(text, tmp_path) | {"datum": list(scenario.datum)}
    run = Run(parameters, simulated(scenario, parameters))
    assert not run.estimator.settings.unknown
    true = truth_at(scenario, run.last.stamp).position[0, 0]
    assert run.last.position[0] == pytest.approx(true, abs=1.0)


def test_the_pendulum_is_tracked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pendulum.py").write_text(*blocks("nonlinear-model.md", "python"))
    parameters = parameters_in(*blocks("nonlinear-model.md", "yaml"), tmp_path)
    pitch, rate, messages = 0.6, 0.0, []
    for k in range(1, 5001):
        rate -= 19.62 * math.sin(pitch) * 1e-3
        pitch += rate * 1e-3
        if k % 50 == 0:
            messages.append(pose(k / 1000, -0.5 * math.sin(pitch)))
    last = Run(parameters, messages).last
    assert to_euler(last.orientation)[1] == pytest.approx(pitch, abs=0.01)
    assert last.angular_velocity[1] == pytest.approx(rate, abs=0.05)
