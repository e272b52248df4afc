import numpy as np
import pytest

from kf_ros.settings.files import read_parameters


def written(tmp_path):
    return read_parameters(tmp_path / "tuned.yaml", pytest.fail)


@pytest.mark.parametrize("factor", [0.1, 10.0])
def test_inertial_noise_and_delay_are_recovered(kf_ros, make_bag, tmp_path, factor):
    truth = {"accel_noise": 0.03, "gyro_noise": 0.0015, "gnss_delay": 0.2}
    fixes = {"gnss_horizontal_sigma": 0.03, "gnss_vertical_sigma": 0.03, "gnss_rate": 2.0}
    bag = make_bag(duration=100.0, imu_rate=25.0, **truth, **fixes)
    start = {"accel": 0.03 * factor, "gyro": 0.0015 * factor}
    options = [word for k, v in start.items() for word in ("-p", f"inertial.Q.{k}:={v}")]
    assert kf_ros("tune", bag, "-o", "tuned.yaml", "-j", 1, *options).status == 0
    tuned = written(tmp_path)
    assert 1 / 1.5 < tuned["inertial.Q.accel"] / 0.03 < 1.5
    assert 1 / 1.5 < tuned["inertial.Q.gyro"] / 0.0015 < 1.5
    assert tuned["gnss.delay"] == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize("R", [0.01, 100.0])
def test_neither_the_gate_nor_outliers_bias_the_noise(kf_ros, make_bag, constant_velocity, R):
    def glitches(received, topic, m):
        if topic == "/gps/fix" and round(received * 5) % 70 == 30:
            m = m._replace(latitude=m.latitude + 3e-3)
        return [(received, topic, m)]

    bag = make_bag(glitches, duration=70.0, imu_rate=0.0, gnss_reports_covariance=False)
    options = (*constant_velocity, "-p", f"gnss.R:={R}", "-j", 1, "--json")
    result = kf_ros("tune", bag, "-o", "tuned.yaml", *options).json
    assert np.sqrt(result["parameters"]["gnss.R"]) == pytest.approx(1.0, rel=0.2)
    likelihood = [result[when]["held_out_log_likelihood"] for when in ("before", "after")]
    assert likelihood[1] > likelihood[0]
    assert result["parameters"]["linear.states"] == "x y vx vy"
    assert kf_ros("replay", bag, "--params-file", "tuned.yaml", "-o", "a.csv").status == 0


def test_a_fit_that_fails_on_held_out_data_is_not_taken(kf_ros, make_bag, constant_velocity):
    noise = np.random.default_rng(0)

    def worse_at_the_end(received, topic, m):
        if topic == "/gps/fix" and received > 1.7e9 + 40:
            north, east = noise.normal(size=2) * 5e-5
            m = m._replace(latitude=m.latitude + north, longitude=m.longitude + east)
        return [(received, topic, m)]

    bag = make_bag(worse_at_the_end, duration=60.0, imu_rate=0.0, gnss_reports_covariance=False)
    options = (*constant_velocity, "-p", "gnss.R:=25.0", "-j", 1, "--json")
    result = kf_ros("tune", bag, "-o", "tuned.yaml", *options).json
    assert result["fitted"]["gnss.R"]["fitted"][0] < 2.0
    assert result["parameters"]["gnss.R"] == 25.0


def test_smooth_fixes_are_not_taken_for_accurate_ones(kf_ros, make_bag, constant_velocity):
    slow = {"gnss_horizontal_sigma": 0.03, "gnss_markov_sigma": 1.5, "gnss_markov_time": 600.0}
    bag = make_bag(duration=40.0, imu_rate=0.0, gnss_reports_covariance=False, **slow)
    result = kf_ros("tune", bag, "-o", "tuned.yaml", *constant_velocity, "-j", 1, "--json").json
    assert result["parameters"]["gnss.R"] == 2.25


def test_a_bad_bag_is_left_out(kf_ros, make_bag, drive, constant_velocity, tmp_path):
    short = make_bag()
    assert kf_ros("tune", short, "-o", "tuned.yaml", "-j", 1).failed_with("tuning needs 30 s")
    assert not (tmp_path / "tuned.yaml").exists()
    outcome = kf_ros("tune", short, drive, "-o", "tuned.yaml", *constant_velocity, "-j", 2)
    assert (outcome.status, "bag.mcap is left out" in outcome.err) == (2, True)
    assert written(tmp_path)["model"] == "linear"
