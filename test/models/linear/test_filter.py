"""The full linear filter, through the estimator."""

import math

import numpy as np
import pytest

from kf_ros import kalman
from kf_ros.estimator.odom import OdomFrame
from kf_ros.models.geometry import to_euler, wrap
from kf_ros.models.protocol import UNKNOWN_VARIANCE
from kf_ros.offline.simulation import Scenario, truth_at
from kf_ros.sensors.messages import Pose
from models.linear.driving import (
    LEVEL,
    RAIL,
    START,
    TRACKER,
    Run,
    assert_alike,
    imu,
    nees,
    pose,
    rail,
    shipped,
    simulated,
    state,
    wander,
)

DRIVEN = TRACKER | {
    "sensors": "imu pose",
    "imu.fuse": "fx",
    "imu.control": "fx",
    "imu.R": 0.04,
    "linear.B": "0; 1",
    "linear.Q": 0.0,
}


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("constant_velocity", 0.8),
        ("constant_velocity_steady", 0.9),
        ("constant_acceleration", 0.5),
        ("constant_turn", 0.6),
    ],
)
def test_shipped_models_beat_the_fixes_on_a_simulated_drive(name, limit):
    scenario = Scenario(duration=40, imu_rate=25, imu_orientation=True, truth_rate=0)
    parameters = shipped(name) | {"datum": list(scenario.datum)}
    run = Run(parameters, simulated(scenario, parameters))
    estimates = [estimate for t, estimate in run.estimates.items() if t > 5]
    truth = truth_at(scenario, [estimate.stamp for estimate in estimates])
    errors = np.array([estimate.position for estimate in estimates])[:, :2] - truth.position[:, :2]
    variances = np.array([estimate.pose_covariance.diagonal()[:2] for estimate in estimates])
    assert np.sqrt(np.mean(errors**2)) < limit * scenario.gnss_horizontal_sigma
    assert 0.25 < np.mean(errors**2 / variances) < 2
    assert not run.estimator.settings.unknown
    assert run.filters(20) == {"steady_state" if "steady" in name else "full"}


def test_a_discrete_model_with_inputs_equals_filterpy():
    KalmanFilter = pytest.importorskip("filterpy.kalman").KalmanFilter

    random = np.random.default_rng(1)
    A, B, G = np.array([[1.5, 1], [-0.5, 0]]), np.array([[1], [-0.5]]), np.array([[1], [0.5]])
    u, z = random.normal(size=(2, 30))
    parameters = DRIVEN | {
        "frequency": 10.0,
        "linear.continuous": False,
        "linear.A": A,
        "linear.B": B,
        "linear.G": G,
        "linear.Q": 1.0,
        "linear.x0": [1.0, 2.0],
        "linear.P0": 3.0,
        "imu.R": 1e-14,
        "pose.D": 0.25,
        "pose.gate": 1.0,
    }
    messages = [m for k in range(30) for m in (imu(k / 10, u[k]), pose(k / 10, z[k]))]
    run = Run(parameters, messages)
    other = KalmanFilter(2, 1, 1)
    other.x, other.P, other.F, other.B = np.array([[1.0], [2.0]]), 3 * np.eye(2), A, B
    other.Q, other.H = G @ G.T, np.array([[1.0, 0.0]])
    for k in range(30):
        other.update(z[k] - 0.25 * u[k])
        x, variances = state(run.estimates[k / 10])
        assert np.allclose(x, other.x.ravel(), atol=1e-9)
        assert np.allclose(variances, other.P.diagonal(), atol=1e-9)
        other.predict(u[k : k + 1, None])


@pytest.mark.parametrize("steady", [False, True])
def test_published_variances_match_the_errors(steady):
    ratios = []
    for seed in range(8):
        messages, truth = rail(60, imu_rate=10, seed=seed)
        run = Run(RAIL | {"steady_state": steady}, messages, rate=5)
        ratios.append(nees({t: e for t, e in run.estimates.items() if t > 10}, truth))
    assert np.allclose(np.mean(ratios, axis=0), 1, atol=0.3)


def test_the_noise_of_an_input_reaches_the_covariance():
    messages = [imu(k / 10, 1.0) for k in range(101)]
    run = Run(DRIVEN | {"linear.P0": 0.0}, messages)
    x, variances = state(run.last)
    assert np.allclose(x, [50, 10])
    assert variances[1] == pytest.approx(100 * 0.1**2 * 0.04)


def test_an_input_that_falls_silent_becomes_unknown():
    run = Run(DRIVEN | {"linear.P0": 0.0}, [imu(k / 10, 1.0) for k in range(11)], until=10)
    x, variances = state(run.last)
    assert x[1] == pytest.approx(3.0)
    assert variances[1] > 10**2


