import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kf_ros import kalman
from kf_ros.errors import InputError


def positive(rng, *shape):
    root = rng.normal(size=(*shape, shape[-1]))
    return root @ root.swapaxes(-1, -2) + 0.1 * np.eye(shape[-1])


def test_two_readings_fuse_by_their_variances():
    assert kalman.fuse(30, 2**2, 32, 4**2) == pytest.approx((30.4, 3.2))
    result = kalman.update([30], [[4]], [32], [[1]], [[16]])
    assert (result.K.item(), result.x.item(), result.P.item()) == pytest.approx((0.2, 30.4, 3.2))


def test_equal_variances_give_the_running_mean():
    readings = np.random.default_rng(0).normal(size=30)
    estimate = readings[0], 2.0
    for count, reading in enumerate(readings[1:], start=2):
        estimate = kalman.fuse(*estimate, reading, 2.0)
        assert estimate == pytest.approx((readings[:count].mean(), 2.0 / count))


@pytest.mark.parametrize("variances", [(0, 0), (-1, 2), (np.nan, 1)])
def test_fusion_refuses_impossible_variances(variances):
    with pytest.raises(InputError, match="variances"):
        kalman.fuse(1, variances[0], 2, variances[1])


def test_sample_covariance_matches_numpy():
    samples = np.random.default_rng(0).normal(1e6, 1, size=(50, 3))
    assert_allclose(kalman.sample_covariance(samples), np.cov(samples.T, bias=True))
    with pytest.raises(InputError, match="at least 2"):
        kalman.sample_covariance(samples[:1])


@pytest.mark.parametrize("seed", range(25))
def test_random_models_agree_with_filterpy(seed):
    KalmanFilter = pytest.importorskip("filterpy.kalman").KalmanFilter
    rng = np.random.default_rng(seed)
    n, m, inputs, noises = rng.integers(1, [16, 7, 4, 5])
    A, B = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, inputs))
    G, H, D = (rng.normal(size=shape) for shape in [(n, noises), (m, n), (m, inputs)])
    Q, R, P, x = positive(rng, noises), positive(rng, m), positive(rng, n), rng.normal(size=n)
    other = KalmanFilter(n, m)
    other.x, other.P, other.F, other.B, other.Q, other.H, other.R = x, P, A, B, G @ Q @ G.T, H, R
    for _ in range(30):
        u, z = rng.normal(size=inputs), rng.normal(size=m)
        other.predict(u)
        other.update(z - D @ u)
        x, P = kalman.predict(x, P, A, Q, B=B, u=u, G=G)
        result = kalman.update(x, P, z, H, R, D=D, u=u)
        expected = other.x, other.P, other.K, other.y, other.S, other.mahalanobis**2
        for ours, theirs in zip(result, expected, strict=True):
            assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
        x, P = result.x, result.P


def test_gain_minimises_the_trace():
    rng = np.random.default_rng(1)
    P, H, R = positive(rng, 4), rng.normal(size=(2, 4)), positive(rng, 2)
    best = kalman.update(np.zeros(4), P, np.zeros(2), H, R)
    for K in best.K + 1e-3 * rng.normal(size=(100, 4, 2)):
        keep = np.eye(4) - K @ H
        assert np.trace(keep @ P @ keep.T + K @ R @ K.T) > np.trace(best.P)


def test_covariance_stays_symmetric_and_positive_when_ill_conditioned():
    A, Q, _ = kalman.to_discrete(np.eye(3, k=1), np.diag([0, 0, 1e-12]), 1.0)
    H, R = np.array([[1.0, 1e-3, 0]]), np.array([[1e-12]])
    x, P, history = np.zeros(3), np.diag([1e8, 1.0, 1e-2]), np.empty((100_000, 3, 3))
    first = kalman.update(x, P, [0.0], H, R)
    assert first.K[0, 0] == pytest.approx(1)  # The prior outweighs the sensor by 20 orders.
    for step in history:
        x, P = kalman.predict(x, P, A, Q)
        step[:] = P = kalman.update(x, P, [0.0], H, R).P
    assert_array_equal(history, history.swapaxes(1, 2))
    assert (np.linalg.cholesky(history).diagonal(axis1=1, axis2=2) > 0).all()


def test_sensors_one_by_one_equal_the_stacked_update():
    rng = np.random.default_rng(2)
    x, P, z, H = rng.normal(size=4), positive(rng, 4), rng.normal(size=3), rng.normal(size=(3, 4))
    R = np.array([[2, 0, 0.5], [0, 3, 0], [0.5, 0, 1]])
    stacked = kalman.update(x, P, z, H, R)
    for rows in ([2, 0], [], [1]):
        reported = np.where(np.isin(range(3), rows), z, np.nan)
        x, P, *_ = kalman.update(x, P, reported, H, R, rows=rows)
    assert_allclose(x, stacked.x)
    assert_allclose(P, stacked.P)


