import pytest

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
