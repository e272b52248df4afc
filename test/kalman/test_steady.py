import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_discrete_are

from kf_ros import kalman
from kf_ros.errors import InputError

A, B, G = np.array([[1.5, 1], [-0.5, 0]]), np.array([[1], [-0.5]]), np.array([[1], [0.5]])
H, ONE = np.array([[1.0, 0]]), np.eye(1)
PUBLISHED = {
    1: (
        [[3.094986, -0.059575], [-0.059575, 0.438950]],
        [[0.755799], [-0.014548]],
        [[0.755799, -0.014548], [-0.014548, 0.438083]],
    ),
    2: (
        [[8.239629, -1.791503], [-1.791503, 1.025814]],
        [[0.891771], [-0.193893]],
        [[0.891771, -0.193893], [-0.193893, 0.678454]],
    ),
}


def constant_acceleration(dt, axes=1):
    step = kalman.to_discrete(np.eye(3, k=1), np.diag([0, 0, 1.0]), dt)
    return block_diag(*[step.A] * axes), block_diag(*[step.Q] * axes)


def imu_and_gnss(rate):
    A, Q = constant_acceleration(1 / rate)
    fix = kalman.Event(np.eye(3), np.zeros((3, 3)), np.eye(3)[:1], ONE)
    return [kalman.Event(A, Q, np.eye(3)[2:], 0.04 * ONE)] * rate + [fix]


@pytest.mark.parametrize("every", PUBLISHED)
def test_known_gains_by_lifting_and_by_schedule(every):
    lifted = kalman.lift(A, ONE, every, B=B, G=G)
    idle = kalman.Event(A, G @ G.T, np.zeros((0, 2)), np.zeros((0, 0)))
    cycle = [idle] * (every - 1) + [kalman.Event(A, G @ G.T, H, ONE)]
    for gain in kalman.steady_state(lifted.A, lifted.Q, H, ONE), kalman.periodic_gains(cycle)[-1]:
        for ours, known in zip(
            (gain.P_before, gain.K, gain.P_after), PUBLISHED[every], strict=True
        ):
            assert_allclose(ours, known, rtol=0, atol=5e-7)


@pytest.mark.parametrize("seed", range(30))
def test_random_models_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    n, m, noises = rng.integers(1, [12, 5, 4])
    A, H = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(m, n))
    G = rng.normal(size=(n, noises))
    gain = kalman.steady_state(A, np.eye(noises), H, np.eye(m), G=G)
    expected = solve_discrete_are(A.T, H.T, G @ G.T, np.eye(m))
    assert_allclose(gain.P_before, expected, rtol=1e-9, atol=1e-9)


def test_steady_step_equals_the_converged_filter():
    gain, D = kalman.steady_state(A, ONE, H, ONE, G=G), 0.3 * ONE
    x, steady, P = np.ones(2), np.ones(2), gain.P_after
    for z, u in np.random.default_rng(0).normal(size=(30, 2, 1)):
        x, P, *_ = kalman.update(*kalman.predict(x, P, A, ONE, B=B, u=u, G=G), z, H, ONE, D=D, u=u)
        steady = kalman.steady_step(steady, z, A, H, gain.K, B=B, D=D, u=u)
        assert_allclose(steady, x, atol=1e-12)
    for bad in ([np.nan], [1, 2], [[1]]):
        with pytest.raises(InputError, match=r"^z "):
            kalman.steady_step(steady, bad, A, H, gain.K)


