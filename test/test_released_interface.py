"""Programs and files that work with a release work with every later one.

test/released holds each release's names, and files that it wrote or read.
"""

import json
import re
import zlib

import numpy as np
import pytest
import yaml

from kf_ros.estimator import Estimator
from kf_ros.settings import load
from kf_ros.settings.files import read_parameters
from support import interface
from support.interface import RELEASED

SOURCES = {
    interface.options: ("command", "option"),
    interface.settings: ("parameter", "live", "default", "component", "message"),
    interface.library: ("kalman",),
    interface.launching: ("launch", "executable"),
    interface.outputs: ("json", "column"),
    interface.node: ("diagnostic", "publishes", "subscribes", "serves"),
}
CHECKSUMS = {"88f7a8e.txt": 365083148}


def listed(*kinds):
    lines = {line for line in interface.listed() if line.split()[0] in kinds}
    assert lines
    return lines


def test_a_releases_list_is_as_it_was_and_every_line_is_checked():
    for name, checksum in CHECKSUMS.items():
        assert zlib.crc32((RELEASED / name).read_text().encode()) == checksum
    assert listed("spelt", *sum(SOURCES.values(), ())) == interface.listed()


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.__name__)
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


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.yaml")), ids=lambda path: path.name)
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


@pytest.mark.parametrize("name", ["replayed.csv", "replayed.tum"])
def test_stored_trajectory_is_read_back_and_its_seed_gives_the_same_drive(name, tmp_path):
    pytest.importorskip("rosbags")
    bag, fixes = tmp_path / "bag", ("--gnss-horizontal-sigma", 0.02, "--gnss-vertical-sigma", 0.02)
    interface.run("simulate", "-o", bag, "--duration", 20, "--imu-rate", 25, *fixes)
    given = ("-p", f"datum:={interface.ROBOT['datum']}", "--truth", RELEASED / name, "--json")
    against_it = json.loads(interface.run("evaluate", bag, *given))["truth"]["raw gnss"]
    assert against_it["poses"] >= 35
    assert against_it["rmse_m"] < 0.3
