"""Whether a choice stays, by the replays with it and without it."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np

from kf_ros.offline import table
from kf_ros.offline.check.trials import Trial
from kf_ros.offline.evaluation.accuracy import HONEST, SAME, Ratio
from kf_ros.offline.evaluation.passes import Drifts
from kf_ros.offline.outages import rms
from kf_ros.sensors.findings import Finding, Level
from kf_ros.settings.values import Array

_LARGE = 1.12  # a ratio of drift that counts, however few outages make it
_LIKELY = 1.0  # standard errors, by which a ratio above `SAME` counts
_FAR = 1e9  # m; stands for no estimate
_MUCH = 1.3  # a ratio of anything but the drift that counts as a difference
_SOONER = 5.0  # s more with a ready heading
# The warnings that say that sensors disagree. The others are about one sensor's messages.
_DISAGREEMENTS = {"excluded", "undecided", "outliers", "inconsistent", "re_anchored"}


class Burden(enum.Enum):
    """The burden of proof: what a choice must show in order to stay."""

    PRESUMED = "other evidence is for it, so only clearly more drift speaks against it"
    HARMLESS = "it mends a fault or states a measured value, and must do no harm"
    SENSOR = "it must gain something; if the bag cannot be scored, it must bring no fault"
    GAIN = "it must gain something"
    CLEAR_GAIN = "it must clearly lower the drift"


class Outcome(NamedTuple):
    """The decision, and its reason as a phrase."""

    kept: bool
    text: str
    drift_with: float = math.nan  # m; NaN if the bag cannot be scored
    drift_without: float = math.nan


def compared(without: Trial, with_it: Trial, burden: Burden) -> Outcome:
    """The outcome for the choice that makes `without` into `with_it`."""
    concern = _new_concern(without, with_it)
    fault = concern if concern and concern.level == Level.FAULT else None
    if not (without.drifts and with_it.drifts):
        if fault:
            return Outcome(False, f"with it, {fault.text}")
        kept = burden in (Burden.PRESUMED, Burden.HARMLESS, Burden.SENSOR)
        return Outcome(kept, "this bag cannot show what it does to the drift")
    new, old = with_it.drifts, without.drifts
    kept, why = _decision(without, with_it, new, old, burden, concern)
    drift = f"drift {_metres(new.rms)} with it, {_metres(old.rms)} without"
    return Outcome(kept, f"{drift}; {why}" if why else drift, new.rms, old.rms)


def _decision(
    without: Trial,
    with_it: Trial,
    new: Drifts,
    old: Drifts,
    burden: Burden,
    concern: Finding | None,
) -> tuple[bool, str]:
    """Whether to keep it, and the reason if that is not plain from the drift."""
    loss = Ratio.of(new.level.distance, old.level.distance)
    gain = _gain(new.level.distance, old.level.distance)
    if loss.is_clearly_above_one or gain.is_clearly_above_one:
        return not loss.is_clearly_above_one, ""
    if new.error_over_sigma > max(HONEST[1], _MUCH * old.error_over_sigma):
        return False, f"with it, errors are {new.error_over_sigma:.1f} times the sigma"
    draw = "that is no clear difference"
    if loss.inverse.value > _LARGE and gain.value <= SAME:
        draw = "a single outage makes that difference"
    if concern and concern.level == Level.FAULT:
        return False, f"{draw}, and with it, {concern.text}"
    if burden in (Burden.PRESUMED, Burden.CLEAR_GAIN):
        return burden is Burden.PRESUMED, draw
    if _is_likely(loss):
        return False, ""
    if concern and burden is not Burden.HARMLESS:
        return False, f"{draw}, and with it, {concern.text}"
    if _is_likely(gain):
        return True, ""
    other = _other_gain(without, with_it, new, old)
    return bool(other) or burden is Burden.HARMLESS, other or draw


def _gain(errors: Array, before: Array) -> Ratio:
    """`before` over `errors`, without the outage that favours `errors` most.

    Drift has a heavy tail, so one outage can halve an RMS by luck. It may show harm, but no gain.
    """
    saved = np.nan_to_num(before, nan=_FAR) ** 2 - np.nan_to_num(errors, nan=_FAR) ** 2
    best = int(np.argmax(saved))
    return Ratio.of(np.delete(before, best), np.delete(errors, best))


def _is_likely(ratio: Ratio) -> bool:
    return ratio.value > _LARGE or (ratio.value > SAME and ratio.sigmas > _LIKELY)


def _new_concern(without: Trial, with_it: Trial) -> Finding | None:
    """The most severe fault or disagreement that only the run with the choice has."""
    known = {(f.sensor, f.code) for f in without.inspection.findings if f.level > Level.NOTE}
    new = [
        finding
        for finding in with_it.inspection.findings
        if finding.level == Level.FAULT or finding.code in _DISAGREEMENTS
        if (finding.sensor, finding.code) not in known
    ]
    return max(new, key=lambda finding: finding.level, default=None)


def _other_gain(without: Trial, with_it: Trial, new: Drifts, old: Drifts) -> str:
    """What a choice gains beside the horizontal drift; empty if nothing.

    Noisy fixes hide a gain in drift. It then shows as a smaller sigma that is still honest.
    """
    if old.error_over_sigma > max(HONEST[1], _MUCH * new.error_over_sigma):
        return f"errors fall from {old.error_over_sigma:.1f} to {new.error_over_sigma:.1f} sigma"
    (ready, sigma), (was_ready, was_sigma) = _heading(with_it), _heading(without)
    if ready > was_ready + _SOONER:
        return f"the heading is ready for {ready - was_ready:.0f} s more"
    figures = []
    if _gain(np.abs(new.height_error), np.abs(old.height_error)).is_clearly_above_one:
        figures += [("drift in height", rms(new.height_error), rms(old.height_error), " m")]
    if new.error_over_sigma < max(1.0, _LARGE * old.error_over_sigma):  # the errors bear it out
        figures += [
            ("sigma after an outage", rms(new.own_sigma), rms(old.own_sigma), " m"),
            ("heading's sigma", sigma, was_sigma, "°"),
        ]
    for what, now, before, unit in figures:
        if before > _MUCH * now:
            return f"the {what} falls from {before:.2g}{unit} to {now:.2g}{unit}"
    return ""


def _heading(trial: Trial) -> tuple[float, float]:
    """The seconds for which the heading is ready, and its median sigma then, in degrees."""
    rows = trial.inspection.trace.rows
    if not (ready := rows[:, table.HEADING_READY] > 0).any():
        return 0.0, math.nan
    sigma = math.degrees(np.median(rows[ready, table.SIGMA_YAW]))
    return float(ready.mean() * np.ptp(rows[:, table.T])), sigma


def _metres(error: float) -> str:
    return f"{error:.2f} m" if math.isfinite(error) else "unknown"
