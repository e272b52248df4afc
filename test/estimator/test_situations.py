"""Situations from the field, simulated: wheels, receivers, IMUs and assumptions that fail."""

import dataclasses
import math

import numpy as np
import pytest

from bench.campaign import figures, in_sight, trials
from bench.campaign_scoring import judge
from kf_ros.offline.simulation import truth_at
from support.driving import messages, moved_north, setting, spoiled
from support.situations import (
    METRE_FIXES,
    about,
    assert_honest,
    assert_tracks,
    faults,
    forward,
    held,
    local_error,
    remedies,
    robot,
    run,
)  # fmt: skip

TURNING = {"wheel.fuse": "vx wz"}
LIES = {  # the trajectory, what the wheels report, and from when to when
    "stuck": ("blocked", lambda speed: speed + 0.4, 16.0, 26.0),
    "dead": ("yard", lambda speed: 0.0, 14.0, 30.0),
    "unsigned": ("blocked", abs, 26.0, 36.0),
    "doubled": ("yard", lambda speed: 2 * speed, 14.0, 30.0),
}


def test_sound_robot_has_nothing_excluded_and_no_complaint():
    result = run(robot())
    assert_tracks(result, 12, 0.1, 5)
    assert_honest(result, 0)
    assert not result.complaints() and not result.estimator.exclusions


@pytest.mark.parametrize("lie", LIES)
def test_lying_wheels_are_named_dropped_and_taken_back(lie):
    trajectory, speed, start, end = LIES[lie]
    simulated, meanwhile = robot(trajectory, duration=end + 20), {}
    stream = spoiled(simulated, "wheel", forward(speed), start, end)
    result = run(simulated, stream, at={start + 5: lambda e: meanwhile.update(e.report())})
    assert_tracks(result, 12, 0.3, 10)
    assert_honest(result, start + 2)
    assert "excluded" in about(result, "wheel") and not about(result, "gnss")
    assert (meanwhile["wheel.status"], meanwhile["gnss.status"]) == ("excluded", "used")
    assert result.estimator.report()["wheel.status"] == "used"
    spans = [(a, b) for name, a, b in result.estimator.exclusions if name == "wheel"]
    assert abs(spans[0][0] - simulated.start - start) < 3 and math.isfinite(spans[-1][1])
    steps = np.diff([e.position for e in result.local], axis=0)
    assert np.hypot(*steps[:, :2].T).max() < 0.15  # a tick at twice the top speed, and no jump


def test_carried_robot_is_followed():
    result = run(robot("carried"))
    assert_tracks(result, 29, 0.3, 10)
    assert not about(result, "gnss")


def test_float_solution_and_the_return_to_fixed_raise_no_alarm():
    simulated = robot(duration=45)

    def floating(fix):
        return moved_north(0.3)(fix)._replace(covariance=(0.09, 0, 0, 0, 0.09, 0, 0, 0, 0.36))

    result = run(simulated, spoiled(simulated, "gnss", floating, 16, 34))
    assert_tracks(result, 12, 0.5, 8)
    assert_honest(result, 12)
    assert result.worst(36) < 0.1 and not result.complaints()


def test_wrong_rtk_fix_is_named_and_moves_neither_heading_nor_odom():
    simulated = robot()
    result = run(simulated, spoiled(simulated, "gnss", moved_north(0.6), 26, 33))
    assert_tracks(result, 12, 0.8, 8)
    without = run(simulated, spoiled(simulated, "gnss", lambda m: None, 26, 36))
    assert local_error(result, 25, 40) <= local_error(without, 25, 40)
    assert about(result, "gnss") and not about(result, "wheel")


def test_frozen_fix_is_dropped():
    simulated = robot()
    frozen = held("latitude", "longitude", "altitude")
    result = run(simulated, spoiled(simulated, "gnss", frozen, 16, 34))
    assert_tracks(result, 12, 0.5, 10)
    assert_honest(result, 12)
    assert about(result, "gnss") and not about(result, "wheel")


