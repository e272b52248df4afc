"""Could any filter see this fault? The rule reads the data alone, and never the estimator.

An ideal observer is told the fault's onset and exact shape, and knows each sensor's noise. It is a
linear Kalman filter on the errors about a level vehicle on the sound track. Being linear, it can be
fed the fault alone: the sum of its normalised squared innovations is then the square of the sigmas
by which the best possible test tells the faulty data from sound data (Baarda's minimal detectable
bias). A fault is out of sight if that stays under `SIGMAS` for as long as the fault lasts.

Where the observer is simpler than the world it sees more than a real filter could: its IMU has no
scale error, and its receiver no delay.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import savgol_filter
from scipy.spatial.transform import Rotation

from bench.campaign_faults import QUANTITIES, Fault, Origin
from kf_ros.offline import table
from kf_ros.offline.simulation import Scenario, truth_at
from kf_ros.offline.sources import Event
from kf_ros.settings.values import Array

SIGMAS = 5.0
_STEP = 0.2  # s
_SELF_EVIDENT = ("stuck", "zero", "silent")  # need no other sensor
_SOUND = Scenario()  # its defaults describe sound sensors of consumer grade
_SLOW_ERROR = 1.5  # m, of a receiver that states none
_SIDESLIP = 0.1  # m/s, over a second
_ACCEL_WITHOUT_IMU, _GYRO_WITHOUT_IMU = 0.5, 0.01  # per √Hz: manoeuvres, and the wheels' turn rate
_TRACK_SMOOTHING = 15  # steps

POSITION, VELOCITY, ATTITUDE, ACCEL_BIAS, GYRO_BIAS, RECEIVER, IRON = (
    slice(3 * i, 3 * i + 3) for i in range(7)
)
ODOMETRY, YAW, WHEEL_SCALE, WEATHER, _STATES = slice(21, 25), 8, 25, 26, 27


class Sight(NamedTuple):
    """What the ideal observer makes of a fault."""

    seen_at: float  # s since the run's start; infinite for a fault that is out of sight
    reason: str = ""  # why it is


class _Signal(NamedTuple):
    """One quantity, a row for each step."""

    counts: Array  # of messages
    fault: Array  # their mean
    sigma: Array  # of one message's white noise


def sight(
    fault: Fault,
    sound: Sequence[Event],
    faulty: Sequence[Event],
    origin: Origin,
    wheeled: bool,
    scenario: Scenario | None,
) -> Sight:
    """`scenario` gives the track of a simulated run; a recording's is taken from its fixes."""
    if sound == faulty:
        return Sight(math.inf, "it changes no message")
    if fault.kind in _SELF_EVIDENT:
        return Sight(fault.onset)
    times = np.arange(0.0, sound[-1][0] - sound[0][0], _STEP)
    signals = dict(_signals(sound, faulty, origin, times))
    velocity, rotation = _track(sound, origin, times, scenario)
    stated = np.median([m.covariance[0] for _, name, m in sound if name == "gnss"])
    slow = math.sqrt(stated) or _SLOW_ERROR
    evidence = _evidence(signals, velocity, rotation, slow, wheeled)
    for t, sigmas in zip(times.tolist(), evidence, strict=True):
        if t + _STEP > fault.end:
            break
        if sigmas >= SIGMAS:
            return Sight(max(t, fault.onset))
    signal = signals[fault.quantity]
    alone = np.sum(signal.counts[:, None] * (signal.fault / signal.sigma) ** 2)
    if alone < SIGMAS**2:
        return Sight(math.inf, "it is lost in the sensor's own noise")
    if not fault.onset:
        return Sight(math.inf, "it is there from the start, and no other sensor contradicts it")
    return Sight(math.inf, "it looks like motion or ordinary drift to every other sensor")


def _signals(
    sound: Sequence[Event], faulty: Sequence[Event], origin: Origin, times: Array
) -> Iterator[tuple[str, _Signal]]:
    for name, quantity in QUANTITIES.items():
        sent = [
            (t - sound[0][0], message, spoiled)
            for (t, sensor, message), (_, _, spoiled) in zip(sound, faulty, strict=True)
            if sensor == quantity.sensor and spoiled is not None
        ]
        if not sent:
            continue
        t, messages, spoiled = zip(*sent, strict=True)
        values = quantity.read(messages, origin)
        change = np.nan_to_num(quantity.read(spoiled, origin) - values)
        if quantity.yaw is not None:
            change[:, quantity.yaw] = np.unwrap(change[:, quantity.yaw])
        steps = np.searchsorted(times, t, side="right") - 1
        counts = np.bincount(steps, minlength=len(times))
        change, means = (_means(rows, steps, counts) for rows in (change, values))
        # Rotors' tones average out within a step, and motion hardly shows between two messages.
        of_means = _noise(means[counts > 0]) * math.sqrt(counts[counts > 0].mean())
        sigma = np.fmin(_noise(values), of_means)
        floor = quantity.sizes[0] / 100  # for a sensor that rounds or smooths
        yield name, _Signal(counts, change, np.fmax(sigma, floor))


def _means(rows: Array, steps: Array, counts: Array) -> Array:
    sums = np.column_stack([np.bincount(steps, column, len(counts)) for column in rows.T])
    return sums / np.maximum(counts, 1)[:, None]


def _noise(rows: Array) -> Array:
    """Each column's sigma. Third differences leave little motion, and 20 times the variance."""
    return 1.48 * np.nanmedian(np.abs(np.diff(rows, 3, axis=0)), axis=0) / math.sqrt(20)


