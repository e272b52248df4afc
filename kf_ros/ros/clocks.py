"""When each message counts as received, and when the filter ticks: on wall time or on /clock."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from operator import itemgetter
from typing import Any, NamedTuple

from kf_ros.estimator import Estimator
from kf_ros.estimator.core import CLOCK_JUMP, CLOCK_SLIP

_ARRIVED = itemgetter(0)
_TIME = (struct.Struct(">iI").unpack_from, struct.Struct("<iI").unpack_from)
_STRAGGLING = 1.0  # s after a jump in which messages from before it may still come
_MAX_BACKLOG = 2.0  # s of wall time; a tick this far behind the newest /clock is skipped
_MAX_WAITING = 20_000  # messages, while /clock is absent or paused


class Source(NamedTuple):
    """Where a message came from."""

    name: str
    message_type: str


Arrivals = list[tuple[float, Any, bytes]]  # wall time, a `Source` or None for /clock, CDR


class WallTime:
    """One tick for each batch of messages."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._last = -math.inf

    def feed(self, arrivals: Arrivals, now: float) -> None:
        """Hand messages to the estimator, ahead of its tick at `now`."""
        receive, last = self._estimator.receive_bytes, self._last
        arrivals.sort(key=_ARRIVED)
        stepped_back = now < last
        if stepped_back:  # what seems to lie in the future came before the step
            arrivals.sort(key=lambda arrival: arrival[0] <= now)
        for arrived, (name, message_type), data in arrivals:
            if not stepped_back:
                received = last if arrived < last else now if arrived > now else arrived
            else:
                received = last if arrived > now else arrived
            receive(name, message_type, data, received)
        self._last = now


class SimTime:
    """Replays messages and /clock in their order of arrival, so a busy machine changes nothing.

    A message counts as received at the first /clock after it.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.now: float | None = None
        self._estimator = estimator
        self._slot: int | None = None
        self._early: Arrivals = []
        self._waiting: Arrivals = []
        self._jump: tuple[float, float] | None = None  # from, to

    def ticks(self, clocks: Arrivals, messages: Arrivals) -> Iterator[float]:
        """Hand messages to the estimator, and give each time at which a tick is due.

        `clocks` must have been taken first, so that none lacks a message from before it. A message
        after the last of them may lack a /clock from before it, and is kept for the next call.
        """
        newest = max(map(_ARRIVED, clocks), default=0.0)
        batch = self._early + [message for message in messages if message[0] <= newest] + clocks
        self._early = [message for message in messages if message[0] > newest]
        for arrival in sorted(batch, key=_ARRIVED):
            arrived, source, data = arrival
            if source:
                self._wait(arrival)
            elif (nanoseconds := stamp_of(data)) is not None:
                now = _seconds(nanoseconds)
                self._advance(now)
                slot = nanoseconds // round(1e9 / self._estimator.settings.frequency)
                if slot != self._slot and newest - arrived < _MAX_BACKLOG:
                    self._slot = slot
                    yield now

    def _wait(self, arrival: tuple[float, Any, bytes]) -> None:
        if len(self._waiting) >= _MAX_WAITING:
            text = "messages are skipped, because use_sim_time is set and /clock is not running"
            for _, source, _ in self._waiting[: _MAX_WAITING // 2]:
                self._estimator.count_lost(source.name, 1, "no_clock", text)
            del self._waiting[: _MAX_WAITING // 2]
        self._waiting.append(arrival)

    def _advance(self, now: float) -> None:
        before, self.now = self.now, now
        waiting, self._waiting = self._waiting, []
        if before is not None and not before - CLOCK_SLIP <= now <= before + CLOCK_JUMP:
            self._jump = (before, now)
            for _, source, data in waiting:
                if self._predates_jump(data):
                    self._estimator.receive_bytes(source.name, source.message_type, data, before)
            waiting = [arrival for arrival in waiting if not self._predates_jump(arrival[2])]
        elif self._jump and now - self._jump[1] > _STRAGGLING:
            self._jump = None
        for _, source, data in waiting:
            if self._jump and self._predates_jump(data):
                text = "messages from before the clock's jump came after it, and are skipped"
                self._estimator.count_lost(source.name, 1, "before_clock_jump", text)
            else:
                self._estimator.receive_bytes(source.name, source.message_type, data, now)

    def _predates_jump(self, data: bytes) -> bool:
        nanoseconds = stamp_of(data)
        if not nanoseconds or self._jump is None or self.now is None:
            return False
        stamp, history = _seconds(nanoseconds), self._estimator.settings.history
        return abs(stamp - self._jump[0]) < min(abs(stamp - self.now), history)


def stamp_of(data: bytes) -> int | None:
    """The time that opens a Clock and every header, in nanoseconds."""
    if len(data) < 12:
        return None
    seconds, nanoseconds = _TIME[data[1] & 1](data, 4)
    return int(seconds * 10**9 + nanoseconds)


def _seconds(nanoseconds: int) -> float:
    """Rounded as the stamps of messages are, so that equal times stay equal."""
    seconds, rest = divmod(nanoseconds, 10**9)
    return seconds + rest * 1e-9
