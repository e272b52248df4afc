import pytest

from kf_ros.errors import InputError
from kf_ros.offline.importing import convert
from kf_ros.settings import load

STATES = "x y z roll pitch yaw vx vy vz wx wy wz ax ay az"
NAVSAT = {"yaw_offset": 1.5, "magnetic_declination_radians": 0.1}


def ekf(world="odom", **given):
    """An input is written as `odom0="topic: x y"`."""
    section = {"world_frame": world}
    for key, value in given.items():
        section[key] = value
        if isinstance(value, str) and ":" in value:
            section[key], fused = value.split(":")
            section[f"{key}_config"] = [state in fused.split() for state in STATES.split()]
    return section


def parameters(**sections):
    return convert(sections)["parameters"]


def sensors(**sections):
    return {name: value for name, value in parameters(**sections).items() if "." in name}


def reasons(**sections):
    return {entry["parameter"]: entry["reason"] for entry in convert(sections)["left_out"]}


def test_two_filters_and_navsat_become_one_node():
    shared = {"odom0": "wheels: vx wz", "imu0": "/imu: yaw wz", "base_link_frame": "/base"}
    assert parameters(
        local=ekf(**shared, frequency=40),
        far=ekf("map", **shared | {"imu0": "imu: yaw wz"}, odom1="odometry/gps: x y"),
        navsat=NAVSAT | {"frequency": 99.0, "wait_for_datum": True, "datum": [48.0, 11.0, 0.0]},
    ) == {
        "frequency": 40.0,
        "two_d_mode": False,
        "map_frame": "map",
        "odom_frame": "odom",
        "base_link_frame": "base",
        "publish_map_tf": True,
        "publish_odom_tf": True,
        "datum": [48.0, 11.0, 0.0],
        "map_yaw": 1.6,
        "sensors": "imu gnss wheel",
        "imu.topic": "imu",
        "imu.fuse": "yaw",
        "imu.yaw_offset": 1.6,
        "gnss.topic": "gps/fix",
        "wheel.topic": "wheels",
        "wheel.fuse": "vx wz",
    }


def test_datum_counts_only_where_it_was_read():
    node, datum = ekf("map", odom0="odometry/gps: x y"), {"datum": [48.0, 11.0, 0.3]}
    assert "datum" not in parameters(ekf=node, navsat=NAVSAT | datum)
    assert "wait_for_datum" in reasons(ekf=node, navsat=NAVSAT | datum)["datum"]


@pytest.mark.parametrize("datum", [[48.0, 11.0, 0.3], [48.0, 11.0, 0.3, "map", "base_link"]])
def test_datums_heading_turns_the_map_with_navsats_corrections(datum):
    node = ekf("map", odom0="odometry/gps: x y", imu0="imu: wz")
    result = convert({"ekf": node, "navsat": NAVSAT | {"wait_for_datum": True, "datum": datum}})
    assert result["parameters"]["map_yaw"] == pytest.approx(0.3 + 1.5 + 0.1)
    assert result["differences"] == []


def test_datums_heading_that_contradicts_a_fused_compass_gives_way_and_is_said_first():
    node = ekf("map", odom0="odometry/gps: x y", imu0="imu: yaw wz")
    result = convert({"ekf": node, "navsat": {"wait_for_datum": True, "datum": [48, 11, 0.3]}})
    assert "map_yaw" not in result["parameters"]
    assert "turned by 17°" in result["notes"][0] and "`map_yaw: 0.3`" in result["differences"][0]


@pytest.mark.parametrize(
    ("navsat", "published", "words"),
    [
        ({"broadcast_utm_transform": True}, True, ""),
        ({"broadcast_cartesian_transform_as_parent_frame": True}, True, "not its parent"),
        ({"use_local_cartesian": True}, None, "no local_enu"),
    ],
)
def test_utm_frame_is_kept(navsat, published, words):
    navsat = navsat | {"broadcast_cartesian_transform": True}
    result = convert({"ekf": ekf("map", odom0="odometry/gps: x y", imu0="imu: yaw"), "n": navsat})
    assert result["parameters"].get("publish_utm_tf") == published
    assert [words in text for text in result["differences"]] == [True] * bool(words)


def test_fixes_that_no_filter_fused_stay_unfused():
    result = convert({"ekf": ekf(imu0="imu: wz"), "navsat": NAVSAT})
    assert result["parameters"]["sensors"] == "imu"
    assert "no filter fused the fixes" in result["differences"][0]


