"""`check -o`: from a bag to a parameter file."""

import math
from pathlib import Path

import pytest

from kf_ros.sensors.messages import Imu, Twist
from kf_ros.settings.files import read_parameters

START = 1.7e9


def written(name="robot.yaml"):
    return read_parameters(Path(name), pytest.fail)


def renamed(names):
    return lambda t, topic, m: [(t, new, m) for new in names.get(topic, [topic])]


def test_every_fault_is_mended_though_each_hides_the_next(kf_ros, make_bag):
    names = {"/imu/data": "/bno/raw", "/gps/fix": "/f9p/navsat", "/wheel/odom": "/base/odometry"}

    def awkward(received, topic, m):
        if topic == "/imu/data":
            rate, force = (
                map(math.degrees, m.angular_velocity),
                (a / 9.80665 for a in m.acceleration),
            )
            m = m._replace(angular_velocity=tuple(rate), acceleration=tuple(force))
        elif topic == "/gps/fix":
            m = m._replace(status=-2, stamp=m.stamp - 100.0)
        return [(received, names.get(topic, topic), m)]

    bag = make_bag(awkward, duration=40.0, wheel_rate=10.0, imu_rpy=(math.pi, 0.0, 0.0))
    outcome = kf_ros("check", bag, "-o", "robot.yaml")
    assert outcome.status == 0
    assert "With it: no fault" in outcome.out.splitlines()[-1]
    found = written()
    assert [found[f"{name}.topic"] for name in found["sensors"].split()] == list(names.values())
    assert (found["platform"], found["gnss.accept_unknown_status"]) == ("wheeled", True)
    assert (found["imu.accel_scale"], found["imu.gyro_scale"]) == (9.80665, 0.0174533)
    assert abs(found["imu.mount_rpy"][0]) == pytest.approx(math.pi, abs=0.05)
    assert found["gnss.time_offset"] == pytest.approx(100, abs=0.01)
    assert "# /bno/raw: the gyro" in Path("robot.yaml").read_text("utf-8")
    report = kf_ros("replay", bag, "--params-file", "robot.yaml", "-o", "a.csv", "--json").json
    assert not [f for f in report["findings"] if f["level"] == "fault"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trajectory", "platform"),
    [("drive", "wheeled"), ("flight", "generic"), ("multirotor", "generic")],
)
def test_the_platform_shows_in_the_motion(kf_ros, make_bag, trajectory, platform):
    kf_ros("check", make_bag(duration=70.0, trajectory=trajectory), "-o", "robot.yaml")
    assert written()["platform"] == platform


def test_what_is_no_sensor_or_repeats_one_is_left_out(kf_ros, make_bag):
    def more(received, topic, m):
        if topic == "/wheel/odom":
            wish = Twist(m.stamp, "base_link", m.linear, m.angular, (0.0,) * 36)
            return [(received, "/odometry/filtered", m), (received, "/smoothed_vel", wish)]
        return renamed({"/imu/data": ["/imu/a_raw", "/imu/b"], "/gps/fix": ["/a", "/gps/fix"]})(
            received, topic, m
        )

    outcome = kf_ros("check", make_bag(more, wheel_rate=10.0), "-o", "robot.yaml")
    found = written()
    assert (found["sensors"], found["imu.topic"]) == ("imu gnss", "/imu/b")
    assert "/a is left out: it may only repeat /gps/fix" in outcome.out


def test_what_cannot_be_mended_is_said_in_the_file(kf_ros, make_bag):
    def dies(received, topic, m):
        return [] if isinstance(m, Imu) and received > START + 8 else [(received, topic, m)]

    outcome = kf_ros("check", make_bag(dies, duration=16.0), "-o", "robot.yaml", "--json")
    assert (outcome.status, outcome.json["parameters"]) == (1, written())
    assert "# NOT MENDED: /imu/data: it stops" in Path("robot.yaml").read_text("utf-8")


def test_given_parameters_are_kept_and_no_file_is_lost(kf_ros, make_bag):
    bag, given = make_bag(wheel_rate=10.0), ["-p", "sensors:=imu gnss", "-p", "frequency:=25.0"]
    assert kf_ros("check", bag, "-o", "robot.yaml", *given).status == 0
    assert (written()["sensors"], written()["frequency"]) == ("imu gnss", 25.0)
    assert kf_ros("check", bag, "-o", "robot.yaml").failed_with("--force")
    again = ["--params-file", "robot.yaml", "--force"]
    assert kf_ros("check", bag, "-o", "robot.yaml", *again).failed_with("is the input")


def test_a_bag_without_sensors_gives_no_file(kf_ros, make_bag):
    bag = make_bag(imu_rate=0.0, gnss_rate=0.0)
    assert kf_ros("check", bag, "-o", "robot.yaml").failed_with("no topic")
    assert not Path("robot.yaml").exists()


AIDS = {"magnetometer_rate": 10.0, "barometer_rate": 10.0}
AIDS |= {"relative_pose_rate": 10.0, "gnss_heading_rate": 5.0}


def test_the_other_sensor_types_are_found_and_their_units_mended(kf_ros, make_bag):
    def in_other_units(received, topic, m):
        if topic == "/imu/mag":
            m = m._replace(field=tuple(1e6 * value for value in m.field), covariance=(0.0,) * 9)
        elif topic == "/baro":
            m = m._replace(pressure=m.pressure / 100, variance=0.0)
        return [(received, topic, m)]

    bag = make_bag(in_other_units, duration=30.0, **AIDS)
    unused = [f for f in kf_ros("check", bag, "--json").json["findings"] if f["code"] == "unused"]
    assert {f["sensor"] for f in unused} == {"magnetometer", "barometer", "odometry", "heading"}
    assert kf_ros("check", bag, "-o", "robot.yaml").status == 0
    found = written()
    assert (found["odometry.topic"], found["odometry.differential"]) == ("/relative_pose", True)
    assert (found["heading.topic"], found["heading.type"]) == ("/gps/heading", "pose")
    assert (found["magnetometer.field_scale"], found["barometer.pressure_scale"]) == (1e-6, 100.0)
    report = kf_ros("replay", bag, "--params-file", "robot.yaml", "-o", "a.csv", "--json").json
    assert len(report["sensors"]) == 6
    assert all(s["accepted"] > 0.5 * s["received"] for s in report["sensors"].values())


def test_a_robot_without_an_imu_gets_a_file_too(kf_ros, make_bag):
    bag = make_bag(duration=20.0, imu_rate=0.0, wheel_rate=10.0)
    assert kf_ros("check", bag, "-o", "robot.yaml").status == 0
    assert (written()["sensors"], written()["platform"]) == ("gnss wheel", "wheeled")
