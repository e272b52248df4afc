"""Faults that only a whole run shows: a sensor is of no use, is left out for long, or stops."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

from kf_ros.estimator.channel import Channel
from kf_ros.estimator.tally import ACCEPTED
from kf_ros.sensors.findings import Finding, Level

# A fix whose height alone was rejected is fused, and a spare IMU has done its part.
_USABLE = (ACCEPTED, "outlier_height", "standby")
_DISAGREED = ("outlier", "excluded")
_LATE_START = 4.0  # s
# A recorder outlives the drivers by a little: by this share of the bag, within these bounds.
_SHUTDOWN, _SHUTDOWN_BOUNDS = 0.1, (3.0, 10.0)
_MISSED = 3.0  # usual intervals
_HARDLY = 0.1  # of the seconds in which messages came
_LEFT_OUT, _LEFT_OUT_FOR = 1 / 3, 10.0  # of the run, and s; less is a passing disturbance

Exclusion = tuple[str, float, float]  # source, start and end


class Liveness:
    """When one sensor's messages came, and when they were used."""

    def __init__(self, channel: Channel, topic: str) -> None:
        self._sensor, self._tally, self._topic = channel.sensor, channel.tally, topic
        self._received = self._usable = self._samples_heard = self._samples_used = 0
        self._first = self._last_heard = self._last_used = math.inf
        # s without a message, and without a usable one, of the times that it came back
        self._longest_pause = self._longest_lapse = 0.0
        self._outcomes_when_used: Counter[str] = Counter()

    def sample(self, now: float) -> None:
        """Read the sensor's counts. Call this about once a second, and at the end."""
        tally = self._tally
        if tally.received > self._received:
            self._longest_pause = max(self._longest_pause, now - self._last_heard)
            self._received, self._first = tally.received, min(self._first, now)
            self._last_heard = now
            self._samples_heard += 1
        if (usable := sum(tally.outcomes[outcome] for outcome in _USABLE)) > self._usable:
            self._longest_lapse = max(self._longest_lapse, now - self._last_used)
            self._usable, self._last_used = usable, min(now, tally.last_received)
            self._samples_used += 1
            self._outcomes_when_used = tally.outcomes.copy()

    def findings(self, start: float, end: float, exclusions: Iterable[Exclusion]) -> list[Finding]:
        """Those of a run from `start` to `end`, in which the estimator made these exclusions."""
        found = []

        def say(code: str, level: Level, text: str, first: float, last: float = end) -> None:
            text = f"{self._topic}: {text}"
            found.append(Finding(self._sensor.name, code, level, text, {}, first, last))

        if not self._received:
            return []
        if (wait := self._first - start) > _LATE_START and not self._sensor.intermittent:
            text = f"its first message comes {wait:.0f} s into the bag"
            say("late_start", Level.WARNING, text, self._first, self._first)
        if self._samples_used <= _HARDLY * self._samples_heard:
            some = f"only {self._usable}" if self._usable else "none"
            text = f"{some} of its {self._received} messages could be used{self._why(Counter())}"
            say("nothing_usable", Level.FAULT, text, self._first)
            return found
        if share := self._share_left_out(end, exclusions):
            text = (
                f"it disagrees with the other sensors, and is rejected or left out for "
                f"{100 * share:.0f} % of the run. Either it or one of the others is wrong"
            )
            say("left_out", Level.FAULT, text, self._first)
        if text := self._how_it_stopped(start, end):
            say("stopped", Level.FAULT, text, self._last_used)
        return found

    def _share_left_out(self, end: float, exclusions: Iterable[Exclusion]) -> float:
        """By its messages or by time, whichever is more; 0 if that is too little for a fault."""
        duration, seconds, covered = max(self._last_heard - self._first, 1.0), 0.0, self._first
        for name, since, until in sorted(exclusions):
            if name == self._sensor.name and min(until, end) > covered:
                seconds += min(until, end) - max(since, covered)
                covered = min(until, end)
        rejected = sum(self._tally.outcomes[outcome] for outcome in _DISAGREED)
        share = min(max(seconds / duration, rejected / self._received), 1.0)
        return share if share > _LEFT_OUT and share * duration > _LEFT_OUT_FOR else 0.0

    def _how_it_stopped(self, start: float, end: float) -> str:
        """Empty if it was in use until the end, or is only in a pause like its earlier ones."""
        interval = (self._last_heard - self._first) / self._received
        least, most = _SHUTDOWN_BOUNDS
        patience = max(min(_SHUTDOWN * (end - start), most), least, _MISSED * interval)
        rest, is_silent = end - self._last_used, self._last_heard - self._last_used < patience
        longest = self._longest_pause if is_silent else self._longest_lapse
        if rest <= patience or rest < longest or (is_silent and self._sensor.intermittent):
            return ""
        what = "it stops" if is_silent else "it stops giving anything usable"
        why = "" if is_silent else self._why(self._outcomes_when_used)
        return f"{what} {rest:.0f} s before the bag ends, and does not come back{why}"

    def _why(self, before: Counter[str]) -> str:
        """The counts of the reasons for rejection since `before`, in brackets."""
        since = (self._tally.outcomes - before).most_common()
        reasons = [f"{count} {outcome}" for outcome, count in since if outcome not in _USABLE]
        return f" ({', '.join(reasons)})" if reasons else ""
