"""The commands of docs/first-robot.md, on the simulated bags that the page offers."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "first-robot.md").read_text("utf-8")
LINES = "".join(re.findall(r"```bash\n(.*?)```", PAGE, re.DOTALL)).splitlines()
PREFIX = "ros2 run kf_ros kf_ros "


def test_the_launch_files_take_the_pages_arguments():
    declared = "".join(path.read_text("utf-8") for path in ROOT.glob("launch/*.py"))
    commands = [line.split()[3:] for line in LINES if line.startswith("ros2 launch kf_ros ")]
    assert len(commands) == 2
    for file, *arguments in commands:
        assert (ROOT / "launch" / file).is_file()
        for name, _ in (argument.split(":=") for argument in arguments):
            assert re.search(rf'DeclareLaunchArgument\(\s*"{name}"', declared)


@pytest.mark.slow
@pytest.mark.parametrize(("place", "frame"), [("outdoors", "map"), ("indoors", "odom")])
def test_the_page_leads_to_a_file_that_the_node_runs(kf_ros, place, frame):
    simulate, check = (
        shlex.split(re.sub(r"first_drive ", "first_drive.db3 ", line[len(PREFIX) :]), comments=True)
        for line in LINES
        if line.startswith(PREFIX) and line.endswith(f"# {place}")
    )
    assert kf_ros(*simulate, "--imu-rate", 25).status == 0  # a slower IMU, for a quicker test
    outcome = kf_ros(*check, "-j", 1)
    assert (outcome.status, "LOSES" in outcome.out, "Record" in outcome.out) == (0, False, False)
    assert outcome.out.splitlines()[-1].endswith("With it: no fault and no warning in 120 s.")

    pytest.importorskip("rclpy")
    from kf_ros.offline.bags import Bag
    from kf_ros.ros.player import ros_node
    from kf_ros.ros.process import NodeProcess
    from support.rig import FILTERED, START, Rig, between

    arguments = ["--params-file", "robot.yaml", "-p", "use_sim_time:=true"]
    with Bag("first_drive.db3") as bag, NodeProcess(arguments) as process, ros_node("rig") as node:
        topics = re.findall(r'topic: "(.*)"', Path("robot.yaml").read_text("utf-8"))
        rig = Rig(node, {topic: bag.topics[topic].message_type for topic in topics}, process)
        rig.start(START)
        rig.run(between(list(bag.messages(topics)), 0, 14))
        last = rig.messages(FILTERED)[-1]
    assert (last.frame, last.linear[0]) == (frame, pytest.approx(1.0, abs=0.15))
