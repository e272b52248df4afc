"""Subscriptions that are emptied on demand, without waking the executor for each message.

An executor's wake-up costs more than filtering the message. Taking from the subscription's handle
is not rclpy's public interface, so it is done here alone, and callbacks serve where it fails.

No field of a message's info can be counted on:

| Middleware | received_timestamp                    | publication_sequence_number |
|------------|---------------------------------------|-----------------------------|
| Fast DDS   | the arrival                           | yes, but not in Humble      |
| Cyclone    | the time of taking; 0 in Humble       | never                       |
| Zenoh      | in some releases not in nanoseconds   | yes, or 0                   |
"""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks, UnsupportedEventTypeError
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks, UnsupportedEventTypeError

DEPTH = 4000  # messages: 4 s at 1000 Hz. Fast DDS holds no more than 5000, whatever is asked
BEST_EFFORT = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MAX_PUBLISHERS = 64  # whose sequence numbers are kept; each restart of a driver is a new one
_PLAUSIBLE = 10**15  # ns, 12 days; a time further from now is empty, or in other units

Arrival = tuple[float, Any, bytes]  # wall time, the inbox's label, CDR


class _Held(ReentrantCallbackGroup):
    """Keeps a subscription out of the executor's wait set.

    Its events stay out too: Fast DDS wakes their waiter for as long as a message is unread.
    """

    held = True

    def can_execute(self, entity: Any) -> bool:
        return not self.held


class Inbox:
    """One raw subscription."""

    def __init__(
        self, node: Any, message_class: Any, topic: str, label: Any = None, qos: Any = BEST_EFFORT
    ) -> None:
        self._node, self._class, self._label = node, message_class, label
        self._called_back: deque[Arrival] = deque(maxlen=DEPTH)
        self._sequence: dict[bytes | None, int] = {}
        self._skipped = self._reported_lost = self._overflowed = self._counted = 0
        self._numbered: bool | None = None  # the messages' numbers show what is missing
        self._was_full = self._gives_arrivals = False
        self._group = _Held()
        self._group.held = os.environ.get("KF_ROS_INTAKE") != "callbacks"
        arguments = (message_class, topic, self._on_message, qos)
        options = {"callback_group": self._group, "raw": True}
        try:
            events = SubscriptionEventCallbacks(
                message_lost=self._on_loss, use_default_callbacks=False
            )
            subscription = node.create_subscription(*arguments, event_callbacks=events, **options)
        except UnsupportedEventTypeError:
            subscription = node.create_subscription(*arguments, **options)
        self._subscription = subscription
        self.qos = subscription.qos_profile  # after `qos_overrides`

    @property
    def counts_losses(self) -> bool | None:
        """Whether every loss is counted. None until a message has shown it."""
        return self._numbered

    def count_publishers(self) -> int:
        """How many publish the topic."""
        return int(self._node.count_publishers(self._subscription.topic_name))

    def take(self) -> list[Arrival]:
        """The waiting messages, oldest first."""
        if self._group.held:
            try:
                return self._drain()
            except (AttributeError, TypeError):
                self._group.held = False
                if self._node.executor:
                    self._node.executor.wake()
        return [self._called_back.popleft() for _ in range(len(self._called_back))]

    def newly_lost(self) -> int:
        """How many messages have gone missing since the last call."""
        if self._group.held and not self._sequence:
            self._poll_losses()
        total = self._overflowed + (self._skipped if self._sequence else self._reported_lost)
        new = max(total - self._counted, 0)
        self._counted += new
        return new

    def newly_full(self) -> bool:
        """The queue has been full since the last call, and so may have dropped messages."""
        was_full, self._was_full = self._was_full, False
        return was_full

    def close(self) -> None:
        """End the subscription."""
        self._node.destroy_subscription(self._subscription)

    def _drain(self) -> list[Arrival]:
        take, arrivals = self._subscription.handle.take_message, []
        # Once it has given arrivals it always does, also for one that comes while this runs.
        began, field = time.time_ns(), "received_timestamp" * self._gives_arrivals
        for _ in range(DEPTH):  # a flood must not keep the tick from ending
            taken = take(self._class, True)
            if taken is None:
                break
            data, info = taken
            if not field:
                field = time_field(info, began)
                self._gives_arrivals = field == "received_timestamp"
            arrived = info.get(field) or 0
            if not began - _PLAUSIBLE < arrived < began:
                now = time.time_ns()
                arrived = arrived if began <= arrived <= now else now
            arrivals.append((arrived * 1e-9, self._label, data))
            if number := info.get("publication_sequence_number"):
                gid = info.get("publisher_gid")
                publisher = gid["data"] if gid else None
                if number - self._sequence.get(publisher, -1) != 1:
                    self._out_of_sequence(publisher, number)
                self._sequence[publisher] = number
            else:
                self._numbered = False
        if len(arrivals) > 1 and len(arrivals) >= min(self.qos.depth or DEPTH, DEPTH):
            self._was_full = True
        return arrivals

    def _out_of_sequence(self, publisher: bytes | None, number: int) -> None:
        # Jazzy names no publisher, so there the numbers of two cannot be told apart.
        self._numbered = bool(publisher) or self.count_publishers() <= 1
        if publisher not in self._sequence:
            if len(self._sequence) >= _MAX_PUBLISHERS:
                del self._sequence[next(iter(self._sequence))]
        elif self._numbered:
            self._skipped += max(number - self._sequence[publisher] - 1, 0)

    def _poll_losses(self) -> None:
        """Without sequence numbers, there is only what the middleware knows to be lost."""
        for handler in self._subscription.event_handlers:
            handler._ready_to_take_data = True
            if event := handler.take_data():
                self._on_loss(event)

    def _on_message(self, data: bytes) -> None:
        self._numbered = False
        self._overflowed += len(self._called_back) == DEPTH
        self._called_back.append((time.time(), self._label, data))

    def _on_loss(self, event: Any) -> None:
        self._reported_lost = event.total_count


def time_field(info: Mapping[str, Any], began: int) -> str:
    """Which of its times orders a message that was waiting at `began`, in nanoseconds.

    The arrival is on our own clock, so it is the better, where the middleware really gives it.
    """
    waited = began - (info.get("received_timestamp") or 0)
    return "received_timestamp" if 0 < waited < _PLAUSIBLE else "source_timestamp"
