"""Starting and stopping."""

import signal
import subprocess
import sys
import time

import pytest

pytest.importorskip("rclpy")
from kf_ros.models.geometry import to_euler
from kf_ros.offline.simulation import Scenario
from kf_ros.ros.process import NodeProcess
from support.rig import FILTERED, SENSORS, START, between, rows_of, running


def without(*packages):
    """A command that runs the node where these packages are not installed."""
    hide = f"import sys; sys.modules.update(dict.fromkeys({packages!r}))"
    return ("-c", f"{hide}; from kf_ros.ros.main import main; sys.exit(main())")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_repeated_signals_end_it_cleanly(number):
    with running({"use_sim_time": False}) as rig:
        process = rig.process.process
        deadline = time.monotonic() + 60.0
        while process.poll() is None and time.monotonic() < deadline:
            process.send_signal(number)
            time.sleep(0.005)
        assert process.poll() == 0


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("frequency:=0", "frequency: expected 1 to 1000 Hz, got 0"),
        ("model:=linear", "linear.states"),
        ("qos_overrides./tf.publisher.reliability:=sure", "expected one of"),
        ("qos_overrides./tf.publisher.depth:=-1", "a whole number"),
    ],
)
def test_bad_parameter_is_one_line(given, cause, tmp_path):
    name, _, value = given.partition(":=")
    (tmp_path / "my.yaml").write_text(f"/**: {{ros__parameters: {{{name}: {value}}}}}")
    with NodeProcess(["--params-file", str(tmp_path / "my.yaml")]) as node:
        assert node.process.wait(60) == 2
        [line] = node.output().splitlines()
    assert line.startswith("fusion_node: ")
    assert cause in line


def test_missing_parameter_file_is_named():
    with NodeProcess(["--params-file", "absent.yaml"]) as node:
        assert node.process.wait(60) == 2
        assert "Traceback" not in node.output()
        assert "absent.yaml" in node.output().splitlines()[-1]


def test_missing_ros_is_one_line():
    result = subprocess.run(
        [sys.executable, *without("rclpy")], capture_output=True, text=True, timeout=60, check=False
    )
    assert result.returncode == 2
    [line] = result.stderr.splitlines()
    assert "ROS 2 is needed" in line


def test_runs_without_tf2_msgs_and_robot_localization():
    with running(command=without("tf2_msgs", "robot_localization")) as rig:
        rig.run(rows_of(Scenario(duration=8.0)))
        assert rig.process.output().count("TF is off") == 1
        assert rig.process.output().count("robot_localization is not installed") == 1
        assert rig.node.count_publishers("/tf") == 0


def test_shipped_file_applies_under_another_name_and_a_misspelling_is_said():
    played = {"/rover" + topic: kind for topic, kind in SENSORS.items()}
    given = {"frequency": 25, "platfrom": "wheeled"}
    with running(given, played=played, name="/rover/ekf") as rig:
        rig.run([("/rover" + topic, *rest) for topic, *rest in rows_of(Scenario(duration=4.0))])
        before, last = rig.messages(FILTERED)[-2:]
        assert last.stamp - before.stamp == pytest.approx(0.04, abs=1e-5)
        assert "the nearest is platform" in rig.finding("unknown.platfrom")


def test_a_file_for_another_node_is_said_by_its_key(tmp_path):
    (tmp_path / "other.yaml").write_text("ekf_filter_node: {ros__parameters: {frequency: 20.0}}")
    with running(arguments=["--params-file", str(tmp_path / "other.yaml")]) as rig:
        assert "is for ekf_filter_node" in rig.finding("params_file_ignored")


def test_a_restart_keeps_the_map_and_the_heading_without_moving(tmp_path):
    given = {"state_file": str(tmp_path / "state.json")}
    scenario = Scenario("rest", duration=12.0, heading=2.0, imu_orientation=True)
    rows = rows_of(scenario)
    with running(given | {"imu.fuse": "yaw"}) as rig:
        rig.run(between(rows, -1.0, 6.0))
        datum = rig.values()["datum"]
    with running(given | {"imu.fuse": "yaw"}, start=START + 6.0) as rig:
        rig.run(between(rows_of(Scenario("rest", duration=12.0, heading=2.0)), 6.0, 12.0))
        assert (rig.values()["datum"], rig.values()["heading_ready"]) == (datum, "true")
        assert to_euler(rig.messages(FILTERED)[-1].orientation)[2] == pytest.approx(2.0, abs=0.1)
