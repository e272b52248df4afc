"""A clock that is set while it runs, as NTP does: the age of the stamps changes, and stays so."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

MIN_STEP = 0.2  # s; delivery jitters by less, or not for long
_LASTS = 2.0  # s, and at least this many messages:
_LASTS_MESSAGES = 4
_CREEP = 0.01  # s/s by which the usual age may grow; clocks drift far slower


class ClockStep(NamedTuple):
    """A lasting change in the age of a sensor's stamps."""

    at: float  # receipt of the first message after it
    age_before: float
    age_after: float
    in_stamps: bool  # else the stamps kept their pace, and it is the receipts that jumped

    def __str__(self) -> str:
        size = self.age_after - self.age_before
        return f"{'back' if (size > 0) == self.in_stamps else 'forward'} by {abs(size):.2f} s"


@dataclass
class _Departure:
    """Consecutive messages of an unusual age."""

    at: float
    age: float  # the least so far
    messages: int = 0
    jumped: float = 0.0  # of the age, from one message to the next
    stamps_jumped: float = 0.0  # the part of that which came with an odd interval between stamps


class StepWatch:
    """Follows the least age, since delivery only ever adds to it."""

    def __init__(self) -> None:
        self._usual = self._received = self._stamp = math.nan
        self._interval = 0.0  # between stamps
        self._usual_messages = 0
        self._departure: _Departure | None = None

    def see(self, stamp: float, received: float) -> ClockStep | None:
        """Take each message's times. Gives a step once it has lasted."""
        age, interval, waited = received - stamp, stamp - self._stamp, received - self._received
        self._received, self._stamp = received, stamp
        if -MIN_STEP < age - self._usual < MIN_STEP:
            crept = self._usual + _CREEP * waited
            self._usual, self._interval = age if age < crept else crept, interval
            self._usual_messages += 1
            self._departure = None
            return None
        if self._usual_messages < _LASTS_MESSAGES:  # the first ones may be stale
            self._usual, self._usual_messages = age, 0
            return None
        d = self._departure = self._departure or _Departure(received, age)
        if abs(jump := waited - interval) > MIN_STEP / 2:
            d.jumped += jump
            if abs(interval - self._interval) > abs(jump) / 2:
                d.stamps_jumped += jump
        d.age, d.messages = min(d.age, age), d.messages + 1
        if received - d.at < _LASTS or d.messages < _LASTS_MESSAGES:
            return None
        before, self._usual, self._departure = self._usual, d.age, None
        size = d.age - before
        in_stamps = abs(d.stamps_jumped - size) < abs(size) / 2
        abrupt = in_stamps or abs(d.jumped - size) < abs(size) / 2
        return ClockStep(d.at, before, d.age, in_stamps) if abrupt else None