def _track(
    sound: Sequence[Event], origin: Origin, times: Array, scenario: Scenario | None
) -> tuple[Array, Array]:
    """The velocity in the map frame, and the rotation map-from-base, at each step."""
    if scenario:
        truth = truth_at(scenario, scenario.start + times)
        velocity, yaw = truth.velocity_map, table.euler_angles(truth.orientation)[:, 2]
    else:
        fixes = [(t - sound[0][0], m) for t, name, m in sound if name == "gnss" and m.status >= 0]
        t, messages = zip(*fixes, strict=True)
        position = table.interpolate(times, np.array(t), QUANTITIES["gnss"].read(messages, origin))
        velocity = savgol_filter(position, _TRACK_SMOOTHING, 2, deriv=1, delta=_STEP, axis=0)
        yaw = np.arctan2(velocity[:, 1], velocity[:, 0])
    return velocity, Rotation.from_rotvec(np.outer(yaw, [0, 0, 1])).as_matrix()


def _evidence(
    signals: dict[str, _Signal], velocity: Array, rotation: Array, slow: float, wheeled: bool
) -> Iterator[float]:
    """The sigmas of evidence for the fault, up to each step."""
    force = np.gradient(velocity, _STEP, axis=0) + np.array([0.0, 0.0, 9.81])
    decay = math.exp(-_STEP / _SOUND.gnss_markov_time)
    prior, walk = _sigmas(signals, slow)
    x, P, total = np.zeros(_STATES), np.diag(prior**2), 0.0
    for k, (v, R) in enumerate(zip(velocity, rotation, strict=True)):
        A = np.zeros((_STATES, _STATES))
        A[POSITION, VELOCITY], A[VELOCITY, ATTITUDE] = np.eye(3), -_cross(force[k])
        A[VELOCITY, ACCEL_BIAS] = A[ATTITUDE, GYRO_BIAS] = R
        F = np.eye(_STATES) + A * _STEP + A @ A * _STEP**2 / 2
        F[RECEIVER, RECEIVER] *= decay
        x = F @ x
        for name, states in (("accelerometer", VELOCITY), ("gyro", ATTITUDE)):
            if name in signals:
                x[states] += R @ signals[name].fault[k] * _STEP
        Q = walk**2 * _STEP
        Q[ODOMETRY] *= np.linalg.norm(v)
        P = F @ P @ F.T + np.diag(Q)

        rows = _measurement_matrices(v, R)
        heard = [(rows[n], s) for n, s in signals.items() if n in rows and s.counts[k]]
        updates = [
            (H, s.fault[k, : len(H)], s.sigma[: len(H)] ** 2 / s.counts[k]) for H, s in heard
        ]
        if wheeled:
            updates.append((rows["rolling"], np.zeros(2), np.full(2, _SIDESLIP**2 / _STEP)))
        for H, z, variance in updates:
            residual, S = z - H @ x, H @ P @ H.T + np.diag(variance)
            K = np.linalg.solve(S, H @ P).T
            total += residual @ np.linalg.solve(S, residual)
            kept = np.eye(_STATES) - K @ H
            x, P = x + K @ residual, kept @ P @ kept.T + K * variance @ K.T
        yield math.sqrt(total)


def _sigmas(signals: dict[str, _Signal], slow: float) -> tuple[Array, Array]:
    """Of each state at the start, and of its change in a second (the odometry's: in a metre)."""
    prior, walk = np.zeros(_STATES), np.zeros(_STATES)
    prior[POSITION], prior[VELOCITY], prior[ATTITUDE] = 1e3, 30.0, (0.3, 0.3, 2.0)
    prior[ACCEL_BIAS], walk[ACCEL_BIAS] = _SOUND.accel_bias_sigma, _SOUND.accel_bias_walk
    prior[GYRO_BIAS], walk[GYRO_BIAS] = _SOUND.gyro_bias_sigma, _SOUND.gyro_bias_walk
    prior[RECEIVER], walk[RECEIVER] = slow, slow * math.sqrt(2 / _SOUND.gnss_markov_time)
    prior[IRON], prior[WHEEL_SCALE] = 2e-6, 0.02
    prior[WEATHER], walk[WEATHER] = 200.0, _SOUND.barometer_walk
    prior[ODOMETRY] = 1e3, 1e3, 1e3, 2.0
    walk[ODOMETRY] = *[_SOUND.relative_pose_position_walk] * 3, _SOUND.relative_pose_yaw_walk
    walk[VELOCITY], walk[ATTITUDE] = _ACCEL_WITHOUT_IMU, _GYRO_WITHOUT_IMU
    for name, states in (("accelerometer", VELOCITY), ("gyro", ATTITUDE)):
        if signal := signals.get(name):
            walk[states] = signal.sigma.mean() * math.sqrt(_STEP / signal.counts.mean())
    return prior, walk


def _measurement_matrices(velocity: Array, map_from_base: Array) -> dict[str, Array]:
    state = np.eye(_STATES)
    along_base = map_from_base.T @ (state[VELOCITY] + _cross(velocity) @ state[ATTITUDE])
    pose = np.vstack([state[POSITION], state[YAW]])
    field = map_from_base.T @ _cross(np.array(_SOUND.magnetic_field)) @ state[ATTITUDE]
    return {
        "gnss": state[POSITION] + state[RECEIVER],
        "gnss_velocity": state[VELOCITY],
        "wheel": along_base[:1] + velocity @ map_from_base[:, 0] * state[WHEEL_SCALE],
        "rolling": along_base[1:],
        "pose": pose,
        "relative_pose": pose + state[ODOMETRY],
        "heading": pose[3:],
        "magnetometer": field + state[IRON],
        "barometer": pose[2:3] + state[WEATHER],
    }


def _cross(vector: Array) -> Array:
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
