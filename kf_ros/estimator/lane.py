"""One pass of a contest through the measurements, with checkpoints to go back to."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from kf_ros.estimator.integrity.contest import Contest
from kf_ros.estimator.integrity.gate import Verdict
from kf_ros.estimator.integrity.monitor import Alarm
from kf_ros.estimator.tally import Tally
from kf_ros.models.protocol import Measurement, Model

_CHECKPOINT_SPACING = 0.04  # s; bounds their memory, at the price of a slightly longer replay


@dataclass(slots=True, eq=False)
class Entry:
    """A measurement in the timeline."""

    measurement: Measurement
    tally: Tally
    forced: bool
    verdict: Verdict | None = None


class Checkpoint(NamedTuple):
    """A lane at one time."""

    time: float
    applied: int  # entries, counted from the very first
    contest: Contest


class Lane:
    """While it runs, its leader's state is the model's."""

    def __init__(self, model: Model, checkpoints: list[Checkpoint]) -> None:
        self.checkpoints = checkpoints  # oldest first
        self.verdicts: dict[Entry, Verdict] = {}  # that nobody has counted yet
        self._model = model
        self._restore()

    def apply(self, entry: Entry) -> Verdict:
        """Take the next entry."""
        self.applied += 1
        verdict = (self.contest.force if entry.forced else self.contest.take)(entry.measurement)
        self._save()
        return verdict

    def advance(self, horizon: float) -> None:
        """Do the model's own periodic work."""
        self.contest.advance(horizon)
        self._save()

    def rewind(self, stamp: float, index: float) -> bool:
        """Go back to no later than `stamp` and entry `index`. False if no checkpoint is so old."""
        for count in range(len(self.checkpoints), 0, -1):
            time, applied, _ = self.checkpoints[count - 1]
            if time <= stamp and applied <= index:
                del self.checkpoints[count:]
                self._restore()
                return True
        return False

    def of_the_leader(self, alarm: Alarm) -> Lane:
        """A lane that goes on from here with no challengers, as one that awaits them."""
        contest = self.contest.copy()
        contest.challengers = {}
        contest.monitor.alarm, contest.monitor.awake_until = alarm, -math.inf
        past = [c for c in self.checkpoints if c.time < self.time]
        lane = Lane(self._model, [*past, Checkpoint(self.time, self.applied, contest)])
        lane.verdicts = dict(self.verdicts)
        return lane

    def thin(self, keep: Callable[[Checkpoint, Checkpoint], bool]) -> None:
        """Drop each checkpoint for which `keep(last kept, it)` is false, but never the newest."""
        kept = self.checkpoints[:1]
        for checkpoint in self.checkpoints[1:]:
            if checkpoint is self.checkpoints[-1] or keep(kept[-1], checkpoint):
                kept.append(checkpoint)
        self.checkpoints = kept

    def _restore(self) -> None:
        self.time, self.applied, contest = self.checkpoints[-1]
        self.contest = contest.copy()

    def _save(self) -> None:
        self.time = time = self._model.time
        if time >= self.checkpoints[-1].time + _CHECKPOINT_SPACING and math.isfinite(time):
            self.checkpoints.append(Checkpoint(time, self.applied, self.contest.copy()))
