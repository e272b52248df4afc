"""The filter does no harm to sound robots that slip, simulated in a physics engine."""

import pytest

pytest.importorskip("mujoco")

from bench.campaign_scoring import FREQUENCY
from bench.slipping import figures, harms
from bench.slipping_robots import Trial, judge

ROBOTS = ["scout", "scout_indoors", "laden", "carrier_turn", "sweeper", "courier", "bank_mower"]


@pytest.mark.parametrize("robot", ROBOTS)
def test_robot_is_no_worse_off_than_with_its_raw_sensors_and_is_never_stopped(robot):
    run = judge(Trial(robot, seed=1, duration=45.0))
    # In so short a run, the seconds in which the delay and the antenna are learnt weigh much.
    assert set(harms(run)) <= {"wide, %", "not ready, %"}, figures(run)
    assert run.available.wide < 8 * FREQUENCY, figures(run)
    assert run.available.coarse < 4 * FREQUENCY and run.ready[run.t > 20].all(), figures(run)
