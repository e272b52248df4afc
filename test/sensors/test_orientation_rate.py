"""The turn rate of an IMU that gives only its orientation."""

import numpy as np
import pytest

from kf_ros.models.geometry import from_yaw
from kf_ros.sensors.orientation_rate import OrientationRate

STAMPS = np.arange(0.0, 3.0, 0.01)
YAWS = 0.8 * np.minimum(STAMPS, 2.0)


def turn(yaws):
    derived = OrientationRate()
    rates = [derived.rate(t, from_yaw(yaw)) for t, yaw in zip(STAMPS, yaws, strict=True)]
    assert rates[0] is None
    return 0.01 * sum(rate[2] for rate in rates[1:])


@pytest.mark.parametrize(
    "yaws",
    [YAWS, np.round(YAWS / 0.02) * 0.02, np.repeat(YAWS[::10], 10), YAWS + 2.0 * (STAMPS > 1.0)],
    ids=["smooth", "coarse", "repeated", "realigned"],
)
def test_rates_add_up_to_the_turn(yaws):
    assert turn(yaws) == pytest.approx(1.6, abs=0.002)


def test_a_gap_or_a_repeated_stamp_gives_no_rate():
    derived = OrientationRate()
    given = [derived.rate(t, from_yaw(t)) is not None for t in (0.0, 0.1, 0.1, 5.0, 5.1)]
    assert given == [False, True, False, False, True]
