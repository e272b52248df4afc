"""One pass over every topic that could be a sensor's, before any filter runs."""

from __future__ import annotations

import math
from array import array
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.bags import Bag
from kf_ros.offline.progress import Progress
from kf_ros.sensors import wire
from kf_ros.sensors.clock_steps import ClockStep, StepWatch
from kf_ros.sensors.messages import ACCEPTED_TYPES, TRANSFORMS, Message

_GAP = 5.0  # usual intervals, and at least:
_SHORTEST_GAP = 0.1  # s
_SAMPLES = 500  # of each topic, spread over the bag


class Stream:
    """What one topic's messages show by themselves."""

    def __init__(self, message_type: str) -> None:
        self.message_type = message_type
        self.received, self._stamps = array("d"), array("d")
        self.samples: list[Message] = []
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
    """`streams` is by topic, and `frames` are those that /tf_static names."""

    def __init__(self, bag: Bag, progress: Progress) -> None:
        self.bag = bag
        self.streams: dict[str, Stream] = {}
        self.frames: set[str] = set()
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
