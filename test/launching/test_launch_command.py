"""The launch files, through the real `ros2 launch`."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress

import pytest

pytest.importorskip("ros2launch", reason="ros2 launch comes only with a ROS installation")
from ament_index_python import get_packages_with_prefixes

from kf_ros.offline.bags import BagWriter
from kf_ros.offline.simulation import Scenario
from kf_ros.ros.player import ros_node
from support.rig import FILTERED, FIX, IMU, SENSORS, Rig, needs_tf, rows_of, write_parameters

if "kf_ros" not in get_packages_with_prefixes() or not shutil.which("ros2"):
    pytest.skip("kf_ros is not built and sourced: run `colcon test`", allow_module_level=True)


@contextmanager
def launched(file, folder, **arguments):
    command = ["ros2", "launch", "kf_ros", file, *(f"{k}:={v}" for k, v in arguments.items())]
    with (folder / "output").open("w") as output:
        process = subprocess.Popen(
            command,
            stdout=output,
            stderr=output,
            env=os.environ | {"ROS_LOG_DIR": str(folder)},
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(20)
            os.killpg(process.pid, signal.SIGKILL)
        print((folder / "output").read_text("utf-8"))


def record(folder, seconds, prefix=""):
    with BagWriter(folder / "bag.db3") as writer:
        for topic, received, data in rows_of(Scenario(duration=seconds)):
            writer.write(prefix + topic, SENSORS[topic], received, data)
    return folder / "bag.db3"


@pytest.mark.parametrize(
    ("recorded_in", "changes"),
    [("", {}), ("/rover", {}), ("", {"imu": {"topic": IMU}, "gnss": {"topic": FIX}})],
    ids=["plain", "recorded in the namespace", "absolute topics"],
)
def test_replay_in_a_namespace_feeds_the_node_and_spares_the_state(tmp_path, recorded_in, changes):
    state = tmp_path / "state.json"
    arguments = {"bag": record(tmp_path, 12.0, recorded_in), "rate": 2, "namespace": "rover"}
    path = write_parameters(tmp_path, "fusion.yaml", changes | {"state_file": str(state)})
    with ros_node("rig") as node:
        rig = Rig(node, played={}, name="/rover/fusion")
        with launched("replay.launch.py", tmp_path, params_file=path, **arguments) as process:
            rig.wait_until(lambda: process.poll() is not None, "end")
        assert process.returncode == 0
        assert len(rig.messages(FILTERED)) > 100
        assert int(rig.values("imu")["accepted"]) >= 300
    assert not state.exists()


def test_replay_ends_and_fails_when_the_node_dies(tmp_path):
    path = write_parameters(tmp_path, "fusion.yaml", {"frequency": 0.0})
    arguments = {"bag": record(tmp_path, 4.0), "rate": 0.001, "params_file": path}
    with launched("replay.launch.py", tmp_path, **arguments) as process:
        assert process.wait(60) == 1
    assert "frequency: expected" in (tmp_path / "output").read_text("utf-8")


@needs_tf
@pytest.mark.parametrize(("remap", "prefix"), [("true", "/rover"), ("false", "")])
def test_tf_moves_into_the_namespace_on_request(tmp_path, remap, prefix):
    with (
        ros_node("rig") as node,
        launched("fusion.launch.py", tmp_path, namespace="rover", remap_tf=remap),
    ):
        rig = Rig(node, played={}, name="/rover/fusion")
        rig.wait_until(lambda: node.count_publishers(f"{prefix}/tf"), "TF")
        rig.wait_until(lambda: node.count_subscribers(f"{prefix}/tf_static"), "static TF")
        assert node.count_publishers("/tf") + node.count_publishers("/rover/tf") == 1
