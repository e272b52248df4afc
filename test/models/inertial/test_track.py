"""The running integral of the IMU."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_ros.models.inertial.track import HOLD, Track, between


def filled(stamps, rate, force=lambda t: (0.0, 0.0, 9.8)):
    track = Track()
    for t in stamps:
        track.add(t, rate(t), force(t))
    return track


def test_coning_motion_is_integrated():
    def attitude(t):
        return Rotation.from_rotvec([0.1 * math.cos(20 * t), 0.1 * math.sin(20 * t), 0.0])

    def rate(t):
        return tuple(((attitude(t - 1e-6).inv() * attitude(t + 1e-6)).as_rotvec() / 2e-6).tolist())

    track = filled(np.arange(401) / 200, rate)
    turn = between(track.at(0.0), track.at(2.0)).turn
    # Adding up the rates alone would be 0.2 rad off.
    assert turn == pytest.approx((attitude(0.0).inv() * attitude(2.0)).as_rotvec(), abs=1e-3)


def test_order_of_arrival_does_not_matter():
    stamps = (np.arange(30) / 100).tolist()
    shuffled = [stamps[0], *np.random.default_rng(0).permutation(stamps[1:]).tolist()]

    def rate(t):
        return math.sin(9 * t), t, 1.0

    assert filled(shuffled, rate).at(0.3) == filled(stamps, rate).at(0.3)


def test_gap_is_not_integrated():
    track = filled([0.0, 0.01, 2.0, 2.01], lambda t: (0.0, 0.0, 1.0))
    step = between(track.at(0.0), track.at(2.01))
    assert step.covered == pytest.approx(HOLD + 0.02)
    assert step.turn[2] == pytest.approx(HOLD + 0.02)


def test_lone_repeat_does_not_count_vibration_twice():
    swing = [0.5 * math.sin(math.tau * k / 3.5) for k in range(71)]
    sent = [*swing[:37], swing[36], *swing[37:]]
    track = filled(range_of(sent), lambda t: (0.0, sent[round(100 * t)], 0.0))
    assert abs(swing[36]) * 0.01 > 0.004
    assert abs(between(track.at(0.0), track.at(0.71)).turn[1]) < 0.0008


def test_readings_that_always_repeat_are_kept():
    sent = [0.1 * (k // 2) for k in range(41)]
    track = filled(range_of(sent), lambda t: (0.0, 0.0, sent[round(100 * t)]))
    assert between(track.at(0.0), track.at(0.4)).turn[2] == pytest.approx(0.39, abs=1e-4)


def range_of(samples):
    return [k / 100 for k in range(len(samples))]


def test_forgotten_samples_are_replayed_as_they_were():
    stamps = (np.arange(300) / 100).tolist()
    track, whole = Track(keep_all=True), filled(stamps, lambda t: (math.sin(t), t, 1.0))
    for count, t in enumerate(stamps):
        track.add(t, (math.sin(t), t, 1.0), (0.0, 0.0, 9.8))
        if count % 70 == 69:
            track.forget(t - 0.2, t - 0.1)
    asked = (np.arange(-1, 100) * 0.033).tolist()
    assert track.size < 100
    assert list(track.replayed(asked)) == [whole.at(t) for t in asked]
