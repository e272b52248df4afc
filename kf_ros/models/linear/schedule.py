"""The sensors' rates and phases, measured from their stamps, as one repeating cycle."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from kf_ros.models.protocol import Measurement
from kf_ros.settings.values import Array

JITTER = 0.5  # of a period; an interval further off than this is a missed or an extra message
SETTLED = 3  # regular intervals, with the same R, before a rhythm counts
_SAME_R = 0.01  # relative
_SAME_RATE = 0.02  # relative; also how far a rate is bent to fit a whole number into the cycle
_MEMORY = 5.0  # s over which a period is averaged, or this many intervals if that is longer:
_MEMORY_INTERVALS = 50
# The jitter that a gain bears, in periods of the fastest and of the slowest sensor. Errors in the
# short gaps cancel within a cycle; one in the long gap goes straight into the covariance.
_FAST_SLACK, _SLOW_SLACK = 0.4, 0.1
_MAX_REPEATS = 10  # of the slowest sensor in one cycle


class Rhythm(NamedTuple):
    """One sensor's latest accepted message, and how regularly they have come."""

    stamp: float
    components: tuple[str, ...]
    R: Array
    period: float = 0.0  # s; zero until it is known
    intervals: int = 0  # that the period is the mean of
    streak: int = 0  # intervals since the last fault; less than zero: faults in a row

    def fault(self, m: Measurement) -> str:
        """How `m` breaks the rhythm; empty if it does not."""
        if m.components != self.components:
            return "changed its components"
        if not self.is_due(m.stamp):
            return "missed its schedule, or a message was rejected"
        return "" if same_noise(m.R, self.R) else "changed its R (force_R holds it)"

    def is_due(self, stamp: float) -> bool:
        """Whether `stamp` is a period after the last message."""
        return abs(stamp - self.stamp - self.period) <= JITTER * self.period

    def after(self, m: Measurement, regular: bool) -> Rhythm:
        """The rhythm with `m` in it."""
        interval, period, intervals = m.stamp - self.stamp, self.period, self.intervals
        if period and (regular or self.is_due(m.stamp)):
            intervals += intervals < _MEMORY_INTERVALS or intervals * period < _MEMORY
            period += (interval - period) / intervals
            # R stays the first of its streak, so that it cannot creep away unnoticed.
            R, streak = (self.R, max(self.streak, 0) + 1) if regular else (m.R, 0)
            return Rhythm(m.stamp, m.components, R, period, intervals, streak)
        if intervals < SETTLED or self.streak <= -SETTLED:
            return Rhythm(m.stamp, m.components, m.R, interval, 1)
        return Rhythm(m.stamp, m.components, m.R, period, intervals, min(self.streak, 0) - 1)

    def is_like(self, other: Rhythm) -> bool:
        """Whether the gains for one rhythm serve the other."""
        return (
            abs(self.period - other.period) <= _SAME_RATE * other.period
            and self.components == other.components
            and same_noise(self.R, other.R)
        )


class Schedule(NamedTuple):
    """A cycle that starts with a message of the slowest sensor."""

    rhythms: Mapping[str, Rhythm]
    slowest: str
    length: float  # s
    slack: float  # s by which the gap between two messages may be off
    events: list[tuple[float, str]]  # the time into the cycle, and the sensor


def same_noise(R: Array, other: Array) -> bool:
    """Whether two covariances of the same size are as good as equal."""
    if R is other or (rows := R.tolist()) == (others := other.tolist()):
        return True
    return all(
        (a - b) ** 2 <= _SAME_R**2 * row[i] * rows[j][j]
        for i, (row, other_row) in enumerate(zip(rows, others, strict=True))
        for j, (a, b) in enumerate(zip(row, other_row, strict=True))
    )


def slowest_of(rhythms: Mapping[str, Rhythm]) -> str:
    """The sensor with the longest period."""
    return max(rhythms, key=lambda name: rhythms[name].period)


def schedule_of(rhythms: Mapping[str, Rhythm], max_events: int) -> Schedule | str:
    """The cycle that starts at the slowest sensor's latest message, or why there is none."""
    slowest = slowest_of(rhythms)
    start, longest = rhythms[slowest].stamp, rhythms[slowest].period
    for repeats in range(1, _MAX_REPEATS + 1):
        length = repeats * longest
        counts = {name: length / rhythm.period for name, rhythm in rhythms.items()}
        if all(abs(count - round(count)) <= _SAME_RATE * count for count in counts.values()):
            break
    else:
        return "the sensors' rates share no cycle"
    if sum(counts.values()) > max_events:
        return f"the sensors' cycle has more than {max_events} messages"
    events = []
    for name, count in counts.items():
        period = length / round(count)
        # The latest message came before the cycle's start, unless it shares its stamp and waits.
        phase = 0.0 if name == slowest else (rhythms[name].stamp - start) % period
        if min(phase, period - phase) < 1e-3 * period:
            phase = period if name < slowest else 0.0
        events += [(round(phase + k * period, 9), name) for k in range(round(count))]
    shortest = min(rhythm.period for rhythm in rhythms.values())
    slack = min(_FAST_SLACK * shortest, _SLOW_SLACK * longest)
    return Schedule(rhythms, slowest, length, slack, sorted(events))
