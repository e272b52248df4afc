"""A filter together with the faults that it supposes, and what its measurements have cost."""

from __future__ import annotations

import math
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kf_ros.models.faults import Fault, Part
from kf_ros.models.protocol import Measurement
from kf_ros.settings.values import Array

_STEP_MEMORY = 40.0  # s
_COASTING = 15.0  # s
NAMED = 20.0  # nats that believing a source would have cost
CONFIRMED = 3.0  # s; a shorter fault is not worth a finding, and its cause is seldom sure
_LEAST_PRICE = 1.5  # nats, for a fault in place of a dearer one


class Suspicion(NamedTuple):
    """A fault that is supposed."""

    since: float
    evidence: float = 0.0  # nats that doing without it would have cost


class Anchoring(NamedTuple):
    """The filter took a measurement's word."""

    fault: Fault
    measurement: Measurement
    size: float  # of the step, in the measurement's units
    growth: float  # of the residual since the gate first rejected it, per second
    after_outage: bool  # the sensor has not agreed with the filter since it came back


class Step(NamedTuple):
    """How far the leader has lately jumped to follow a sensor.

    Either the robot or the sensor has jumped. Both go on fusing alike, so no data will tell.
    """

    stamp: float = -math.inf
    offset: Array = np.zeros(6)  # from the pose to where it would be otherwise
    doubted: bool = False  # that pose may be the right one
    rate: Array = np.zeros(6)  # of the offset, if the velocity has jumped too

    def offset_at(self, now: float) -> Array:
        """The offset, which goes on growing for as long as a prediction is worth anything."""
        return self.offset + self.rate * min(now - self.stamp, _COASTING)

    def likelihood(self, now: float) -> float:
        """Of that pose, from 1 down: a sensor's step tends to end, so one that lasts is none."""
        return self.doubted * math.exp((self.stamp - now) / _STEP_MEMORY)

    def followed_by(self, step: Step, cause: Anchoring | None) -> Step:
        """The sum with one more step, which may well be the way back."""
        rate = step.rate * bool(cause and cause.fault.runs_off)
        if step.stamp - self.stamp < 2.0 * _STEP_MEMORY:
            offset = self.offset_at(step.stamp) + step.offset
            return Step(step.stamp, offset, self.doubted, rate)
        return Step(step.stamp, step.offset, bool(cause and not cause.after_outage), rate)


@dataclass
class Explanation:
    """The leader or a challenger. Its fields are replaced and never mutated."""

    state: Any  # the model's
    faults: Mapping[Fault, Suspicion] = field(default_factory=dict)
    left_out: frozenset[Part] = frozenset()
    misfit: float = 0.0  # nats that the measurements have cost
    prices: float = 0.0  # nats that its faults have cost
    pending: Fault | None = None  # a re-anchoring that waits for the next measurement
    anchoring: Anchoring | None = None  # the last one

    @property
    def total(self) -> float:
        """All that it has paid."""
        return self.misfit + self.prices

    @property
    def culprits(self) -> set[str]:
        """The sources that it blames."""
        return {fault.source for fault in self.faults}

    @property
    def doubted(self) -> set[str]:
        """Those, and the ones that their faults suspend."""
        return self.culprits | {source for source, _ in self.left_out}

    def rivals(self, leader: Explanation) -> bool:
        """Whether each of the two blames a source that the other does not."""
        ours, theirs = self.doubted, leader.doubted
        return bool(ours - theirs and theirs - ours)

    def confirmed(self, now: float) -> dict[Fault, Suspicion]:
        """Its faults that have lasted, and that it would have cost dearly to do without."""
        return {
            fault: suspicion
            for fault, suspicion in self.faults.items()
            if suspicion.evidence > NAMED and now - suspicion.since > CONFIRMED
        }

    def confirm(self, faults: Set[Fault], nats: float) -> None:
        """Count what doing without some of its faults has just cost."""
        self.faults = {
            fault: Suspicion(since, evidence + nats * (fault in faults))
            for fault, (since, evidence) in self.faults.items()
        }

    def replaced_by(self, fault: Fault) -> list[Fault]:
        """Those of its faults that `fault` would take the place of; itself, if it is one."""
        return [own for own in self.faults if own.subjects & fault.subjects]

    def price_of(self, faults: Set[Fault]) -> float:
        """Nats to suppose these faults in place of its own. A replacement pays the difference."""
        price = 0.0
        for fault in (fault for fault in faults if fault not in self.faults):
            paid = max((own.price.begin for own in self.replaced_by(fault)), default=0.0)
            price += max(fault.price.begin - paid, _LEAST_PRICE)
        return price