def test_initial_state_of_the_world_filter_is_the_initial_pose():
    state = [1, 2, 0, 0, 0, 7.0] + [0] * 9
    lone = parameters(ekf=ekf(imu0="imu: wz", initial_state=state))
    assert lone["initial_pose"] == pytest.approx([1, 2, 0, 0, 0, 0.716815])
    assert "initial_pose" not in parameters(ekf=ekf(imu0="imu: wz", initial_state=state[:6]))
    both = convert({"a": ekf(imu0="imu: wz", initial_state=state), "b": ekf("map", imu0="imu: wz")})
    assert "initial_pose" not in both["parameters"]
    assert any("odometry/local starts at zero" in text for text in both["differences"])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"disabled_at_startup": True}, "publishes from the start"),
        ({"use_control": True}, "cmd_vel"),
        ({"base_link_frame_output": "body"}, "not body"),
        ({"imu0": "imu: yaw wz", "imu0_relative": True}, "slow drift"),
        ({"imu0": "imu: ax", "odom0": "odom: vx wz"}, "now turns the estimate"),
        ({"odom0": "odom: x y yaw"}, "no longer copies its x y yaw"),
    ],
)
def test_what_cannot_be_kept_is_said_as_behaviour(given, words):
    (difference,) = convert({"ekf": ekf(**{"imu0": "imu: wz"} | given)})["differences"]
    assert words in difference


@pytest.mark.parametrize(
    ("topic", "intermittent"),
    [("amcl_pose", True), ("/pose", True), ("tag_0", True), ("uwb", None)],
)
def test_pose_that_is_known_to_pause_is_intermittent(topic, intermittent):
    given = parameters(ekf=ekf("map", pose0=f"{topic}: x y yaw"))
    assert given.get("pose.intermittent") == intermittent


@pytest.mark.parametrize(
    ("node", "platform", "fuse"),
    [
        (ekf(odom0="odom: vx wz"), "wheeled", "vx wz"),
        (ekf(odom0="odom: vx vy", two_d_mode=True), None, "vx vy vz"),
        (ekf(odom0="odom: vx vy"), None, "vx vy vz"),
        (ekf(odom0="dvl: vx", pose0="depth: z"), None, "vx vy"),
    ],
)
def test_speed_that_nothing_measured_stays_zero(node, platform, fuse):
    given = parameters(ekf=node)
    assert (given.get("platform"), given["wheel.fuse"]) == (platform, fuse)


def test_lone_filter_stays_in_its_odom_frame_under_any_prefix():
    given = parameters(ekf=ekf(imu0="imu: wz", tf_prefix="/r1", map_frame="odom"))
    assert (given["world_frame"], given["base_link_frame"]) == ("r1/odom", "r1/base_link")
    assert load(given).is_lone_odom
    assert "world_frame" not in parameters(a=ekf(imu0="imu: wz"), b=ekf("map", imu0="imu: wz"))


@pytest.mark.parametrize(
    ("node", "edges"),
    [
        (ekf(imu0="imu: wz"), (False, True)),
        (ekf("map", imu0="imu: wz"), (True, False)),
        (ekf(imu0="imu: wz", publish_tf=False), (False, False)),
        (ekf(odom0="odometry/gps: x y"), (False, True)),
    ],
)
def test_edge_that_another_node_published_stays_that_nodes(node, edges):
    given = parameters(ekf=node)
    assert (given["publish_map_tf"], given["publish_odom_tf"]) == edges


@pytest.mark.parametrize(
    ("node", "fuse", "differential"),
    [
        (ekf("map", pose0="slam: x y yaw"), "x y yaw", None),
        (ekf("map", pose0="slam: x y yaw", pose0_differential=True), "x y yaw", True),
        (ekf("map", odom0="slam: x y yaw", odom0_relative=True), "x y yaw", True),
        (ekf(odom0="slam: x y yaw"), "x y yaw", None),
        (ekf(odom0="wheel/odom: x y yaw"), "x y yaw", True),
        (ekf(odom0="slam: x y yaw", imu0="imu: yaw"), "x y yaw", True),
        (ekf(pose0="uwb: x y"), "x y", None),
        (ekf(odom0="dvl: z vx vy vz"), "z", None),
        (ekf(odom0="base: yaw vx"), "yaw", True),
        (ekf(odom0="slam: x y z yaw vx wz"), "z", True),
        (ekf(odom0="slam: x y z yaw vx wz", two_d_mode=True), None, None),
        (ekf(odom0="antennas: yaw", odom1="odometry/gps: x y"), "yaw", None),
    ],
)
def test_pose_is_absolute_only_where_it_lies_in_the_world_frame(node, fuse, differential):
    given = parameters(ekf=node)
    assert (given.get("pose.fuse"), given.get("pose.differential")) == (fuse, differential)


def test_odometry_that_both_filters_take_as_it_stands_is_in_the_odom_frame():
    given = parameters(a=ekf(odom0="lidar: x y yaw"), b=ekf("map", odom0="lidar: x y yaw"))
    assert (given["sensors"], given["pose.differential"]) == ("pose", True)


