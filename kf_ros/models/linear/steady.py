"""When constant gains are right, and which one a message gets.

A message that is the next of the cycle gets its slot's gain and covariance. Any other takes a full
step from the covariance so far, and the filter rejoins the cycle where the covariances agree. So
jitter and drift, which reorder messages, cost a few full steps, and a fault as many as it needs.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from typing import NamedTuple

from kf_ros.models.linear.gains import Plan, Slot, solve
from kf_ros.models.linear.matrices import LinearSystem
from kf_ros.models.linear.schedule import JITTER, SETTLED, Rhythm, schedule_of, slowest_of
from kf_ros.models.protocol import Measurement
from kf_ros.settings.values import Array

_CONVERGED = 0.01  # of the variances, to leave the full filter
_REJOINED = 0.05  # the same, after messages that were only out of order
_MAX_EVENTS = 4096  # in a cycle, and fewer for a large model:
_MAX_NUMBERS = 1_000_000  # in the covariances of a cycle: 8 MB
_WORK = 4  # events of a cycle that are solved for each message that arrives
_REPLAN_CYCLES = 5  # of the slowest sensor, and at least:
_REPLAN_TIME = 2.0  # s
_LATENESS_MEMORY = 0.95  # per message
_CONVERGING = "converging after: "
_DELIVERY = 0.25  # s that a message may be on its way before diagnostics call it missed


class Cadence(NamedTuple):
    """Where the filter stands in the sensors' cycle. It rewinds with the state."""

    rhythms: Mapping[str, Rhythm] = {}
    plan: Plan | None = None  # None: the full filter runs
    slot: int | None = None  # that the last message took; None while they are out of order
    on_plan: float = -math.inf  # when a message last took a slot
    cause: str = "start-up"  # of the full filter

    def upset(self, cause: str) -> Cadence:
        """Back to the full filter."""
        return Cadence(self.rhythms, cause=cause)


class Usage(NamedTuple):
    """How many updates took a constant gain, and why the others did not. It rewinds too."""

    constant: int = 0
    full: Mapping[str, int] = {}

    def after(self, reason: str) -> Usage:
        """With one more update: a full one for this reason, or a constant one if there is none."""
        if not reason:
            return Usage(self.constant + 1, self.full)
        return Usage(self.constant, {**self.full, reason: self.full.get(reason, 0) + 1})

    def shares(self) -> dict[str, float]:
        """Named for diagnostics. They add up to 1."""
        total = max(self.constant + sum(self.full.values()), 1)
        full = {f"full_share/{reason}": count / total for reason, count in self.full.items()}
        return {"steady_state_share": self.constant / total, **full}


