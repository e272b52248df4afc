"""`check` ties a SLAM map to the Earth. Simulated bags."""

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from kf_ros.offline.simulation import Scenario

pytestmark = pytest.mark.slow

START, YAW, ORIGIN = 1.7e9, 2.2, (-30.0, 12.0, 3.0)
YARD = {"trajectory": "rover", "duration": 36.0, "imu_rate": 25.0, "pose_rate": 5.0}
YARD |= {"gnss_horizontal_sigma": 0.03, "gnss_vertical_sigma": 0.05, "antenna_xyz": (0.4, 0.1, 0.0)}
FUSED = ("-p", "sensors:=imu gnss pose")


def in_a_slam_map(scale=1.0, since=0.0):
    turn = Rotation.from_euler("z", -YAW)

    def edit(received, topic, m):
        if topic == "/pose":
            position = tuple(scale * turn.apply(np.subtract(m.position, ORIGIN)))
            orientation = tuple((turn * Rotation.from_quat(m.orientation)).as_quat())
            m = m._replace(position=position, orientation=orientation)
        return [] if topic == "/gps/fix" and received < START + since else [(received, topic, m)]

    return edit


@pytest.fixture
def check(kf_ros):
    def run(*words):
        result = kf_ros("check", *words, "--json", "-j", 1).json
        return result, next((f for f in result["findings"] if f["code"] == "map_tie"), None)

    return run


@pytest.mark.parametrize("datum", [Scenario.datum, (-33.9, -70.6, 520.0)])
def test_the_datum_and_the_yaw_are_found_within_their_stated_error(check, make_bag, datum):
    result, finding = check(make_bag(in_a_slam_map(since=8.0), datum=datum, **YARD))
    tie = result["map_tie"]
    assert (finding["level"], finding["remedy"]["map_yaw"]) == ("note", tie["map_yaw"])
    assert np.degrees(abs(tie["map_yaw"] - YAW)) < 3 * tie["yaw_sigma_deg"] < 2.0
    assert pymap3d.geodetic2enu(*tie["datum"], *datum) == pytest.approx(ORIGIN, abs=0.4)
    assert tie["residual_m"] < 0.2


def test_the_file_fuses_both_and_a_wrong_datum_is_a_fault(check, make_bag):
    bag = make_bag(in_a_slam_map(), **YARD)
    result, _ = check(bag, "-o", "robot.yaml")
    written = result["parameters"]
    assert (written["sensors"], "pose.differential" in written) == ("imu gnss pose", False)
    assert written["map_yaw"] == pytest.approx(YAW, abs=0.02)
    assert result["sensors"]["pose"]["accepted"] > 0.9 * result["sensors"]["pose"]["received"]
    _, finding = check(bag, *FUSED, "-p", f"datum:={list(Scenario.datum)}")
    assert (finding["level"], finding["remedy"]["datum"]) == ("fault", written["datum"])


@pytest.mark.parametrize(
    ("edit", "fields", "cause"),
    [
        (in_a_slam_map(scale=1.5), {}, "warped"),
        (in_a_slam_map(), {"trajectory": "rest", "duration": 10.0}, "gives map_yaw only"),
        (in_a_slam_map(since=9.0), {"duration": 10.0}, "poses have a fix"),
    ],
)
def test_tracks_that_cannot_be_tied_give_the_cause(check, make_bag, edit, fields, cause):
    result, finding = check(make_bag(edit, **YARD | fields))
    assert (result["map_tie"]["holds"], finding["remedy"]) == (False, {})
    assert cause in finding["text"]
