"""A robot is switched off, and starts again from the estimator's snapshot."""

import copy
import json
import math

import pytest

from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.offline.simulation import truth_at
from kf_ros.settings import load
from support.driving import messages, moved_north, spoiled
from support.situations import about, assert_honest, assert_tracks, ready_after, robot, run

HEADING = 0.8


@pytest.fixture(scope="module")
def snapshot():
    """Taken at rest, where the robot began: at the map's origin."""
    simulated = robot("docking", heading=HEADING, duration=34, wheel_scale=1.04)
    assert truth_at(simulated, simulated.start + 34).position == pytest.approx(0, abs=1e-4)
    return json.loads(json.dumps(run(simulated).estimator.snapshot(), allow_nan=False))


def restarted(snapshot, simulated, stream=None, **given):
    later = [event for event in stream or messages(simulated) if event[0] > simulated.start + 0.1]
    return run(simulated, later, {"datum": "", **given}, at={0.0: lambda e: e.resume(snapshot)})


def test_robot_in_its_dock_has_its_map_heading_and_calibration_without_moving(snapshot):
    simulated = robot("rest", heading=HEADING, duration=8)
    result = restarted(snapshot, simulated)
    assert result.estimator.earth.datum.origin == pytest.approx(simulated.datum)
    assert ready_after(result) < 5
    assert_tracks(result, 5, 0.1, 3)
    assert result.estimator.report()["wheel.scale"] == pytest.approx(1.04, abs=0.015)
    assert not result.complaints()


def test_robot_that_was_moved_drops_its_heading_and_says_so(snapshot):
    simulated = robot("rest", heading=HEADING + 2.0, duration=8)
    result = restarted(snapshot, simulated, spoiled(simulated, "gnss", moved_north(20.0)))
    assert result.estimates[-1].position[:2] == pytest.approx((0, 20), abs=0.1)
    assert math.isinf(ready_after(result))
    assert result.said("state_dropped") and not about(result, "gnss")


@pytest.mark.parametrize("turn", [0.5, math.pi])
def test_robot_that_was_turned_mends_its_heading_in_the_first_metres(snapshot, turn):
    result = restarted(snapshot, robot(heading=HEADING + turn, duration=25, wheel_scale=1.04))
    assert_tracks(result, 12, 0.15, 5)
    assert_honest(result, 12)
    assert not about(result, "gnss") | about(result, "wheel")


def test_changed_sensor_loses_its_calibration_alone(snapshot):
    simulated = robot("rest", heading=HEADING, duration=8)
    result = restarted(snapshot, simulated, **{"wheel.topic": "other/odom"})
    assert "wheel" in result.said("state_dropped").text
    assert result.estimator.report()["wheel.scale"] == pytest.approx(1.0, abs=0.005)
    assert ready_after(result) < 5


def saved(result):
    return json.loads(json.dumps(result.estimator.snapshot(), allow_nan=False))


@pytest.mark.parametrize("seconds", [9, 15], ids=["driving", "turning on the spot"])
def test_save_in_motion_keeps_the_calibration_and_not_the_heading(seconds):
    moving = saved(run(robot("docking", heading=HEADING, duration=seconds, wheel_scale=1.04)))
    result = restarted(moving, robot("rest", heading=HEADING + 2.0, duration=4))
    assert math.isinf(ready_after(result)) and result.said("state_saved_in_motion")
    assert result.estimator.report()["wheel.scale"] == pytest.approx(1.04, abs=0.02)


def test_run_without_fixes_hands_on_the_pose_that_it_reached(snapshot):
    shed = robot("blocked", heading=HEADING, duration=20, wheel_scale=1.04)
    learnt = saved(restarted(snapshot, shed, spoiled(shed, "gnss", lambda _: None)))["learnt"]
    assert learnt["(heading)"]["value"][0] == pytest.approx(HEADING + math.radians(70), abs=0.08)
    true = truth_at(shed, shed.start + 20).position.ravel()
    assert learnt["(position)"]["value"][:2] == pytest.approx(true[:2], abs=0.4)
    assert learnt["(position)"]["sigma"][0] > 0.4


def test_robot_that_starts_in_motion_does_not_take_its_saved_heading(snapshot):
    simulated = robot("rest", heading=HEADING, duration=3)
    turning = spoiled(
        simulated, "imu", lambda m: m._replace(angular_velocity=(0, 0, m.angular_velocity[2] + 0.5))
    )
    result = restarted(snapshot, simulated, turning)
    assert math.isinf(ready_after(result)) and "moving" in result.said("state_dropped").text


def test_another_map_yaw_drops_the_pose_and_the_services_own_is_resumed(snapshot):
    result = restarted(snapshot, robot("rest", heading=HEADING, duration=3), map_yaw=0.5)
    assert math.isinf(ready_after(result)) and "map_yaw" in result.said("state_dropped").text
    estimator = Estimator(result.estimator.settings)
    estimator.resume(snapshot | {"map_yaw": -1.0, "configured_map_yaw": 0.5})
    assert estimator.earth.map_yaw == -1.0


def test_shorter_entry_resumes_as_the_first_states_of_its_source(snapshot):
    learnt = snapshot["learnt"] | {"wheel": {"value": [0.04], "sigma": [0.002]}}
    given = {"wheel.fuse": "vx wz"}
    briefer = snapshot | {"learnt": learnt, "sensors": {}}
    result = restarted(briefer, robot("rest", heading=HEADING, duration=2), **given)
    assert result.estimator.report()["wheel.scale"] == pytest.approx(1.04, abs=0.005)


def damaged(value):
    """Each copy of `value` that has one part replaced by what does not belong there."""
    yield from (None, "text", math.nan, [[]], -1e300)
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value))[:1]:
            for part in damaged(value[key]):
                changed = copy.copy(value)
                changed[key] = part
                yield changed


def test_malformed_snapshot_is_refused_whole_or_does_no_harm(snapshot):
    simulated, refused = robot("rest", duration=0.6, imu_rate=20), 0
    settings = load({"platform": "wheeled", "sensors": "imu gnss wheel", "gnss.mount_xyz": "0 0 0"})
    briefer = snapshot | {"sensors": {"imu": {"type": "imu", "fuse": []}}}
    for broken in (b for b in damaged(briefer) if isinstance(b, dict)):
        estimator = Estimator(settings)
        try:
            estimator.resume(broken)
        except InputError:
            refused += 1
            assert estimator.earth.datum is None
            continue
        for received, name, message in messages(simulated):
            estimator.receive(name, message, received)
        estimator.tick(simulated.start + 0.6)
        assert "diverged" not in {finding.code for finding in estimator.findings.all()}
    assert refused > 20
