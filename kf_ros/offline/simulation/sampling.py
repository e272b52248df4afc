"""What all simulated sensors share: when they sample, and the pieces of their messages."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from kf_ros.offline.simulation.earth import Array
from kf_ros.offline.simulation.scenario import Scenario
from kf_ros.offline.simulation.truth import Kinematics, kinematics
from kf_ros.sensors.messages import Floats, Message

Stream = Iterator[tuple[float, str, Message]]

MAP_FRAME, ODOM_FRAME, BASE_FRAME = "map", "odom", "base_link"
_BLOCK = 4096  # samples; enough to spread numpy's overhead, few enough to keep memory small
ZERO = (0.0, 0.0, 0.0)
UNMEASURED = 1e6  # the variance that drivers give to what they do not measure


def imu_frame(s: Scenario) -> str:
    """The frame id of the IMU's messages."""
    return "imu_link" if any(s.imu_xyz) or any(s.imu_rpy) else BASE_FRAME


def antenna_frame(s: Scenario) -> str:
    """The frame id of the receiver's messages."""
    return "gps_link" if any(s.antenna_xyz) else BASE_FRAME


def blocks(s: Scenario, rate: float, lag: float = 0.0) -> Iterator[tuple[Array, Kinematics]]:
    """Sample times since the start, and the motion then, while receipt falls within the run."""
    count = math.floor((s.duration - lag) * rate + 1e-6) + 1
    for first in range(0, count, _BLOCK):
        elapsed = np.arange(first, min(first + _BLOCK, count), dtype=float) / rate
        yield elapsed, kinematics(s, elapsed)


def rows(values: Array) -> Iterator[Floats]:
    """Each row as a message holds it."""
    return map(tuple, values.tolist())


def diagonal(*variances: float) -> Floats:
    """A flat covariance."""
    return tuple(np.diag(np.array(variances, dtype=float)).ravel().tolist())


def disturbed(rotation: Rotation, error: Array) -> Iterator[Floats]:
    """Quaternions with an error about the fixed axes."""
    return rows((Rotation.from_rotvec(error) * rotation).as_quat())


def gnss_lag(s: Scenario) -> float:
    """From measuring to receipt. A stamp may be early, but a message cannot be."""
    return max(s.gnss_delay, 0.0) + s.gnss_latency


def gnss_rows(s: Scenario, elapsed: Array, values: Array) -> Iterator[tuple[float, float, Floats]]:
    """Receipt time, stamp and values of the samples outside the outages."""
    kept: NDArray[np.bool_] = np.ones(len(elapsed), dtype=bool)
    for start, length in s.outages:
        kept &= (elapsed < start) | (elapsed >= start + length)
    received, stamps = (s.start + (elapsed[kept] + lag) for lag in (gnss_lag(s), s.gnss_delay))
    return zip(received.tolist(), stamps.tolist(), rows(values[kept]), strict=True)
