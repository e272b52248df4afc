import pytest

from kf_ros.offline.check.remedies import reconciled
from kf_ros.sensors.findings import Finding, Level


def left(*remedies):
    findings = [Finding("", str(k), Level.FAULT, "", r, 0.0, 0.0) for k, r in enumerate(remedies)]
    return [finding.remedy for finding in reconciled(findings) if finding.remedy]


@pytest.mark.parametrize(
    ("surer", "other"),
    [
        ({"gnss.use_receipt_time": True}, {"gnss.time_offset": 3.0}),
        ({"gnss.time_offset": 3.0}, {"gnss.delay": 0.4}),
        ({"imu.accel_scale": 9.8}, {"imu.gravity_removed": True}),
        ({"imu.orientation_frame": "ned"}, {"imu.yaw_offset": 1.0}),
        ({"imu.mount_rpy": [0, 0, 1]}, {"platform": "generic"}),
        ({"wheel.enabled": False}, {"wheel.force_R": True}),
    ],
)
def test_of_two_rival_remedies_the_surer_stays(surer, other):
    assert left(surer, other) == left(other, surer) == [surer]


def test_a_parameter_gets_one_value():
    assert left({"a.delay": 0.1}, {"a.delay": 0.2}, {"a.delay": 0.1}) == [{"a.delay": 0.1}] * 2


def test_other_sensors_remedies_are_no_rivals():
    remedies = [{"imu.use_receipt_time": True}, {"gnss.delay": 0.4}, {"wheel.enabled": False}]
    assert left(*remedies) == remedies
