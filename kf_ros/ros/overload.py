"""What the node gives up when the computer is too slow for it. This file imports without ROS.

First the optional topics slow down, and integrity tries fewer faults. Ticks that are missed are
never made up for, so the output comes less often by itself. If the messages alone take too long,
fast sensors are thinned, since otherwise each round would find more waiting than the last.
"""

from __future__ import annotations

import math
from collections import Counter

from kf_ros.estimator import Estimator
from kf_ros.ros.clocks import Arrivals, stamp_of
from kf_ros.sensors.findings import Level

_WINDOW = 1.0  # s over which ticks are counted
_BEHIND, _IN_TIME = 0.9, 0.95  # of the ticks that were due
_SUSTAINED = 3  # windows in a row, so that one stall changes nothing
# Work piles up if the round after a slow one is hardly shorter. Optional work goes at once, and
# messages only if that has not helped and the rounds are long.
_SLOW_ROUND, _LONG_ROUND = 0.08, 0.3  # s
_CATCHING_UP = 0.9  # of the round before
_SHORT_ROUND = 0.05  # s; while none is longer, there is room for twice the messages
# The most Hz of an IMU and of any other sensor, at each stage of thinning.
_RATES = ((math.inf, math.inf), (100.0, 10.0), (50.0, 5.0), (25.0, 2.0), (10.0, 1.0))
_HEADROOM = 0.7  # of the rate that was reached, for the `frequency` that is advised


class Overload:
    """Watches the rounds of the node's loop, on the monotonic clock."""

    def __init__(self, estimator: Estimator) -> None:
        self.is_behind = False
        self.output_rate = 0.0  # Hz, in the last window
        self.skipped_ticks = 0
        self._estimator = estimator
        self._imus = {sensor.name for sensor in estimator.settings.sensors if sensor.type == "imu"}
        self._stage = 0  # in `_RATES`
        self._slots: dict[str, int] = {}  # of the last message that was kept, by sensor
        self._window_start: float | None = None
        self._ticks, self._skipped, self._longest = 0, 0, 0.0  # in this window
        self._last_round = 0.0  # s
        self._contrary_windows = self._roomy_windows = 0  # in a row

    def thinned(self, arrivals: Arrivals) -> Arrivals:
        """The messages that there is time for. The others are counted as `overload`."""
        if not self._stage:
            return arrivals
        kept, dropped = [], Counter[str]()
        for arrival in arrivals:
            arrived, (name, _), data = arrival
            stamp = 1e-9 * (stamp_of(data) or 0) or arrived
            slot = math.floor(stamp * _RATES[self._stage][name not in self._imus])
            if slot == self._slots.get(name):
                dropped[name] += 1
            else:
                self._slots[name] = slot
                kept.append(arrival)
        for name, count in dropped.items():
            rate = _RATES[self._stage][name not in self._imus]
            text = f"the computer is too slow, so only {rate:g} messages a second are used"
            self._estimator.count_lost(name, count, "overload", text)
        return kept

    def saw_round(self, began: float, ended: float, skipped: int) -> None:
        """Take one round, after which `skipped` ticks were already over."""
        self.skipped_ticks += skipped
        self._ticks, self._skipped = self._ticks + 1, self._skipped + skipped
        seconds, before = ended - began, self._last_round
        self._longest, self._last_round = max(self._longest, seconds), seconds
        timeline = self._estimator.present_run.timeline
        if skipped and before > _SLOW_ROUND and seconds > _CATCHING_UP * before:
            if self.is_behind and before > _LONG_ROUND:
                halvings = max(math.ceil(math.log2(seconds / _LONG_ROUND)), 1)
                self._stage = min(self._stage + halvings, len(_RATES) - 1)
            self.is_behind, self._contrary_windows = True, 0
        if self._window_start is None:
            self._window_start = began
        elif ended - self._window_start >= _WINDOW:
            self._close_window(ended - self._window_start)
            self._window_start, self._ticks, self._skipped, self._longest = ended, 0, 0, 0.0
        timeline.frugal, timeline.is_late = self.is_behind, skipped > 0

    def _close_window(self, seconds: float) -> None:
        self.output_rate = self._ticks / seconds
        share = self._ticks / (self._ticks + self._skipped)
        contrary = share >= _IN_TIME and not self._stage if self.is_behind else share < _BEHIND
        self._contrary_windows = self._contrary_windows + 1 if contrary else 0
        if self._contrary_windows >= _SUSTAINED:
            self.is_behind, self._contrary_windows = not self.is_behind, 0
        self._roomy_windows = self._roomy_windows + 1 if self._longest < _SHORT_ROUND else 0
        if self._stage and self._roomy_windows >= _SUSTAINED:
            self._stage, self._roomy_windows = self._stage - 1, _SUSTAINED - 1
        if self.is_behind:
            self._say()
        else:
            self._estimator.findings.withdraw(None, "too_slow")

    def _say(self) -> None:
        frequency = self._estimator.settings.frequency
        text = (
            f"the computer is too slow: {self.output_rate:.0f} of {frequency:g} estimates a second "
            "are published, and gps/filtered, pose/filtered and accel/filtered come less often"
        )
        if self._stage:
            text += ". Messages are skipped too: lower the IMU's rate, or use fewer `sensors`"
        advised = float(max(math.floor(_HEADROOM * self.output_rate), 1))
        self._estimator.findings.say(None, "too_slow", Level.WARNING, text, frequency=advised)
