"""The state file, whole or not. It needs no ROS."""

import json
import os
import subprocess
import sys
import threading

import pytest

from kf_ros.estimator import Estimator
from kf_ros.offline.replay import ticks
from kf_ros.offline.simulation import Scenario, simulate
from kf_ros.ros import state_file
from kf_ros.ros.file_claim import FileClaim
from kf_ros.ros.state_file import PERIOD, StateFile
from kf_ros.settings import load
from support.driving import messages
from support.situations import robot

NAMES = {"/imu/data": "imu", "/gps/fix": "gnss"}
EVENTS = [
    (t, NAMES[topic], m) for t, topic, m in simulate(Scenario(duration=4.0)) if topic in NAMES
]


class Run:
    def __init__(self, path, **given):
        self.estimator = Estimator(load({"state_file": str(path), **given}))
        self.file = StateFile(self.estimator)

    def drive(self, events=EVENTS[:300]):
        assert list(ticks(self.estimator, events, 10.0))
        return self

    def review(self, now=0.0, milestone="start"):
        """The codes of the warnings."""
        self.file.review(now, milestone)
        self.wait()
        return [finding.code for finding in self.estimator.findings.all() if finding.level]

    def wait(self):
        for thread in threading.enumerate():
            if thread.name == "state_file":
                thread.join(10.0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.json"


@pytest.fixture
def sound(path):
    assert Run(path).drive().file.close() == ""
    return path.read_bytes()


def test_the_file_is_plain_data_that_gives_the_datum_back(path, sound):
    content, again = json.loads(sound), Run(path)
    assert (content["format"], content["version"]) == ("kf_ros state", 1)
    assert list(again.estimator.earth.datum.origin) == content["state"]["datum"]
    assert again.review() == []
    assert again.file.close() == ""  # with no estimate, it has nothing better to save
    assert path.read_bytes() == sound
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize(
    ("now", "milestone", "saved"),
    [(1.0, "start", False), (PERIOD, "start", True), (1.0, "new", True)],
)
def test_it_is_saved_after_a_period_or_at_a_milestone(path, now, milestone, saved):
    run = Run(path).drive()
    run.review()
    first = path.read_bytes()
    run.drive(EVENTS[300:]).review(now, milestone)
    assert (path.read_bytes() != first) == saved


def edited(**changes):
    return lambda data: json.dumps(json.loads(data) | changes).encode()


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: data[:5],
        lambda data: b"",
        lambda data: bytes(len(data)),
        lambda data: data[:60] + b"\xff\xfe" + data[62:],
        lambda data: data[:40] + b'"a": ' + b"[" * 100_000,
        edited(version="1"),
        edited(state=[]),
        edited(state={"datum": [float("nan"), 0.0, 0.0]}),
        edited(state={"datum": [95.0, 0.0, 0.0]}),
    ],
)
def test_a_damaged_file_is_said_and_kept_aside(path, sound, damage):
    earlier = path.with_name("state.json.damaged")
    earlier.write_text("earlier")
    path.write_bytes(damage(sound))
    run = Run(path)
    assert run.estimator.earth.datum is None
    assert run.review() == ["state_file_damaged"]
    assert run.drive().file.close() == ""
    assert json.loads(path.read_bytes())["state"] == json.loads(sound)["state"]
    assert path.with_name("state.json.damaged-1").read_bytes() == damage(sound)
    assert earlier.read_text() == "earlier"


@pytest.mark.parametrize(
    "change", [edited(version=2), edited(format="other"), lambda _: b"/**: {}", lambda _: b"[1]"]
)
def test_a_newer_file_or_somebody_elses_is_left_alone(path, sound, change):
    path.write_bytes(change(sound))
    run = Run(path)
    assert run.estimator.earth.datum is None
    assert "state_file_unread" in run.drive().review()
    run.file.close()
    assert path.read_bytes() == change(sound)


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo])
def test_what_is_no_ordinary_file_is_left_alone(path, make):
    make(path)
    assert Run(path).review() == ["state_file_unread"]


def test_an_unwritable_place_is_said_at_once_and_tried_again(tmp_path):
    path = tmp_path / "unmounted" / "state.json"
    run = Run(path)
    assert run.review() == ["state_file_unwritable"]
    assert "there is no folder" in run.drive().file.close()
    path.parent.mkdir()
    assert run.file.close() == ""
    assert path.exists()


def test_a_read_only_file_is_resumed_from_and_kept(path, sound):
    path.chmod(0o444)
    run = Run(path)
    assert run.estimator.earth.datum
    assert "read-only" in run.drive(EVENTS).file.close()
    assert path.read_bytes() == sound


def test_a_disk_that_hangs_holds_no_tick_and_spoils_no_file(path, sound, monkeypatch):
    released = threading.Event()

    def fails_late(_):
        released.wait(10.0)
        raise OSError(5, "Input/output error")

    run = Run(path).drive(EVENTS)
    monkeypatch.setattr(os, "fsync", fails_late)
    run.file.review(0.0, "start")
    assert any(thread.name == "state_file" for thread in threading.enumerate())
    released.set()
    assert "Input/output error" in run.file.close()
    assert path.read_bytes() == sound


def test_a_link_is_followed_and_a_home_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "link").symlink_to(tmp_path / "real.json")
    assert Run("~/link").drive().file.close() == ""
    assert (tmp_path / "link").is_symlink()
    assert Run("~/real.json").estimator.earth.datum


def test_a_second_node_with_the_same_file_says_so_and_saves_nothing(path, sound, monkeypatch):
    monkeypatch.setattr(state_file, "_HAND_OVER", 0.1)
    path.with_name("link").symlink_to(path)
    first, second = Run(path), Run(path.with_name("link"))
    assert second.estimator.earth.datum is None
    assert second.drive().review() == ["state_file_in_use"]
    assert second.file.close() == "" and path.read_bytes() == sound
    first.file.close()
    assert Run(path).review() == []


def test_a_node_that_was_killed_or_has_another_file_is_no_obstacle(path, sound):
    claim = f"FileClaim(Path({str(path)!r}))"
    code = f"from kf_ros.ros.file_claim import *; print({claim}.acquire(), flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as other:
        assert other.stdout.readline().strip() == b"True"
        assert not FileClaim(path).acquire()
        assert Run(path.with_name("other.json")).review() == []
        other.kill()
    assert Run(path).estimator.earth.datum


def test_the_pose_leaves_the_file_as_the_robot_sets_off_and_returns_once_it_is_parked(path):
    run = Run(path, sensors="imu wheel", platform="wheeled")
    simulated, has_heading = robot("blocked", duration=23, gnss_rate=0.0, imu_rate=25.0), {}
    for estimate in ticks(run.estimator, messages(simulated), 10.0):
        tenth = round((estimate.stamp - simulated.start) * 10)
        run.file.follow_motion()
        if tenth % 10 == 0:
            run.review(estimate.stamp)
        run.wait()
        has_heading[tenth] = path.exists() and "(heading)" in path.read_text()
    assert [has_heading[tenth] for tenth in (19, 26, 150, 190)] == [True, False, False, True]
