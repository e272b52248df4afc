"""The rule: a leader and its challengers pay for each measurement, and the cheapest leads.

This is the Viterbi recursion of a jump-Markov system, kept to the leader's neighbours.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from kf_ros.estimator.integrity import fusion, likelihood
from kf_ros.estimator.integrity.explanation import Explanation, Step, Suspicion
from kf_ros.estimator.integrity.gate import ACCEPTED, Verdict
from kf_ros.estimator.integrity.likelihood import Fit
from kf_ros.estimator.integrity.monitor import UNSEEN, Alarm, Monitor
from kf_ros.models.faults import Fault, Part, parts
from kf_ros.models.geometry import ZERO, add, yaw_between
from kf_ros.models.protocol import Measurement, Model

LEAD = 1.0  # nats by which a challenger must win, so that the output does not flicker
SLACK = 2.0  # nats that it may lose before it restarts, since a filter's gain comes late
WIDE_SLACK = 10.0  # nats, for a rival, and for one that pays to find again what it has forgotten
_ROUND = 0.1  # s between two comparisons
_LONGEST_ROUND = 3.0  # s; nobody pays for a longer silence
_INDEPENDENT = 0.1  # s; measurements that come faster share their errors, and so their weight
_RECORD_GAIN = 0.3  # of what a believer has lately paid, for each measurement
_UNTRIED = 1.0  # nats that a new believer must do better

Key = frozenset[Fault]  # of an explanation: its faults, and the event that it began with
T = TypeVar("T")


class Contest:
    """Between its calls, the model's state is the leader's."""

    def __init__(self, model: Model) -> None:
        self.leader = Explanation(model.state)
        self.challengers: dict[Key, Explanation] = {}
        self.monitor = Monitor()
        self.contested_at = -math.inf  # when the leader last changed or supposed a fault
        self.yaw_offset = 0.0  # makes the leader's `yaw_corrected` count the changes of leader
        self.step = Step()
        self.frugal = False  # the computer is too slow for all the challengers
        self._model = model
        self._records: Mapping[Part, Mapping[Key, float]] = {}
        self._weighed_at = -math.inf

    def copy(self) -> Contest:
        """A checkpoint, or a contest that goes on from one."""
        other = _copied(self)
        other.leader, other.monitor = _copied(self.leader), _copied(self.monitor)
        other.challengers = {key: _copied(c) for key, c in self.challengers.items()}
        return other

    def restart(self) -> None:
        """Go on from the model's state, with no challenger and no fault."""
        self._model.suppose((), None)
        self.leader, self.challengers, self.monitor = Explanation(self._model.state), {}, Monitor()
        self.step = Step()

    def wake(self, alarm: Alarm, since: float) -> None:
        """Start the challengers that an alarm calls for. The contest is at the earlier `since`."""
        self._model.state = self.leader.state
        self.monitor.wake(alarm)
        self._start_challengers(since)

    def advance(self, horizon: float) -> None:
        """Let each explanation do the model's periodic work."""
        model = self._model
        for own in (*self.challengers.values(), self.leader):
            model.state = own.state
            fusion.assume(model, own, horizon, False, self.monitor if own is self.leader else None)
            own.state = model.state
        self._weigh()

    def take(self, m: Measurement) -> Verdict:
        """Give a measurement to each explanation. The verdict is the leader's."""
        model, name = self._model, m.sensor.name
        if not self.challengers:
            verdict, _ = fusion.give(model, self.leader, m, self.monitor, True)
            self.leader.state = model.state
            self._weigh()
            return verdict
        heard = self.monitor.residuals.get((name, parts(m.components)[0][0]), UNSEEN).stamp
        seen: dict[str, dict[Key, Fit]] = defaultdict(dict)
        for key, own in self._everyone().items():
            model.state = own.state
            verdict, compared = fusion.give(model, own, m, self.monitor, own is self.leader)
            own.state = model.state
            if compared:
                for part, fit in likelihood.fits(
                    compared, verdict.innovation, own.left_out
                ).items():
                    seen[part][key] = fit
        for part, fits in seen.items():
            self._charge((name, part), fits, min((m.stamp - heard) / _INDEPENDENT, 1.0))
        self._weigh()
        return verdict

    def force(self, m: Measurement) -> Verdict:
        """Take a measurement's word on the user's authority, which ends all doubt."""
        fusion.assume(self._model, self.leader, m.stamp, True, None)
        innovation = self._model.anchor(m, 0.0)
        self.restart()
        return Verdict(ACCEPTED, innovation)

    def carry_over(self, old: Contest) -> None:
        """Take the place of another contest, whose leader has been published until now."""
        turn = self._parting_from(old.leader)[1]
        self.yaw_offset = old.yaw_offset + turn

    def _parting_from(self, old: Explanation) -> tuple[Step, float]:
        """The step from an old leader to this one, and how much of its turn `yaw_corrected`
        misses."""
        model, stamp = self._model, self._model.time
        model.state = old.state
        before = model.estimate_at(stamp)
        model.state = self.leader.state
        if not (before and (after := model.estimate_at(stamp))):
            return Step(stamp), 0.0
        turn = yaw_between(before.orientation, after.orientation)
        offset = np.array([*add(before.position, after.position, -1.0), 0.0, 0.0, -turn])
        rate = np.array([*add(before.velocity_map, after.velocity_map, -1.0), *ZERO])
        return Step(stamp, offset, rate=rate), turn - (after.yaw_corrected - before.yaw_corrected)

    def _everyone(self) -> dict[Key, Explanation]:
        """The challengers, and last the leader."""
        return self.challengers | {frozenset(self.leader.faults): self.leader}

    def _charge(self, part: Part, fits: Mapping[Key, Fit], weight: float) -> None:
        """Charge everyone for a part. Its best believer is the one that has paid least before:
        to choose by this measurement would favour those who leave it out."""
        known = self._records.get(part, {})
        records = {k: known.get(k, fit.cost + _UNTRIED) for k, fit in fits.items() if fit.believed}
        if not records:
            return
        best = fits[min(records, key=records.__getitem__)]
        records = {key: old + _RECORD_GAIN * (fits[key].cost - old) for key, old in records.items()}
        self._records = {**self._records, part: records}
        for key, own in self._everyone().items():
            own.misfit += weight * best.charge(fits.get(key))

    def _weigh(self) -> None:
        """One round: the cheapest leads, and those that are too far behind restart from it."""
        now = self._model.time
        if not (seconds := now - self._weighed_at) >= _ROUND:
            return
        self._weighed_at = now
        if self.challengers or self.leader.faults or now < self.monitor.awake_until:
            for key, own in self._everyone().items():
                own.prices += min(seconds, _LONGEST_ROUND) * sum(f.price.per_second for f in key)
            self._change_leader(now)
            self._drop_losers(now)
            if not self.monitor.alarm:  # or else they start in a lane of their own
                self._start_challengers(now)

    def _change_leader(self, now: float) -> None:
        old = self.leader
        totals = {key: c.total for key, c in self.challengers.items() if not c.pending}
        if min(totals.values(), default=math.inf) < old.total - LEAD:
            self.leader = self.challengers.pop(key := min(totals, key=totals.__getitem__))
            self.challengers.pop(frozenset(self.leader.faults), None)
            # After an event both have the same faults, so the old leader takes the winner's place.
            same = self.leader.faults.keys() == old.faults.keys()
            self.challengers[key if same else frozenset(old.faults)] = old
            step, turn = self._parting_from(old)
            self.yaw_offset += turn
            if (anchoring := self.leader.anchoring) is not old.anchoring:
                self.step = self.step.followed_by(step, anchoring)
            self.monitor.forget()
        if self.leader.faults or self.leader is not old:
            self.contested_at = now

    def _drop_losers(self, now: float) -> None:
        """Drop each challenger for which a fresh start from the leader would be cheaper, and
        on a slow computer each loser that it would not start."""
        leader, held = self.leader, frozenset(self.leader.faults)
        at_issue = bool(held) or now < self.monitor.awake_until
        for key, challenger in list(self.challengers.items()):
            slow = challenger.rivals(leader) or any(f.reopens or f.drifts for f in key)
            behind = challenger.total - leader.total
            if behind > leader.price_of(key) + at_issue * (WIDE_SLACK if slow else SLACK):
                del self.challengers[key]
                if key < held:
                    leader.confirm(held - key, behind)
            elif self.frugal and behind > 0.0 and not all(map(self.monitor.points_at, key - held)):
                del self.challengers[key]

    def _start_challengers(self, now: float) -> None:
        """A challenger is the leader with one fault switched on, or off again."""
        model, leader, held = self._model, self.leader, frozenset(self.leader.faults)
        for fault in model.faults:
            replaced = leader.replaced_by(fault)
            key = held.difference(replaced) | ({fault} - held)
            if key in self.challengers or not self.monitor.calls_for(fault, replaced, now):
                continue
            if self.frugal and not (fault in replaced or self.monitor.points_at(fault)):
                continue
            suspicion = min((leader.faults[other] for other in replaced), default=Suspicion(now))
            faults = {f: leader.faults.get(f, suspicion) for f in key if f.lasts}
            model.suppose(faults, fault if fault in key else None)
            self.challengers[key] = Explanation(
                model.state,
                faults,
                frozenset().union(*(f.left_out for f in faults)),
                leader.misfit,
                leader.prices + leader.price_of(key) * self.monitor.discount(fault),
                fault if fault.anchors else None,
                leader.anchoring,
            )
            model.state = leader.state


def _copied(original: T) -> T:
    """A shallow copy, in a fifth of the time that `copy.copy` takes."""
    other = object.__new__(type(original))
    other.__dict__.update(original.__dict__)
    return other