def test_plain_receiver_with_another_height_cannot_keep_rtk_out():
    simulated = robot(outages=((18, 12),))
    plain = [
        (t + 0.05, "plain", m._replace(altitude=m.altitude + 47))
        for t, name, m in messages(robot(seed=1, heading=simulated.initial_heading, **METRE_FIXES))
        if name == "gnss"
    ]
    stream = sorted([*messages(simulated), *plain], key=lambda event: event[0])
    result = run(simulated, stream, {"sensors": "imu gnss wheel plain", "plain.type": "gnss"})
    assert_tracks(result, 12, 2.0, 8)
    assert result.worst(33) < 0.15 and np.abs(result.errors[result.t > 33, 2]).max() < 1.0


def test_antenna_that_nobody_measured_is_learnt_and_offered():
    simulated = robot(antenna_xyz=(0.4, -0.2, 0.0), duration=50)
    result = run(
        simulated, spoiled(simulated, "gnss", setting(frame="base_link")), {"gnss.mount_xyz": ""}
    )
    assert_tracks(result, 30, 0.15, 5)
    assert_honest(result, 30)
    assert remedies(result, "gnss")["gnss.mount_xyz"][:2] == pytest.approx((0.4, -0.2), abs=0.05)


def test_delay_is_not_learnt_at_rest():
    result = run(robot("rest", gnss_delay=0.12), given={"gnss.delay": 0.12})
    report = result.estimator.report()
    assert report["gnss.delay"] == pytest.approx(0.12, abs=0.01)
    assert report["gnss.delay_sigma"] == pytest.approx(0.15, rel=0.1)


def test_wheels_and_fixes_do_without_an_imu():
    result = run(robot(imu_rate=0), given=TURNING)
    assert_tracks(result, 12, 0.3, 20)  # nothing checks the wheels in a turn on the spot
    assert_tracks(result, 28, 0.3, 10)
    assert_honest(result, 0)
    assert not result.complaints()


def test_fixes_alone_give_position_speed_and_course():
    simulated = robot("drive", imu_rate=0, wheel_rate=0)
    result = run(simulated)
    true = truth_at(simulated, result.column("stamp")).velocity_map
    assert np.abs(result.column("velocity_map") - true)[result.t > 15, :2].max() < 1.0
    assert_tracks(result, 15, 1.0, 10)
    assert_honest(result, 5)


def test_imu_that_stops_is_done_without_and_taken_back():
    simulated = robot(duration=45)
    result = run(simulated, spoiled(simulated, "imu", lambda m: None, 16, 30), TURNING)
    assert np.diff(result.t).max() < 0.11
    assert_tracks(result, 12, 0.3, 15)
    assert_honest(result, 12)
    assert about(result, "imu") and not about(result, "gnss") | about(result, "wheel")
    assert result.estimator.report()["imu.status"] == "used"


def test_yaw_gyro_alone_serves():
    def yaw_rate_only(m):
        return m._replace(acceleration=(0.0,) * 3, angular_velocity=(0, 0, m.angular_velocity[2]))

    simulated = robot()
    result = run(simulated, spoiled(simulated, "imu", yaw_rate_only))
    assert_tracks(result, 12, 0.3, 10)
    assert not faults(result)


@pytest.mark.parametrize("field", ["angular_velocity", "acceleration"])
def test_lone_spikes_are_dropped(field):
    def spike(m):
        sample = round(m.stamp * 50)
        wild = np.add(getattr(m, field), 30.0 * np.eye(3)[sample % 3])
        return m if sample % 67 else m._replace(**{field: tuple(wild.tolist())})

    simulated = robot()
    result = run(simulated, spoiled(simulated, "imu", spike, 3))
    assert_tracks(result, 12, 0.2, 8)
    assert "spikes" in about(result, "imu") and not about(result, "gnss") | about(result, "wheel")


def test_clipped_gyro_is_named_and_widens_the_covariance():
    limit = math.radians(250)

    def clip(m):
        return m._replace(
            angular_velocity=tuple(np.clip(m.angular_velocity, -limit, limit).tolist())
        )

    simulated = robot("whirl", wheel_rate=0)
    result = run(simulated, spoiled(simulated, "imu", clip))
    assert "clipped" in about(result, "imu") and not about(result, "gnss")
    assert_honest(result, 12)
    assert_tracks(result, 35, 0.3, 10)


