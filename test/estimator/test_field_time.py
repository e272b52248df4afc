"""Stamps, clocks and order."""

import dataclasses
import math
import random

import numpy as np
import pytest

from kf_ros.estimator import Estimator
from kf_ros.settings import load
from support.driving import drive, messages, scenario, setting, spoiled

DRIVE = scenario(duration=30.0, wheel_rate=10.0)
WHEELS = {"sensors": "imu gnss wheel"}


@pytest.fixture(scope="module")
def clean():
    return drive(DRIVE, **WHEELS)


def delayed(stream, delay):
    """`delay(name, t)` later, up to two seconds before the end, so that everything gets in."""
    end = DRIVE.start + DRIVE.duration - 2
    late = [(t + delay(name, t) * (t < end), name, m) for t, name, m in stream]
    return sorted(late, key=lambda record: record[0])


def assert_same_end(run, other):
    for name in ("position", "orientation", "velocity_base", "pose_covariance"):
        ours, theirs = getattr(run.estimates[-1], name), getattr(other.estimates[-1], name)
        np.testing.assert_allclose(ours, theirs, atol=1e-8)


def shifted(seconds):
    return lambda message: message._replace(stamp=message.stamp + seconds)


@pytest.mark.parametrize("sensor", ["gnss", "wheel", "imu"])
def test_late_messages_give_the_same_state(sensor):
    exact = {**WHEELS, "gnss__correlation_time": 0.0}  # the scatter is measured in order of arrival
    lateness = 0.7 if sensor == "imu" else 0.5
    stream = delayed(messages(DRIVE), lambda name, t: lateness * (name == sensor))
    run = drive(DRIVE, stream, **exact)
    assert set(run.counts(sensor)) - {"before_start"} == {"accepted"}
    assert_same_end(run, drive(DRIVE, **exact))


def test_state_does_not_depend_on_the_output_rate(clean):
    fast = drive(DRIVE, rate=110.0, **WHEELS)
    assert fast.estimator.report() == pytest.approx(clean.estimator.report(), abs=1e-3)


def test_shuffled_imu_gives_the_same_state(clean):
    generator = random.Random(1)
    stream = delayed(
        messages(DRIVE),
        lambda name, t: generator.uniform(0, 0.1) * (name == "imu") * (t > DRIVE.start + 1),
    )
    run = drive(DRIVE, stream, **WHEELS)
    assert set(run.counts("imu")) == {"accepted"}
    assert_same_end(run, clean)


def test_imu_in_bursts_gives_the_same_state(clean):
    stream = delayed(messages(DRIVE), lambda name, t: (0.2 - t % 0.2) * (name == "imu"))
    run = drive(DRIVE, stream, **WHEELS)
    assert_same_end(run, clean)
    assert run.worst(since=15) < 2.5


@pytest.mark.parametrize("sensor", ["imu", "gnss", "wheel"])
def test_duplicates_are_counted_and_not_used_twice(clean, sensor):
    stream = [r for record in messages(DRIVE) for r in [record] * (1 + (record[1] == sensor))]
    run = drive(DRIVE, stream, **WHEELS)
    assert run.counts(sensor)["duplicate"] == clean.estimator.channels[sensor].tally.received
    assert_same_end(run, clean)
    assert run.said("duplicates").sensor == sensor


def test_message_older_than_the_history_is_counted():
    stream = delayed(
        messages(DRIVE), lambda name, t: 5.0 * (name == "gnss" and 9.9 < t - DRIVE.start < 10.1)
    )
    assert drive(DRIVE, stream).counts("gnss")["too_late"] == 1


@pytest.mark.parametrize("sensor", ["imu", "gnss", "wheel"])
@pytest.mark.parametrize("stamp", [0.0, math.nan])
def test_missing_stamp_is_the_time_of_receipt(clean, sensor, stamp):
    run = drive(DRIVE, spoiled(DRIVE, sensor, setting(stamp=stamp)), **WHEELS)
    assert run.said("no_stamp").remedy == {f"{sensor}.use_receipt_time": True}
    assert_same_end(run, clean)


def test_frozen_stamp_is_said_and_an_option_mends_it(clean):
    stream = spoiled(DRIVE, "gnss", setting(stamp=DRIVE.start + 0.01))
    run = drive(DRIVE, stream, **WHEELS)
    run.assert_sound()
    remedy = (run.said("duplicates") or run.said("bad_stamps")).remedy
    assert_same_end(drive(DRIVE, stream, **WHEELS, **remedy), clean)


