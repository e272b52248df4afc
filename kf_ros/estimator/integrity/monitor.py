"""Watch the leader's residuals, so that the challengers can sleep while those are calm."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kf_ros.estimator.integrity.gate import EXCLUDED, OUTLIER, threshold
from kf_ros.models.faults import Axes, Fault, Part, Wakes, axes_of, parts
from kf_ros.models.protocol import Innovation, Measurement, Model

ALARM, CALM = 1.0, 0.25  # levels

_MEMORY = 1.5  # s, of the mean residual
_OUTAGE = 3.0  # s without a measurement, after which those before it no longer count
_STAYS_AWAKE = 1.0  # s after an alarm
_AFTER_OUTAGE = 0.5
_MAX_GAIN = 0.3  # so that no single measurement raises an alarm
_CLIP = 5.0  # sigmas
_MEAN_SIGMAS = 4.0  # of the mean's own noise
_LEAST_MEAN = 1.2  # sigmas; real errors are not white, and stay this far off for a while
_MAX_POWER = 6.0  # mean squared residual, in sigmas
_MAX_STRAIN = 3.0  # sigmas by which a source's own error states are bent,
_MAX_RISE = 1.5  # and by which that exceeds its recent mean, over:
_STRAIN_MEMORY = 10.0  # s


class Residuals(NamedTuple):
    """The recent residuals of one part, in sigmas."""

    stamp: float = -math.inf
    mean: Sequence[float] = ()
    power: float = 0.0  # the mean of the largest square
    strain: float = 0.0  # its mean
    level: float = 0.0  # `ALARM` where the mean, the power or the strain is beyond chance
    calm_at: float = -math.inf
    passed_at: float = -math.inf  # when it last passed its gate
    first_miss: float = 0.0  # the size of the residual after that, in its own units
    resumed_at: float = -math.inf  # when its last outage ended

    @property
    def rejected(self) -> bool:
        """Whether the last one failed its gate."""
        return self.passed_at < self.stamp

    @property
    def after_outage(self) -> bool:
        """Whether none has passed its gate since the last outage."""
        return self.passed_at < self.resumed_at

    def forgotten(self) -> Residuals:
        """The same for another leader, whose residuals these were not."""
        return self._replace(mean=(0.0,) * len(self.mean), power=0.0, calm_at=self.stamp)

    def observed(
        self, stamp: float, sigmas: Sequence[float], strain: float, miss: float
    ) -> Residuals:
        """The same after one more. `miss` is its size if it failed the gate, and else zero."""
        before, mean, power, usual, _, calm_at, passed_at, first_miss, resumed_at = self
        if stamp - before > _OUTAGE or len(mean) != len(sigmas):
            mean, calm_at, resumed_at = (0.0,) * len(sigmas), stamp, stamp
        gain = min((stamp - before) / _MEMORY, _MAX_GAIN)
        means, worst, largest = [], 0.0, 0.0
        for old, value in zip(mean, sigmas, strict=True):
            clipped = _CLIP if value > _CLIP else -_CLIP if value < -_CLIP else value
            means.append(new := old + gain * (clipped - old))
            worst, largest = max(worst, new * new), max(largest, clipped * clipped)
        power += 0.5 * gain * (largest - power)
        limit = max(_LEAST_MEAN**2, _MEAN_SIGMAS**2 * gain / (2.0 - gain))
        usual += gain * _MEMORY / _STRAIN_MEMORY * (strain - usual)
        bent = min(strain / _MAX_STRAIN, max(strain - usual, 0.0) / _MAX_RISE)
        level = max(worst / limit, (power / _MAX_POWER) ** 2, bent**2)
        calm_at = stamp if level < CALM else calm_at
        first_miss = first_miss if self.rejected else miss
        passed_at = passed_at if miss else stamp
        return Residuals(
            stamp, means, power, usual, level, calm_at, passed_at, first_miss, resumed_at
        )


UNSEEN = Residuals()


class Alarm(NamedTuple):
    """Residuals that are beyond chance."""

    stamp: float
    calm_at: float
    axes: Axes
    heard: frozenset[Part]  # the parts that were being measured


class Monitor:
    """The leader's residuals, and which challengers they call for."""

    def __init__(self) -> None:
        self.residuals: Mapping[Part, Residuals] = {}  # replaced and never mutated
        self.alarm: Alarm | None = None  # one that came while the challengers slept
        self.awake_until = -math.inf
        self._awake, self._heard = Axes(0), frozenset[Part]()

    def wake(self, alarm: Alarm) -> None:
        """Keep the challengers awake until after an alarm, which may lie in the future."""
        self._awake = alarm.axes | self._awake if self.awake_until > alarm.stamp else alarm.axes
        self._heard = alarm.heard
        self.alarm, self.awake_until = None, max(self.awake_until, alarm.stamp + _STAYS_AWAKE)

    def watch(
        self, model: Model, m: Measurement, innovation: Innovation, outcomes: Mapping[str, str]
    ) -> None:
        """Note a measurement's residuals. Those of a part that is in use may raise an alarm."""
        residual, S = innovation.residual, innovation.S
        for part, names, rows in parts(m.components):
            sigmas = [residual[row] / math.sqrt(S.item(row, row)) for row in rows]
            outcome, miss = outcomes[part], 0.0
            if outcome == OUTLIER or (
                outcome == EXCLUDED
                and math.hypot(*sigmas) ** 2 > threshold(m.sensor.gate, len(rows))
            ):
                miss = math.hypot(*(residual[row] for row in rows))
            old = self.residuals.get(key := (m.sensor.name, part), UNSEEN)
            new = old.observed(m.stamp, sigmas, model.strain(m, names), miss)
            self.residuals = {**self.residuals, key: new}
            if new.level > ALARM and outcome != EXCLUDED:
                alarm = Alarm(m.stamp, new.calm_at, axes_of(part), frozenset(self._recent(m.stamp)))
                self.alarm = self.alarm or alarm
                if m.stamp < self.awake_until:
                    self.wake(alarm)

    def forget(self) -> None:
        """Start the means anew, for another leader."""
        self.residuals = {part: old.forgotten() for part, old in self.residuals.items()}

    def calls_for(self, fault: Fault, replaced: Sequence[Fault], now: float) -> bool:
        """Whether to try switching a fault on or off. It would replace these of the leader's."""
        # A part that is left out can raise no alarm, so the ways to take it back stay awake.
        if fault in replaced:
            return True
        takes_back = not fault.lasts and any(other.leaves_out for other in replaced)
        if not (takes_back or (now < self.awake_until and fault.axes & self._awake)):
            return False
        recent = self._recent(now)
        if fault.anchors:
            return any(recent[key].rejected for key in fault.subjects if key in recent)
        rejected = any(r.rejected for (_, part), r in recent.items() if axes_of(part) & fault.axes)
        shown = Wakes.ON_REJECTION if rejected else Wakes.ON_ALARM
        in_use = not fault.leaves_out or not fault.subjects.isdisjoint(self._heard)
        return bool(replaced) or (fault.wakes <= shown and in_use)

    def points_at(self, fault: Fault) -> bool:
        """Whether the residuals of a fault's own parts are raised."""
        return any(self.residuals.get(key, UNSEEN).level > CALM for key in fault.subjects)

    def discount(self, fault: Fault) -> float:
        """The share of its price that a fault costs now. After an outage, drift is expected."""
        own = (self.residuals.get(key, UNSEEN) for key in fault.subjects)
        return _AFTER_OUTAGE if fault.drifts and any(r.after_outage for r in own) else 1.0

    def _recent(self, now: float) -> dict[Part, Residuals]:
        return {key: r for key, r in self.residuals.items() if now - r.stamp < _OUTAGE}