def test_frozen_gyro_is_named_and_done_without():
    simulated = robot()
    result = run(simulated, spoiled(simulated, "imu", held("angular_velocity"), 15), TURNING)
    assert_tracks(result, 12, 0.3, 15)
    assert_honest(result, 12)
    assert about(result, "imu") and not about(result, "gnss") | about(result, "wheel")


def test_turned_imu_gets_a_remedy_that_works_and_never_a_ready_wrong_heading():
    simulated = robot("drive", imu_rpy=(0.0, 0.0, -1.7), wheel_rate=0, duration=45)
    stream = spoiled(simulated, "imu", setting(frame="base_link"))
    first = run(simulated, stream)
    wrong = first.column("heading_ready") & (np.abs(first.errors[:, 5]) > math.radians(30))
    assert wrong.sum() < 50 and not wrong[first.t > 30].any() and not about(first, "gnss")
    mended = run(simulated, stream, remedies(first, "imu"))
    assert_tracks(mended, 30, 0.5, 5)
    assert not faults(mended)


def test_car_that_eases_off_without_fixes_is_not_held_still():
    simulated = robot("easing", wheel_rate=0, duration=50, outages=((25, 17),), **METRE_FIXES)

    def shaken_by_speed(m):
        speed = speeds[round((m.stamp - simulated.start) * 50)]
        shaking = np.add(m.acceleration, 0.05 * speed * random.normal(size=3))
        return m._replace(acceleration=tuple(shaking.tolist()))

    simulated, random = (
        dataclasses.replace(simulated, vibration_sigma=0.0),
        np.random.default_rng(0),
    )
    speeds = truth_at(simulated, simulated.start + np.arange(2501) / 50).velocity_base[:, 0]
    result = run(simulated, spoiled(simulated, "imu", shaken_by_speed), {"platform": "generic"})
    crawling = result.column("velocity_map")[(result.t > 34) & (result.t < 42)]
    assert np.hypot(*crawling[:, :2].T).min() > 0.1
    assert_honest(result, 15)
    assert not faults(result)


def simulator(trajectory, **fields):
    """Without noise, bias or covariance."""
    errors = (
        f.name for f in dataclasses.fields(robot()) if f.name.endswith(("sigma", "noise", "walk"))
    )
    return robot(trajectory, **dict.fromkeys(errors, 0.0), wheel_scale=1.0, **fields)


def test_simulators_speed_steps_that_the_imu_misses_are_followed():
    simulated = simulator("abrupt")
    result = run(simulated, spoiled(simulated, "imu", setting(acceleration=(0.0, 0.0, 9.807))))
    assert_tracks(result, 20, 0.5, 5)
    assert local_error(result, 19, 35) < 0.3 and not faults(result)


def test_simulators_teleport_gives_a_new_place_and_heading():
    before = simulator("yard", duration=19.99, heading=0.5)
    after = simulator("yard", duration=36, heading=2.5, start=before.start + 20)
    result = run(before, [*messages(before), *messages(after)])
    result = dataclasses.replace(result, scenario=after)
    assert_tracks(result, 30, 1.0, 10)
    wrong = result.column("heading_ready") & (np.abs(result.errors[:, 5]) > math.radians(30))
    assert wrong[result.t > 0].sum() < 150 and not faults(result)


def test_slice_of_the_fault_campaign():
    """Too few runs for the campaign's own limits, which `make bench` measures."""
    outcomes = [judge(trial) for trial in trials(0, 4, on="simulated")]
    seen = figures([outcome for outcome in outcomes if in_sight(outcome)])
    assert seen["misleading"] < 0.01 and seen["blamed"] == 0 and seen["no output"] == 0
    assert not any(outcome.twin_excluded for outcome in outcomes)


@pytest.mark.parametrize(("seconds", "said"), [(0.3, False), (8.0, True)])
def test_zeros_are_a_fault_only_for_longer_than_a_spawn_falls(seconds, said):
    simulated = robot(duration=9)
    zeros = setting(angular_velocity=(0.0,) * 3, acceleration=(0.0,) * 3)
    result = run(simulated, spoiled(simulated, "imu", zeros, 0.1, 0.1 + seconds), rate=50.0)
    assert ("all_zero" in faults(result)) == said
