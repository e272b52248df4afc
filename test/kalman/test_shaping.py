import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import lfilter

from kf_ros import kalman
from kf_ros.errors import InputError

NOISE = kalman.shaping_filter([2, 1], [2, -1])
AUTOCOVARIANCE = [7 / 3, 5 / 3, 5 / 6]


def response(noise, z):
    return noise.C @ np.linalg.solve(z * np.eye(len(noise.A)) - noise.A, noise.B) + noise.D


def autocovariance(model):
    P = solve_discrete_lyapunov(model.A, model.Q)
    return [(model.H @ np.linalg.matrix_power(model.A, k) @ P @ model.H.T).item() for k in range(3)]


def test_spectrum_matches_its_closed_form():
    for w in np.linspace(0, np.pi, 9):
        spectrum = abs(response(NOISE, np.exp(1j * w))) ** 2
        assert_allclose(spectrum, (5 + 4 * np.cos(w)) / (5 - 4 * np.cos(w)))


@pytest.mark.parametrize(
    ("top", "bottom"), [([3], [2]), ([0, 1, 2], [0, 2, 1, 0.3, 0.1]), ([1, 2, 3], [4, 1, 1])]
)
def test_each_channel_has_the_transfer_function(top, bottom):
    noise, z = kalman.shaping_filter(top, bottom, np.eye(2)), 0.3 + 0.8j
    assert_allclose(response(noise, z), np.polyval(top, z) / np.polyval(bottom, z) * np.eye(2))
    model = kalman.augment_measurement_noise(np.eye(2), np.eye(2), np.eye(2), noise)
    assert len(model.A) == 2 + len(model.P_noise)


def test_process_noise_has_the_known_autocovariance():
    model = kalman.augment_process_noise([[0]], [[0]], [[1]], NOISE)
    assert_allclose(autocovariance(model), AUTOCOVARIANCE)
    assert_allclose(model.P_noise, 4 / 3)


def test_measurement_noise_has_the_known_autocovariance():
    model = kalman.augment_measurement_noise([[0]], [[0]], [[1]], NOISE)
    assert_allclose(autocovariance(model), AUTOCOVARIANCE)


def test_augmented_filter_is_honest_and_beats_the_white_assumption():
    rng = np.random.default_rng(0)
    truth = np.cumsum(0.3 * rng.normal(size=20_000))
    readings = truth + lfilter([2, 1], [2, -1], rng.normal(size=len(truth)))

    def variances(A, Q, H, R):
        gain, x, errors = kalman.steady_state(A, Q, H, R), np.zeros(len(A)), []
        for z, position in zip(readings[:, None], truth, strict=True):
            x = kalman.steady_step(x, z, A, H, gain.K)
            errors.append(x[0] - position)
        return np.var(errors), gain.P_after[0, 0]

    walk = np.eye(1), [[0.09]], np.eye(1)
    actual, reported = variances(*kalman.augment_measurement_noise(*walk, NOISE)[:3], [[0]])
    assert actual == pytest.approx(reported, rel=0.1)
    assert actual < 0.95 * variances(*walk, [[7 / 3]])[0]


def test_continuous_gauss_markov_noise_decays_exponentially():
    noise = kalman.shaping_filter([1], [1, 0.5], 3.0, continuous=True)
    model = kalman.augment_measurement_noise([[-1]], [[0]], [[1]], noise)
    step = kalman.to_discrete(model.A, model.Q, 1.0)
    assert_allclose(model.P_noise, 3)
    sampled = model._replace(A=step.A, Q=step.Q)
    assert_allclose(autocovariance(sampled), 3 * np.exp(-0.5 * np.arange(3)))


def test_a_random_walk_in_state_space_has_no_stationary_covariance():
    walk = kalman.ShapingFilter([[1]], [[1]], [[1]], [[0]], [[2]])
    model = kalman.augment_process_noise(np.eye(2), np.eye(2), [[1, 0]], walk, G=[[0], [3]])
    assert_allclose(model.A, [[1, 0, 0], [0, 1, 3], [0, 0, 1]])
    assert_allclose(model.Q, np.diag([1, 1, 2]))
    assert model.P_noise is None


def test_impossible_noise_is_refused():
    with pytest.raises(InputError, match="degree"):
        kalman.shaping_filter([1, 0], [0, 1])
    with pytest.raises(InputError, match="zero"):
        kalman.shaping_filter([1], [0])
    with pytest.raises(InputError, match="feedthrough"):
        kalman.augment_measurement_noise([[0]], [[1]], [[1]], NOISE._replace(continuous=True))
    with pytest.raises(InputError, match="channel"):
        kalman.augment_process_noise(np.eye(2), np.eye(2), np.eye(2), NOISE)
