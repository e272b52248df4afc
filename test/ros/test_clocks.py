"""Receipt times when the wall clock steps, and the bound on what waits for /clock."""

import struct

from kf_ros.estimator import Estimator
from kf_ros.offline.simulation import Scenario, simulate
from kf_ros.ros.clocks import SimTime, Source, WallTime
from kf_ros.sensors import messages, wire
from kf_ros.settings import load

IMU = Source("imu", messages.IMU)
SAMPLE = next(message for _, topic, message in simulate(Scenario()) if topic == "/imu/data")


def sample(stamp, arrived=None):
    return (arrived or stamp, IMU, wire.encode(SAMPLE._replace(stamp=stamp)))


def clock(seconds, arrived):
    return (arrived, None, struct.pack("<xBxxiI", 1, *divmod(wire.nanoseconds(seconds), 10**9)))


def test_an_arrival_before_the_last_tick_is_no_clock_jump():
    estimator = Estimator(load())
    wall = WallTime(estimator)
    wall.feed([], 1000.0)
    estimator.tick(1000.0)
    wall.feed([sample(999.0)], 1000.02)
    assert estimator.run == 0
    assert estimator.channels["imu"].tally.last_received == 1000.0


def test_a_step_back_splits_the_queue_between_the_two_runs():
    estimator = Estimator(load())
    wall = WallTime(estimator)
    wall.feed([sample(999.99)], 1000.0)
    estimator.tick(1000.0)
    wall.feed([sample(1000.005), sample(900.01), sample(900.015)], 900.02)
    estimator.tick(900.02)
    assert estimator.run == 1
    assert estimator.channels["imu"].tally.outcomes == {"accepted": 4}
    assert estimator.channels["imu"].clock.shift == 0.0


def test_a_message_after_the_last_clock_waits_for_the_clocks_before_it():
    estimator = Estimator(load())
    sim, tally = SimTime(estimator), estimator.channels["imu"].tally
    assert list(sim.ticks([clock(5.0, 1.0)], [sample(5.03, 1.2)])) == [5.0]
    ticks = sim.ticks([clock(5.02, 1.1), clock(5.04, 1.3)], [])
    assert [(now, tally.received) for now in ticks] == [(5.02, 0), (5.04, 1)]


def test_a_sender_whose_clock_is_ahead_holds_no_message_back():
    estimator = Estimator(load())
    sim = SimTime(estimator)
    for step in range(3):
        list(sim.ticks([clock(5.0 + step, 1.0 + step)], [sample(5.0, 900.0)] * (step == 0)))
    assert estimator.channels["imu"].tally.received == 1


def test_a_long_backlog_skips_ticks_but_never_the_last():
    sim = SimTime(Estimator(load()))
    assert list(sim.ticks([clock(5.0, 1.0), clock(9.0, 5.0)], [])) == [9.0]


def test_messages_without_a_clock_are_bounded_and_counted():
    estimator = Estimator(load())
    sim = SimTime(estimator)
    for batch in ([sample(5.0, 1.0)] * 45_000, []):
        assert not list(sim.ticks([], batch))
    assert estimator.channels["imu"].tally.outcomes == {"no_clock": 30_000}
