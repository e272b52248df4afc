"""The launch tests' stories on a plain subprocess, and the other shipped models."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
from kf_ros.offline.simulation import Scenario
from support.rig import DATUM, FILTERED, rows_of, running
from support.scenarios import STORIES, assert_keeps_its_rate, horizontal_error


@pytest.mark.parametrize("name", STORIES)
def test_story(name):
    story = STORIES[name]
    with running(story.parameters, config=story.config) as rig:
        story.tell(rig)


@pytest.mark.parametrize("config", ["constant_turn.yaml", "constant_acceleration.yaml"])
def test_users_model_beats_the_fixes(config):
    scenario = Scenario(duration=25.0, imu_orientation=True)
    with running({"datum": DATUM}, config=config) as rig:
        rig.run(rows_of(scenario))
        output = rig.messages(FILTERED)
    assert_keeps_its_rate(output, since=2.0)
    assert np.sqrt(np.mean(horizontal_error(scenario, output)[200:] ** 2)) < 1.2
