"""Publish recorded messages at their pace, with /clock."""

from __future__ import annotations

import struct
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.validate_namespace import validate_namespace
from rosgraph_msgs.msg import Clock

from kf_ros.errors import InputError
from kf_ros.ros.inputs import message_class
from kf_ros.sensors import wire

CLOCK = "/clock"
_CLOCK_STEP = 10_000_000  # ns of the recording between two /clock messages
_DEPTH = 100
_TF = ("/tf", "/tf_static")
_SETTLE = 1.0  # s without a new subscriber, after which discovery is taken to be over
_MAX_BEHIND = 0.05  # s; a longer hold-up is not made up for in a burst, which queues would drop

Row = tuple[str, float, bytes]  # topic, receipt time, CDR


@contextmanager
def ros_node(name: str, namespace: str = "") -> Iterator[Any]:
    """A node in a context of its own, which leaves signals to Python."""
    namespace = "/" + namespace.strip("/")
    try:
        validate_namespace(namespace)
    except rclpy.exceptions.InvalidNamespaceException as error:
        raise InputError(f"namespace: expected a ROS name, got {namespace!r}") from error
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(
        name, context=context, namespace=namespace, start_parameter_services=False
    )
    try:
        yield node
    finally:
        node.destroy_node()
        context.try_shutdown()


class Player:
    """Publishers for topics, given with their types. `skipped` has those that cannot be played.

    Topics move into the node's namespace, unless they lie there already, or its other nodes turn
    out to read them under their recorded names.
    """

    def __init__(self, node: Any, topics: Mapping[str, str]) -> None:
        self.played = 0  # messages
        self.skipped: dict[str, str] = {}
        self.publishers: dict[str, Any] = {}
        self._node, self._namespace = node, node.get_namespace().rstrip("/")
        self._moved: dict[str, Any] = {}  # in the namespace, until one of the two is chosen
        latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        for topic, message_type in topics.items():
            if topic == CLOCK:
                self.skipped[topic] = "the player publishes its own"
            elif (kind := message_class(message_type)) is None:
                self.skipped[topic] = f"{message_type} is not installed"
            else:
                qos = latched if topic.endswith("/tf_static") else _DEPTH
                try:
                    self.publishers[topic] = node.create_publisher(kind, topic, qos)
                    if not topic.startswith(f"{self._namespace}/"):
                        moved = self._namespace + topic
                        self._moved[topic] = node.create_publisher(kind, moved, qos)
                except rclpy.exceptions.InvalidTopicNameException:
                    self.skipped[topic] = "ROS 2 does not allow that name"
        # Last, so that whoever hears the clock has discovered the others too.
        self._clock = node.create_publisher(Clock, CLOCK, _DEPTH)

    def wait_for_subscribers(self, timeout: float) -> bool:
        """Wait until a played topic has a subscriber and no more turn up. False if none has."""
        start = changed = time.monotonic()
        counts: list[int] = []
        while (now := time.monotonic()) - start < timeout:
            latest = [publisher.get_subscription_count() for _, publisher in self._offered()]
            if latest != counts:
                counts, changed = latest, now
            if self._has_audience() and now - changed >= _SETTLE:
                break
            time.sleep(0.02)
        self._choose_names()
        return self._has_audience()

    def play(
        self, rows: Iterable[Row], rate: float, progress: Callable[[float], None] | None = None
    ) -> None:
        """Publish `rate` times as fast as recorded. An infinite rate is as fast as possible.

        Each /clock follows all messages up to its time. `progress` is then called with that time.
        """
        clock, pace = None, _Pace(rate)
        for topic, received, data in rows:
            if topic not in self.publishers:
                continue
            due = wire.nanoseconds(received)
            if clock is None:
                clock = due - due % _CLOCK_STEP
            while clock < due - 1000:  # a float holds a stamp only to a fraction of a microsecond
                self._strike(clock, pace, progress)
                clock += _CLOCK_STEP
            pace.wait_for(due)
            self.publishers[topic].publish(data)
            self.played += 1
        if clock is not None:
            self._strike(clock, pace, progress)

    def publish_clock(self, nanoseconds: int) -> None:
        """Publish one /clock."""
        self._clock.publish(struct.pack("<xBxxiI", 1, *divmod(nanoseconds, 10**9)))

    def _strike(self, clock: int, pace: _Pace, progress: Callable[[float], None] | None) -> None:
        pace.wait_for(clock)
        self.publish_clock(clock)
        if progress:
            progress(clock // 10**9 + clock % 10**9 * 1e-9)

    def _has_audience(self) -> bool:
        # Every TF listener subscribes to TF, which says nothing of the node that is waited for.
        offered = [(t, p) for t, p in self._offered() if not t.endswith(_TF)] or self._offered()
        return any(self._is_read(publisher) for _, publisher in offered)

    def _offered(self) -> list[tuple[str, Any]]:
        return [*self.publishers.items(), *self._moved.items()]

    def _is_read(self, publisher: Any) -> bool:
        """By a node in the namespace, unless the topic itself lies there."""
        if not publisher.get_subscription_count():
            return False
        inside = f"{self._namespace}/"
        readers = self._node.get_subscriptions_info_by_topic(publisher.topic_name)
        names = [publisher.topic_name, *(f"{reader.node_namespace}/" for reader in readers)]
        return any(name.startswith(inside) for name in names)

    def _choose_names(self) -> None:
        while self._moved:
            topic, moved = self._moved.popitem()
            unused = recorded = self.publishers[topic]
            if self._is_read(moved) or not (topic in _TF or self._is_read(recorded)):
                self.publishers[topic] = moved
            else:
                unused = moved
            self._node.destroy_publisher(unused)


class _Pace:
    """Maps the recording's time to the monotonic clock."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._origin: tuple[int, float] | None = None

    def wait_for(self, nanoseconds: int) -> None:
        now = time.monotonic()
        if self._origin:
            wait = self._origin[1] + (nanoseconds - self._origin[0]) * 1e-9 / self._rate - now
            if wait > 0.0:
                time.sleep(wait)
            if wait > -_MAX_BEHIND:
                return
        self._origin = (nanoseconds, now)
