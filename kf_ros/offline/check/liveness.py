"""Faults that only the whole bag shows: a sensor that gives nothing usable, or stops for good."""

from __future__ import annotations

import math
from collections import Counter

from kf_ros.estimator.tally import ACCEPTED, Tally
from kf_ros.offline.bags import Bag
from kf_ros.sensors.findings import Finding, Level

# A fix whose height alone was rejected is fused, and a spare IMU has done its part.
_USABLE = (ACCEPTED, "outlier_height", "standby")
_LATE_START = 3.0  # s
# A recorder outlives the drivers by a little: by this share of the bag, within these bounds.
_SHUTDOWN, _SHUTDOWN_BOUNDS = 0.1, (3.0, 10.0)
_MISSED = 3.0  # usual intervals
_HARDLY = 0.1  # of the looks that found new messages


class Liveness:
    """When one sensor was heard, and when it was of use."""

    def __init__(self, name: str, topic: str, tally: Tally) -> None:
        self._name, self._topic, self._tally = name, topic, tally
        self._received = self._usable = self._looks_heard = self._looks_used = 0
        self._first = self._last_heard = self._last_used = math.inf
        self._outcomes_then: Counter[str] = Counter()

    def look(self, now: float) -> None:
        """Call this about once a second, and at the end."""
        tally = self._tally
        if tally.received > self._received:
            self._received, self._first, self._last_heard = (
                tally.received,
                min(self._first, now),
                now,
            )
            self._looks_heard += 1
        if (usable := sum(tally.outcomes[outcome] for outcome in _USABLE)) > self._usable:
            self._usable, self._last_used = usable, min(now, tally.last_received)
            self._looks_used += 1
            self._outcomes_then = tally.outcomes.copy()

    def findings(self, bag: Bag) -> list[Finding]:
        """What to say at the end."""
        found = []

        def say(code: str, level: Level, text: str, first: float, last: float = bag.end) -> None:
            found.append(
                Finding(self._name, code, level, f"{self._topic}: {text}", {}, first, last)
            )

        if not self._received:
            return []
        if (wait := self._first - bag.start) > _LATE_START + 1.0:
            text = f"its first message comes {wait:.0f} s into the bag"
            say("late_start", Level.WARNING, text, self._first, self._first)
        if self._looks_used <= _HARDLY * self._looks_heard:
            some = f"only {self._usable}" if self._usable else "none"
            text = f"{some} of its {self._received} messages could be used{self._why(Counter())}"
            say("nothing_usable", Level.FAULT, text, self._first)
            return found
        interval = (self._last_heard - self._first) / self._received
        least, most = _SHUTDOWN_BOUNDS
        patience = max(min(_SHUTDOWN * (bag.end - bag.start), most), least, _MISSED * interval)
        if (rest := bag.end - self._last_used) > patience:
            is_silent = self._last_heard - self._last_used < patience
            what = "it stops" if is_silent else "it stops giving anything usable"
            text = f"{what} {rest:.0f} s before the bag ends, and does not come back"
            why = "" if is_silent else self._why(self._outcomes_then)
            say("stopped", Level.FAULT, text + why, self._last_used)
        return found

    def _why(self, before: Counter[str]) -> str:
        since = (self._tally.outcomes - before).most_common()
        reasons = [f"{count} {outcome}" for outcome, count in since if outcome not in _USABLE]
        return f" ({', '.join(reasons)})" if reasons else ""
