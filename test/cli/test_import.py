import pytest

from kf_ros.errors import InputError
from kf_ros.settings import load
from kf_ros.settings.files import read_parameters

FILTER = """
/ekf:
  ros__parameters:
    world_frame: map
    odom0: wheel/odom
    odom0_config: [false, false, false, false, false, false, true, false, false,
                   false, false, true, false, false, false]
    odom0_queue_size: 7
    odom1: odometry/gps
    odom1_config: [true, true, false, false, false, false, false, false, false,
                   false, false, false, false, false, false]
    imu0: /imu/data
    imu0_config: [false, false, false, false, false, false, false, false, false,
                  false, false, true, false, false, false]
    "odd\\nname: 1": 2
"""
NAVSAT = "navsat:\n  ros__parameters: {wait_for_datum: true, datum: [47.4, 8.5, 1.0]}\n"


@pytest.fixture
def files(tmp_path):
    (tmp_path / "ekf.yaml").write_text(FILTER, "utf-16")
    (tmp_path / "navsat.yaml").write_text(NAVSAT)
    return "ekf.yaml", "navsat.yaml"


def test_imported_file_runs_the_robot_and_keeps_the_account(kf_ros, files, make_bag, tmp_path):
    done = kf_ros("import", *files, "-o", "fusion.yaml", "-p", "platform:=wheeled")
    assert done.status == 0 and "odom0_queue_size: each queue" in done.out
    written = (tmp_path / "fusion.yaml").read_text("utf-8")
    assert all(f"# {line}\n" in written for line in done.out.splitlines())
    settings = load(read_parameters(tmp_path / "fusion.yaml", pytest.fail))
    assert (settings.unknown, settings.platform) == ({}, "wheeled")

    bag = make_bag(wheel_rate=10.0)
    result = kf_ros("replay", bag, "--params-file", "fusion.yaml", "-o", "a.csv", "--json").json
    assert result["datum"] == [47.4, 8.5, 0.0]
    assert all(result["sensors"][name]["accepted"] for name in ("imu", "gnss", "wheel"))


def test_json_holds_what_was_written(kf_ros, files, tmp_path):
    result = kf_ros("import", *files, "-o", "fusion.yaml", "--json", "--node", "/ekf").json
    assert result["parameters"] == read_parameters(tmp_path / "fusion.yaml", pytest.fail)
    assert result["nodes"] == ["ekf"] and "datum" not in result["parameters"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("-o", "ekf.yaml", "--force"), "is the input"),
        (("-o", "navsat.yaml"), "exists already"),
        (("-o", "new.yaml", "-p", "platfrom:=wheeled"), "nearest is platform"),
        (("-o", "new.yaml", "-p", "frequency:=0"), "frequency: expected"),
        (("absent.yaml", "-o", "new.yaml"), "absent.yaml"),
    ],
)
def test_refusal_is_one_line_and_touches_no_file(kf_ros, files, tmp_path, words, cause):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert kf_ros("import", "ekf.yaml", *words).failed_with(cause)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


ROS1 = """
frequency: 20
world_frame: {world}
imu0: imu/data
imu0_config: [false, false, false, false, false, false, false, false, false, false, false, true]
process_noise_covariance: [0.05, 0, 1e-9]
"""


def indented(text):
    return text.replace("\n", "\n  ")


def test_ros1_parameters_at_the_top_or_under_a_name_give_the_same(kf_ros, tmp_path):
    lone = ROS1.format(world="odom")
    (tmp_path / "top.yaml").write_text(lone)
    others = "\ncostmap:\n  plugins: [{name: a, type: b}]\n  empty:\n"
    (tmp_path / "named.yaml").write_text("robot:\n  ekf:" + indented(indented(lone)) + others)
    top, named = (kf_ros("import", f"{n}.yaml", "-o", n, "--json") for n in ("top", "named"))
    assert top.json["parameters"] == named.json["parameters"]
    assert (top.json["nodes"], named.json["nodes"]) == (["top"], ["robot/ekf"])
    assert top.json["parameters"]["world_frame"] == "odom" and "ROS refuses" not in top.err


def test_ros1_files_are_a_node_each_unless_one_only_amends(kf_ros, tmp_path):
    texts = {
        "local": ROS1.format(world="odom"),
        "far": ROS1.format(world="map") + "odom0: odometry/gps\nodom0_config: [true, true]\n",
        "extras": "frequency: 45\n",
        "navsat": "wait_for_datum: true\ndatum: [47.4, 8.5, 0.5, map, base_link]\nfrequency: 99\n",
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.yaml").write_text(text)
    result = kf_ros("import", *(f"{name}.yaml" for name in texts), "-o", "new.yaml", "--json").json
    assert result["nodes"] == ["far", "local", "navsat"]
    assert (result["parameters"]["frequency"], result["parameters"]["map_yaw"]) == (45.0, 0.5)


def test_ros1_file_given_as_our_own_is_sent_to_import(tmp_path):
    (tmp_path / "ekf.yaml").write_text(ROS1.format(world="odom"))
    with pytest.raises(InputError, match="kf_ros import"):
        read_parameters(tmp_path / "ekf.yaml", pytest.fail)


def test_what_will_differ_comes_first_on_the_screen_and_in_the_file(kf_ros, tmp_path):
    (tmp_path / "ekf.yaml").write_text(ROS1.format(world="odom") + "use_control: true\n")
    shown = kf_ros("import", "ekf.yaml", "-o", "new.yaml").out.splitlines()
    assert shown[0] == "The robot will behave differently:" and "cmd_vel" in shown[1]
    assert (tmp_path / "new.yaml").read_text("utf-8").splitlines()[2] == f"# {shown[1]}"
