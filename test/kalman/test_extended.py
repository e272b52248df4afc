import numpy as np
import pytest
from numpy.testing import assert_allclose

from kf_ros import kalman
from kf_ros.errors import InputError


def test_numerical_jacobian_matches_its_closed_form():
    for x in np.random.default_rng(0).normal(size=(10, 2)):
        found = kalman.numerical_jacobian(lambda x: [x[0] + np.sin(x[1]), x[0] ** 2], x)
        assert_allclose(found, [[1, np.cos(x[1])], [2 * x[0], 0]], atol=1e-9)


def test_numerical_jacobian_holds_far_from_the_origin():
    x = np.array([5e5, 4e6, 0.0])
    beacon = x[:2] - [3, 4]
    found = kalman.numerical_jacobian(lambda x: [np.hypot(*x[:2] - beacon), x[1] + x[2]], x)
    assert_allclose(found, [[0.6, 0.8, 0], [0, 1, 1]], atol=1e-6)


@pytest.mark.parametrize("jacobians", ["numerical", "matrices", "functions"])
def test_a_linear_model_equals_the_linear_filter(jacobians):
    rng = np.random.default_rng(1)
    A, B, W, H, V = (rng.normal(size=s) / 2 for s in [(3, 3), (3, 1), (3, 2), (2, 3), (2, 4)])
    of_f, of_h = {
        "numerical": ({}, {}),
        "matrices": ({"A": A, "W": W}, {"H": H, "V": V}),
        "functions": (
            {"A": lambda x, u: A, "W": lambda x, u: W},
            {"H": lambda x: H, "V": lambda x: V},
        ),
    }[jacobians]
    Q, R = np.diag([1.0, 2]), np.diag([1.0, 2, 3, 4])
    ekf = linear = np.ones(3), np.eye(3)
    for u, z in zip(rng.normal(size=(20, 1)), rng.normal(size=(20, 2)), strict=True):
        ekf = kalman.ekf_predict(*ekf[:2], lambda x, u, w: A @ x + B @ u + W @ w, Q, u=u, **of_f)
        ekf = kalman.ekf_update(*ekf, z, lambda x, v: H @ x + V @ v, R, **of_h)
        linear = kalman.predict(*linear[:2], A, Q, B=B, u=u, G=W)
        linear = kalman.update(*linear, z, H, V @ R @ V.T)
        for ours, expected in zip(ekf, linear, strict=True):
            assert_allclose(ours, expected, atol=1e-9)


def test_a_bearing_across_the_cut_goes_the_short_way():
    def bearing(x, v):
        return np.arctan2(x[1], x[0]) + v

    result = kalman.ekf_update([-1, 0], np.eye(2), [0.1 - np.pi], bearing, [[1]], angles=[0])
    assert_allclose(result.innovation, 0.1)
    assert_allclose(result.x, [-1, -0.05], atol=1e-9)


def test_an_angle_state_wraps_even_when_f_works_in_place():
    def turn(x, u, w):
        x += u + w
        return x

    start = np.array([3.0])
    x, P = kalman.ekf_predict(start, [[1]], turn, [[2]], u=1.0, angles=[0])
    assert (x.item(), P.item(), start.item()) == pytest.approx((4 - 2 * np.pi, 3, 3))


def test_a_faulty_function_is_named():
    with pytest.raises(InputError, match=r"f\(x, u, w\) must have shape \(1,\)"):
        kalman.ekf_predict([1], [[1]], lambda x, u, w: [1, 2], [[1]])
    with pytest.raises(InputError, match=r"h\(x, v\) contains NaN"):
        kalman.ekf_update([1], [[1]], [1], lambda x, v: [np.nan], [[1]])
    with pytest.raises(InputError, match="H must have shape"):
        kalman.ekf_update([1], [[1]], [1], np.add, [[1]], H=[[1, 2]])
    with pytest.raises(InputError, match="angles"):
        kalman.ekf_update([1], [[1]], [1], np.add, [[1]], angles=[1])
