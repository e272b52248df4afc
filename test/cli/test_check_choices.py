"""`check -o` keeps a choice only if the robot is better off, and shows that. Simulated bags."""

import math
from pathlib import Path

import numpy as np
import pytest

from kf_ros.offline.check.motion import Motion
from kf_ros.settings.files import read_parameters

pytestmark = pytest.mark.slow

START = 1.7e9
RTK = {"duration": 72.0, "imu_rate": 25.0, "gnss_rate": 2.0}
RTK |= {"gnss_horizontal_sigma": 0.03, "gnss_vertical_sigma": 0.05}


@pytest.fixture
def write(kf_ros):
    """`check -o`'s result, its parameters as they are read back, and its comments as one line."""

    def run(bag, *options):
        result = kf_ros("check", bag, "-o", "robot.yaml", "--json", "-j", 1, *options).json
        words = Path("robot.yaml").read_text("utf-8").replace("#", " ").split()
        return result, read_parameters(Path("robot.yaml"), pytest.fail), " ".join(words)

    return run


def changing(topic, change):
    return lambda t, name, m: [(t, name, change(t - START, m) if name == topic else m)]


def test_wheels_that_help_stay_and_the_file_shows_what_they_won(write, make_bag):
    result, found, text = write(make_bag(wheel_rate=10.0, **RTK))
    assert (found["sensors"], found["platform"]) == ("imu gnss wheel", "wheeled")
    proof, (wheels,) = result["proof"], [c for c in result["choices"] if "wheel.topic" in str(c)]
    assert proof["rms_m"] < 0.7 * proof["defaults_rms_m"] < proof["extrapolation_rms_m"]
    for figure in (
        f"{proof['rms_m']:.2f} m with this file",
        f"{proof['defaults_rms_m']:.2f} m with the defaults",
        f"{proof['dead_reckoning_rms_m']:.2f} m by dead reckoning",
        f"{wheels['drift_with_m']:.2f} m with it, {wheels['drift_without_m']:.2f} m without",
    ):
        assert figure in text
    assert result["passed"]
    assert "inertial.Q.vibration" not in found


@pytest.fixture
def drift_ratio(kf_ros):
    """The written file's drift over the right parameters', in outages that check has not seen."""

    def run(bag):
        written, right = (
            kf_ros("evaluate", bag, "--outage-first", 25, "--json", *given).json["outages"]["rms_m"]
            for given in (("--params-file", "robot.yaml"), ("-p", "platform:=wheeled"))
        )
        return written / right

    return run


@pytest.mark.parametrize(
    "wrong",
    [lambda x, y, z: (y, x, z), lambda x, y, z: (x - 0.1 * y, y + 0.1 * x, z)],
    ids=["north before east", "turned by 6°"],
)
def test_a_velocity_that_is_wrong_is_left_out(write, make_bag, drift_ratio, wrong):
    edit = changing("/gps/vel", lambda _, m: m._replace(linear=wrong(*m.linear)))
    _, found, text = write(bag := make_bag(edit, gnss_velocity_rate=2.0, **RTK))
    assert (found["sensors"], "gnss_velocity.topic" in found) == ("imu gnss", False)
    assert "Tried and left out, /gps/vel: drift" in text
    assert drift_ratio(bag) <= 1.15


def test_a_compass_beside_a_motor_is_left_out(write, make_bag, drift_ratio):
    def near_a_motor(t, m):
        current = min(t / 10, 1.0) + math.sin(t / 3)
        return m._replace(field=tuple(np.add(m.field, current * np.array([8e-6, 12e-6, 0.0]))))

    bag = make_bag(changing("/imu/mag", near_a_motor), magnetometer_rate=5.0, **RTK)
    _, found, text = write(bag)
    assert found["sensors"] == "imu gnss"
    assert "Tried and left out, /imu/mag: drift" in text
    assert drift_ratio(bag) <= 1.15


def test_a_car_whose_gyro_reads_turns_as_roll_stays_wheeled(write, make_bag, drift_ratio):
    def feels_acceleration(_, m):
        forwards, left, _ = m.acceleration
        error = 0.06 * np.array([-left, forwards, 0.0])
        return m._replace(angular_velocity=tuple(m.angular_velocity + error))

    bag = make_bag(changing("/imu/data", feels_acceleration), gyro_noise=0.02, **RTK)
    _, found, text = write(bag)
    assert found["platform"] == "wheeled"
    assert "m without. If it can slide sideways or fly, set generic" in text
    assert drift_ratio(bag) <= 1.15


