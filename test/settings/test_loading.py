"""Parameters as a whole, at start-up and live."""

import pytest

from kf_ros.errors import InputError
from kf_ros.settings import changed, load, parameters
from tools import parameter_reference


def test_no_parameters_give_an_imu_and_a_receiver():
    settings = load()
    assert (settings.model, settings.frequency, settings.unknown) == ("inertial", 50.0, {})
    assert [(s.type, s.topic) for s in settings.sensors] == [
        ("imu", "imu/data"),
        ("gnss", "gps/fix"),
    ]


@pytest.mark.parametrize("model", ["inertial", "linear", "nonlinear"])
def test_a_dump_of_every_default_loads_without_complaint(model):
    given = {"sensors": "imu gnss gnss_velocity wheel pose", "model": model}
    dump = {name: row.default for name, row in parameters(load(given)).items()} | given
    assert load(dump).unknown == changed(load(given), dump).unknown == {}


def test_sensors_of_one_type_have_their_own_parameters():
    given = {"sensors": "a b", "a.type": "GNSS", "b.type": "gnss", "b.fuse": "y x", "b.R": "1 4"}
    a, b = load(given | {"b.shaping.Q": 2, "model": "linear"}).sensors
    assert (a.type, a.fuse, a.shaping_Q) == ("gnss", ("x", "y", "z"), None)
    assert (b.fuse, b.R.tolist(), b.shaping_Q) == (("y", "x"), [[1, 0], [0, 4]], 2)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"frequency": 0}, "frequency: expected 1 to 1000 Hz"),
        ({"frequency": "12,5"}, "frequency: expected a number with a decimal point"),
        ({"two_d_mode": 1}, "two_d_mode: expected true or false"),
        ({"model": "ukf"}, "model: expected one of inertial, linear, nonlinear"),
        ({"steady_state": True}, "steady_state: .*use model: linear"),
        ({"odom_frame": "/map"}, "three different frames"),
        ({"world_frame": "base_link"}, "world_frame: expected map .* or odom .* got base_link"),
        ({"initial_pose": "1 2 0.5"}, "initial_pose: expected six numbers .* not 3"),
        ({"initial_pose": "1 2 0 0 0 90"}, "initial_pose: expected angles in radians"),
        ({"initial_pose": "1e9 2 0 0 0 1"}, "initial_pose: expected a position within"),
        ({"map_yaw": 90}, "map_yaw: expected -6.3 to 6.3 rad"),
        ({"publish_utm_tf": True, "datum": "84.1 8 0"}, "publish_utm_tf: UTM reaches"),
        ({"publish_utm_tf": True, "datum": "-80.1 8 0"}, "publish_utm_tf: UTM reaches"),
        ({"publish_utm_tf": True, "map_frame": "utm"}, "utm_frame: .* is the map_frame"),
        ({"publish_earth_tf": True, "earth_frame": "odom"}, "earth_frame: .* is the odom_frame"),
        ({"publish_earth_tf": True, "world_frame": "odom"}, "publish_earth_tf: with world_frame"),
        ({"datum": "47 8"}, "datum: expected three numbers"),
        ({"datum": "147 8 0"}, "datum: expected latitude"),
        ({"sensors": ""}, "sensors: expected 1 to 16"),
        ({"sensors": [f"s{i}" for i in range(17)]}, "sensors: expected 1 to 16"),
        ({"sensors": "lidar"}, "lidar.type: expected one of"),
        ({"sensors": "linear"}, "is the name of a parameter"),
        ({"imu.topic": "imu data"}, "imu.topic: expected a ROS topic name"),
        ({"imu.mount_rpy": "0 0 90"}, "imu.mount_rpy: expected radians"),
        ({"imu.mount_xyz": "0 0 1500"}, "imu.mount_xyz: expected metres"),
        ({"imu.R": 0.1}, "inertial.Q.accel"),
        ({"gnss.fuse": "x yaw"}, "gnss.fuse: expected some of x y z"),
        ({"gnss.R": "1 1"}, "gnss.R: expected a 3x3"),
        ({"imu.control": "ax"}, "imu.control: expected some of imu.fuse"),
    ],
)
def test_a_bad_value_is_refused_by_name(given, words):
    with pytest.raises(InputError, match=words):
        load(given)


@pytest.mark.parametrize(
    ("model", "name", "value", "words"),
    [
        ("inertial", "Frequncy", 1, "the nearest is frequency"),
        ("inertial", "gnss.r", 1, "the nearest is gnss.R"),
        ("inertial", "wheel.topic", "odom", "wheel is not listed in sensors"),
        ("inertial", "gnss.gyro_scale", 2, "unknown parameter"),
        ("inertial", "linear.A", "0 1; 0 0", "it needs model: linear"),
        ("inertial", "gnss.H", "1 0", "it needs model: linear"),
        ("inertial", "gnss.D", 1, "it needs model: linear"),
        ("nonlinear", "linear.Q", 1, "it needs model: linear"),
        ("linear", "nonlinear.Q", 1, "it needs model: nonlinear"),
        ("linear", "inertial.Q.accel", 1, "it needs model: inertial"),
    ],
)
def test_a_parameter_without_effect_is_complained_of_and_refused_live(model, name, value, words):
    assert words in load({"model": model, name: value}).unknown[name]
    with pytest.raises(InputError, match=words):
        changed(load({"model": model}), {name: value})


def test_the_world_frame_is_the_map_unless_it_names_odom():
    assert (load({"map_frame": "site"}).world_frame, load().is_lone_odom) == ("site", False)
    assert load({"odom_frame": "r/odom", "world_frame": "/r/odom"}).is_lone_odom


def test_names_that_newer_parameters_took_still_serve_a_file():
    given = {"map_frame": "utm", "sensors": "initial_pose", "initial_pose.type": "pose"}
    assert load(given).unknown == {}


def test_a_poses_slow_error_is_briefer_than_a_receivers_and_wheels_have_a_delay():
    gnss, pose, wheel = load({"sensors": "gnss pose wheel", "wheel.delay": 0.1}).sensors
    assert (gnss.correlation_time, pose.correlation_time) == (150, 5)
    assert (wheel.delay, wheel.delay_sigma) == (0.1, 0.15)


def test_what_belongs_to_ros_is_left_alone():
    assert not load({"use_sim_time": True, "qos_overrides./tf.publisher.depth": 5}).unknown


def test_a_live_change_makes_new_settings_and_keeps_the_rest():
    before = load({"platform": "wheeled"})
    after = changed(before, {"frequency": 30})
    assert (before.frequency, after.frequency, after.platform) == (50, 30, "wheeled")


@pytest.mark.parametrize("name", ["map_frame", "gnss.topic", "nonlinear.class"])
def test_a_start_up_parameter_may_be_repeated_but_not_changed(name):
    settings = load({name: "one"})
    assert changed(settings, {name: "one"}).given == settings.given
    with pytest.raises(InputError, match="can only be set at start-up"):
        changed(settings, {name: "other"})


def test_the_reference_page_is_current():
    page = parameter_reference.PAGE.read_text("utf-8")
    assert page == parameter_reference.page(), "run python -m tools.parameter_reference"