def test_an_input_counts_when_the_rest_of_its_message_is_rejected():
    parameters = DRIVEN | {
        "linear.states": "x vx yaw",
        "linear.A": "0 1 0; 0 0 0; 0 0 0",
        "linear.B": "0; 1; 0",
        "imu.fuse": "fx yaw",
    }
    messages = [imu(k / 10, float(k == 20), yaw=2.0 * (k == 20)) for k in range(31)]
    run = Run(parameters, messages)
    assert run.outcomes("imu") == {"accepted": 30, "outlier": 1}
    assert run.last.velocity_map[0] == pytest.approx(0.1, rel=1e-3)
    assert to_euler(run.last.orientation)[2] == pytest.approx(0.0, abs=1e-9)


def test_late_messages_give_the_same_state_and_the_same_smoothing():
    prompt, late = (
        Run(RAIL, rail(10, latency=latency)[0], until=11, smoothing=True) for latency in (0, 0.6)
    )
    assert_alike(late, prompt, start=10.8)
    stamps = [START + 2.013, START + 7]
    for a, b in zip(*(run.estimator.smoothed(stamps) for run in (prompt, late)), strict=True):
        assert np.allclose(state(a), state(b))


def test_jittery_stamps_lose_no_time_to_rounding():
    times = np.cumsum(np.random.default_rng(0).uniform(0.0005, 0.0015, 3000)).tolist()
    run = Run(DRIVEN | {"linear.P0": 0.0}, [imu(t, 2.0) for t in times], until=3)
    assert run.last.velocity_map[0] == pytest.approx(2.0 * (3 - times[0]), abs=2e-5)


def test_the_covariance_grows_through_an_outage_and_the_next_fix_is_accepted():
    messages, _ = rail(50)
    kept = [m for m in messages if m[1] == "imu" or not 15 < m[0] - START < 45]
    run = Run(RAIL, kept)
    variances = [state(run.estimates[t])[1][0] for t in range(15, 45)]
    assert np.all(np.diff(variances) > 0)
    assert state(run.last)[1][0] < 1 < variances[-1] / 20
    assert set(run.outcomes("pose")) == {"accepted"}


@pytest.mark.parametrize("states", ["x vx", "place speed"])
def test_a_first_fix_far_from_the_origin_is_accepted(states):
    parameters = TRACKER | {"linear.states": states, "pose.H": "1 0"}
    run = Run(parameters, [pose(t, 2e6 + 30 * t) for t in range(4)])
    assert run.outcomes("pose") == {"accepted": 4}
    assert run.reports[3][f"state/{states.split()[0]}"] == pytest.approx(2e6 + 90, abs=0.1)


def test_a_sensor_that_jumps_for_good_re_anchors_without_a_false_speed():
    run = Run(TRACKER, [pose(k / 5, k / 5 + 500 * (k > 50)) for k in range(100)])
    assert run.outcomes("pose")["outlier"] > 5
    assert state(run.last)[0] == pytest.approx([519.8, 1], abs=0.01)
    assert max(e.velocity_map[0] for e in run.estimates.values()) < 1.1


def test_a_pose_set_by_hand_moves_the_states_that_it_names():
    estimator = Run(TRACKER, [pose(t, 0.0) for t in range(5)]).estimator
    estimator.set_pose(Pose(0.0, "map", (70.0, 3.0, 0.0), LEVEL, (0.0,) * 36))
    assert estimator.tick(START + 4.1).position == pytest.approx((70, 0, 0), abs=0.01)


def test_angles_wrap_and_the_twist_is_in_the_child_frame():
    parameters = TRACKER | {
        "linear.states": "x yaw vx wz",
        "linear.A": np.eye(4, k=2),
        "linear.Q": [0.0, 0.0, 0.01, 0.01],
        "pose.fuse": "x yaw",
        "pose.R": 0.01,
    }
    run = Run(parameters, [pose(k / 10, k / 5, yaw=k / 10) for k in range(101)])
    assert run.outcomes("pose") == {"accepted": 101}
    last = run.last
    assert to_euler(last.orientation)[2] == pytest.approx(wrap(10.0), abs=1e-3)
    assert last.velocity_base == pytest.approx((2 * math.cos(10), -2 * math.sin(10), 0), abs=1e-3)
    assert last.angular_velocity == pytest.approx((0, 0, 1), abs=1e-3)
    assert last.heading_ready
    assert last.anchored


def test_what_is_not_modelled_is_published_as_unknown():
    last = Run(TRACKER, [pose(t, 1.0) for t in range(5)]).last
    for covariance in (last.pose_covariance, last.twist_covariance):
        assert covariance[0, 0] < 2
        assert np.array_equal(covariance[1:, 1:], UNKNOWN_VARIANCE * np.eye(5))
    assert not last.heading_ready


