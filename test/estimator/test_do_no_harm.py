"""Simulated sound robots with the ordinary imperfections of real drivers."""

import math
from collections import deque

import numpy as np
import pytest

from kf_ros.models.geometry import to_euler
from kf_ros.offline.simulation.trajectories import MOTIONS, on_wheels
from support.driving import messages, spoiled
from support.situations import (
    METRE_FIXES,
    about,
    assert_honest,
    assert_tracks,
    local_error,
    robot,
    run,
)

INDOORS = {"gnss_rate": 0.0, "heading": 0.0, "wheel_rate": 25.0, "wheel_scale": 1.0}
POSED = {"sensors": "imu wheel pose"}  # which never comes, so the start is good to 0.02 rad
TURNING = {"wheel.fuse": "vx wz"}
MOTIONS["bending"] = on_wheels(
    [(1, 0.3, 0, 0), (6, 0.3, 4, 0), *[(3, 0.5, 60, 0), (3, 0.3, -40, 0)] * 4, (1, 0, 0, 0)]
)


def averaged(samples):
    """A change that makes the twist the mean of the latest samples."""
    past = deque(maxlen=samples)

    def change(m):
        past.append((*m.linear, *m.angular))
        mean = np.mean(past, axis=0).tolist()
        return m._replace(linear=tuple(mean[:3]), angular=tuple(mean[3:]))

    return change


@pytest.mark.parametrize("platform", ["wheeled", "generic"])
def test_wheels_alone_are_dead_reckoning_on_both_outputs(platform):
    result = run(
        robot(imu_rate=0, **INDOORS), given={"platform": platform, "wheel.fuse": "vx vy wz"}
    )
    assert_tracks(result, 0, 0.5, 10)
    assert abs(result.errors[-1, 5]) < 0.05 and local_error(result, 0, 40) < 0.5
    assert_honest(result, 1)


def test_gentle_bend_at_the_start_is_not_taken_for_the_gyro_bias():
    simulated = robot("bending", duration=30, gyro_bias_sigma=1e-3, **INDOORS)
    result = run(simulated, [e for e in messages(simulated) if e[0] > simulated.start + 3.0])
    assert abs(result.estimator.report()["gyro_bias_z"]) < 0.008


