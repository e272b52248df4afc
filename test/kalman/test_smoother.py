import numpy as np
import pytest
from numpy.testing import assert_allclose

from kf_ros import kalman
from kf_ros.errors import InputError


def run_filter(P, As, Qs, readings, H, R):
    x, history = np.zeros(len(P)), []
    for A, Q, z in zip(As, Qs, readings, strict=True):
        before, P = kalman.predict(x, P, A, Q)
        x, P, *_ = kalman.update(before, P, z, H, R, rows=np.flatnonzero(np.isfinite(z)))
        history.append((x, x - before, P))
    return map(np.array, zip(*history, strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_time_varying_models_agree_with_filterpy(seed):
    KalmanFilter = pytest.importorskip("filterpy.kalman").KalmanFilter
    rng = np.random.default_rng(seed)
    A, roots = rng.normal(size=(2, 40, 4, 4)) / 2
    Q, readings = roots @ roots.swapaxes(1, 2), rng.normal(size=(40, 2))
    readings[10:15] = np.nan
    x, dx, P = run_filter(np.eye(4), A, Q, readings, rng.normal(size=(2, 4)), np.eye(2))
    expected_x, expected_P, *_ = KalmanFilter(4, 2).rts_smoother(x, P, A, Q)
    smoothed = kalman.smooth(dx, P, A, Q)
    assert_allclose(x + smoothed.dx, expected_x, atol=1e-9)
    assert_allclose(smoothed.P, expected_P, atol=1e-9)


@pytest.mark.parametrize("unit", [1, 1e-10])
def test_a_constant_gets_the_mean_of_the_whole_run_beside_a_known_state(unit):
    readings, A, Q = unit * np.arange(10.0)[:, None], np.eye(2), np.zeros((2, 2))
    start = np.diag([unit**2, 0])
    x, dx, P = run_filter(start, [A] * 10, [Q] * 10, readings, [[1, 1]], [[unit**2]])
    smoothed = kalman.smooth(dx, P, A, Q)
    assert_allclose(x + smoothed.dx, [[readings.sum() / 11, 0]] * 10)
    assert_allclose(smoothed.P, [start / 11] * 10)


def test_an_error_state_filter_on_a_circle_bridges_an_outage():
    one, rate = np.eye(1), 0.3
    heading, P, steps = 1 + 0j, 1e-10 * one, []
    for k in range(1, 101):
        heading *= np.exp(1j * (rate + 0.01))  # A biased gyro, and one fix at the very end.
        P, dx = kalman.propagate(P, one, one), np.zeros(1)
        if k == 100:
            residual = np.angle([np.exp(1j * rate * k) / heading])
            dx, P, *_ = kalman.correct(P, residual, one, 1e-10 * one)
            heading *= np.exp(1j * dx[0])
        steps.append((heading, P, dx))
    later = kalman.Smoothed(np.zeros(1), P)
    for k in range(99, 0, -1):
        heading, P, _ = steps[k - 1]
        later = kalman.smooth_step(P, one, one, steps[k][2], later)
        assert_allclose(heading * np.exp(1j * later.dx[0]), np.exp(1j * rate * k), atol=1e-9)
        assert_allclose(later.P, k * (100 - k) / 100)


def test_histories_of_different_lengths_are_refused():
    with pytest.raises(InputError, match=r"A must have shape \(3, 1, 1\)"):
        kalman.smooth(np.ones((3, 1)), np.ones((3, 1, 1)), np.ones((2, 1, 1)), [[1]])
