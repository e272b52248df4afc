"""Play messages into a node that runs on sim time, as fast as it takes them and no faster."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message

from kf_ros.errors import InputError
from kf_ros.ros.inputs import message_class
from kf_ros.ros.intake import DEPTH, Inbox
from kf_ros.ros.player import Player, Row
from kf_ros.sensors import wire

RELIABLE = QoSProfile(depth=DEPTH)
_LEAD = 1.2  # s beyond the node's last diagnostics, which come each second of its clock
_PATIENCE = 60.0  # s of wall time without the awaited event


class Lockstep:
    """`played` and `heard` give topics with their types. `failure` says if the node has ended."""

    def __init__(
        self,
        node: Any,
        played: Mapping[str, str],
        heard: Mapping[str, str],
        failure: Callable[[], str] = str,
    ) -> None:
        self.heard: dict[str, list[bytes]] = {topic: [] for topic in heard}
        self.diagnostics: Any = None  # the latest
        self.now = 0.0  # the last /clock
        self._failure = failure
        self._inboxes = [
            Inbox(node, message_class(kind), topic, topic, RELIABLE)
            for topic, kind in heard.items()
        ]
        self._diagnostics = Inbox(node, DiagnosticArray, "/diagnostics", qos=RELIABLE)
        self._acknowledged = -math.inf
        self.player = Player(node, played)

    def start(self, now: float) -> None:
        """Repeat one /clock until the node answers it, by when discovery is complete."""

        def answered() -> bool:
            self.player.publish_clock(wire.nanoseconds(now))
            return abs(self._acknowledged - now) < 1e-6

        self.now = now
        self.wait_until(answered, "answer to /clock")

    def play(self, rows: Iterable[Row], progress: Callable[[float], None] | None = None) -> None:
        """Publish the rows with /clock. `progress` gets each time."""

        def keep_in_step(now: float) -> None:
            self.now = now
            if abs(now - self._acknowledged) > _LEAD:
                self.wait_until(lambda: abs(now - self._acknowledged) <= _LEAD, "diagnostics")
            if progress:
                progress(now)

        self.player.play(rows, math.inf, keep_in_step)

    def settle(self) -> None:
        """Wait until the node has fused all that was played, which must end on a tick."""
        self.wait_until(lambda: self._acknowledged > self.now - 1e-6, "last diagnostics")

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        """Collect what the node publishes until `condition` holds. Raises `InputError` if never."""
        deadline = time.monotonic() + _PATIENCE
        while True:
            self._collect()
            if condition():
                return
            if failure := self._failure():
                raise InputError(failure)
            if time.monotonic() > deadline:
                raise InputError(f"no {what} from the node within {_PATIENCE:g} s")
            time.sleep(0.003)

    def _collect(self) -> None:
        if arrivals := self._diagnostics.take():
            self.diagnostics = deserialize_message(arrivals[-1][2], DiagnosticArray)
            stamp = self.diagnostics.header.stamp
            self._acknowledged = stamp.sec + stamp.nanosec * 1e-9
        for inbox in self._inboxes:
            for _, topic, data in inbox.take():
                self.heard[topic].append(data)
