import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.signal import cont2discrete

from kf_ros import kalman
from kf_ros.errors import InputError

STIFFNESS, DAMPING = 4.0, 0.6
A, B = np.array([[0, 1], [-STIFFNESS, -DAMPING]]), np.array([[0.0], [1.0]])


def ringing(t):
    decay = DAMPING / 2
    rate = np.sqrt(STIFFNESS - decay**2)
    return np.exp(-decay * t) * (
        np.cos(rate * t) * np.eye(2) + np.sin(rate * t) / rate * (A + decay * np.eye(2))
    )


@pytest.mark.parametrize("dt", [0, 1e-4, 0.1, 3, 200])
def test_mass_spring_damper_matches_its_closed_form(dt):
    step = kalman.to_discrete(A, [[0.7]], dt, B=B, G=B)
    noise, _ = quad_vec(lambda t: 0.7 * ringing(t) @ B @ B.T @ ringing(t).T, 0, dt, epsrel=1e-12)
    assert_allclose(step.A, ringing(dt), atol=1e-13)
    assert_allclose(step.B, np.linalg.solve(A, ringing(dt) - np.eye(2)) @ B, atol=1e-13)
    assert_allclose(step.Q, noise, atol=1e-12)


@pytest.mark.parametrize("dt", [1e-6, 0.01, 1, 1e5])
@pytest.mark.parametrize("q", [1e-14, 3, 1e12])
def test_white_acceleration_gives_the_known_noise(dt, q):
    step = kalman.to_discrete([[0, 1], [0, 0]], np.diag([0, q]), dt)
    assert_allclose(step.Q, q * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]), rtol=1e-10)
    assert step.B is None


def test_a_fast_mode_over_a_long_step_reaches_its_stationary_variance():
    step = kalman.to_discrete(np.diag([-1e4, 0]), np.eye(2), 100)
    assert_allclose(step.Q, np.diag([0.5e-4, 100]), rtol=1e-9)


@pytest.mark.parametrize(("ours", "theirs"), [("euler", "euler"), ("trapezoidal", "bilinear")])
def test_approximations_match_scipy(ours, theirs):
    step = kalman.to_discrete(A, [[2]], 0.1, B=B, G=B, method=ours)
    expected_A, expected_B, *_ = cont2discrete((A, B, B.T, np.zeros((1, 1))), 0.1, theirs)
    assert_allclose(step.A, expected_A)
    assert_allclose(step.B, expected_B)
    assert_allclose(step.Q, expected_B @ expected_B.T * 2 / 0.1)


def test_lifting_equals_the_steps_it_joins():
    x, P, inputs = np.array([1.0, 2]), np.eye(2), np.array([[1.0], [-2], [5]])
    lifted = kalman.lift(A, [[2]], 3, B=B, G=B)
    jumped = kalman.predict(x, P, lifted.A, lifted.Q, B=lifted.B, u=inputs.ravel())
    for u in inputs:
        x, P = kalman.predict(x, P, A, [[2]], B=B, u=u, G=B)
    assert_allclose(jumped[0], x)
    assert_allclose(jumped[1], P)
    with pytest.raises(InputError, match="steps"):
        kalman.lift(A, np.eye(2), 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dt": -1}, "dt"),
        ({"dt": np.nan}, "dt"),
        ({"A": [[1, 2]]}, "A must be square"),
        ({"A": [[1, 2], [3]]}, "rectangular"),
        ({"Q": [[1, 1], [0, 1]]}, "Q must be symmetric"),
        ({"Q": np.diag([1, -1e-12])}, "Q must be positive"),
        ({"G": B}, r"Q must have shape \(1, 1\)"),
        ({"method": "rk4"}, "method"),
        ({"A": np.eye(2), "dt": 1e4}, "overflows"),
        ({"A": 2 * np.eye(2), "method": "trapezoidal"}, "eigenvalue"),
    ],
)
def test_a_bad_model_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        kalman.to_discrete(**{"A": A, "Q": np.eye(2), "dt": 1} | change)
