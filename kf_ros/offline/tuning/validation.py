"""Which fitted values to keep, by held-out data and by outages."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_ros.offline.evaluation.accuracy import HONEST
from kf_ros.offline.outages import rms
from kf_ros.offline.tuning.fit import negative_log_likelihood
from kf_ros.offline.tuning.trials import Sample, Validation
from kf_ros.settings.values import Array

_ROUNDS = 3  # of putting one parameter back
_SAME_DRIFT = 1.005
_SAME_LIKELIHOOD = 0.002  # of an innovation
_FAR_OFF = 3.0  # innovations over their sigma, or its inverse
_FEW = 12  # outages; with fewer, a difference in drift is mostly chance
_MEDIAN_NORMAL = 0.6745  # of the size of a normal variable


class Scores(NamedTuple):
    """How one set of parameters did on all bags."""

    held_out: Sample
    drift: Array  # m, for each outage
    drift_held_out: NDArray[np.bool_]  # which of them
    error_over_sigma: float

    @property
    def innovation_over_sigma(self) -> float:
        """The median innovation over its sigma, scaled so that 1 is honest."""
        ratios = np.abs(self.held_out.residual / self.held_out.sigma)
        ratios = ratios[np.isfinite(ratios)]
        return float(np.median(ratios)) / _MEDIAN_NORMAL if len(ratios) else math.nan

    def figures(self) -> dict[str, float]:
        """The scores that are printed, as plain data."""
        each = negative_log_likelihood(self.held_out)
        each = each[np.isfinite(each)]
        return {
            "held_out_log_likelihood": -float(each.mean()) if len(each) else math.nan,
            "held_out_innovation_over_sigma": self.innovation_over_sigma,
            "held_out_drift_m": rms(self.drift[self.drift_held_out]),
            "drift_m": rms(self.drift),
            "drift_over_sigma": self.error_over_sigma,
        }


def scores(runs: Sequence[Validation]) -> Scores:
    """Pool the passes of one set of parameters."""
    drifts = [run.drift for run in runs if run.drift]
    return Scores(
        Sample(*map(np.concatenate, zip(*(run.held_out for run in runs), strict=True))),
        np.concatenate([np.zeros(0), *(drift.distance for drift in drifts)]),
        np.concatenate([run.drift_held_out for run in runs]),
        rms(np.concatenate([np.zeros((0, 2)), *(drift.error / drift.sigma for drift in drifts)])),
    )


def choose(
    proposed: Mapping[str, Mapping[str, Any]],
    score: Callable[[Sequence[Mapping[str, Any]]], list[Scores]],
) -> tuple[list[str], Scores, Scores]:
    """Which of the proposed changes to take, and the scores before and after."""
    known: dict[tuple[str, ...], Scores] = {}

    def try_out(choices: Sequence[tuple[str, ...]]) -> None:
        new = [choice for choice in dict.fromkeys(choices) if choice not in known]
        changes = [{k: v for name in c for k, v in proposed[name].items()} for c in new]
        known.update(zip(new, score(changes), strict=True))

    current: tuple[str, ...] = tuple(proposed)
    try_out([(), current])
    start = known[()]
    for _ in range(_ROUNDS):
        if not current:
            break
        fewer = [tuple(name for name in current if name != back) for back in current]
        try_out(fewer)
        sound = [choice for choice in fewer if choice and _is_no_worse(known[choice], start)]
        if _is_no_worse(known[current], start):
            sound = [choice for choice in sound if _is_likelier(known[choice], known[current])]
            if not sound:
                break
        if sound:
            current = max(sound, key=lambda choice: _gains(known[choice], start).sum())
        else:
            hopeful = [choice for choice in fewer if choice] or [()]
            current = min(hopeful, key=lambda choice: _shortfall(known[choice], start))
    if not _is_no_worse(known[current], start):
        current = ()
    return list(current), start, known[current]


def _gains(new: Scores, old: Scores) -> Array:
    gains = negative_log_likelihood(old.held_out) - negative_log_likelihood(new.held_out)
    return np.asarray(gains[np.isfinite(gains)])


def _is_surely_positive(values: Array) -> bool:
    return len(values) > 2 and bool(values.mean() > 2 * values.std(ddof=1) / len(values) ** 0.5)


def _is_likelier(new: Scores, old: Scores) -> bool:
    gains = _gains(new, old)
    return _is_surely_positive(gains) and bool(gains.mean() > _SAME_LIKELIHOOD)


def _dishonesty(m: Scores) -> float:
    ratio = m.error_over_sigma
    return max(HONEST[0] / ratio, ratio / HONEST[1], 1.0) if ratio > 0.0 else 1.0


def _shortfall(new: Scores, start: Scores) -> float:
    drift = rms(new.drift) / rms(start.drift) if start.drift.any() else 0.0
    gains = _gains(new, start)
    return drift - (min(float(gains.mean()), 0.0) if len(gains) else 0.0)


def _is_no_worse(new: Scores, start: Scores) -> bool:
    gains = _gains(new, start)
    if not len(gains) or _is_likelier(start, new) or _dishonesty(new) > _dishonesty(start):
        return False
    if not len(start.drift):
        return True
    growth = new.drift**2 - (_SAME_DRIFT * start.drift) ** 2
    if _is_surely_positive(growth[start.drift_held_out]):
        return False
    # Scaling Q and R alike mends the covariance and leaves the drift to chance. So a start that
    # is far off gives way unless it surely drifts less; a sound one only to a fit that drifts less.
    far_off = _dishonesty(start) > 1.0 or not 1 / _FAR_OFF < start.innovation_over_sigma < _FAR_OFF
    if far_off or len(growth) < _FEW:
        return not _is_surely_positive(growth)
    return bool(max(growth.sum(), growth[start.drift_held_out].sum()) <= 0.0)
