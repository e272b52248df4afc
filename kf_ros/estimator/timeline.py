"""Measurements in stamp order, and checkpoints to go back to when one comes late."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from kf_ros.estimator.gate import Memory, Verdict, judge
from kf_ros.estimator.tally import ACCEPTED, Tally
from kf_ros.models.protocol import Measurement, Model

MAX_ENTRIES = 20_000  # waiting, or kept for a rewind
_CHECKPOINT_SPACING = 0.04  # s; bounds their memory, at the price of a slightly longer replay

Observer = Callable[[Measurement, Verdict], None]


@dataclass(slots=True)
class _Entry:
    measurement: Measurement
    tally: Tally
    forced: bool
    verdict: Verdict | None = None


class _Checkpoint(NamedTuple):
    time: float
    applied: int  # entries, counted from the very first
    state: Any
    memory: Memory


class Timeline:
    """Gives a model its measurements oldest first, whatever order they arrive in."""

    def __init__(self, model: Model, history: float, observer: Observer | None = None) -> None:
        """`observer` gets each measurement's verdict, once no rewind can change it."""
        self.jumps: list[tuple[Measurement, float]] = []  # re-anchorings that nobody has read yet
        self._model, self._history, self._observer = model, history, observer
        self._keys: list[tuple[float, str]] = []
        self._entries: list[_Entry] = []
        self._retired = self._applied = 0  # the second counts within `_entries`
        self._memory = Memory()
        self._checkpoints = [_Checkpoint(-math.inf, 0, model.state, self._memory)]

    def add(self, measurement: Measurement, tally: Tally, forced: bool = False) -> str:
        """Queue a measurement. Gives the reason if it cannot be. A forced one re-anchors."""
        key = (measurement.stamp, measurement.sensor.name)
        index = bisect_left(self._keys, key)
        if index < len(self._keys) and self._keys[index] == key:
            return "duplicate"
        if len(self._entries) - self._applied >= MAX_ENTRIES // 2:
            return "overflow"
        late = index < self._applied or measurement.stamp < self._model.time
        if late and not self._rewind(measurement.stamp, index):
            return "too_late"
        self._keys.insert(index, key)
        self._entries.insert(index, _Entry(measurement, tally, forced))
        return ""

    def rewind(self, stamp: float) -> bool:
        """Go back to before `stamp`. False if that is too long ago."""
        return self._rewind(math.nextafter(stamp, -math.inf), self._applied)

    def run(self, horizon: float) -> None:
        """Apply everything up to `horizon`."""
        entries = self._entries
        while self._applied < len(entries) and self._keys[self._applied][0] <= horizon:
            self._apply(entries[self._applied])
            self._applied += 1
            self._save()
        before = self._model.state
        self._model.advance(horizon)
        if self._model.state is not before:
            self._save()

    def commit(self) -> None:
        """Keep a change that was made to the model's state from outside: no rewind may undo it."""
        applied = self._retired + self._applied
        self._checkpoints = [
            _Checkpoint(self._model.time, applied, self._model.state, self._memory)
        ]

    def forget(self) -> None:
        """Let go of what is older than the history, or more than memory allows."""
        oldest = self._model.time - self._history
        least_applied = self._retired + self._applied - MAX_ENTRIES // 2
        checkpoints, count = self._checkpoints, 0
        while count + 1 < len(checkpoints) and (
            checkpoints[count + 1].time <= oldest or checkpoints[count].applied < least_applied
        ):
            count += 1
        del checkpoints[:count]
        self._retire(checkpoints[0].applied - self._retired)

    def close(self, reason: str) -> None:
        """Settle every entry. Those not yet applied are counted under `reason`."""
        for entry in self._entries:
            if entry.verdict is None:
                entry.tally.outcomes[reason] += 1
        self._retire(len(self._entries))

    def _apply(self, entry: _Entry) -> None:
        measurement, tally = entry.measurement, entry.tally
        self._model.predict_to(measurement.stamp)
        if entry.forced:
            verdict = Verdict(ACCEPTED, self._model.anchor(measurement, 0.0))
        else:
            gate = measurement.sensor.gate
            verdict, self._memory = judge(self._model, measurement, gate, self._memory)
        if entry.verdict is None:
            tally.saw_innovation(verdict.innovation.nis / len(measurement.z))
        else:
            tally.outcomes[entry.verdict.outcome] -= 1
        if verdict.jump and not (entry.verdict and entry.verdict.jump):
            self.jumps.append((measurement, verdict.jump))
        tally.outcomes[verdict.outcome] += 1
        entry.verdict = verdict

    def _save(self) -> None:
        time = self._model.time
        if time >= self._checkpoints[-1].time + _CHECKPOINT_SPACING:
            applied = self._retired + self._applied
            self._checkpoints.append(_Checkpoint(time, applied, self._model.state, self._memory))

    def _rewind(self, stamp: float, index: int) -> bool:
        if stamp < self._model.time - self._history:
            return False
        for count in range(len(self._checkpoints), 0, -1):
            time, applied, state, memory = self._checkpoints[count - 1]
            if time <= stamp and applied - self._retired <= index:
                del self._checkpoints[count:]
                self._applied, self._model.state, self._memory = (
                    applied - self._retired,
                    state,
                    memory,
                )
                return True
        return False

    def _retire(self, count: int) -> None:
        if self._observer:
            for entry in self._entries[:count]:
                if entry.verdict and not entry.forced:
                    self._observer(entry.measurement, entry.verdict)
        del self._keys[:count], self._entries[:count]
        self._retired += count
        self._applied -= count
