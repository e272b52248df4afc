"""Programs and files that work with a release work with every later one.

test/released holds each release's names, and files that it wrote or read, all of simulated robots.
"""

import json
import re
import zlib

import numpy as np
import pytest
import yaml

from kf_ros.estimator import Estimator
from kf_ros.ros.state_file import StateFile
from kf_ros.settings import load
from kf_ros.settings.files import read_parameters
from support import interface
from support.driving import messages
from support.interface import RELEASED
from support.situations import assert_tracks, robot, run

SOURCES = {
    interface.options: ("command", "option"),
    interface.settings: ("parameter", "live", "default", "component", "message"),
    interface.library: ("kalman",),
    interface.launching: ("launch", "executable"),
    interface.outputs: ("json", "column"),
    interface.node: ("diagnostic", "publishes", "subscribes", "serves"),
}
CHECKSUMS = {"88f7a8e.txt": 365083148, "e34c7a4.txt": 2101766736}


def listed(*kinds):
    lines = {line for line in interface.listed() if line.split()[0] in kinds}
    assert lines
    return lines


def test_a_releases_list_is_as_it_was_and_every_line_is_checked():
    for name, checksum in CHECKSUMS.items():
        assert zlib.crc32((RELEASED / name).read_text().encode()) == checksum
    assert listed("spelt", *sum(SOURCES.values(), ())) == interface.listed()


@pytest.mark.parametrize(
    "source",
    [pytest.param(s, marks=[pytest.mark.slow] * (s is interface.node)) for s in SOURCES],
    ids=lambda source: source.__name__,
)
def test_every_listed_name_is_still_offered(source):
    promised = listed(*SOURCES[source])
    if source is interface.node:
        pytest.importorskip("rclpy")
        from kf_ros.ros.inputs import message_class

        # The node offers a topic or a service only if its type is installed.
        typed = (line for line in promised if "/" in line.split()[-1])
        promised -= {line for line in typed if not message_class(line.split()[-1])}
    if source is interface.outputs:
        pytest.importorskip("rosbags")
    assert sorted(promised - set(source())) == []


def test_names_that_need_a_fault_or_a_long_run_are_still_in_the_source():
    """What causes each is tested where it is made."""
    spelt = re.compile("|".join(set(interface.spelt_in_the_source())))
    assert sorted(line for line in listed("spelt") if not spelt.fullmatch(line.split()[-1])) == []


@pytest.mark.parametrize(
    "path", sorted(RELEASED.rglob("*.yaml")), ids=lambda path: str(path.relative_to(RELEASED))
)
def test_stored_parameter_file_loads_whole(path):
    given = read_parameters(path, pytest.fail)
    assert {name.split(".")[0] for name in given} == {
        name.split(".")[0]
        for name in yaml.safe_load(path.read_text("utf-8"))["/**"]["ros__parameters"]
    }
    assert Estimator(load(given)).settings.unknown == {}


def test_tuned_values_keep_their_meaning():
    settings = load(read_parameters(RELEASED / "tuned.yaml", pytest.fail))
    _, gnss, wheel = settings.sensors
    assert (settings.platform, wheel.type) == ("wheeled", "wheel")
    assert (settings.inertial.accel, settings.inertial.gyro) == (0.0291, 0.00142)
    assert (gnss.delay, gnss.force_R) == (0.204, True)
    assert np.array_equal(gnss.R, np.diag([0.00122, 0.00122, 0.0009]))


@pytest.mark.parametrize("name", ["checked.yaml", "tuned.yaml"])
def test_checked_and_then_tuned_values_keep_their_meaning(name):
    settings = load(read_parameters(RELEASED / "e34c7a4" / name, pytest.fail))
    assert settings.platform == "wheeled"
    assert {sensor.type: sensor.topic for sensor in settings.sensors} == {
        "imu": "/imu/data",
        "gnss": "/gps/fix",
        "wheel": "/wheel/odom",
        "magnetometer": "/imu/mag",
        "barometer": "/baro",
    }
    assert settings.sensors[1].delay == 0.18
    if name == "tuned.yaml":
        assert (settings.inertial.accel, settings.inertial.gyro) == (0.0296, 0.00146)


def test_imported_values_keep_their_meaning():
    settings = load(read_parameters(RELEASED / "e34c7a4" / "imported.yaml", pytest.fail))
    imu, gnss, wheel, pose = settings.sensors
    assert (settings.frequency, settings.two_d_mode) == (30.0, True)
    assert (settings.base_link_frame, tuple(settings.datum)) == ("base_footprint", (47.4, 8.5, 0))
    assert (settings.publish_map_tf, settings.publish_odom_tf) == (True, False)
    assert (imu.fuse, imu.yaw_offset, gnss.topic) == (("yaw",), 1.56, "gps/fix")
    assert wheel.fuse == ("vx", "vy", "wz")
    assert (pose.topic, pose.fuse, pose.differential) == ("lidar/odom", ("x", "y", "yaw"), True)


def test_stored_state_resumes_the_datum_the_heading_and_the_calibration(tmp_path):
    """The robot that saved it had these errors, and stopped at the origin with this heading."""
    errors = {"wheel_scale": 1.04, "hard_iron": (2e-6, -1.5e-6, 0.0)}
    simulated = robot("rest", heading=0.8, duration=4, magnetometer_rate=10, **errors)
    stored = (RELEASED / "e34c7a4" / "state.json").read_bytes()
    (path := tmp_path / "state.json").write_bytes(stored)
    # Without fixes or the compass's messages, only the file can give the datum and the heading.
    stream = [
        (received, name, message)
        for received, name, message in messages(simulated)
        if name in ("imu", "wheel") and received > simulated.start + 0.1
    ]

    def resume(estimator):
        StateFile(estimator).review(simulated.start, None)

    result = run(simulated, stream, {"datum": "", "state_file": str(path)}, at={0.0: resume})
    assert result.said("state_file_read") and not result.said("state_dropped")
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == stored
    assert result.estimator.earth.datum.origin == pytest.approx(simulated.datum)
    assert result.estimates[-1].heading_ready
    assert_tracks(result, 2, 0.1, 2)
    report = result.estimator.report()
    assert report["wheel.scale"] == pytest.approx(1.04, abs=0.002)
    assert report["mount_yaw_sigma"] < 0.03
    assert report["magnetometer.declination"] == pytest.approx(0.055, abs=0.001)
    assert report["magnetometer.iron_x"] == pytest.approx(1.96e-6, abs=1e-8)
    assert report["magnetometer.iron_y"] == pytest.approx(-1.51e-6, abs=1e-8)


@pytest.mark.parametrize("folder", [".", "e34c7a4"], ids=["88f7a8e", "e34c7a4"])
@pytest.mark.parametrize("name", ["replayed.csv", "replayed.tum"])
def test_stored_trajectory_is_read_back_and_its_seed_gives_the_same_drive(folder, name, tmp_path):
    pytest.importorskip("rosbags")
    bag, fixes = tmp_path / "bag", ("--gnss-horizontal-sigma", 0.02, "--gnss-vertical-sigma", 0.02)
    interface.run("simulate", "-o", bag, "--duration", 20, "--imu-rate", 25, *fixes)
    stored = RELEASED / folder / name
    given = ("-p", f"datum:={interface.ROBOT['datum']}", "--truth", stored, "-j", 1, "--json")
    against_it = json.loads(interface.run("evaluate", bag, *given))["truth"]["raw gnss"]
    assert against_it["poses"] >= 35
    assert against_it["rmse_m"] < 0.3
