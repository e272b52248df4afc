"""What is given up on a computer that is too slow, on the test's own clock. It needs no ROS."""

import math

import pytest

from kf_ros.estimator import Estimator
from kf_ros.ros.clocks import Source
from kf_ros.ros.overload import Overload
from kf_ros.sensors import messages, wire
from kf_ros.settings import load
from support.driving import messages as simulated
from support.driving import scenario

PERIOD, IMU_RATE = 0.02, 400
SAMPLE = next(m for _, name, m in simulated(scenario(duration=1.0)) if name == "imu")
HEADER = 12  # bytes up to the end of the stamp, which is all that is read here


class Computer:
    """Runs the node's loop on paper: a round costs so much, and each message so much more."""

    def __init__(self):
        self.estimator = Estimator(load({"frequency": 1 / PERIOD}))
        self.overload = Overload(self.estimator)
        self.now, self.sent, self.kept = 0.0, 0, 0

    def run(self, seconds, per_round, per_message):
        """Gives the longest round."""
        end, longest = self.now + seconds, 0.0
        while self.now < end:
            stamps = [1.0 + n / IMU_RATE for n in range(self.sent, math.floor(self.now * IMU_RATE))]
            data = (wire.encode(SAMPLE._replace(stamp=stamp))[:HEADER] for stamp in stamps)
            kept = self.overload.thinned([(self.now, Source("imu", messages.IMU), d) for d in data])
            self.sent, self.kept = self.sent + len(stamps), self.kept + len(kept)
            cost = per_round + per_message * len(kept)
            skipped = math.ceil(cost / PERIOD) - 1
            self.estimator.findings.now = self.now
            self.overload.saw_round(self.now, self.now + cost, skipped)
            self.now, longest = self.now + (skipped + 1) * PERIOD, max(longest, cost)
        return longest

    @property
    def dropped(self):
        return self.estimator.channels["imu"].tally.outcomes["overload"]

    def said(self):
        return {finding.code: finding for finding in self.estimator.findings.active()}


def test_one_stall_and_its_catching_up_give_up_nothing():
    computer = Computer()
    for seconds, per_round in ((3.0, 0.002), (0.1, 2.0), (5.0, 0.002)):
        computer.run(seconds, per_round, 3e-4)
        assert not computer.overload.is_behind
    assert not computer.dropped and not computer.said()
    assert computer.overload.skipped_ticks > 100


def test_slow_ticks_lose_no_message_and_the_advised_frequency_can_be_met():
    computer = Computer()
    computer.run(5.0, 0.05, 1e-5)
    assert computer.overload.is_behind and not computer.dropped
    assert computer.overload.output_rate == pytest.approx(16.7, abs=0.5)
    assert 8 < computer.said()["too_slow"].remedy["frequency"] < 1 / 0.05


def test_optional_work_goes_before_any_message():
    computer = Computer()
    timeline = computer.estimator.present_run.timeline
    computer.run(2.0, 0.002, 1e-4)
    assert not (timeline.is_late or timeline.frugal)
    computer.run(0.01, 0.4, 1e-4)
    assert timeline.is_late and not timeline.frugal
    computer.run(0.01, 0.5, 1e-4)
    assert timeline.frugal
    computer.run(6.0, 0.002, 1e-4)
    assert not (computer.dropped or timeline.is_late or timeline.frugal)


@pytest.mark.parametrize("per_message", [0.003, 0.01])
def test_messages_that_pile_up_are_thinned_and_counted_until_the_load_has_gone(per_message):
    computer = Computer()
    assert computer.run(20.0, 0.01, per_message) < 2.0
    assert computer.run(20.0, 0.01, per_message) < 1.0
    assert computer.kept + computer.dropped == computer.sent > 2 * computer.kept
    assert {"too_slow", "overload"} <= computer.said().keys()
    computer.run(9.0, 0.001, 1e-5)
    dropped = computer.dropped
    computer.run(6.0, 0.001, 1e-5)
    assert computer.dropped == dropped and not computer.overload.is_behind and not computer.said()
