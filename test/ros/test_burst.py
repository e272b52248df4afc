"""Under sim time, messages and /clock keep their order, also when they come while being taken."""

import subprocess
import sys
import time

import pytest

pytest.importorskip("rclpy")
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from kf_ros.estimator import Estimator
from kf_ros.ros.clocks import SimTime, Source
from kf_ros.ros.intake import Inbox
from kf_ros.ros.lockstep import RELIABLE
from kf_ros.ros.player import ros_node
from kf_ros.sensors import messages
from kf_ros.settings import load
from support.rig import CONFIG, IMU, START

BURSTS, SIZE = 60, 20
# In a process of its own, so that a message is sent at one time and arrives at another.
PLAYER = f"""
import sys
from kf_ros.offline.simulation import Scenario, simulate
from kf_ros.ros.player import Player, ros_node
from kf_ros.sensors import messages, wire

samples = (m for _, topic, m in simulate(Scenario()) if topic == "{IMU}")
with ros_node("player") as node:
    player = Player(node, {{"{IMU}": messages.IMU}})
    print(player.wait_for_subscribers(60.0), flush=True)
    for _ in sys.stdin:
        burst = [next(samples) for _ in range({SIZE})]
        for data, stamp in [(wire.encode(m), m.stamp) for m in burst]:
            player.publishers["{IMU}"].publish(data)
            player.publish_clock(round((stamp - {START}) * 100) * 10**7 + {round(START)} * 10**9)
"""


def test_each_clock_finds_exactly_the_messages_that_were_sent_before_it():
    estimator = Estimator(load({"frequency": 100}))
    sim, tally, counts = SimTime(estimator), estimator.channels["imu"].tally, {}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    command = [sys.executable, "-c", PLAYER]
    with (
        ros_node("fusion") as node,
        subprocess.Popen(command, cwd=CONFIG.parent, **pipes) as player,
    ):
        clocks = Inbox(node, Clock, "/clock", qos=RELIABLE)
        samples = Inbox(node, Imu, IMU, Source("imu", messages.IMU), RELIABLE)
        assert player.stdout.readline().strip() == b"True"
        deadline = time.monotonic() + 60.0
        for burst in range(1, BURSTS + 1):
            player.stdin.write(b"\n")
            while burst * SIZE - 1 not in counts and time.monotonic() < deadline:
                for now in sim.ticks(clocks.take(), samples.take()):
                    counts[round((now - START) * 100)] = tally.received
    assert BURSTS * SIZE - 1 in counts
    # The first burst shows which of its times the middleware fills.
    assert [step for step, count in counts.items() if step >= SIZE and count != step + 1] == []
