"""One pass of a model through the measurements, with checkpoints to go back to."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from kf_ros.estimator.gate import Verdict
from kf_ros.estimator.integrity.judge import NO_INNOVATION, Judge
from kf_ros.estimator.integrity.monitor import Memory
from kf_ros.estimator.integrity.orders import Order, carried_out, released
from kf_ros.estimator.tally import ACCEPTED, Tally
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.protocol import Measurement, Model

_CHECKPOINT_SPACING = 0.04  # s; bounds their memory, at the price of a slightly longer replay
_IN_A_MEAN = Verdict(ACCEPTED, NO_INNOVATION)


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
    state: Any
    memory: Memory


class Lane:
    """While it runs, its state is the model's."""

    def __init__(
        self, model: Model, checkpoints: list[Checkpoint], orders: tuple[Order, ...] = ()
    ) -> None:
        self.checkpoints, self.orders = checkpoints, orders  # both oldest first
        _, self.applied, self.state, self.memory = checkpoints[-1]
        self.verdicts: dict[Entry, Verdict] = {}  # that nobody has counted yet
        self.work = 0.0  # updates so far, each weighed by the size of the bank
        self._model, self._judge = model, Judge(model)
        self._inertial = model if isinstance(model, InertialModel) else None

    def apply(self, entry: Entry) -> Verdict:
        """Take the next entry."""
        model, inertial = self._model, self._inertial
        m: Measurement | None = entry.measurement
        self.applied += 1
        if inertial and not entry.forced:
            m = inertial.gathered(entry.measurement)
        if m is None:
            return _IN_A_MEAN
        if inertial:
            for assumption in inertial.assumptions(m.stamp, reach=True):
                self._judged(assumption)
        else:
            model.predict_to(m.stamp)
        verdict = Verdict(ACCEPTED, model.anchor(m, 0.0)) if entry.forced else self._judged(m)
        self._save()
        return verdict if m is entry.measurement else verdict._replace(fused_as=m)

    def advance(self, horizon: float) -> None:
        """Do the model's own periodic work."""
        before = self._model.state
        if self._inertial:
            for assumption in self._inertial.assumptions(horizon, reach=False):
                self._judged(assumption)
        else:
            self._model.advance(horizon)
        if self._model.state is not before:
            self._save()

    def rewind(self, stamp: float, index: float) -> bool:
        """Go back to no later than `stamp` and entry `index`. False if no checkpoint is so old."""
        for count in range(len(self.checkpoints), 0, -1):
            time, applied, state, memory = self.checkpoints[count - 1]
            if time <= stamp and applied <= index:
                del self.checkpoints[count:]
                self.applied, self.state, self.memory = applied, state, memory
                return True
        return False

    def released(self, now: float) -> None:
        """End the exclusions that were ordered for good, also in all that a rewind brings back."""
        self.orders = tuple(order._replace(until=min(order.until, now)) for order in self.orders)
        self.checkpoints = [c._replace(memory=released(c.memory, now)) for c in self.checkpoints]
        self.memory = released(self.memory, now)

    def thin(self, keep: Callable[[Checkpoint, Checkpoint], bool]) -> None:
        """Drop each checkpoint for which `keep(last kept, it)` is false, but never the newest."""
        kept = self.checkpoints[:1]
        for checkpoint in self.checkpoints[1:]:
            if checkpoint is self.checkpoints[-1] or keep(kept[-1], checkpoint):
                kept.append(checkpoint)
        self.checkpoints = kept

    def _judged(self, m: Measurement) -> Verdict:
        inertial = self._inertial
        if inertial and inertial.state:
            self.work += 0.6 + 0.4 * len(inertial.state.bank.hypotheses)
            for order in self.orders:
                if self.memory.ordered < order.start <= m.stamp:
                    self.memory = carried_out(order, inertial, self.memory)
        verdict, self.memory = self._judge.verdict(m, self.memory)
        return verdict

    def _save(self) -> None:
        time = self._model.time
        if time >= self.checkpoints[-1].time + _CHECKPOINT_SPACING and math.isfinite(time):
            self.checkpoints.append(Checkpoint(time, self.applied, self._model.state, self.memory))