def test_coarse_ticks_add_up_exactly_on_both_outputs():
    way = [0.0]

    def ticking(m):
        """An encoder of 2 cm a tick."""
        before, way[0] = way[0], way[0] + m.linear[0] / 25.0
        return m._replace(linear=((way[0] // 0.02 - before // 0.02) * 0.02 * 25.0, 0.0, 0.0))

    simulated = robot(wheel_sigma=0.001, **INDOORS)
    result = run(simulated, spoiled(simulated, "wheel", ticking))
    assert result.worst(0) < 0.15 and local_error(result, 0, 40) < 0.15


@pytest.mark.parametrize("imu_rate", [0, 50])
def test_differential_pose_alone_is_followed_and_not_filtered(imu_rate):
    exact = {"relative_pose_position_walk": 0.0, "relative_pose_yaw_walk": 0.0}
    exact |= {"relative_pose_orientation_sigma": 0.001, "wheel_rate": 0.0}
    result = run(robot(imu_rate=imu_rate, relative_pose_rate=5.0, **INDOORS | exact))
    error = result.errors[np.searchsorted(result.t, 33)]  # on a straight, after two turns
    assert math.hypot(*error[:2]) < 0.08 and abs(error[5]) < 0.01


def test_clock_that_is_ahead_does_not_make_the_turns_lag():
    simulated = robot(**INDOORS)
    stream = [(t, name, m._replace(stamp=m.stamp + 0.3)) for t, name, m in messages(simulated)]
    result = run(simulated, stream)
    assert_tracks(result, 6, 0.2, 3)
    assert about(result, "imu") == {"clock_offset"}


def test_late_wheels_do_not_show_the_heading():
    simulated = robot(**INDOORS)
    sigmas = [
        run(simulated, given={"wheel.delay": delay, "initial_pose": "0 0 0 0 0 0"} | POSED)
        .estimates[-1]
        .pose_covariance[5, 5]
        for delay in (0.0, 0.2)
    ]
    assert min(sigmas) > 0.02**2


@pytest.mark.parametrize("since", [9.0, 11.3, 15.1, 21.7])
def test_start_at_speed_is_never_ready_the_wrong_way_round(since):
    simulated = robot("easing", wheel_rate=0.0, duration=since + 6, imu_rpy=(0.0, 0.08, 0.1))
    result = run(simulated, [e for e in messages(simulated) if e[0] > simulated.start + since])
    ready = result.column("heading_ready")
    assert ready[-1] and np.abs(result.errors[ready, 5]).max() < 0.3


def test_pose_with_a_yaw_beside_a_lever_arm_gives_the_heading_at_once():
    simulated = robot("rest", pose_rate=10, heading=2.8, antenna_xyz=(0.5, 0.0, 0.3), duration=4)
    assert_tracks(run(simulated, given={"gnss.mount_xyz": "0.5 0 0.3"}), 1, 0.1, 3)


def test_without_an_imu_the_lever_arm_is_learnt_and_not_published():
    simulated = robot("docking", imu_rate=0, antenna_xyz=(0.6, 0.0, 0.0))
    stream = [
        (t, n, m._replace(frame="base_link") if n == "gnss" else m)
        for t, n, m in messages(simulated)
    ]
    result = run(simulated, stream, {"gnss.mount_xyz": ""} | TURNING)
    assert result.estimator.report()["gnss.lever_x"] == pytest.approx(0.6, abs=0.15)
    assert math.hypot(*result.errors[-1, :2]) == pytest.approx(0.6, abs=0.05)
    assert_honest(result, 12)


def test_undecided_delay_leaves_a_car_on_its_rtk_fixes():
    result = run(robot("easing", wheel_rate=0.0, gnss_rate=10.0))
    assert np.sqrt(np.mean(result.errors[result.t > 5, :2] ** 2)) < 0.025


def test_states_that_are_hidden_and_held_at_once_leave_a_true_covariance():
    lowest = []

    def look(estimator):
        P = estimator._model.state.bank.P[0]
        sigmas = np.sqrt(P.diagonal()) + 1e-12
        lowest.append(np.linalg.eigvalsh(P / sigmas / sigmas[:, None]).min())

    simulated = robot(imu_rate=0, duration=26, gnss_delay=0.18, outages=((20, 5),))
    at = dict.fromkeys(np.arange(3.0, 26.0, 0.5), look)
    run(simulated, given=TURNING | {"gnss.mount_xyz": ""}, at=at)
    assert min(lowest) > -1e-9


def test_scales_are_not_learnt_without_positions():
    report = run(robot(**INDOORS | {"wheel_scale": 1.03})).estimator.report()
    assert report["wheel.scale"] == pytest.approx(1.0, abs=1e-9)
    assert report["wheel.scale_sigma"] == pytest.approx(0.05, rel=0.05)
    assert report["mount_yaw"] == pytest.approx(0.0, abs=1e-9)


def test_unequal_wheels_leave_the_heading_to_the_gyro():
    def bent(m):
        return m._replace(angular=(0.0, 0.0, m.angular[2] + 0.04 * m.linear[0]))

    simulated = robot(duration=60, **INDOORS)
    result = run(simulated, spoiled(simulated, "wheel", bent), TURNING)
    assert_tracks(result, 0, 0.8, 3)
    assert result.estimator.report()["wheel.turn_per_metre"] == pytest.approx(0.04, abs=0.01)
    assert not result.complaints()


def test_rolling_mean_is_learnt_as_a_delay_and_blames_no_other_sensor():
    simulated = robot(wheel_rate=25.0, duration=45, outages=((33, 12),))
    result = run(simulated, spoiled(simulated, "wheel", averaged(11)), TURNING)
    assert result.estimator.report()["wheel.delay"] == pytest.approx(0.2, abs=0.04)
    assert_tracks(result, 15, 0.4, 4)
    assert not about(result, "imu") and about(result, "gnss") == {"silent"}


def test_pose_that_comes_before_the_imu_gives_the_heading():
    simulated = robot("rest", gnss_rate=0, pose_rate=5, heading=2.0, duration=8)
    stream = spoiled(simulated, "pose", lambda m: None, 0.15)
    result = run(simulated, spoiled(simulated, "imu", lambda m: None, 0, 0.8, stream))
    assert to_euler(result.estimates[-1].orientation)[2] == pytest.approx(2.0, abs=0.1)


def test_pose_whose_error_lasts_has_an_honest_covariance():
    simulated = robot(gnss_rate=0, pose_rate=10, pose_position_sigma=0.1)

    def wandering(m):
        t = m.stamp - simulated.start
        error = (0.14 * math.sin(t / 3), 0.14 * math.cos(t / 4), 0.0)
        return m._replace(position=tuple(np.add(m.position, error).tolist()))

    assert_honest(run(simulated, spoiled(simulated, "pose", wandering), {"pose.fuse": "x y"}), 15)


def test_stated_sigma_that_keeps_changing_teaches_nothing():
    def changing(fix):
        factor = 2.5 if int(fix.stamp) % 4 < 2 else 1.0
        return fix._replace(covariance=tuple(factor * value for value in fix.covariance))

    simulated = robot(duration=60, **METRE_FIXES)
    result = run(simulated, spoiled(simulated, "gnss", changing))
    assert result.estimates[-1].pose_covariance[0, 0] > 1.0
    assert_honest(result, 5)


def test_short_lever_arm_is_covered_and_not_published():
    simulated = robot("docking", antenna_xyz=(0.05, 0.0, 0.0))
    stream = [
        (t, n, m._replace(frame="base_link") if n == "gnss" else m)
        for t, n, m in messages(simulated)
    ]
    result = run(simulated, stream, {"gnss.mount_xyz": ""})
    assert result.estimator.report()["gnss.lever_x"] == pytest.approx(0.05, abs=0.02)
    assert math.hypot(*result.errors[-1, :2]) == pytest.approx(0.05, abs=0.02)
    assert_honest(result, 12)


def test_vibration_does_not_shrink_the_receivers_delay():
    random = np.random.default_rng(0)

    def rocking(m):
        """Each swing is undone by the next sample, as on rollers."""
        swing = 0.3 * (-1) ** round(m.stamp * 50) + random.normal(0.0, 1e-3)
        return m._replace(
            angular_velocity=tuple(np.add(m.angular_velocity, (swing, swing, 0)).tolist())
        )

    simulated = robot("docking", antenna_xyz=(0.0, 0.0, 1.0), gnss_delay=0.1)
    result = run(simulated, spoiled(simulated, "imu", rocking), {"gnss.mount_xyz": "0 0 1"})
    assert result.estimator.report()["gnss.delay"] == pytest.approx(0.1, abs=0.03)
