"""Simulated sensors in real time, and a subscriber on every output of the node."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message

from kf_ros.offline.simulation import Scenario, simulate
from kf_ros.ros.inputs import message_class
from kf_ros.ros.intake import Inbox
from kf_ros.ros.lockstep import RELIABLE
from kf_ros.ros.process import NodeProcess
from kf_ros.sensors import messages, wire

SENSORS = {"/imu/data": ("imu", messages.IMU), "/gps/fix": ("gnss", messages.FIX)}
OTHER_OUTPUTS = {
    "/odometry/local": messages.ODOMETRY,
    "/gps/filtered": messages.FIX,
    "/tf": messages.TRANSFORMS,
    "/heading_ready": "std_msgs/msg/Bool",
}
FIX_RATE = 10.0  # Hz
COLLECT_PERIOD = 0.1  # s
PATIENCE = 30.0  # s


def cpu_seconds(node: NodeProcess) -> float:
    """User and system time of all its threads."""
    fields = Path(f"/proc/{node.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def rss_megabytes(node: NodeProcess) -> float:
    """Resident memory, including the shared memory of DDS."""
    pages = int(Path(f"/proc/{node.process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


class Load:
    """Publishes a scenario on the wall clock."""

    def __init__(self, node: Any) -> None:
        self.sent: Counter[str] = Counter()
        self.output: list[tuple[float, Any, bytes]] = []  # of odometry/filtered, as it arrived
        self.status: dict[str, dict[str, str]] = {}  # by sensor; "" is the filter
        self._node = node
        self._filtered = Inbox(
            node, message_class(messages.ODOMETRY), "/odometry/filtered", qos=RELIABLE
        )
        self._diagnostics = Inbox(node, DiagnosticArray, "/diagnostics", qos=RELIABLE)
        self._others = [
            Inbox(node, kind, topic, qos=RELIABLE)
            for topic, name in OTHER_OUTPUTS.items()
            if (kind := message_class(name))
        ]
        self.publishers: dict[str, Any] = {}
        for topic in SENSORS:
            self.restart(topic)

    def restart(self, topic: str) -> None:
        """Replace a publisher, as a driver that restarts does."""
        if topic in self.publishers:
            self._node.destroy_publisher(self.publishers[topic])
        kind = message_class(SENSORS[topic][1])
        self.publishers[topic] = self._node.create_publisher(kind, topic, 100)

    def connect(self) -> None:
        """Wait for a node to subscribe."""
        deadline = time.monotonic() + PATIENCE
        while not all(p.get_subscription_count() for p in self.publishers.values()):
            if time.monotonic() > deadline:
                raise RuntimeError("the node did not subscribe")
            time.sleep(0.02)
        time.sleep(1.0)  # it matches a little after we do, and is still importing

    def begin(self, scenario: Scenario) -> Scenario:
        """Start the scenario's clock. Gives it as it is played."""
        scenario = replace(scenario, start=time.time() + 0.3, gnss_rate=FIX_RATE, truth_rate=0.0)
        self._events = simulate(scenario)
        return scenario

    def play(self, seconds: float, until: Callable[[], object] = bool, mute: str = "") -> None:
        """Go on for this long, or `until`. The topic `mute` is left out."""
        end, collect_at = time.time() + seconds, 0.0
        for received, topic, message in self._events:
            data = wire.encode(message)
            if (wait := received - time.time()) > 0.0:
                time.sleep(wait)
            if topic != mute:
                self.publishers[topic].publish(data)
                self.sent[SENSORS[topic][0]] += 1
            if received >= collect_at:
                collect_at = received + COLLECT_PERIOD
                self.collect()
                if until():
                    return
            if received >= end:
                return

    def collect(self) -> None:
        """Take what the node has published."""
        self.output += self._filtered.take()
        for inbox in self._others:
            inbox.take()
        for _, _, data in self._diagnostics.take()[-1:]:
            self.status = {
                status.name.partition(": ")[2]: {pair.key: pair.value for pair in status.values}
                for status in deserialize_message(data, DiagnosticArray).status
            }

    def account(self) -> dict[str, Counter[str]]:
        """What became of the messages that were sent, by the node's own diagnostics."""
        time.sleep(2.2)  # for diagnostics that were made after the last message
        self.collect()
        result = {}
        for sensor, sent in self.sent.items():
            values = self.status[sensor]
            rejected = {k: int(v) for k, v in values.items() if k.startswith("rejected.")}
            result[sensor] = Counter(sent=sent, accepted=int(values["accepted"]), **rejected)
            result[sensor]["uncounted"] = sent - int(values["received"])
        return result
