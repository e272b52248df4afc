"""The parts of the campaign of sound robots, without which its figures would mean nothing."""

import functools
import math

import numpy as np
import pytest

from bench.sound import figures
from bench.sound_baselines import baseline, moved
from bench.sound_kits import EPOCH, Flaws, Kit, parameters
from bench.sound_scoring import score, sense
from bench.sound_sensors import messages
from bench.sound_tracks import VEHICLES, drive
from bench.sound_trials import SETUPS, Outcome, draw
from kf_ros.settings import load
from support.strapdown import closure

EVERYTHING = Kit(1, ("imu", "wheel", "gnss", "gnss_velocity", "magnetometer", "uwb"))
LAGS = {  # s, beside the half period of a twist from counts
    Flaws(late_wheels=0.15): 0.15,
    Flaws(averaged_wheels=0.5): 0.2,
    Flaws(filtered_wheels=0.2): 0.2,
    Flaws(coarse_wheels=0.02): 0.0,
}


@functools.cache
def track(vehicle="robot", start=0.0, duration=40.0, scrub=1.0):
    return drive(vehicle, 1, start, duration, scrub, EVERYTHING.datum)


def baseline_error(truth, kit):
    raw = baseline(messages(truth, kit), kit)
    true = truth.planar(raw.t)
    poses = raw.poses if raw.in_map else moved(raw.poses, raw.poses[0], true[0])
    return np.hypot(*(poses - true)[:, :2].T)


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_exact_imu_integrates_to_the_truth(vehicle):
    truth = track(vehicle, 13.0, 20.0, VEHICLES[vehicle].scrub[1])
    metres, degrees = closure(truth, EVERYTHING.datum)
    assert metres < 0.02 and degrees < 0.02


def test_seeds_draw_every_kind_of_run_and_parameters_that_load():
    trials = [draw(seed) for seed in range(200)]
    assert trials[7] == draw(7)
    assert {t.vehicle for t in trials} == set(VEHICLES) and {t.setup for t in trials} == set(SETUPS)
    assert np.any([t.kit.flaws for t in trials], axis=0).all()
    for trial in trials:
        for kit in (trial.kit, trial.kit.without(trial.spare)):
            assert tuple(s.name for s in load(parameters(kit, (0, 0, 0))).sensors) == kit.sensors


def test_leaving_a_sensor_out_changes_no_other_message():
    whole, rest = (
        messages(track(duration=3.0), k) for k in (EVERYTHING, EVERYTHING.without("imu"))
    )
    assert rest == [event for event in whole if event[1] != "imu"]


@pytest.mark.parametrize("name", Flaws._fields)
def test_each_imperfection_reaches_the_filter(name):
    flawed = EVERYTHING._replace(flaws=Flaws(**{name: 0.3}))
    before, after = (sense(track(start=6.0, duration=2.0), kit) for kit in (EVERYTHING, flawed))
    assert (before.events, before.parameters) != (after.events, after.parameters)


@pytest.mark.parametrize("flaws", LAGS, ids=str)
def test_a_driver_s_twist_lags_and_keeps_its_sum(flaws):
    truth = track()
    sent = [m for _, _, m in messages(truth, Kit(1, ("wheel",), flaws))]
    t, summed = np.array([m.stamp - EPOCH for m in sent]), np.cumsum([m.linear[0] for m in sent])
    rolled = truth.at(t - LAGS[flaws], truth.rolled).mean(axis=1)
    assert np.abs(0.1 * summed - rolled).max() < 0.03 < rolled[-1] / 100


@pytest.mark.parametrize(
    ("sensors", "limit"),
    [
        (("gnss",), 0.12),
        (("map_pose",), 0.25),
        (("relative_pose",), 0.3),
        (("wheel",), 0.02),
        (("imu", "wheel"), 0.25),
        (("imu", "wheel", "first_pose"), 0.25),
    ],
)
def test_baseline_of_flawless_sensors_follows_the_truth(sensors, limit):
    assert baseline_error(track(), Kit(1, sensors)).max() < limit


def test_baseline_zeroes_the_gyro_at_rest():
    biased = track()._replace(angular_velocity=track().angular_velocity + np.array([0, 0, 0.02]))
    assert baseline_error(biased, Kit(1, ("imu", "wheel"))).max() < 1.0  # 46° of drift otherwise


def test_a_skid_steer_s_wheels_turn_further_than_it_does():
    truth = track("skid_steer", scrub=1.6)
    said = np.diff(truth.rolled @ [-1, 1]) / truth.gauge
    turned = np.diff(truth.planar(truth.t)[:, 2])
    assert said @ turned / (turned @ turned) == pytest.approx(1.6, rel=0.15)


def test_score_sees_harm_and_a_wrong_heading_under_extra_parameters():
    data = sense(track(duration=15.0), Kit(1, ("imu", "wheel", "map_pose")))
    sound = score(data, {"gnss.delay": 1.0})  # of a sensor that it lacks
    turned = score(data, {"map_pose.yaw_offset": 1.0, "map_pose.fuse": "yaw"})
    assert sound.ratio < 1.25 < turned.ratio and sound.baseline_position == turned.baseline_position
    assert sound.wrong_heading == 0 and turned.wrong_heading > 10
    total = figures([Outcome(draw(0), turned, sound), Outcome(draw(0), sound, None)])
    assert (total["harmed"], total["by a sensor"], total["heading off"]) == (0.5, 1.0, 0.5)


def test_a_filter_that_says_nothing_is_infinitely_wrong():
    silent = score(sense(track(duration=5.0), Kit(1, ("wheel",))), {"wheel.enabled": False})
    assert silent.position == math.inf and silent.misleading == 1
