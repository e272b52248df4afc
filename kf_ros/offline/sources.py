"""Which of a bag's topics feeds which sensor, and their messages as one stream of events."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Protocol

from kf_ros.errors import InputError
from kf_ros.offline.bags import Bag
from kf_ros.offline.progress import Progress, no_progress
from kf_ros.sensors import wire
from kf_ros.sensors.messages import ACCEPTED_TYPES, TRANSFORMS, Message
from kf_ros.settings import SensorSettings, Settings

# Receipt time, sensor name, and the message: or why there is none, or the bytes of /tf_static, or
# None for one that is withheld.
Event = tuple[float, str, Message | wire.WireError | bytes | None]


LONG_GAP = 60.0  # s without any message; the ticks skip it, and the filter starts afresh after it
_BATCH = 400  # messages that are decoded together


class Feed(Protocol):
    """Recorded events for the estimator."""

    path: Path
    start: float
    end: float
    long_gap: float
    missing: list[str]  # the enabled sensors that it should feed, and has no topic for
    topics: dict[str, str]  # where each sensor's messages really come from, by its name

    @property
    def notes(self) -> list[str]:
        """Lines for the user."""

    def events(self, progress: Progress = no_progress) -> Iterator[Event]:
        """From the beginning, in order of receipt."""


class Sources:
    """The `Feed` of a bag."""

    long_gap = LONG_GAP

    def __init__(self, bag: Bag, settings: Settings, never: Iterable[str] = ()) -> None:
        """Raises `InputError` where the choice is not clear, or no sensor has a topic.

        `never` holds the topics of the truth, which no sensor may read.
        """
        self._never = {"/" + topic.lstrip("/") for topic in never}
        self.bag, self.path, self.start, self.end = bag, bag.path, bag.start, bag.end
        self._notes: list[str] = []
        self.topics: dict[str, str] = {}
        self._types = {name: t.message_type for name, t in bag.topics.items() if t.message_count}
        enabled = [sensor for sensor in settings.sensors if sensor.enabled]
        for sensor in enabled:
            self._take_configured(sensor)
        for sensor in enabled:
            if sensor.name not in self.topics:
                self._fall_back(sensor)
        self.missing = [sensor.name for sensor in enabled if sensor.name not in self.topics]
        if not self.topics:
            names = " or ".join(sensor.name for sensor in enabled) or "an enabled sensor"
            there = ", ".join(list(self._types)[:8]) + (", …" if len(self._types) > 8 else "")
            raise InputError(f"{bag.path} has no topic for {names}: it holds {there}")

    @property
    def notes(self) -> list[str]:
        """The bag's, and then one for each sensor that lacks its topic."""
        return self.bag.notes + self._notes

    def events(self, progress: Progress = no_progress) -> Iterator[Event]:
        """Every sensor message and static transform, in order of receipt."""
        return read_events(self.bag, self.topics, progress)

    def _take_configured(self, sensor: SensorSettings) -> None:
        topic = "/" + sensor.topic.replace("~", "fusion").lstrip("/")
        if topic not in self._types:
            return
        if topic in self._never:
            raise InputError(
                f"{topic} is the truth, so {sensor.name} cannot also fuse it: choose another "
                f"truth, or another {sensor.name}.topic"
            )
        if self._types[topic] not in ACCEPTED_TYPES[sensor.type]:
            expected = " or ".join(ACCEPTED_TYPES[sensor.type])
            raise InputError(
                f"{sensor.name}.topic: {topic} is {self._types[topic]}, not {expected}"
            )
        self.topics[sensor.name] = topic

    def _fall_back(self, sensor: SensorSettings) -> None:
        accepted = ACCEPTED_TYPES[sensor.type]
        taken = {*self.topics.values(), *self._never}
        free = [t for t, kind in self._types.items() if kind in accepted and t not in taken]
        absent = f"the bag has no messages on {sensor.topic}"
        if len(free) > 1:
            choose = f"choose with -p {sensor.name}.topic:=TOPIC"
            raise InputError(f"{absent}, and {' or '.join(free)} could be meant: {choose}")
        if free:
            self.topics[sensor.name] = free[0]
            self._notes.append(f"{absent}: {sensor.name} reads {free[0]} instead")
        else:
            self._notes.append(
                f"{absent} and no other {accepted[0]}: going on without {sensor.name}"
            )


def read_events(
    bag: Bag, topics: Mapping[str, str], progress: Progress = no_progress
) -> Iterator[Event]:
    """The static transforms and the messages of `topics`, which are by the names in the events."""
    readers: dict[str, list[str]] = {topic: [] for topic in _static_topics(bag)}
    for name, topic in topics.items():
        readers.setdefault(topic, []).append(name)
    rows = bag.messages(readers)
    while batch := list(islice(rows, _BATCH)):
        progress((batch[0][1] - bag.start) / max(bag.end - bag.start, 1.0))
        decoded = {}
        for topic in set(topics.values()) & bag.topics.keys():
            many = [data for own, _, data in batch if own == topic]
            decoded[topic] = iter(wire.decode_all(bag.topics[topic].message_type, many))
        for topic, received, data in batch:
            if names := readers[topic]:
                message = next(decoded[topic])
                for name in names:
                    yield received, name, message
            else:
                yield received, "", bytes(data)


def _static_topics(bag: Bag) -> list[str]:
    found = [
        topic
        for topic, (kind, count) in bag.topics.items()
        if count and kind == TRANSFORMS and topic.endswith("/tf_static")
    ]
    return ["/tf_static"] if "/tf_static" in found else found


def stamp_of(message: Message, received: float, sensor: SensorSettings) -> float:
    """The approximate time that the estimator will give a message."""
    stamp = message.stamp + sensor.time_offset
    return stamp if abs(received - stamp) < 2.0 and not sensor.use_receipt_time else received
