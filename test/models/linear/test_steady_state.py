"""Constant and periodic gains, against the full filter on the same messages."""

import numpy as np
import pytest

from kf_ros import kalman
from models.linear.driving import RAIL, START, TRACKER, Run, assert_alike, imu, pose, rail, state

STEADY = {"steady_state": True}


def both(model, messages, **options):
    return Run(model | STEADY, messages, **options), Run(model, messages, **options)


@pytest.fixture
def updates(monkeypatch):
    """Counts the full updates, which are the ones that do covariance arithmetic."""
    calls, correct = [], kalman.correct
    monkeypatch.setattr(kalman, "correct", lambda *given: calls.append(1) or correct(*given))
    return calls


@pytest.mark.parametrize(("every", "after"), [(1, 0.755799), (2, 0.891771)])
def test_the_published_variance_is_the_one_after_the_update_and_then_grows(every, after):
    textbook = {
        "frequency": 10.0,
        "linear.continuous": False,
        "linear.A": "1.5 1; -0.5 0",
        "linear.G": "1; 0.5",
        "linear.Q": 1.0,
    }
    run, full = both(TRACKER | textbook, [pose(k / 10, 0.0) for k in range(0, 61, every)])
    assert run.filters(3) == {"steady_state"}
    assert state(run.last)[1][0] == pytest.approx(after, abs=1e-6)
    assert_alike(run, full, start=5)


def test_it_matches_the_converged_full_filter_with_no_covariance_arithmetic(updates):
    messages, _ = rail(50, imu_rate=100)
    Run(RAIL | STEADY, messages, until=30)
    until_converged = len(updates)
    run = Run(RAIL | STEADY, messages)
    assert len(updates) == 2 * until_converged
    assert run.filters(0, 4) == {"full"}
    assert run.filters(30) == {"steady_state"}
    assert_alike(run, Run(RAIL, messages), start=45, sigmas=1e-3, variance=1e-3)


@pytest.mark.parametrize(
    "timing",
    [
        {"imu_rate": 100, "jitter": (0.002, 0.01)},
        {"imu_rate": 50.13, "pose_rate": 0.999},
        {"imu_rate": 25, "pose_rate": 10, "jitter": (0.001, 0.001)},
        {"imu_rate": 10, "pose_rate": 10.01, "jitter": (0.005, 0.005)},
        {"imu_rate": 50, "pose_rate": 5, "latency": 0.25},
    ],
    ids=["jitter", "drift", "five to two", "equal rates", "late"],
)
def test_it_holds_through_ordinary_timing(timing):
    run, full = both(RAIL, rail(50, **timing)[0], until=49)
    assert run.filters(35) == {"steady_state"}
    assert_alike(run, full, sigmas=0.15, variance=0.06)


def test_jitter_and_drift_cost_only_a_few_full_steps(updates):
    messages, _ = rail(50, imu_rate=100.2, jitter=(0.001, 0.005))
    Run(RAIL | STEADY, messages, until=30)
    until_converged = len(updates)
    Run(RAIL | STEADY, messages)
    assert len(updates) - 2 * until_converged < 0.05 * 2000


def test_an_outage_runs_the_full_filter_until_it_has_converged_again():
    messages = [m for m in rail(90)[0] if m[1] == "imu" or not 35 < m[0] - START < 50]
    run, full = both(RAIL, messages)
    assert run.filters(30, 36) == run.filters(85) == {"steady_state"}
    assert run.filters(37, 54) == {"full"}
    assert "pose missed its schedule" in run.reports[45]["filter_reason"]
    assert state(run.estimates[49])[1][0] > 10 * state(run.estimates[35])[1][0]
    assert_alike(run, full, sigmas=0.05, variance=0.02)


def test_silence_of_the_only_sensor_is_reported():
    run = Run(TRACKER | STEADY, [pose(t, 0.0) for t in range(20)], until=25)
    assert run.filters(15, 20) == {"steady_state"}
    assert run.filters(21) == {"full"}


def test_a_changed_R_gets_its_own_gains():
    messages = [pose(k / 5, 0.1 * (-1) ** k, variance=1.0 + 8 * (k >= 100)) for k in range(200)]
    run, full = both(TRACKER, messages)
    assert run.filters(15, 19.9) == run.filters(35) == {"steady_state"}
    assert run.filters(20, 21) == {"full"}
    assert "pose changed its R" in run.reports[20.5]["filter_reason"]
    assert_alike(run, full, sigmas=0.05, variance=0.02)


def test_an_R_that_creeps_is_not_taken_for_constant():
    run, full = both(TRACKER, [pose(k / 5, 0.0, variance=1.002**k) for k in range(400)])
    assert_alike(run, full, variance=0.04)


