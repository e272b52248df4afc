"""The tools give one verdict on one bag with one file. Simulated bags."""

import numpy as np
import pytest

START = 1.7e9
RTK = {"duration": 62.0, "imu_rate": 25.0, "gnss_rate": 2.0, "wheel_rate": 5.0}
RTK |= {"gnss_horizontal_sigma": 0.03, "gnss_vertical_sigma": 0.05}
ROBOT = ("-p", "sensors:=imu gnss wheel", "-p", "platform:=wheeled", "-p", "frequency:=10")


def graver(result):
    return sorted(
        (f["level"], f["sensor"], f["code"]) for f in result["findings"] if f["level"] != "note"
    )


@pytest.fixture
def both(kf_ros):
    def run(bag, *options):
        checked, evaluated = (
            kf_ros(c, bag, *options, "--json", "-j", 1).json for c in ("check", "evaluate")
        )
        assert graver(checked) == graver(evaluated)
        assert checked["verdict"][-1] == evaluated["verdict"][-1] == checked["conclusion"]
        assert checked["outages"].get("each_m") == evaluated["outages"].get("each_m")
        return checked, evaluated

    return run


def test_a_sound_robot_has_no_fault_and_dead_reckoning_stands_beside_it(both, make_bag):
    checked, evaluated = both(make_bag(**RTK), *ROBOT)
    assert checked["conclusion"] == "No fault and no warning in 62 s."
    outages = evaluated["outages"]
    assert 0.1 < outages["dead_reckoning_rms_m"] < 5.0 < outages["extrapolation_rms_m"]
    assert f"{outages['dead_reckoning_rms_m']:.3g} m off by dead reckoning" in str(
        evaluated["verdict"]
    )


def test_a_sensor_that_is_left_out_for_most_of_the_run_is_a_fault(both, make_bag):
    def slipping(t, topic, m):
        slips = topic == "/wheel/odom" and t > START + 18
        return [(t, topic, m._replace(linear=(m.linear[0] + 6.0, 0.0, 0.0)) if slips else m)]

    checked, _ = both(make_bag(slipping, **RTK | {"duration": 38.0}), *ROBOT)
    assert ("fault", "wheel", "left_out") in graver(checked)
    assert not checked["passed"]


def test_replay_gives_the_same_verdict_where_no_outage_is_needed(kf_ros, make_bag):
    bag = make_bag(lambda t, topic, m: [(t, topic, m)] * ("gps" not in topic or t < START + 3))
    checked = kf_ros("check", bag, "--json").json
    replayed = kf_ros("replay", bag, "-o", "a.csv", "--json").json
    assert [code for _, _, code in graver(replayed)] == ["stopped"]
    assert (graver(replayed), replayed["conclusion"]) == (graver(checked), checked["conclusion"])


@pytest.mark.parametrize(("earlier", "stops"), [(8, False), (2, True)])
def test_fixes_that_were_of_no_use_for_as_long_before_have_not_stopped(
    kf_ros, make_bag, earlier, stops
):
    def lapsing(t, topic, m):
        lapses = topic == "/gps/fix" and (0 < t - START - 6 < earlier or t > START + 24)
        return [(t, topic, m._replace(status=-1) if lapses else m)]

    result = kf_ros("replay", make_bag(lapsing, duration=30.0), "-o", "a.csv", "--json").json
    assert (("fault", "gnss", "stopped") in graver(result)) == stops


def test_errors_far_beyond_the_sigma_are_a_fault(both, make_bag, constant_velocity):
    # A car that turns and brakes, in a model that expects next to no acceleration.
    stiff = ("-p", "linear.Q:=0.0001", "-p", "gnss.gate:=1.0")
    checked, _ = both(make_bag(**RTK | {"wheel_rate": 0.0}), *constant_velocity, *stiff)
    assert ("fault", "", "overconfident_estimate") in graver(checked)
    assert not checked["passed"]


def test_the_truth_shows_where_the_filter_loses_to_the_raw_sensors(kf_ros, make_bag, datum):
    exact = {"duration": 25.0, "gyro_noise": 0.0, "wheel_sigma": 0.0, "wheel_yaw_rate_sigma": 0.0}
    bag = make_bag(**RTK | exact, gyro_bias_walk=0.0)
    misplaced = ("-p", "gnss.mount_xyz:=[2.0,0.0,0.0]", "--trust-truth")
    result = kf_ros("evaluate", bag, *ROBOT, *datum, *misplaced, "--truth", "/truth", "--json").json
    assert result["truth"]["dead reckoning"]["horizontal_rmse_m"] < 0.3
    assert np.sum(["The filter LOSES to" in sentence for sentence in result["verdict"]]) == 2
    assert ("fault", "", "worse_than_raw") in graver(result)
