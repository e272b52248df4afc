"""The sensors' subscriptions: each of the type that is published, with its losses counted."""

from __future__ import annotations

import importlib
import math
import time
from typing import Any

from rclpy.qos import QoSCompatibility, qos_check_compatible
from rclpy.utilities import get_rmw_implementation_identifier

from kf_ros.estimator import Estimator
from kf_ros.ros.clocks import Source
from kf_ros.ros.intake import Arrival, Inbox
from kf_ros.sensors.findings import Finding, Level
from kf_ros.sensors.messages import ACCEPTED_TYPES

# A stall is followed by a burst of sim time or a jump of it, which would end the finding unseen.
_LOSS_SHOWN = 5.0  # s of wall time for which a loss is said again
_MAX_LISTED = 8  # topics in one line


def message_class(message_type: str) -> Any:
    """The class of a type such as sensor_msgs/msg/Imu, or None if it is not installed."""
    package, _, name = message_type.rpartition("/")
    try:
        return getattr(importlib.import_module(package.replace("/", ".")), name)
    except (ImportError, AttributeError, ValueError, TypeError):
        return None


class Inputs:
    """Gathers the messages of all sensors."""

    def __init__(self, node: Any, estimator: Estimator) -> None:
        self._node, self._estimator = node, estimator
        sensors = estimator.settings.sensors
        self._accepted = {sensor.name: ACCEPTED_TYPES[sensor.type] for sensor in sensors}
        self._written = {sensor.name: sensor.topic for sensor in sensors}
        self.topics = {sensor.name: node.resolve_topic_name(sensor.topic) for sensor in sensors}
        self._lost_at: dict[str, float] = {}  # on the monotonic clock, by sensor
        self._inboxes: dict[Source, Inbox] = {}
        # A subscription of a guessed type would make recorders refuse the topic, so these wait.
        self._undecided = [name for name, types in self._accepted.items() if len(types) > 1]
        for name, types in self._accepted.items():
            if len(types) == 1:
                self._subscribe(Source(name, types[0]))

    def take(self) -> list[Arrival]:
        """All waiting messages, labelled with their `Source`."""
        arrivals = []
        for inbox in self._inboxes.values():
            arrivals += inbox.take()
        return arrivals

    def look_for_publishers(self) -> None:
        """Subscribe to the topics whose type has become known."""
        self._undecided = [name for name in self._undecided if not self._decide(name)]

    def review(self) -> None:
        """Count what was lost, and look at what is published where nothing arrives."""
        for source, inbox in self._inboxes.items():
            if lost := inbox.newly_lost():
                self._lost_at[source.name] = time.monotonic()
            if time.monotonic() - self._lost_at.get(source.name, -math.inf) < _LOSS_SHOWN:
                total = self._estimator.channels[source.name].tally.outcomes["lost"] + lost
                text = (
                    f"{total} messages were lost before the node could read them: it stalled for "
                    "longer than the queue lasts, or the network dropped them"
                )
                self._estimator.count_lost(source.name, lost, "lost", text)
            if inbox.counts_losses is False:
                self._say_uncounted(source.name, inbox)
        for finding in self._estimator.findings.active():
            if _is_absence(finding):
                self._check_type(finding.sensor)

    def counts_losses(self, name: str) -> bool | None:
        """Whether `rejected.lost` is complete for a sensor. None until it has sent a message."""
        inboxes = (inbox for source, inbox in self._inboxes.items() if source.name == name)
        return next((inbox.counts_losses for inbox in inboxes), None)

    def explain(self, finding: Finding) -> str:
        """A finding in words. One about an absent sensor lists the topics that could serve."""
        if not _is_absence(finding):
            return str(finding)
        accepted = self._accepted[finding.sensor]
        own = {publisher.topic_name for publisher in self._node.publishers}
        topics = sorted(
            topic
            for topic, types in self._node.get_topic_names_and_types()
            if set(types) & set(accepted) and topic not in own and self._published(topic, accepted)
        )
        kind = " or ".join(name.rpartition("/")[2] for name in accepted)
        if not topics:
            return f"{finding}. Nothing publishes {kind}"
        more = ", ..." * (len(topics) > _MAX_LISTED)
        return f"{finding}. {kind} is published on {', '.join(topics[:_MAX_LISTED])}{more}"

    def _say_uncounted(self, name: str, inbox: Inbox) -> None:
        say = self._estimator.channels[name].reader.say
        text = (
            "lost messages cannot all be counted, since the node gets no usable sequence numbers "
            f"from {get_rmw_implementation_identifier()}"
        )
        say("losses_uncounted", Level.NOTE, text)
        if inbox.newly_full():
            text = "its queue was full, so messages were probably lost; how many is not known"
            say("queue_full", Level.WARNING, text)

    def _published(self, topic: str, accepted: tuple[str, ...]) -> list[str]:
        types = {info.topic_type for info in self._node.get_publishers_info_by_topic(topic)}
        return [name for name in accepted if name in types]

    def _decide(self, name: str) -> bool:
        topic = self.topics[name]
        if not self._node.count_publishers(topic):
            return False
        types = self._published(topic, self._accepted[name])
        try:
            if types:
                self._subscribe(Source(name, types[0]))
        except RuntimeError:  # DDS has not yet let go of the topic's former type
            return False
        return bool(types)

    def _subscribe(self, source: Source) -> None:
        kind, topic = message_class(source.message_type), self._written[source.name]
        self._inboxes[source] = Inbox(self._node, kind, topic, source)

    def _check_type(self, name: str) -> None:
        topic, accepted = self.topics[name], self._accepted[name]
        if usable := self._published(topic, accepted):
            for source in [s for s in self._inboxes if s.name == name]:
                if source.message_type not in usable:
                    self._inboxes.pop(source).close()
                    self._undecided.append(name)
                else:
                    self._check_qos(name, self._inboxes[source])
        elif others := self._node.get_publishers_info_by_topic(topic):
            text = f"it carries {others[0].topic_type}, not {' or '.join(accepted)}"
            text += f"; check {name}.topic and {name}.type"
            self._estimator.channels[name].reader.say("wrong_type", Level.FAULT, text)

    def _check_qos(self, name: str, inbox: Inbox) -> None:
        for publisher in self._node.get_publishers_info_by_topic(self.topics[name]):
            verdict, reason = qos_check_compatible(publisher.qos_profile, inbox.qos)
            if verdict == QoSCompatibility.ERROR:
                cause = reason.removeprefix("ERROR: ").partition(";")[0]
                text = f"its publisher does not offer what qos_overrides asks for: {cause}"
                self._estimator.channels[name].reader.say("incompatible_qos", Level.FAULT, text)


def _is_absence(finding: Finding) -> bool:
    return finding.code in ("never_started", "silent")