@pytest.mark.parametrize(
    ("node", "expected"),
    [
        (ekf(imu0="imu: roll pitch yaw wz"), {"imu.fuse": "roll pitch yaw"}),
        (ekf("map", imu0="imu: yaw wz"), {"imu.fuse": "yaw"}),
        (ekf("map", imu0="imu: roll yaw", imu0_relative=True), {}),
        (ekf(imu0="imu: ax ay az"), {"imu.gravity_removed": True}),
        (ekf(imu0="imu: ax ay az", imu0_remove_gravitational_acceleration=True), {}),
        (ekf(imu0="imu: ax ay az", two_d_mode=True), {}),
    ],
)
def test_imu_keeps_what_it_was_trusted_with(node, expected):
    assert sensors(ekf=node) == {"imu.topic": "imu", **expected}


def test_imu_with_a_gyro_comes_before_a_compass():
    given = parameters(ekf=ekf("map", imu0="compass: yaw", imu1="gyro: wz"))
    assert (given["imu.topic"], given["imu2.type"], given["imu2.fuse"]) == ("gyro", "imu", "yaw")


@pytest.mark.parametrize("topic", ["/rover/odometry/gps", "gnss/odom", "remapped"])
def test_output_of_navsat_or_of_a_filter_is_no_sensor(topic):
    far = ekf("map", odom0="odometry/local: vx wz", odom1=f"{topic}: x y")
    given = sensors(local=ekf(twist0="wheels: vx"), far=far, navsat=NAVSAT)
    assert given == {"gnss.topic": "gps/fix", "wheel.topic": "wheels", "wheel.fuse": "vx"}


def test_wildcard_serves_every_node_and_may_be_the_only_section():
    inputs = ekf(imu0="imu: wz", odom0="odometry/gps: x y", use_sim_time=True)
    alone = convert({"/**": inputs | NAVSAT})
    assert alone["parameters"]["sensors"] == "imu gnss" and alone["parameters"]["use_sim_time"]
    both = convert({"/**": inputs, "far": ekf("map"), "near": ekf(), "amcl": {"alpha1": 0.2}})
    assert both["nodes"] == ["far", "near"]
    assert both["notes"][-1] == "other nodes' parameters stay where they are: amcl"


def test_what_is_not_carried_over_has_its_reason():
    extras = {"imu0_queue_size": 5, "frequenzy": 5, "pose0_config": [True] * 15}
    far = ekf("map", imu0="imu: wz vx", odom1="skipped: vx", twist0="idle: x", **extras)
    said = reasons(far=far, near=ekf(imu0="imu: wz", two_d_mode=True))
    expected = {
        "imu0_config": "did not fuse vx",
        "odom1": "first number that is missing",
        "odom1_config": "first number that is missing",
        "twist0": "fused nothing",
        "imu0_queue_size": "4000",
        "frequenzy": "not known",
        "pose0_config": "pose0 names no topic",
        "two_d_mode": "far has False",
    }
    assert said.keys() == expected.keys()
    assert all(words in said[key] for key, words in expected.items())


@pytest.mark.parametrize(("length", "history"), [(0.5, None), (5, 5.0), (99.0, 30.0)])
def test_history_is_never_shortened(length, history):
    node = ekf(imu0="imu: wz", smooth_lagged_data=True, history_length=length)
    assert parameters(ekf=node).get("history") == history


def test_one_of_several_robots_is_chosen_by_name():
    robots = {"a/ekf": ekf(imu0="a/imu: wz"), "b/ekf": ekf(imu0="b/imu: wz")}
    with pytest.raises(InputError, match=r"a/ekf and b/ekf .* --node"):
        convert(robots)
    assert convert(robots, ["b/ekf"])["parameters"]["imu.topic"] == "b/imu"
    with pytest.raises(InputError, match="choose from a/ekf, b/ekf"):
        convert(robots, ["ekf"])


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        (NAVSAT, "filter's file too"),
        ({"sensors": "imu gnss"}, "no ekf_node"),
        ({"imu0": "imu"}, "fuses nothing"),
        ({"imu0": "imu", "imu0_config": [True] * 12}, "imu0_config: .* 15 booleans, got 12"),
        ({"imu0": "imu", "imu0_config": ["true"] * 15}, "imu0_config: expected true or false"),
        (ekf("earth", imu0="imu: wz"), "world_frame: expected map or odom"),
        (ekf(imu0="imu: wz", frequency="30,5"), "frequency: .* decimal point"),
    ],
)
def test_what_cannot_be_converted_is_refused_by_name(section, cause):
    with pytest.raises(InputError, match=cause):
        convert({"node": section})
