"""Measurements in stamp order, and the lanes that run through them."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable

from kf_ros.estimator.gate import Verdict
from kf_ros.estimator.integrity.monitor import Memory
from kf_ros.estimator.integrity.orders import Order
from kf_ros.estimator.lane import Checkpoint, Entry, Lane
from kf_ros.estimator.tally import ACCEPTED, Tally
from kf_ros.models.protocol import Estimate, Measurement, Model

MAX_ENTRIES = 20_000  # waiting, or kept for a rewind
_OLD_SPACING = 1.0  # s between the checkpoints beyond the history

Observer = Callable[[Measurement, Verdict], None]


class Timeline:
    """Gives a model its measurements oldest first, whatever order they arrive in.

    The main lane's state is the model's, and its verdicts are the ones that count.
    """

    def __init__(
        self, model: Model, history: float, observer: Observer | None = None, reach: float = 0.0
    ) -> None:
        """`observer` gets each measurement's verdict, once nothing can change it. `reach` is how
        far back a lane can be forked."""
        self.jumps: list[Entry] = []  # re-anchorings that nobody has read yet
        self.main = Lane(model, [Checkpoint(-math.inf, 0, model.state, Memory())])
        self._model, self._history, self._observer = model, history, observer
        self._reach = max(history, reach)
        self._aside: list[Lane] = []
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
        while (index := main.applied - self._retired) < len(keys) and keys[index][0] <= horizon:
            self._settle(index, main.apply(self._entries[index]))
        main.advance(horizon)

    def fork(self, order: Order, others: tuple[Order, ...]) -> Lane:
        """A lane that leaves the main one at an order's start, or as long ago as it can."""
        checkpoints = self.main.checkpoints
        count = max(bisect_left([c.time for c in checkpoints], order.start), 1)
        past = max(checkpoints[count - 1].time, checkpoints[count - 1].memory.ordered)
        start = max(order.start, math.nextafter(past, math.inf))
        while any(other.start == start for other in others):
            start = math.nextafter(start, math.inf)
        orders = sorted([*others, order._replace(start=start)], key=lambda o: o.start)
        self._aside.append(lane := Lane(self._model, checkpoints[:count], tuple(orders)))
        return lane

    def run_aside(self, lane: Lane, horizon: float, budget: float) -> tuple[float, bool]:
        """Run a forked lane for about `budget` updates. Gives those, and whether it got there."""
        model, keys, before = self._model, self._keys, lane.work
        own, model.state = model.state, lane.state
        try:
            while lane.work - before < budget:
                index = lane.applied - self._retired
                due = index < len(keys) and keys[index][0] <= horizon
                target = keys[index][0] if due else horizon
                if model.state is not None and target - model.time > 1.0:
                    lane.advance(model.time + 0.5)
                    lane.work += 2.0
                elif due:
                    lane.verdicts[self._entries[index]] = lane.apply(self._entries[index])
                else:
                    lane.advance(horizon)
                    return lane.work - before, True
            return lane.work - before, False
        finally:
            lane.state, model.state = model.state, own

    def estimate_aside(self, lane: Lane, stamp: float) -> Estimate | None:
        """A forked lane's estimate, if it has caught up."""
        model = self._model
        own, own_time, model.state = model.state, model.time, lane.state
        try:
            return model.estimate_at(stamp) if model.time > own_time - 0.5 else None
        finally:
            model.state = own

    def drop(self, lane: Lane) -> None:
        """Give up a forked lane."""
        self._aside.remove(lane)

    def adopt(self, lane: Lane) -> None:
        """Make a forked lane that has caught up the main one, and count by its verdicts."""
        self.drop(lane)
        self.main, self._model.state = lane, lane.state
        for index, entry in enumerate(self._entries[: lane.applied - self._retired]):
            if verdict := lane.verdicts.get(entry):
                self._settle(index, verdict)
        lane.verdicts.clear()

    def commit(self) -> None:
        """Keep a change that was made to the model's state from outside: no rewind may undo it."""
        main = self.main
        main.checkpoints = [
            Checkpoint(self._model.time, main.applied, self._model.state, main.memory)
        ]

    def forget(self) -> None:
        """Let go of what is out of reach, or more than memory allows."""
        now, lanes = self._model.time, [self.main, *self._aside]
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
            lane.thin(lambda last, c, recent=recent: c.time > min(recent, last.time + _OLD_SPACING))  # type: ignore[misc]
            done = lane.checkpoints[0].memory.ordered
            lane.orders = tuple(order for order in lane.orders if order.start > done)
        self._retire(min(lane.checkpoints[0].applied for lane in lanes) - self._retired)

    def close(self, reason: str) -> None:
        """Settle every entry. Those not yet applied are counted under `reason`."""
        for entry in self._entries:
            if entry.verdict is None:
                entry.tally.outcomes[reason] += 1
        self._retire(len(self._entries))
        self.main.applied = self._retired

    def _settle(self, index: int, verdict: Verdict) -> None:
        entry = self._entries[index]
        tally, old = entry.tally, entry.verdict
        if old:
            tally.outcomes[old.outcome] -= 1
        elif verdict.innovation.residual:
            tally.saw_innovation(verdict.innovation.nis / len(verdict.innovation.residual))
        tally.outcomes[verdict.outcome] += 1
        entry.verdict = verdict
        if verdict.jump and not (old and old.jump):
            self.jumps.append(entry)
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
        self._model.state = self.main.state
        for lane in self._aside:
            if lane.applied > index or (lane.state and lane.state.point.stamp > stamp):
                lane.rewind(stamp, index)
        return True

    def _retire(self, count: int) -> None:
        for entry in self._entries[:count]:
            verdict = entry.verdict
            if self._observer and verdict and verdict.innovation.residual and not entry.forced:
                self._observer(verdict.fused_as or entry.measurement, verdict)
            for lane in self._aside:
                lane.verdicts.pop(entry, None)
        del self._keys[:count], self._entries[:count]
        self._retired += count