@pytest.mark.parametrize(("rate", "cycles"), [(100, 150), (2000, 1)])
def test_periodic_gains_equal_the_converged_filter(rate, cycles):
    events = imu_and_gnss(rate)
    gains = kalman.periodic_gains(events)
    x, P = np.zeros(3), np.eye(3) if cycles > 1 else gains[-1].P_after
    for _ in range(cycles):
        seen = []
        for A, Q, H, R in events:
            x, before = kalman.predict(x, P, A, Q)
            x, P, K, _, S, _ = kalman.update(x, before, [0], H, R)
            seen.append((K, S, before, P))
    for field in range(4):
        assert_allclose([g[field] for g in gains], [s[field] for s in seen], rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(("q", "r"), [(1e-14, 1), (1e-20, 1e-18), (1e9, 1e-6), (1, 0)])
def test_random_walk_matches_its_closed_form_at_any_scale(q, r):
    gain = kalman.steady_state([[1]], [[q]], [[1]], [[r]])
    assert_allclose(gain.P_before, (q + np.sqrt(q * q + 4 * q * r)) / 2, rtol=1e-7)


def test_awkward_models_that_have_a_steady_state():
    growing_without_noise = kalman.steady_state([[2]], [[0]], [[1]], [[1]])
    assert_allclose(growing_without_noise.P_before, 3)
    unseen_but_decaying = kalman.steady_state(np.diag([1, 0.5]), np.eye(2), H, ONE)
    assert_allclose(unseen_but_decaying.P_before[1, 1], 4 / 3)
    exact_sensor = kalman.steady_state([[1, 1], [0, 1]], np.diag([0, 1]), H, [[0]])
    assert_allclose(exact_sensor.P_after, np.diag([0, 1]), atol=1e-12)
    nothing_uncertain = kalman.steady_state([[0.5]], [[0]], [[1]], [[1]])
    assert_allclose(nothing_uncertain.K, 0)


@pytest.mark.parametrize("dt", [1e-3, 0.01, 1])
@pytest.mark.parametrize("events", [1, 7, 1000])
@pytest.mark.parametrize(
    ("measured", "unobserved"),
    [([2, 5], (0, 1, 3, 4)), ([0, 4], (3,)), ([0], (3, 4, 5)), ([3, 2], (0, 1))],
)
def test_unobserved_states_are_named(dt, events, measured, unobserved):
    event = kalman.Event(*constant_acceleration(dt, 2), np.eye(6)[measured], np.eye(len(measured)))
    with pytest.raises(kalman.NoSteadyStateError) as refusal:
        kalman.periodic_gains([event] * events)
    assert (refusal.value.states, refusal.value.reason) == (unobserved, "unobserved")


def test_states_seen_only_as_a_sum_are_named_but_decaying_ones_are_not():
    with pytest.raises(ValueError, match=r"no sensor observes x\[0\], x\[2\],") as refusal:
        kalman.steady_state(np.diag([1, 0.5, 1]), np.eye(3), [[1, 0, 3]], ONE)
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert "observes x, bias," in copy.describe(["x", "gust", "bias"])


def test_an_oscillation_sampled_once_a_period_is_unobserved():
    quarter = np.array([[0.0, 1], [-1, 0]])
    idle = kalman.Event(quarter, np.eye(2), np.zeros((0, 2)), np.zeros((0, 0)))
    with pytest.raises(kalman.NoSteadyStateError) as refusal:
        kalman.periodic_gains([idle] * 3 + [idle._replace(H=H, R=ONE)])
    assert refusal.value.states == (1,)


def test_a_constant_without_noise_is_named():
    with pytest.raises(kalman.NoSteadyStateError, match="no process noise") as refusal:
        kalman.steady_state([[1, 0.1], [0, 1]], np.diag([1, 0]), H, ONE)
    assert (refusal.value.states, refusal.value.reason) == ((1,), "noiseless")


def test_a_bad_schedule_is_refused():
    event = kalman.Event(A, np.eye(2), H, ONE)
    with pytest.raises(InputError, match="at least one event"):
        kalman.periodic_gains([])
    with pytest.raises(InputError, match="R of event 1 must be positive"):
        kalman.periodic_gains([event, event._replace(R=-ONE)])
    with pytest.raises(kalman.NoSteadyStateError, match="singular"):
        kalman.steady_state(ONE, ONE, [[1], [1]], np.zeros((2, 2)))
