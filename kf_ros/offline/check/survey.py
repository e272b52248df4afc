"""One pass over every topic that could be a sensor's, before any filter runs."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.bags import Bag
from kf_ros.offline.progress import Progress
from kf_ros.offline.sources import Event
from kf_ros.sensors import wire
from kf_ros.sensors.clock_steps import ClockStep, StepWatch
from kf_ros.sensors.findings import Findings
from kf_ros.sensors.messages import ACCEPTED_TYPES, TRANSFORMS, Message, Transform
from kf_ros.sensors.mounts import Mounts
from kf_ros.settings import Settings

_GAP = 5.0  # usual intervals, and at least:
_SHORTEST_GAP = 0.1  # s
_SAMPLES = 500  # of each topic, spread over the bag


class Stream:
    """The timing of one topic, and a sample of its messages."""

    def __init__(self, message_type: str) -> None:
        self.message_type = message_type
        self.received, self._stamps = array("d"), array("d")
        self.samples: list[Message] = []
        self.timed_samples: list[tuple[float, Message]] = []  # the same, with their receipt times
        self.steps: list[ClockStep] = []
        self._watch, self._sampled = StepWatch(), -math.inf

    def add(self, received: float, message: Message, spacing: float) -> None:
        """Take a message, and keep it if the last that was kept is `spacing` old."""
        self.received.append(received)
        self._stamps.append(message.stamp)
        if message.stamp > 0.0 and (step := self._watch.see(message.stamp, received)):
            self.steps.append(step)
        if received - self._sampled >= spacing:
            self._sampled = received
            self.samples.append(message)
            self.timed_samples.append((received, message))

    def timing(self) -> dict[str, Any]:
        """The rate, the gaps and the stamps' age."""
        if not self.received:
            return {}
        timing = {"stamp_age_s": float(np.median(np.subtract(self.received, self._stamps)))}
        intervals = np.diff(self.received)
        if intervals.sum() > 0.0:
            # The mean, without the gaps. A median would take a driver's bursts for its rate.
            limit = max(_GAP * float(np.quantile(intervals, 0.9)), _SHORTEST_GAP)
            usual = intervals[intervals <= limit]
            timing["rate_hz"] = len(usual) / float(usual.sum()) if usual.any() else math.nan
            timing["gaps"] = len(intervals) - len(usual)
            timing["longest_interval_s"] = float(intervals.max())
        return timing


class Survey:
    """A `Stream` for each topic that could be a sensor's, and the frames of /tf_static."""

    def __init__(self, bag: Bag, progress: Progress) -> None:
        self.bag = bag
        self.streams: dict[str, Stream] = {}
        self.frames: set[str] = set()
        self.ties: dict[tuple[str, str], Any] = {}  # `map_tie`'s fits, by pose and fix topic
        self._transforms: list[Transform] = []
        static = []
        for topic, (kind, count) in bag.topics.items():
            with suppress(InputError):  # an encoding that is refused if a sensor needs the topic
                if kind == TRANSFORMS and topic.endswith("/tf_static"):
                    bag.messages([topic])
                    static.append(topic)
                elif count and kind in chain(*ACCEPTED_TYPES.values()):
                    bag.messages([topic])
                    self.streams[topic] = Stream(kind)
        duration = max(bag.end - bag.start, 1.0)
        for count, (topic, received, data) in enumerate(bag.messages([*self.streams, *static])):
            if count % 1000 == 0:
                progress((received - bag.start) / duration)
            with suppress(wire.WireError):  # the estimator counts these
                if stream := self.streams.get(topic):
                    message = wire.decode(stream.message_type, data)
                    stream.add(received, message, duration / _SAMPLES)
                else:
                    for t in wire.decode_transforms(data):
                        self.frames |= {t.frame.lstrip("/"), t.child_frame.lstrip("/")}
                        self._transforms.append(t)

    def mounts(self, settings: Settings) -> Mounts:
        """Where /tf_static puts the sensors."""
        mounts = Mounts(settings.base_link_frame, Findings())
        mounts.add(self._transforms)
        return mounts

    def steps(self, settings: Settings, topics: Mapping[str, str]) -> dict[str, list[ClockStep]]:
        """The clock steps of each sensor whose stamps are used. `topics` is by sensor."""
        return {
            sensor.name: self.streams[topics[sensor.name]].steps
            for sensor in settings.sensors
            if topics.get(sensor.name) in self.streams and not sensor.use_receipt_time
        }

    def without_steps(
        self, events: Iterable[Event], settings: Settings, topics: Mapping[str, str]
    ) -> Iterator[Event]:
        """`events` stamped as if no clock had been set, so that no sound sensor gets the blame."""
        repairs = {}
        for name, steps in self.steps(settings, topics).items():
            if found := [step for step in steps if step.in_stamps]:
                ages = [found[0].age_before]
                for step in found:
                    ages.append(ages[-1] + step.age_after - step.age_before)
                right = min(ages, key=abs)
                repairs[name] = [step.at for step in found], [age - right for age in ages]
        for received, name, message in events:
            if name in repairs and isinstance(message, tuple) and message.stamp > 0.0:
                times, shifts = repairs[name]
                stamp = message.stamp + shifts[bisect_right(times, received)]
                yield received, name, message._replace(stamp=stamp)
            else:
                yield received, name, message