@pytest.mark.parametrize("period", [0.26, 0.1, 1.0])
def test_a_changed_rate_gets_its_own_gains(period):
    times = [k / 5 for k in range(100)] + np.arange(20, 100, period).tolist()
    run, full = both(TRACKER, [pose(t, 0.0) for t in times], until=99)
    assert run.filters(90) == {"steady_state"}
    assert_alike(run, full, start=90, variance=0.03)
    assert_alike(run, full, variance=0.1)


def test_a_sensor_that_often_drops_messages_keeps_an_honest_variance():
    kept = np.random.default_rng(0).random(1500) > 0.15
    model = TRACKER | {"linear.Q": [0.0, 0.01]}
    run, full = both(model, [pose(k / 20, 0.0) for k in np.flatnonzero(kept).tolist()])
    assert_alike(run, full, variance=0.06)


def test_a_discrete_model_off_its_grid_keeps_an_honest_variance():
    model = TRACKER | {"frequency": 10.0, "linear.continuous": False, "linear.A": "1 0.1; 0 1"}
    run, full = both(model, [pose(k * 0.11, 0.0) for k in range(400)])
    assert_alike(run, full, variance=0.06)


def test_it_is_switched_on_and_off_without_a_jump():
    messages, _ = rail(50)
    run = Run(RAIL, messages, changes={30: STEADY, 45: {"steady_state": False}})
    assert run.filters(0, 30) == run.filters(45) == {"full"}
    assert run.filters(37, 44.9) == {"steady_state"}
    assert_alike(run, Run(RAIL, messages), sigmas=0.01, variance=0.01)


def test_new_matrices_get_new_gains_and_other_changes_keep_them():
    changes = {30: {"frequency": 20.0, "imu.gate": 0.99999}, 35: {"linear.Q": "0 1 1"}}
    run, full = both(RAIL, rail(70)[0], changes=changes)
    assert run.filters(29, 34.9) == run.filters(66) == {"steady_state"}
    assert run.filters(35, 36) == {"full"}
    assert_alike(run, full, sigmas=0.05, variance=0.02)


def test_inputs_and_coloured_noise_have_a_steady_state():
    model = TRACKER | {
        "sensors": "imu pose",
        "imu.fuse": "fx",
        "imu.control": "fx",
        "linear.B": "0; 1",
        "linear.Q": 0.0,
        "pose.shaping.denominator": "1 2",
    }
    run, full = both(model, rail(50)[0])
    assert run.filters(40) == {"steady_state"}
    assert_alike(run, full, sigmas=0.05, variance=0.02)


def test_the_gains_are_solved_a_little_at_a_time(updates):
    run = Run(RAIL | STEADY, [pose(0, 0.0)])
    most = 0
    for k in range(1, 2500):
        before = len(updates)
        for received, name, message in [imu(k / 250, 0.0)] + [pose(k / 250, 0.0)] * (k % 250 == 0):
            run.estimator.receive(name, message, received)
        run.estimator.tick(START + k / 250)
        most = max(most, len(updates) - before)
    assert 2 < most <= 10


def test_a_cycle_that_is_too_long_stays_with_the_full_filter_and_says_so():
    n = 40
    model = RAIL | {
        "linear.states": ["x", *(f"s{i}" for i in range(1, n))],
        "linear.A": -1.0,
        "linear.Q": 1.0,
        "imu.H": np.eye(1, n, k=1),
    }
    messages = [imu(k / 650, 0.0) for k in range(3000)] + [pose(t, 0.0) for t in range(5)]
    run = Run(model | STEADY, messages)
    assert run.filters(0) == {"full"}
    assert "more than 625 messages" in run.reports[4.5]["filter_reason"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
def test_it_follows_the_full_filter_through_any_mix_of_faults(seed):
    random = np.random.default_rng(seed)
    model = RAIL | {"linear.Q": "1 5 5", "imu.gate": 1.0, "pose.gate": 1.0}
    if seed % 2:
        model |= {"imu.control": "fx", "imu.H": "", "linear.B": "0; 1; 0"}
    rates = random.choice([10, 20, 33]), random.choice([3, 5, 10])
    messages = [
        (received + random.exponential(0.02) + 0.5 * (random.random() < 0.005), name, message)
        for received, name, message in rail(40, *rates, jitter=(0.002, 0.002), seed=seed)[0]
        if random.random() > 0.005 and not 20 < received - START < 23
    ]
    changes = {10: {"pose.R": 2.0}, 27: {"imu.enabled": seed % 2 == 1}, 29: {"imu.enabled": True}}
    run, full = both(model, messages, changes=changes)
    assert run.estimator.run == 0
    assert run.filters(0) == {"full", "steady_state"}
    assert_alike(run, full, sigmas=0.2, variance=0.1)
