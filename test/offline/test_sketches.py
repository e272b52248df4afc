"""Rows that are worked out in batches equal those that the node makes one by one."""

import numpy as np
import pytest

from kf_ros.estimator import Estimator
from kf_ros.models.inertial.sketch import Sketch
from kf_ros.offline import replay, table
from kf_ros.settings import load
from support.driving import messages, moved_north, scenario, setting, spoiled

CAR = scenario(duration=25.0, imu_xyz=(0.5, 0.2, 0.3), gnss_latency=0.13, wheel_rate=10.0)
IMU = {"imu.mount_xyz": list(CAR.imu_xyz)}


def usual():
    return [event for event in messages(CAR) if event[1] != "wheel"]


def clock_jump():
    late = spoiled(CAR, "imu", lambda m: m._replace(stamp=m.stamp + 100), 12, stream=usual())
    return [(t + 100 * (t - CAR.start >= 12), name, m) for t, name, m in late]


CASES = {
    "plain": ({}, usual),
    "wheels": (IMU | {"platform": "wheeled", "sensors": "imu gnss wheel"}, lambda: messages(CAR)),
    "fixes jump": (IMU, lambda: spoiled(CAR, "gnss", moved_north(20), 15, stream=usual())),
    "IMU stops": ({}, lambda: spoiled(CAR, "imu", lambda m: None, 12, 14, usual())),
    "gyro alone": (
        {},
        lambda: spoiled(CAR, "imu", setting(acceleration=(0.0,) * 3), 12, 16, usual()),
    ),
    "clock jumps": ({}, clock_jump),
}


def rows_by(estimate, given, events):
    estimator = Estimator(load(given))
    pieces = list(estimate(estimator, events, 30.0))
    sketches = sum(isinstance(e, Sketch) for piece in pieces for e in piece.estimates)
    rows = np.vstack([table.tabulate(piece.estimates) for piece in pieces])
    return rows, sketches, [(f.code, f.first_seen) for f in estimator.findings.all()]


@pytest.mark.parametrize("case", CASES)
def test_sketches_give_the_same_rows_and_findings(case):
    given, events = CASES[case]
    expected, _, findings = rows_by(replay.filtered, given, events())
    rows, sketches, found = rows_by(replay.sketched, given, events())
    assert sketches > len(rows) / 2 and found == findings
    np.testing.assert_allclose(rows, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("given", [{"two_d_mode": True}, {"initial_pose": [1.0] * 6}], ids=str)
def test_an_output_that_is_not_the_filters_own_is_never_sketched(given):
    assert rows_by(replay.sketched, given, usual()[:300])[1] == 0