@pytest.mark.parametrize("filters", [1, 8])
@pytest.mark.parametrize("rows", [1, 3, 6])
@pytest.mark.parametrize("shared", [False, True])
def test_a_stack_equals_its_filters_alone(filters, rows, shared):
    rng = np.random.default_rng(3)
    P, Q, R = positive(rng, filters, 30), positive(rng, filters, 30), positive(rng, filters, rows)
    A, H = rng.normal(size=(filters, 30, 30)), rng.normal(size=(filters, rows, 30))
    y, model = rng.normal(size=(filters, rows)), 0 if shared else slice(None)
    stack = kalman.correct(kalman.propagate(P, A[model], Q[model]), y, H[model], R[model])
    assert_array_equal(stack.P, stack.P.swapaxes(1, 2))
    for i in range(filters):
        j, zero = 0 if shared else i, np.zeros(30)
        alone = kalman.correct(kalman.propagate(P[i], A[j], Q[j]), y[i], H[j], R[j])
        full = kalman.update(*kalman.predict(zero, P[i], A[j], Q[j]), y[i], H[j], R[j])
        expected = full.x, full.P, full.K, full.S, full.nis
        for stacked, single, wanted in zip(stack, alone, expected, strict=True):
            assert_allclose(stacked[i], wanted, atol=1e-9)
            assert_allclose(single, wanted, atol=1e-9)


def test_error_with_asynchronous_sensors_matches_the_covariance():
    rng, runs = np.random.default_rng(4), 400
    A, Q, _ = kalman.to_discrete(np.eye(3, k=1), np.diag([0, 0, 1.0]), 0.01)
    H, R, root = np.array([[1.0, 0, 0], [0, 0, 1]]), np.diag([1.0, 0.04]), np.linalg.cholesky(Q)
    truth, x, P, errors = rng.normal(size=(runs, 3)), np.zeros((runs, 3)), np.eye(3), {}
    for step in range(1, 6001):
        truth = truth @ A.T + rng.normal(size=(runs, 3)) @ root.T
        z = truth @ H.T + rng.normal(size=(runs, 2)) @ np.sqrt(R)
        rows = [0, 1] if step % 100 == 0 and step <= 4000 else [1]
        _, P, K, *_ = kalman.update(*kalman.predict(x[0], P, A, Q), z[0], H, R, rows=rows)
        x = x @ A.T  # Every run has the same gain.
        x += (z - x @ H.T)[:, rows] @ K.T
        if step % 1000 == 0:
            errors[step // 100] = np.sqrt(np.mean((x - truth) ** 2, axis=0))
            assert_allclose(errors[step // 100], np.sqrt(P.diagonal()), rtol=0.12)
    assert max(errors[second][0] for second in (10, 20, 30, 40)) < 0.7
    assert errors[60][0] > 1.5 * errors[50][0] > 3 * errors[40][0]


def arguments(step):
    ones = {"x": np.zeros(3), "P": np.eye(3), "u": np.ones(1)}
    if step is kalman.predict:
        return ones | {"A": np.eye(3), "Q": np.eye(3), "B": np.ones((3, 1))}
    return ones | {"z": np.ones(2), "H": np.eye(2, 3), "R": np.eye(2), "D": np.ones((2, 1))}


CASES = [(step, name) for step in (kalman.predict, kalman.update) for name in arguments(step)]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("step", "name"), CASES)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_non_finite_entry_anywhere_is_named(step, name, value):
    for index in np.ndindex(arguments(step)[name].shape):
        given = arguments(step)
        given[name][index] = value
        with pytest.raises(InputError, match=f"^{name} contains NaN"):
            step(**given)


@pytest.mark.parametrize(("step", "name"), CASES)
def test_a_shape_that_would_broadcast_is_named(step, name):
    given = arguments(step)
    given[name] = given[name][:, None] if given[name].ndim == 1 else given[name][0]
    with pytest.raises(InputError, match=f"^{name} must have shape"):
        step(**given)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u": None}, "together"),
        ({"D": None}, "together"),
        ({"rows": [0, 0]}, "distinct"),
        ({"rows": [2]}, "from 0 to 1"),
        ({"rows": [True, False]}, "indices"),
        ({"R": -2 * np.eye(2)}, "positive definite"),
        ({"R": np.zeros((2, 2)), "P": np.zeros((3, 3))}, "positive definite"),
    ],
)
def test_an_impossible_update_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        kalman.update(**arguments(kalman.update) | change)


@pytest.mark.parametrize("step", [kalman.predict, kalman.update])
def test_arguments_are_left_unchanged(step):
    given = arguments(step)
    step(**given)
    for name, value in arguments(step).items():
        assert_array_equal(given[name], value)
