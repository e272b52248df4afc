"""A simulated magnetometer, checked against the World Magnetic Model."""

import math

import numpy as np
import pytest

from kf_ros.models.geomagnetism import earth_field
from kf_ros.models.geometry import to_euler
from kf_ros.offline.simulation.trajectories import MOTIONS, on_wheels
from support.driving import messages, spoiled
from support.situations import METRE_FIXES, assert_honest, assert_tracks, ready_after, robot, run

TODAY = 1.78e9
WELLINGTON = (-41.3, 174.8, 20.0)  # the declination is 23°, and the field points up
IRON = (-15e-6, -15e-6, 5e-6)
MOTIONS["pirouette"] = on_wheels([(3, 0, 0, 0), (10, 0, 360, 0), (30, 0, 0, 0)])


def with_compass(trajectory="rest", datum=WELLINGTON, **fields):
    usual = {"start": TODAY, "duration": 8, "heading": -0.8, "imu_rate": 25}
    field = {"magnetic_field": earth_field(*datum, TODAY), "magnetometer_rate": 10}
    return robot(trajectory, datum=datum, **usual | field | METRE_FIXES | fields)


def without_axis(simulated, axis):
    def change(m):
        field, covariance = list(m.field), np.reshape(m.covariance, (3, 3)).copy()
        field[axis] = covariance[axis, axis] = math.nan
        return m._replace(field=tuple(field), covariance=tuple(covariance.ravel().tolist()))

    return spoiled(simulated, "magnetometer", change)


@pytest.mark.parametrize("datum", [WELLINGTON, (42.4, -71.1, 0.0), (1.3, 103.8, 0.0)])
@pytest.mark.parametrize("heading", [-0.8, 0.0, 2.4])
def test_sound_compass_gives_the_true_heading_at_rest(datum, heading):
    result = run(with_compass(datum=datum, heading=heading, duration=5))
    assert ready_after(result) < 3 and not result.complaints()
    assert_tracks(result, 3, 6, 6)


@pytest.mark.parametrize("heading", [-0.8, 1.5, 3.0])
def test_compass_with_iron_claims_no_heading_at_rest(heading):
    result = run(with_compass(hard_iron=IRON, heading=heading, duration=20))
    assert math.isinf(ready_after(result)) and not result.complaints()
    assert result.counts("magnetometer")["uncalibrated"] > 100
    assert_honest(result, 0)


@pytest.mark.parametrize("axes", [3, 2])
def test_one_turn_on_the_spot_calibrates_the_iron(axes):
    simulated = with_compass("pirouette", (48.1, 11.6, 520.0), hard_iron=IRON, duration=16)
    result = run(simulated, without_axis(simulated, 2) if axes == 2 else None)
    assert 4 < ready_after(result) < 14 and not result.complaints()
    assert_tracks(result, 14, 6, 8)
    assert_honest(result, 0)
    report = result.estimator.report()
    learnt = report["magnetometer.iron_x"], report["magnetometer.iron_y"]
    assert learnt == pytest.approx(IRON[:2], abs=1e-6)


@pytest.mark.parametrize(("trajectory", "ready"), [("rest", False), ("pirouette", True)])
def test_restart_trusts_the_iron_only_if_it_was_learnt(trajectory, ready):
    first = run(with_compass(trajectory, (48.1, 11.6, 520.0), hard_iron=IRON, duration=16))
    snapshot = first.estimator.snapshot()
    snapshot["learnt"].pop("(heading)", None)
    simulated = with_compass(datum=(48.1, 11.6, 520.0), hard_iron=IRON, heading=2.0)
    later = [event for event in messages(simulated) if event[0] > simulated.start + 0.1]
    result = run(simulated, later, at={0.0: lambda estimator: estimator.resume(snapshot)})
    assert result.estimates[-1].heading_ready == ready
    assert_honest(result, 0)


@pytest.mark.parametrize("start", [TODAY, 1.0], ids=["a date", "time from zero"])
def test_field_of_another_place_is_honest_and_helps_once_the_robot_has_turned(start):
    fields = {"magnetic_field": robot().magnetic_field, "start": start, "duration": 40}
    result = run(with_compass("yard", **fields), rate=2.0)
    alone = run(with_compass("yard", magnetometer_rate=0, **fields), rate=2.0)
    assert_honest(result, 0)
    assert not result.complaints()
    assert result.estimates[-1].pose_covariance[5, 5] < alone.estimates[-1].pose_covariance[5, 5]


def test_without_a_date_a_field_that_points_to_true_north_is_allowed_for():
    east, north, up = earth_field(*WELLINGTON, TODAY)
    result = run(with_compass(start=1.0, magnetic_field=(0.0, math.hypot(east, north), up)))
    assert math.isinf(ready_after(result))
    assert_honest(result, 0)


def test_stated_declination_wins():
    east, north, up = earth_field(*WELLINGTON, TODAY)
    simulated = with_compass(magnetic_field=(0.0, math.hypot(east, north), up))
    result = run(simulated, given={"magnetometer.declination": 0.0})
    assert ready_after(result) < 3
    assert_tracks(result, 3, 6, 6)


@pytest.mark.parametrize(("iron", "ready"), [((0.0, 0.0, 0.0), True), (IRON, False)])
def test_compass_is_checked_when_the_first_fix_comes(iron, ready):
    simulated = with_compass(hard_iron=iron)
    result = run(simulated, spoiled(simulated, "gnss", lambda m: None, 0, 4), {"datum": ""})
    assert ready_after(result) > 4 and result.estimates[-1].heading_ready == ready
    assert result.worst_yaw(7) < 0.1 or not ready


def test_without_a_receiver_or_a_datum_the_compass_is_taken_at_its_word():
    result = run(with_compass(datum=(48.1, 11.6, 520.0), gnss_rate=0), given={"datum": ""})
    assert ready_after(result) < 3 and result.worst_yaw(3) < 0.15


@pytest.mark.parametrize("given", [{}, {"magnetometer.force_R": True}])
def test_compass_with_two_axes_gives_the_heading(given):
    simulated = with_compass()
    result = run(simulated, without_axis(simulated, 2), given)
    assert ready_after(result) < 3 and not result.complaints()
    assert_tracks(result, 3, 6, 6)


def test_compass_that_lacks_a_level_axis_is_named():
    simulated = with_compass(duration=3)
    result = run(simulated, without_axis(simulated, 0))
    assert "x is NaN" in result.said("invalid_value").text
    assert set(result.counts("magnetometer")) == {"invalid_value"}


@pytest.mark.parametrize(("start", "expired"), [(TODAY, False), (1.0, False), (1.95e9, True)])
def test_expired_model_is_noted_and_still_used(start, expired):
    result = run(with_compass(datum=(48.1, 11.6, 520.0), start=start, duration=4))
    assert bool(result.said("magnetic_model_expired")) == expired
    assert ready_after(result) < 3 and not result.complaints()


def test_compass_gives_the_heading_in_a_map_that_is_turned():
    result = run(with_compass(duration=5), given={"map_yaw": 1.0})
    assert to_euler(result.estimates[-1].orientation)[2] == pytest.approx(-1.8, abs=0.1)
    assert result.estimates[-1].heading_ready
