"""The part of a bag on which parameters are compared, decoded once and kept in memory."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile

from kf_ros.models.earth import Datum
from kf_ros.offline.check.survey import Stream, Survey
from kf_ros.offline.progress import Progress, no_progress
from kf_ros.offline.sources import Event, read_events
from kf_ros.sensors.messages import FIX, Fix, Message, Odometry, Pose, Twist
from kf_ros.settings.loading import is_on_earth

DEFAULT_SPAN = 300.0  # s; about 25 outages, which show a difference in drift of a tenth or two
_LEAD_IN = 30.0  # s before the robot is seen to move, for the standstill that it started from
_MOVED = {Fix: 10.0, Pose: 1.0}  # m; a parked receiver wanders by metres
_MOVING = 0.2  # m/s
_PARTS = 10  # of a span; each counts as travel if that shows once in it
_MOST = 0.7  # of the travel in the busiest span


class Stretch:
    """`span` seconds from shortly before the robot sets off, or all of a shorter bag."""

    def __init__(self, survey: Survey, topics: Iterable[str], span: float) -> None:
        """Only `topics` can be replayed later."""
        bag, wanted = survey.bag, {topic: topic for topic in topics}
        self.is_whole = bag.end - bag.start <= span
        streams = [stream for topic, stream in survey.streams.items() if topic in wanted]
        first = bag.start if self.is_whole else _start_of_travel(streams, span) or bag.start
        self.start = max(min(first - _LEAD_IN, bag.end - span), bag.start)
        self.end = bag.end if self.is_whole else self.start + span
        self._events = [
            (max(received, self.start), topic, message)
            for received, topic, message in takewhile(
                lambda event: event[0] <= self.end, read_events(bag, wanted)
            )
            if received >= self.start or not topic  # static transforms come once
        ]

    def events(
        self, topics: Mapping[str, str], progress: Progress = no_progress
    ) -> Iterator[Event]:
        """As `Sources.events` gives them, for sensors whose `topics` are by their names."""
        readers = {"": [""]}
        for name, topic in topics.items():
            readers.setdefault(topic, []).append(name)
        for index, (received, topic, message) in enumerate(self._events):
            if index % 1000 == 0:
                progress(index / len(self._events))
            for name in readers.get(topic, ()):
                yield received, name, message


def _start_of_travel(streams: Sequence[Stream], span: float) -> float | None:
    """The first receipt time from which the robot travels for about as long as anywhere in the bag.

    So neither a short move before a long wait counts, nor a jump of a parked receiver.
    """
    # A parked receiver's velocity is noisy, so speeds count only where the fixes show no travel.
    receivers = [stream for stream in streams if stream.message_type == FIX]
    for group in (receivers, streams):
        if times := sorted(t for stream in group for t in _travel_times(stream.timed_samples)):
            part = span / _PARTS
            busy = [len({(t - at) // part for t in times if 0 <= t - at < span}) for at in times]
            return next(t for t, n in zip(times, busy, strict=True) if n >= _MOST * max(busy))
    return None


def _travel_times(samples: Iterable[tuple[float, Message]]) -> Iterator[float]:
    """The receipt times at which a topic shows a speed, or a position that has moved on."""
    datum, origin = None, None
    for received, m in samples:
        if isinstance(m, Odometry | Twist) and math.hypot(*m.linear[:2]) > _MOVING:
            yield received
        elif isinstance(m, Fix) and m.status != -1 and m.latitude:
            if is_on_earth(m.latitude, m.longitude):
                datum = datum or Datum(m.latitude, m.longitude, 0.0)
                if math.hypot(*datum.to_map(m.latitude, m.longitude, 0.0)) > _MOVED[Fix]:
                    datum = Datum(m.latitude, m.longitude, 0.0)
                    yield received
        elif isinstance(m, Odometry | Pose):
            origin = origin or m.position
            if math.dist(m.position, origin) > _MOVED[Pose]:
                origin = m.position
                yield received
