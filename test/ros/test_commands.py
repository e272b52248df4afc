"""kf_ros play and kf_ros demo, as users run them."""

import json
import signal
import subprocess
import sys

import pytest

pytest.importorskip("rclpy")
from kf_ros.offline.bags import BagWriter
from kf_ros.offline.simulation import Scenario, write_simulation
from kf_ros.ros.inputs import message_class
from kf_ros.ros.intake import LATCHED, Inbox
from kf_ros.sensors import messages
from support.rig import CONFIG, START, TF_STATIC, needs_tf, rows_of, running

COMMAND = [sys.executable, "-m", "kf_ros.cli.main"]


@pytest.fixture(autouse=True)
def _this_checkout(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(CONFIG.parent), prepend=":")


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("play") / "bag.db3"
    write_simulation(Scenario(duration=4.0, antenna_xyz=(1.0, 0.0, 0.0), truth_rate=0.0), path)
    return path


def kf_ros(*words, command=COMMAND, cwd=None):
    words = [*command, *map(str, words)]
    return subprocess.run(words, capture_output=True, text=True, timeout=180, cwd=cwd, check=False)


def test_play_delivers_every_message_with_the_clock(bag):
    with running(played={}, start=None) as rig:
        result = kf_ros("play", bag, "--rate", 2, "--wait", 60, "--json")
        summary = json.loads(result.stdout)
        assert summary["finished"]
        assert summary["messages"] == 401 + 21 + (TF_STATIC in summary["topics"])
        rig.now = START + 4.0
        rig.settle()
        assert rig.values("imu")["accepted"] == "401"


@needs_tf
def test_play_loops_until_ctrl_c_and_latches_tf_static(bag):
    with running(played={}, start=None) as rig:
        words = [*COMMAND, "play", str(bag), "--rate", "4", "--loop"]
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as player:
            try:
                rig.wait_until(lambda: int(rig.values()["restarts"]), "restart")
                late = Inbox(rig.node, message_class(messages.TRANSFORMS), TF_STATIC, qos=LATCHED)
                rig.wait_until(late.take, "static transform")
                player.send_signal(signal.SIGINT)
                assert player.communicate(timeout=60)[0].startswith("played ")
                assert player.returncode == 0
            finally:
                player.kill()


def test_play_says_what_it_leaves_out_and_that_nobody_listens(tmp_path):
    with BagWriter(tmp_path / "bag.db3") as writer:
        _, received, data = rows_of(Scenario(duration=0.1))[0]
        for topic in ("/imu/data", "/3dm/imu"):
            writer.write(topic, messages.IMU, received, data)
    result = kf_ros("play", tmp_path / "bag.db3", "--wait", 0.1)
    assert result.stdout == "played 1 messages on 1 topics\n"
    assert "/3dm/imu is not played" in result.stderr
    assert "nothing has subscribed" in result.stderr


@pytest.mark.parametrize(
    ("options", "cause"), [(["--rate", "0"], "--rate: expected"), (["--topics", "x"], "has no /x")]
)
def test_play_refuses_bad_options_in_one_line(bag, options, cause):
    result = kf_ros("play", bag, *options)
    [line] = result.stderr.splitlines()
    assert result.returncode == 2
    assert cause in line


def test_play_without_ros_is_one_line(bag):
    code = "import sys; sys.modules['rclpy'] = None; from kf_ros.cli.main import main; exit(main())"
    [line] = kf_ros("play", bag, command=[sys.executable, "-c", code]).stderr.splitlines()
    assert "ROS 2 is needed" in line


def test_demo_beats_raw_gnss_and_overwrites_nothing(tmp_path):
    (tmp_path / "demo.png").write_text("mine")
    assert "exists" in kf_ros("demo", "-o", "demo.png", cwd=tmp_path).stderr
    result = json.loads(kf_ros("demo", "--json", cwd=tmp_path).stdout)
    assert result["filter_rmse"] < 0.7 * result["gnss_rmse"]
    assert result["filter_outage_error"] < 0.1 * result["gnss_outage_error"]
    assert (tmp_path / result["plot"]).read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "demo.png").read_text() == "mine"
