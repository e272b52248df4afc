"""The filter does no harm to sound robots that slip, simulated in a physics engine."""

import pytest

pytest.importorskip("mujoco")

from bench.slipping import figures, harms
from bench.slipping_robots import Trial, judge

ROBOTS = ["scout", "scout_indoors", "laden", "courier"]


@pytest.mark.parametrize("robot", ROBOTS)
def test_robot_is_no_worse_off_than_with_its_raw_sensors_and_is_never_stopped(robot):
    run = judge(Trial(robot, seed=1, duration=45.0))
    assert not harms(run), figures(run)