@pytest.mark.parametrize("platform", ["generic", "wheeled"])
@pytest.mark.parametrize("gap", [2.0, 15.0])
def test_covariance_covers_a_gap_in_the_imu(platform, gap):
    long = scenario(duration=70.0)
    run = drive(long, spoiled(long, "imu", lambda m: None, 20, 20 + gap), platform=platform)
    run.assert_sound()
    during = (run.t > 20) & (run.t < 25 + gap)
    sigmas = np.sqrt(np.einsum("kii->ki", run.column("pose_covariance")))
    assert (np.abs(run.errors[:, :6] / sigmas)[during] < 4.0).all()
    assert run.said("gap")
    assert run.worst(since=15) < 5.0
    assert run.worst_yaw(since=60) < 0.2


@pytest.mark.parametrize("sensor", ["imu", "gnss", "wheel"])
@pytest.mark.parametrize("offset", [3.0, -18.0, -1.6e9])
def test_clock_offset_is_said_and_an_option_corrects_it(clean, sensor, offset):
    stream = spoiled(DRIVE, sensor, shifted(offset))
    run = drive(DRIVE, stream, **WHEELS)
    run.assert_sound()
    assert run.worst(since=15) < 2.5
    remedy = run.said("clock_offset").remedy
    assert remedy == {f"{sensor}.time_offset": pytest.approx(-offset, abs=0.01)}
    mended = drive(DRIVE, stream, **WHEELS, **remedy)
    assert not mended.complaints()
    np.testing.assert_allclose(
        mended.estimates[-1].position, clean.estimates[-1].position, atol=0.1
    )


@pytest.mark.parametrize("sensor", ["imu", "gnss"])
@pytest.mark.parametrize("step", [100.0, -100.0])
def test_sensor_clock_that_steps_is_followed(sensor, step):
    run = drive(DRIVE, spoiled(DRIVE, sensor, shifted(step), since=12), **WHEELS)
    run.assert_sound()
    assert run.said("clock_offset").sensor == sensor
    assert run.worst(since=15) < 3.0


def test_one_stamp_in_the_future_does_not_block_the_rest():
    run = drive(DRIVE, spoiled(DRIVE, "imu", shifted(1e4), since=10, until=10.01), **WHEELS)
    assert run.counts("imu")["future_stamp"] == 1
    assert set(run.counts("imu")) == {"accepted", "future_stamp"}


def test_old_recording_on_todays_clock_points_to_sim_time():
    stream = [(t, name, shifted(-1e8)(m)) for t, name, m in messages(DRIVE)]
    run = drive(DRIVE, stream)
    assert run.said("sim_time").remedy == {"use_sim_time": True}
    assert run.worst(since=15) < 2.5


def play(estimator, stream):
    estimates, due = [], stream[0][0]
    for received, name, message in stream:
        estimator.receive(name, message, received)
        if received >= due:
            due += 0.1
            estimates.append(estimator.tick(received))
    return [e for e in estimates if e]


@pytest.mark.parametrize("jump", [0.0, 1e6])
def test_clock_jump_gives_a_clean_start(jump):
    stream = [record for record in messages(DRIVE) if record[1] != "wheel"]
    again = [(t + jump, name, shifted(jump)(m)) for t, name, m in stream]
    estimator = Estimator(load({"datum": list(DRIVE.datum)}))
    first, second = play(estimator, stream), play(estimator, again)
    assert estimator.run == 1
    assert len(second) == len(first)
    np.testing.assert_allclose(second[-1].position, first[-1].position, atol=1e-3)
    assert "clock_jump" in {finding.code for finding in estimator.findings.all()}


def test_paused_or_slipping_clock_gives_no_output():
    estimator = Estimator(load())
    last = play(estimator, [record for record in messages(DRIVE)[:400] if record[1] != "wheel"])[-1]
    assert estimator.tick(last.stamp) is None
    assert estimator.tick(last.stamp - 0.1) is None
    assert estimator.tick(last.stamp + 0.02).stamp > last.stamp
    assert estimator.run == 0


def test_late_stamps_are_estimated_and_said():
    late = dataclasses.replace(DRIVE, trajectory="flight", duration=90.0, gnss_delay=0.3)
    run = drive(late)
    assert run.said("delay").remedy["gnss.delay"] == pytest.approx(0.3, abs=0.06)
    assert run.worst(since=40) < 3.0  # the delay alone would make it twice that