class Steady:
    """Plans gains for the rhythms that it sees, and hands them out."""

    def __init__(self, system: LinearSystem) -> None:
        self._system, self._sensors = system, _enabled(system)
        self._plan: Plan | None = None
        self._solver: Generator[None, None, Plan | str] | None = None
        self._planned, self._refusal = -math.inf, ""
        self._newest = dict.fromkeys(self._sensors, -math.inf)
        self._head = -math.inf
        self._lateness = dict.fromkeys(self._sensors, 0.0)  # s behind the other sensors

    def serves(self, system: LinearSystem) -> bool:
        """Whether the gains for this system are those for `system`."""
        return self._sensors == _enabled(system) and self._system.equals(system)

    def expected(self, cadence: Cadence, m: Measurement, gap: int) -> Slot | None:
        """The slot of `m`, which comes `gap` quanta after the last, if it is the cycle's next."""
        plan = cadence.plan
        if plan is None or plan is not self._plan or cadence.slot is None:
            return None
        slot = plan.slots[(cadence.slot + 1) % len(plan.slots)]
        if (
            slot.sensor != m.sensor.name
            or abs(gap - slot.gap) * self._system.quantum > plan.schedule.slack
            or cadence.rhythms[slot.sensor].fault(m)
        ):
            return None
        return slot

    def follow(
        self, cadence: Cadence, m: Measurement, slot: Slot | None, P: Array
    ) -> tuple[Cadence, Array]:
        """Note an accepted message that left P. Also gives the covariance to go on with."""
        name, stamp = m.sensor.name, m.stamp
        if name not in self._newest:
            return cadence.upset(f"{name} was disabled"), P
        if stamp > self._newest[name]:
            self._newest[name], self._head = stamp, max(self._head, stamp)
            self._lateness[name] = max(self._head - stamp, _LATENESS_MEMORY * self._lateness[name])
        before = cadence.rhythms.get(name)
        fault = before.fault(m) if before and not slot else ""
        rhythm = before.after(m, not fault) if before else Rhythm(stamp, m.components, m.R)
        rhythms = {**cadence.rhythms, name: rhythm}
        plan, cause = cadence.plan, cadence.cause
        if slot and plan and cadence.slot is not None:
            index = (cadence.slot + 1) % len(plan.slots)
            if index or _fits(plan, rhythms):
                return Cadence(rhythms, plan, index, stamp, cause), P
            return Cadence(rhythms, cause="a sensor changed its rate"), P

        if fault and before and before.intervals >= SETTLED:
            plan, cause = None, f"{name} {fault}"
        elif plan and (lapse := self._lapse(cadence._replace(rhythms=rhythms), stamp)):
            plan, cause = None, lapse
        if self._is_regular(rhythms, stamp):
            if plan is None:
                self._work(rhythms, name, stamp)
            if (found := self._plan) and _fits(found, rhythms):
                elapsed = stamp - rhythms[found.schedule.slowest].stamp
                joined = found.find(name, elapsed, P, _REJOINED if plan else _CONVERGED)
                if joined is not None:
                    return Cadence(rhythms, found, joined, stamp, cause), found.slots[joined].P
        return Cadence(rhythms, plan, None, cadence.on_plan, cause), P

    def hindrance(self, cadence: Cadence, now: float) -> str:
        """Why the full filter runs; empty if it does not."""
        if cadence.plan:
            return self._lapse(cadence, now)
        for name in self._sensors:
            if name not in cadence.rhythms or not cadence.rhythms[name].period:
                return f"start-up: the rate of {name} is not known yet"
        return self._overdue(cadence.rhythms, now) or (self._refusal or _CONVERGING + cadence.cause)

    def why_full(self, before: Cadence, after: Cadence, now: float) -> str:
        """Why the update between these two cadences took no constant gain."""
        if before.plan and after.plan:
            return "jitter or drift put a message out of its place in the cycle"
        return self.hindrance(after._replace(plan=None), now).removeprefix(_CONVERGING)

    def _lapse(self, cadence: Cadence, now: float) -> str:
        """Why the cadence's plan no longer holds; empty if it does."""
        if cadence.plan is not self._plan or cadence.plan is None:
            return "the parameters changed"
        if overdue := self._overdue(cadence.rhythms, now):
            return overdue
        patience = 2.0 * cadence.plan.schedule.length + max(self._lateness.values())
        lost = cadence.slot is None and now - cadence.on_plan > patience
        return "the sensors' timing shifted" if lost else ""

    def _overdue(self, rhythms: Mapping[str, Rhythm], now: float) -> str:
        # All sensors may be this far behind the clock, and one of them further.
        allowance = min(max(now - self._head, 0.0), _DELIVERY)
        for name in self._sensors:
            rhythm = rhythms[name]
            wait = (1.0 + JITTER) * rhythm.period + self._lateness[name] + allowance
            if now - rhythm.stamp > wait:
                return f"{name} missed its schedule, or a message was rejected"
        return ""

    def _is_regular(self, rhythms: Mapping[str, Rhythm], now: float) -> bool:
        return all(
            (rhythm := rhythms.get(name))
            and rhythm.streak >= SETTLED
            and now - rhythm.stamp <= (1.0 + JITTER) * rhythm.period
            for name in self._sensors
        )

    def _work(self, rhythms: Mapping[str, Rhythm], sensor: str, stamp: float) -> None:
        """Start on a plan when one is due, and do a share of the work."""
        if self._solver is None:
            rhythms = {name: rhythms[name] for name in self._sensors}
            wait = max(_REPLAN_TIME, _REPLAN_CYCLES * rhythms[sensor].period)
            if sensor != slowest_of(rhythms) or stamp < self._planned + wait:
                return
            self._planned = stamp
            limit = min(_MAX_EVENTS, _MAX_NUMBERS // len(self._system.names) ** 2)
            schedule = schedule_of(rhythms, limit)
            if isinstance(schedule, str):
                self._refusal = schedule
                return
            self._solver = solve(self._system, schedule)
        try:
            for _ in range(_WORK):
                next(self._solver)
        except StopIteration as done:
            failed = isinstance(done.value, str)
            self._plan, self._refusal = (None, done.value) if failed else (done.value, "")
            self._solver = None


def _enabled(system: LinearSystem) -> tuple[str, ...]:
    return tuple(sensor.name for sensor in system.settings.sensors if sensor.enabled)


def _fits(plan: Plan, rhythms: Mapping[str, Rhythm]) -> bool:
    return all(rhythms[name].is_like(then) for name, then in plan.schedule.rhythms.items())