def test_a_car_that_seems_to_bank_is_wheeled_if_that_drifts_less(write, make_bag, monkeypatch):
    monkeypatch.setattr(Motion, "is_wheeled", lambda _: False)
    _, found, text = write(make_bag(gyro_noise=0.01, accel_noise=0.1, **RTK))
    assert found["platform"] == "wheeled"
    assert "It seems to bank or move sideways. Drift" in text


def test_a_shaken_imu_has_all_its_vibration_counted_as_noise(write, make_bag):
    random = np.random.default_rng(1)

    def shaken(_, m):
        rate = m.angular_velocity + random.normal(0.0, (0.01, 0.06, 0.0))
        force = m.acceleration + random.normal(0.0, (1.5, 0.0, 1.0))
        return m._replace(angular_velocity=tuple(rate), acceleration=tuple(force))

    result, found, text = write(make_bag(changing("/imu/data", shaken), **RTK))
    assert found["inertial.Q.vibration"] == 1.0
    assert "times the sigma. Drift" in text
    assert result["proof"]["error_over_sigma"] < 1.5
    assert result["proof"]["rms_m"] < result["proof"]["defaults_rms_m"]


def test_a_short_straight_drive_says_what_to_record(write, make_bag):
    result, _, text = write(make_bag(trajectory="straight", duration=15.0))
    assert (result["proof"], len(result["advice"])) == ({}, 2)
    assert "too short" in text
    assert "too straight" in text


@pytest.mark.parametrize("jump", [0.0, 2e-4], ids=["sound", "a fix jumps while it is parked"])
def test_a_long_bag_is_scored_from_where_the_robot_moves(kf_ros, make_bag, jump):
    def parked_first(t, topic, m):
        waits = range(16) if t < START + 4 else [15]
        copies = [(t + 4 * k, topic, m._replace(stamp=m.stamp + 4 * k)) for k in waits]
        if topic == "/gps/fix" and len(copies) > 1:
            copies[1] = (*copies[1][:2], copies[1][2]._replace(latitude=m.latitude + jump))
        return copies

    bag = make_bag(parked_first, **RTK | {"duration": 40.0})
    ends = kf_ros("check", bag, "--span", 55, "--json", "-j", 1).json["outages"]["end_s"]
    assert 70 < min(ends) <= max(ends) < 96


def test_a_fault_beyond_the_scored_stretch_is_mended_too(write, make_bag):
    bag = make_bag(**RTK | {"duration": 50.0, "gnss_delay": 0.4})
    result, found, _ = write(bag, "--span", 8, "-p", "platform:=wheeled")
    assert (found["gnss.delay"], result["passed"]) == (pytest.approx(0.4, abs=0.08), True)


INDOORS = {"trajectory": "rover", "duration": 62.0, "imu_rate": 25.0, "gnss_rate": 0.0}
INDOORS |= {"wheel_rate": 10.0}


def test_without_positions_the_file_is_a_lone_odom_filter_and_says_what_is_unproven(
    write, make_bag
):
    _, found, text = write(make_bag(**INDOORS | {"duration": 20.0}))
    assert (found["sensors"], found["world_frame"]) == ("imu wheel", "odom")
    assert "Drift was not measured" in text


def test_a_map_pose_scores_a_lone_odom_filter_and_stays_out_of_its_file(write, make_bag):
    result, found, text = write(make_bag(pose_rate=2.0, **INDOORS), "-p", "world_frame:=odom")
    assert (found["sensors"], "pose.topic" in found) == ("imu wheel", False)
    assert result["proof"]["rms_m"] < 1.0
    assert "/pose was fused only to measure the drift" in text


@pytest.mark.parametrize(
    ("topic", "pauses", "expected"),
    [
        ("/pose", [(6, 10), (14, 18), (21, 30)], True),
        ("/pose", [(0.5, 4)], True),  # while it stands
        ("/amcl_pose", [], True),
        ("/pose", [(10, 14)], None),
        ("/pose", [], None),
    ],
)
def test_a_pose_that_comes_now_and_then_is_intermittent(write, make_bag, topic, pauses, expected):
    def edit(t, name, m):
        hidden = name == "/pose" and any(a < t - START < b for a, b in pauses)
        return [] if hidden else [(t, topic if name == "/pose" else name, m)]

    result, found, _ = write(make_bag(edit, pose_rate=5.0, **INDOORS | {"duration": 26.0}))
    assert found.get("pose.intermittent") is expected
    assert result["passed"]
