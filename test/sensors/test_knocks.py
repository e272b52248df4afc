"""A knock, which the robot felt, is told from a spike, which only the IMU's bus had."""

import pytest

from kf_ros.sensors.imu_screen import ImuScreen


@pytest.mark.parametrize(("after", "is_spike"), [(0.0, True), (1.8, False)])
def test_lone_jolt_is_kept_only_if_the_accelerometer_rings_after_it(after, is_spike):
    said = []
    screen = ImuScreen(lambda code, *_: said.append(code))
    pushes = [0.01 * (-1) ** i for i in range(500)] + [12.0, after]
    for i, push in enumerate(pushes):
        result = screen.take(0.01 * i, (0.001 * (-1) ** i, 0.0, 0.0), (push, 0.0, 9.8))
    assert result.dropped == is_spike and ("spikes" in said) == is_spike
    assert [sample.force[0] for sample in result.samples] == [12.0] * (not is_spike) + [after]