@pytest.mark.parametrize(
    "model",
    [
        {"linear.states": "x", "linear.A": 0.0, "linear.Q": 1.0},
        {"linear.states": "x speed"},
        {"linear.states": "x step", "linear.continuous": False, "linear.A": "1 1; 0 1"},
    ],
)
def test_odom_moves_without_a_state_named_vx(model):
    run = Run(TRACKER | model, [pose(k / 10, 300 + k / 5) for k in range(201)], rate=50)
    odom = OdomFrame()
    travelled = {t: odom.follow(e, 0).position[0] for t, e in run.estimates.items()}
    assert travelled[20] - travelled[10] == pytest.approx(20, rel=0.02)
    assert travelled[20] < 41


def test_coloured_measurement_noise_keeps_the_variance_honest():
    A, Q = np.array([[0, 1, 0], [0, 0, 0], [0, 0, -0.2]]), np.diag([0, 1, 1.6])
    coloured = {"pose.shaping.denominator": "1 0.2", "pose.shaping.Q": 1.6, "pose.R": 0.01}
    ratios = []
    for seed in range(6):
        random = np.random.default_rng(seed)
        truth = wander(A, Q, [k / 4 for k in range(400)], random)
        messages = [pose(t, x[0] + x[2] + 0.1 * random.normal()) for t, x in truth.items()]
        models = TRACKER | coloured, TRACKER | {"pose.R": 4.01}
        ratios.append([nees(Run(model, messages, rate=1).estimates, truth)[0] for model in models])
    with_colour, as_white = np.mean(ratios, axis=0)
    assert 0.7 < with_colour < 1.4
    assert as_white > 2.5


def test_coloured_process_noise_equals_the_model_with_its_state_written_out():
    messages = [m for m in rail(10)[0] if m[1] == "pose"]
    shaped = {"linear.G": "0; 1", "linear.Q": 0.0, "linear.shaping.denominator": [1.0, 0.5]}
    written = {
        "linear.states": "x vx push",
        "linear.A": "0 1 0; 0 0 1; 0 0 -0.5",
        "linear.Q": "0 0 1",
        "linear.P0": "1e12 1e4 1",
    }
    assert_alike(Run(TRACKER | shaped, messages), Run(TRACKER | written, messages), start=2)


def test_smoothing_equals_the_library_on_a_grid_that_includes_the_stamps():
    z = {t: math.sin(t) for t in (0, 1, 2, 6, 7)}
    run = Run(TRACKER | {"linear.P0": 9.0}, [pose(t, x) for t, x in z.items()], smoothing=True)
    A, Q, _ = kalman.to_discrete(np.eye(2, k=1), np.diag([0, 1]), 0.5)
    x, P, history = np.zeros(2), 9 * np.eye(2), []
    for k in range(17):
        before = x
        if k / 2 in z:
            x, P, *_ = kalman.update(x, P, [z[k / 2]], [[1, 0]], [[1]])
        history.append((x, x - before, P))
        x, P = kalman.predict(x, P, A, Q)
    xs, dxs, Ps = map(np.array, zip(*history, strict=True))
    expected = kalman.smooth(dxs, Ps, A, Q)
    smoothed = run.estimator.smoothed([START + k / 2 for k in range(-1, 17)])
    for estimate, x, P in zip(smoothed, xs + expected.dx, expected.P, strict=True):
        assert np.allclose(state(estimate), [x, P.diagonal()], atol=1e-7)


@pytest.mark.parametrize(
    "model", [RAIL, RAIL | {"steady_state": True}, DRIVEN | {"linear.Q": 1e-3}]
)
def test_smoothing_shrinks_the_error_and_stays_honest(model):
    filtered, smoothed, ratios = [], [], []
    for seed in range(4):
        messages, truth = rail(50, seed=seed)
        run = Run(model, messages, rate=1, smoothing=True)
        times = range(3, 50)
        better = dict(zip(times, run.estimator.smoothed([START + t for t in times]), strict=True))
        filtered += [run.estimates[t].position[0] - truth[t][0] for t in times]
        smoothed += [better[t].position[0] - truth[t][0] for t in times]
        ratios.append(nees(better, truth)[0])
    assert np.std(smoothed) < 0.7 * np.std(filtered)
    assert 0.5 < np.mean(ratios) < 1.7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "model",
    [
        {"linear.A": "40 1; 0 40"},
        {"linear.A": "0 1e30; 0 0", "linear.Q": 1e30},
        {"linear.x0": 1e30, "linear.P0": 1e30, "pose.H": "1e30 1e30"},
        {"linear.P0": 0.0, "linear.Q": 0.0, "pose.R": 1e-300},
        {"linear.continuous": False, "linear.A": 1e30},
    ],
)
def test_a_wild_model_never_gives_nan(model):
    messages = [pose(t, 5.0) for t in (0, 0.1, 0.2, 12, 12.1)]
    run = Run(TRACKER | model, messages, until=15)
    assert run.estimates
    for estimate in run.estimates.values():
        assert all(np.isfinite(field).all() for field in estimate[:-1])
        assert np.isfinite([state[1:] for state in estimate.states]).all()
