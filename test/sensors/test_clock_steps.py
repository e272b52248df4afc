import numpy as np
import pytest

from kf_ros.sensors.clock_steps import StepWatch


def steps(stamps, receipts):
    watch = StepWatch()
    return [step for pair in zip(stamps, receipts, strict=True) if (step := watch.see(*pair))]


def delivered(rate, seed=0):
    """True times, and their receipts with jitter and in order."""
    t = 1000 + np.arange(0, 60, 1 / rate)
    jitter = np.random.default_rng(seed).exponential(0.01, len(t))
    return t, np.maximum.accumulate(t + 0.02 + jitter)


@pytest.mark.parametrize("rate", [0.5, 1, 5, 200])
@pytest.mark.parametrize("size", [-1e6, -5, -1, -0.3, 0.3, 1, 5])
def test_a_step_is_measured(rate, size):
    t, received = delivered(rate)
    (step,) = steps(t + size * (t >= 1030), received)
    assert step.in_stamps
    assert step.at == pytest.approx(1030, abs=0.1)
    assert step.age_before - step.age_after == pytest.approx(size, abs=0.04)


def test_a_step_during_an_outage_and_the_step_back_are_both_seen():
    t, received = delivered(5)
    kept = (t < 1010) | (t > 1020)
    found = steps((t - 2.0 * ((t > 1015) & (t < 1040)))[kept], received[kept])
    assert [str(step).split()[0] for step in found] == ["back", "forward"]


@pytest.mark.parametrize("rate", [1, 5, 200])
def test_late_delivery_is_no_step_of_the_stamps(rate):
    t, received = delivered(rate)
    stalled = np.where((t > 1020) & (t < 1024), 1024.0, received)
    for receipts in (
        stalled,
        np.maximum(received, 1003.0),  # a backlog at the start
        np.ceil(received * 2) / 2,  # in bursts
        received + 0.5 * (t > 1030),
        received + 0.05 * (t - 1000),  # a queue that grows
    ):
        assert not any(step.in_stamps for step in steps(t, receipts))
    overflowed = (t <= 1021) | (t >= 1024)
    assert not steps(t[overflowed], stalled[overflowed])


def test_one_wild_stamp_is_no_step():
    t, received = delivered(5)
    for index in (0, 100):
        for error in (-100.0, 100.0):
            assert not steps(t + error * (np.arange(len(t)) == index), received)
