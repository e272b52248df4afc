"""Measurements in stamp order, and the lanes that run through them."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable

from kf_ros.estimator.integrity.contest import Contest
from kf_ros.estimator.integrity.gate import ACCEPTED, Verdict
from kf_ros.estimator.integrity.monitor import Alarm
from kf_ros.estimator.lane import Checkpoint, Entry, Lane
from kf_ros.estimator.tally import Tally
from kf_ros.models.protocol import Measurement, Model

MAX_ENTRIES = 20_000  # waiting, or kept for a rewind
_OLD_SPACING = 1.0  # s between the checkpoints beyond the history
REACH = 20.0  # s; how far back the challengers can be woken
# Seconds before the residuals began to rise: as long as they then took, within these.
_MARGIN = (0.3, 3.0)
# What a woken lane may spend beyond keeping pace, in seconds of one filter's work:
_ALLOWANCE = 6.0  # for each second
_SAVINGS = 5.0  # at most, so that an abrupt fault is decided at once
_SPENDING = 60.0  # for each second, at most, so that a tick stays short
_FRUGAL_SPENDING = 2.0

Observer = Callable[[Measurement, Verdict], None]


class Timeline:
    """Gives a model its measurements oldest first, whatever order they arrive in.

    The main lane's leader is the model's state, and its verdicts are the ones that count. On an
    alarm, a second lane wakes the challengers at the last calm checkpoint. It catches up a little
    at each tick, and then becomes the main lane.
    """

    def __init__(self, model: Model, history: float, observer: Observer | None = None) -> None:
        """`observer` gets each measurement's verdict, once nothing can change it."""
        self.main = Lane(model, [Checkpoint(-math.inf, 0, Contest(model))])
        self.frugal = False  # tries only the likeliest faults, and catches up slowly
        self.is_late = False  # the last tick overran its period, so this one catches up slowly
        self._model, self._history, self._observer = model, history, observer
        self._reach = max(history, REACH)
        self._woken: tuple[Lane, Alarm] | None = None
        self._horizon = -math.inf  # of the last run
        self._interval = 1.0  # s since the one before it
        self._reached, self._savings = -math.inf, _SAVINGS  # of the woken lane
        self._keys: list[tuple[float, str]] = []
        self._entries: list[Entry] = []
        self._retired = 0

    def add(self, measurement: Measurement, tally: Tally, forced: bool = False) -> str:
        """Queue a measurement. Gives the reason if it cannot be. A forced one re-anchors."""
        key = (measurement.stamp, measurement.sensor.name)
        index = bisect_left(self._keys, key)
        if index < len(self._keys) and self._keys[index] == key:
            return "duplicate"
        applied = self.main.applied - self._retired
        if len(self._entries) - applied >= MAX_ENTRIES // 2:
            return "overflow"
        late = index < applied or measurement.stamp < self._model.time
        if late and not self._rewind(measurement.stamp, self._retired + index):
            return "too_late"
        self._keys.insert(index, key)
        self._entries.insert(index, Entry(measurement, tally, forced))
        return ""

    def rewind(self, stamp: float) -> bool:
        """Go back to before `stamp`. False if that is too long ago."""
        return self._rewind(math.nextafter(stamp, -math.inf), math.inf)

    def run(self, horizon: float) -> None:
        """Apply everything up to `horizon`."""
        main, keys = self.main, self._keys
        main.contest.leader.state, main.contest.frugal = self._model.state, self.frugal
        while (index := main.applied - self._retired) < len(keys) and keys[index][0] <= horizon:
            self._settle(index, main.apply(self._entries[index]))
        if horizon >= self._model.next_step or main.contest.challengers:
            main.advance(horizon)
        interval, previous = min(horizon - self._horizon, 1.0), self._interval
        if interval <= 0.0:
            return
        self._horizon, self._interval = horizon, interval
        self._savings = min(self._savings + _ALLOWANCE * interval, _SAVINGS)
        if not self._woken and (alarm := main.contest.monitor.alarm):
            self._wake(alarm)
        if self._woken:
            spending = _FRUGAL_SPENDING if self.frugal or self.is_late else _SPENDING
            # A tick that comes late gets no more work for that.
            work = min(self._savings, spending * min(interval, 2.0 * previous))
            self._catch_up(*self._woken, interval, max(work, 0.0))

    def commit(self) -> None:
        """Keep a change that was made to the model's state from outside: no rewind may undo it."""
        main, self._woken = self.main, None
        main.contest.restart()
        main.checkpoints = [Checkpoint(self._model.time, main.applied, main.contest.copy())]

    def forget(self) -> None:
        """Let go of what is out of reach, or more than memory allows."""
        now, lanes = self._model.time, [self.main, *(self._woken or ())[:1]]
        least_applied = self.main.applied - MAX_ENTRIES // 2
        for lane in lanes:
            checkpoints, count = lane.checkpoints, 0
            while count + 1 < len(checkpoints) and (
                checkpoints[count + 1].time <= now - self._reach
                or checkpoints[count].applied < least_applied
            ):
                count += 1
            del checkpoints[:count]
            recent = now - self._history - _OLD_SPACING
            lane.thin(lambda last, c, recent=recent: c.time > min(recent, last.time + _OLD_SPACING))
        self._retire(min(lane.checkpoints[0].applied for lane in lanes) - self._retired)

    def close(self, reason: str) -> None:
        """Settle every entry. Those not yet applied are counted under `reason`."""
        for entry in self._entries:
            if entry.verdict is None:
                entry.tally.outcomes[reason] += 1
        self._retire(len(self._entries))
        self.main.applied = self._retired

    def _wake(self, alarm: Alarm) -> None:
        checkpoints = self.main.checkpoints
        margin = min(max(alarm.stamp - alarm.calm_at, _MARGIN[0]), _MARGIN[1])
        start = max(alarm.calm_at - margin, self.main.contest.monitor.awake_until)
        count = max(bisect_left([checkpoint.time for checkpoint in checkpoints], start), 1)
        lane = Lane(self._model, checkpoints[:count])
        self._woken, self._reached = (lane, alarm), max(lane.time, start - _MARGIN[1])
        lane.contest.frugal = self.frugal
        lane.contest.wake(alarm, self._reached)

    def _catch_up(self, lane: Lane, alarm: Alarm, interval: float, work: float) -> None:
        self._savings -= work
        gained = work / (len(lane.contest.challengers) + 1)
        self._reached = until = min(self._reached + interval + gained, self._horizon)
        leader = lane.contest.leader
        self._replay(lane, until)
        if until >= self._horizon:
            self._woken = None
            self._publish(lane)
        elif lane.contest.leader is not leader:
            # The others are too many to keep up, but the new leader alone can go ahead.
            self._savings -= self._horizon - until
            ahead = lane.of_the_leader(alarm)
            self._replay(ahead, self._horizon)
            self._publish(ahead)
        self._model.state = self.main.contest.leader.state

    def _replay(self, lane: Lane, until: float) -> None:
        self._model.state, keys = lane.contest.leader.state, self._keys
        lane.contest.frugal = self.frugal
        while (index := lane.applied - self._retired) < len(keys) and keys[index][0] <= until:
            lane.verdicts[self._entries[index]] = lane.apply(self._entries[index])
        lane.advance(until)

    def _publish(self, lane: Lane) -> None:
        """Make a lane the main one, and count its verdicts."""
        lane.contest.carry_over(self.main.contest)
        self.main = lane
        for index, entry in enumerate(self._entries[: lane.applied - self._retired]):
            if verdict := lane.verdicts.get(entry):
                self._settle(index, verdict)
        lane.verdicts.clear()

    def _settle(self, index: int, verdict: Verdict) -> None:
        entry = self._entries[index]
        tally, old = entry.tally, entry.verdict
        if old:
            tally.outcomes[old.outcome] -= 1
        elif verdict.innovation.residual:
            tally.saw_innovation(verdict.innovation.nis / len(verdict.innovation.residual))
        tally.outcomes[verdict.outcome] += 1
        entry.verdict = verdict
        if verdict.fused_as and (verdict.outcome != ACCEPTED or old):
            self._settle_mean(index, verdict.fused_as.messages - 1, verdict.outcome)

    def _settle_mean(self, last: int, others: int, outcome: str) -> None:
        """The earlier messages in a mean share its fate."""
        tally = self._entries[last].tally
        for index in range(last - 1, -1, -1):
            if not others:
                return
            entry = self._entries[index]
            if entry.tally is tally and entry.verdict:
                tally.outcomes[entry.verdict.outcome] -= 1
                tally.outcomes[outcome] += 1
                entry.verdict, others = entry.verdict._replace(outcome=outcome), others - 1

    def _rewind(self, stamp: float, index: float) -> bool:
        if stamp < self._model.time - self._history or not self.main.rewind(stamp, index):
            return False
        self._model.state = self.main.contest.leader.state
        if self._woken:
            lane, alarm = self._woken
            if lane.applied > index or lane.time > stamp:
                lane.rewind(stamp, index)
                lane.contest.monitor.wake(alarm)
        return True

    def _retire(self, count: int) -> None:
        for entry in self._entries[:count]:
            verdict = entry.verdict
            if self._observer and verdict and verdict.innovation.residual and not entry.forced:
                self._observer(verdict.fused_as or entry.measurement, verdict)
        del self._keys[:count], self._entries[:count]
        self._retired += count
