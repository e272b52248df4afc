"""Simulated data for users' models, and a loop that drives the real estimator with it."""

from pathlib import Path

import numpy as np

from kf_ros import kalman
from kf_ros.estimator.core import Estimator
from kf_ros.models.geometry import from_yaw
from kf_ros.offline.simulation import simulate
from kf_ros.sensors.messages import Imu, Pose
from kf_ros.settings import load
from kf_ros.settings.files import read_parameters

REPOSITORY = Path(__file__).resolve().parents[3]
START = 1.7e9
LEVEL = (0.0, 0.0, 0.0, 1.0)

# An accelerometer and a tracker on a rail.
RAIL = {
    "model": "linear",
    "sensors": "imu pose",
    "linear.states": "x vx ax",
    "linear.A": "0 1 0; 0 0 1; 0 0 0",
    "linear.Q": [0.0, 0.0, 1.0],
    "imu.fuse": "fx",
    "imu.H": "0 0 1",
    "imu.R": 0.04,
    "pose.fuse": "x",
    "pose.R": 1.0,
}
TRACKER = {
    "model": "linear",
    "sensors": "pose",
    "linear.states": "x vx",
    "linear.A": "0 1; 0 0",
    "linear.Q": [0.0, 1.0],
    "pose.fuse": "x",
    "pose.R": 1.0,
}


def shipped(name):
    def refuse(warning):
        raise AssertionError(warning)

    return read_parameters(REPOSITORY / "config" / f"{name}.yaml", refuse)


def pose(t, x, y=0.0, yaw=0.0, variance=0.0, latency=0.0):
    covariance = (variance, *[0.0] * 35)
    message = Pose(START + t, "map", (x, y, 0.0), from_yaw(yaw), covariance)
    return START + t + latency, "pose", message


def imu(t, fx, yaw=0.0):
    unknown, still = (0.0,) * 9, (0.0, 0.0, 0.0)
    force = (fx, 0.0, 9.81)
    message = Imu(START + t, "base_link", from_yaw(yaw), unknown, still, unknown, force, unknown)
    return START + t, "imu", message


def wander(A, Q, times, random):
    """The states of dx/dt = A x + w at ascending times, from rest."""
    x, before, steps, states = np.zeros(len(A)), 0.0, {}, {}
    for t in times:
        dt = round(t - before, 4)
        if dt not in steps:
            step = kalman.to_discrete(A, Q, dt)
            values, vectors = np.linalg.eigh(step.Q)
            steps[dt] = step.A, vectors * np.sqrt(np.abs(values))
        x = steps[dt][0] @ x + steps[dt][1] @ random.normal(size=len(x))
        states[t], before = x, t
    return states


def rail(duration, imu_rate=20.0, pose_rate=1.0, jitter=(0.0, 0.0), latency=0.0, seed=0):
    """Messages that follow RAIL exactly, and the true state by the time since the start."""
    random = np.random.default_rng(seed)
    imu_times, pose_times = (
        (times + random.uniform(-spread, spread, len(times))).round(4).tolist()
        for rate, spread in zip((imu_rate, pose_rate), jitter, strict=True)
        for times in [np.arange(1, duration * rate + 1) / rate]
    )
    truth = wander(np.eye(3, k=1), np.diag([0, 0, 1.0]), sorted(imu_times + pose_times), random)
    messages = [imu(t, truth[t][2] + 0.2 * random.normal()) for t in imu_times]
    messages += [pose(t, truth[t][0] + random.normal(), latency=latency) for t in pose_times]
    return messages, truth


def spring(duration):
    """The manual's mass-spring-damper, shaken by 2 N every 10 ms: its messages and true states."""
    random = np.random.default_rng(0)
    A, _, B = kalman.to_discrete([[0, 1], [-4, -0.4]], np.zeros((2, 2)), 0.01, B=[[0], [0.5]])
    x, messages, truth = np.array([0.3, 0.0]), [], {}
    for k in range(round(duration * 100) + 1):
        force, truth[k / 100] = 2.0 * random.normal(size=1), x
        messages.append(imu(k / 100, x @ [-4, -0.4] + 0.5 * force[0] + 0.1 * random.normal()))
        if k % 10 == 0:
            messages.append(pose(k / 100, x[0] + 0.01 * random.normal()))
        x = A @ x + B @ force
    return messages, truth


def simulated(scenario, parameters):
    """The scenario's messages for the sensors in `parameters`."""
    names = {f"/{sensor.topic}": sensor.name for sensor in load(parameters).sensors}
    return [
        (t, names[topic], message) for t, topic, message in simulate(scenario) if topic in names
    ]


class Run:
    """The estimator's outputs and reports at each tick, by the time since the start."""

    def __init__(self, parameters, messages, until=None, rate=10, changes=(), smoothing=False):
        self.estimator = estimator = Estimator(load(parameters), smoothing=smoothing)
        self.estimates, self.reports = {}, {}
        waiting = sorted(messages, key=lambda message: message[0])[::-1]
        until = waiting[0][0] - START if until is None else until
        for k in range(round(until * rate) + 1):
            t = k / rate
            while waiting and waiting[-1][0] <= START + t:
                received, name, message = waiting.pop()
                estimator.receive(name, message, received)
            if t in changes:
                estimator.reconfigure(changes[t])
            if estimate := estimator.tick(START + t):
                self.estimates[t] = self.last = estimate
            self.reports[t] = estimator.report()

    def filters(self, start, end=np.inf):
        return {report["filter"] for t, report in self.reports.items() if start <= t <= end}

    def outcomes(self, sensor):
        return dict(+self.estimator.channels[sensor].tally.outcomes)


def state(estimate):
    """x and vx, and their variances."""
    variances = estimate.pose_covariance[0, 0], estimate.twist_covariance[0, 0]
    return np.array([estimate.position[0], estimate.velocity_map[0]]), np.array(variances)


def nees(estimates, truth):
    """The mean squared error of x and of vx, in units of the published variance."""
    pairs = [(state(estimate), truth[t][:2]) for t, estimate in estimates.items() if t in truth]
    return np.mean([(x - true) ** 2 / variances for (x, variances), true in pairs], axis=0)


def assert_alike(run, other, start=0.0, sigmas=1e-6, variance=1e-6):
    compared = [t for t in other.estimates if t >= start]
    assert compared
    for t in compared:
        (x, P), (x_other, P_other) = state(run.estimates[t]), state(other.estimates[t])
        assert (np.abs(x - x_other) <= sigmas * np.sqrt(P_other)).all(), t
        assert np.allclose(P, P_other, rtol=variance, atol=0), t
