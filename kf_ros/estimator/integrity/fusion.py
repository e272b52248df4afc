"""Give measurements to one explanation, whose state is the model's meanwhile."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from kf_ros.estimator.integrity import likelihood
from kf_ros.estimator.integrity.explanation import Anchoring, Explanation
from kf_ros.estimator.integrity.gate import (
    ACCEPTED,
    EXCLUDED,
    NO_INNOVATION,
    OUTLIER,
    Verdict,
    threshold,
)
from kf_ros.estimator.integrity.monitor import UNSEEN, Monitor
from kf_ros.models.faults import WHOLE, Axes, Fault, axes_of, parts
from kf_ros.models.protocol import Innovation, Measurement, Model

_COMPARE_ONLY = -1.0  # a gate
_DRIFT_TIME = (1.0, 3.0)  # s; the least and the most in which a filter is taken to have drifted


class Fused(NamedTuple):
    """What an explanation made of a message."""

    verdict: Verdict
    compared: Measurement | None = None  # of which the verdict has the innovation


_IN_A_MEAN = Fused(Verdict(ACCEPTED, NO_INNOVATION))


def assume(
    model: Model, own: Explanation, stamp: float, reach: bool, monitor: Monitor | None
) -> None:
    """Do the model's periodic work up to `stamp`. The leader comes with the `monitor`."""
    for m in model.assumptions(stamp, reach):
        if (m.sensor.name, WHOLE) in own.left_out or model.screen(m):
            continue
        gate = threshold(m.sensor.gate, len(m.z))
        innovation = model.fuse(m, gate)
        if innovation.accepted and m.sensor.name in model.suspects:
            own.misfit += likelihood.of_an_assumption(innovation, gate)
            if monitor:
                outcome = ACCEPTED if innovation.nis < gate else OUTLIER
                monitor.watch(model, m, innovation, {WHOLE: outcome})


def give(
    model: Model, own: Explanation, message: Measurement, monitor: Monitor, leads: bool
) -> Fused:
    """Fuse the parts of a message that the explanation believes."""
    if (m := model.gathered(message)) is None:
        return _IN_A_MEAN
    assume(model, own, m.stamp, True, monitor if leads else None)
    name, mean = m.sensor.name, None if m is message else m
    if reason := model.screen(m):
        return Fused(Verdict(reason, NO_INNOVATION, mean))

    pieces = parts(m.components)
    outcomes = {part: EXCLUDED for part, _, _ in pieces if (name, part) in own.left_out}
    whole = model.fuse(m, _COMPARE_ONLY) if outcomes else None
    anchored = _anchor(model, own, own.pending, m, monitor) if own.pending else {}
    outcomes |= anchored
    if names := [n for part, names, _ in pieces if part not in outcomes for n in names]:
        innovation = _fuse(model, m.only(names) if outcomes else m, outcomes)
        whole = whole or innovation
    if anchored or not whole or len(whole.residual) != len(m.z):
        return Fused(Verdict(_outcome(outcomes), NO_INNOVATION, mean))
    if leads and name in model.suspects:
        monitor.watch(model, m, whole, outcomes)
    outcome = _outcome(outcomes)
    # Until its fault is confirmed, a part that fails the gate is no more than an outlier.
    if (
        outcome == EXCLUDED
        and whole.nis > threshold(m.sensor.gate, len(m.z))
        and not own.confirmed(m.stamp)
    ):
        outcome = OUTLIER
    return Fused(Verdict(outcome, whole, mean), m)


def _fuse(model: Model, m: Measurement, outcomes: dict[str, str]) -> Innovation:
    """Fuse all parts together, or else each that passes its own gate; and note their outcomes."""
    pieces = parts(m.components)
    innovation = model.fuse(m, threshold(m.sensor.gate, len(m.z)))
    for part, names, _ in pieces:
        passed = innovation.accepted or (
            len(pieces) > 1
            and model.fuse(m.only(names), threshold(m.sensor.gate, len(names))).accepted
        )
        outcomes[part] = ACCEPTED if passed else OUTLIER
    return innovation


def _anchor(
    model: Model, own: Explanation, fault: Fault, m: Measurement, monitor: Monitor
) -> dict[str, str]:
    """Take the word of the parts that have jumped, and give their outcomes."""
    jumped = {
        part: names
        for part, names, _ in parts(m.components)
        if (m.sensor.name, part) in fault.subjects
    }
    if not jumped:
        return {}
    m = m.only(sum(jumped.values(), ()))
    past = monitor.residuals.get((fault.source, next(iter(jumped))), UNSEEN)
    size = math.hypot(*model.fuse(m, _COMPARE_ONLY).residual)
    seconds = max(m.stamp - max(past.passed_at, past.resumed_at), _DRIFT_TIME[0])
    model.anchor(m, 2.0 * size / min(seconds, _DRIFT_TIME[1]) * fault.drifts)
    growth = (size - past.first_miss) / seconds
    own.pending = None
    own.anchoring = Anchoring(fault, m, size, growth, past.after_outage)
    return dict.fromkeys(jumped, ACCEPTED)


def _outcome(outcomes: Mapping[str, str]) -> str:
    """The outcome of a message, from those of its parts."""
    refused = {part: outcome for part, outcome in outcomes.items() if outcome != ACCEPTED}
    if len(refused) == 1 < len(outcomes) and axes_of(*refused) == Axes.VERTICAL:
        return "outlier_height"
    return min(refused.values(), default=ACCEPTED)
