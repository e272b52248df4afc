"""Findings about the estimate itself: it is overconfident, or worse than the raw sensors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kf_ros.offline.evaluation.baselines import NAMES
from kf_ros.offline.outages import rms
from kf_ros.sensors.findings import Finding, Level
from kf_ros.settings.values import Array

HONEST = (0.4, 2.5)  # error over sigma
RATIOS = {
    "position": "error_over_sigma",
    "height": "vertical_error_over_sigma",
    "heading": "heading_error_over_sigma",
}
CODES = ("overconfident_estimate", "worse_than_raw")
SAME = 1.05  # errors within this ratio are a draw
_NEGLIGIBLE = 0.05  # m; added to every error in quadrature, so that millimetres decide nothing
_CLEAR, _CLEAR_SIGMAS = 1.1, 1.5  # a ratio, and its standard errors
_GROSS = 1.6  # a ratio that is clear even if a single outage makes it
_LEAST_OUTAGES = 3
_WORSE_THAN_RAW = {Level.FAULT: (1.5, 0.3), Level.WARNING: (1.15, 0.1)}  # ratio, and m


class Ratio(NamedTuple):
    """One RMS error over another, in the same outages."""

    value: float
    sigmas: float  # by how many standard errors the first is larger, outage by outage

    @classmethod
    def of(cls, errors: Array, others: Array) -> Ratio:
        """The ratio of `errors` to `others`. NaN, for no estimate, counts as a huge error."""
        a, b = (np.hypot(np.nan_to_num(e, nan=1e9), _NEGLIGIBLE) for e in (errors, others))
        logs = np.log(a / b)
        error = logs.std(ddof=1) / len(logs) ** 0.5 if len(logs) >= _LEAST_OUTAGES else math.inf
        return cls(rms(a) / rms(b), float(logs.mean() / max(error, 1e-9)))

    @property
    def inverse(self) -> Ratio:
        """The second over the first."""
        return Ratio(1.0 / self.value, -self.sigmas)

    @property
    def is_clearly_above_one(self) -> bool:
        """Whether the first error is larger by more than chance explains."""
        return self.value > _GROSS or (self.value > _CLEAR and self.sigmas > _CLEAR_SIGMAS)


def in_outages(
    figures: Mapping[str, Any], errors: Array, raw: Mapping[str, Array], span: tuple[float, float]
) -> list[Finding]:
    """The findings that the drift shows. `raw` holds each baseline's errors beside `errors`."""
    where = f"after {figures['length_s']:g} s without {figures['withheld']}"
    found = _overconfidence(figures, where, span)
    best = min(raw, key=lambda key: rms(raw[key]))
    if len(errors) >= _LEAST_OUTAGES and Ratio.of(errors, raw[best]).is_clearly_above_one:
        found += _loss(figures["rms_m"], rms(raw[best]), NAMES[best], where, span)
    return found


def against_truth(
    figures: Mapping[str, Mapping[str, Any]], span: tuple[float, float], doubtful: bool
) -> list[Finding]:
    """The findings that the truth shows. They are only warnings while that is `doubtful`."""
    where = "against the truth"
    found = _overconfidence(figures["estimate"], where, span)
    for name, (ours, theirs) in losses(figures).items():
        found += _loss(ours, theirs, name, where, span)
    return [f._replace(level=min(f.level, Level.WARNING)) if doubtful else f for f in found]


def losses(figures: Mapping[str, Mapping[str, Any]]) -> dict[str, tuple[float, float]]:
    """The raw sensors that are nearer the truth: the estimate's horizontal error, and theirs."""
    return {
        name: (row["estimate_rmse_m"], row["horizontal_rmse_m"])
        for name, row in figures.items()
        if row.get("estimate_rmse_m", 0.0) > SAME * row["horizontal_rmse_m"]
    }


def _overconfidence(
    figures: Mapping[str, Any], where: str, span: tuple[float, float]
) -> list[Finding]:
    ratios = {part: figures[key] for part, key in RATIOS.items() if figures.get(key, 0) > HONEST[1]}
    if not ratios:
        return []
    listed = " and ".join(f"{ratio:.1f} times in {part}" for part, ratio in ratios.items())
    text = f"the estimate is overconfident: {where}, its error exceeds its sigma {listed}"
    level = Level.WARNING if set(ratios) == {"height"} else Level.FAULT
    return [Finding("", "overconfident_estimate", level, text, {}, *span)]


def _loss(
    ours: float, theirs: float, name: str, where: str, span: tuple[float, float]
) -> list[Finding]:
    text = (
        f"the filter loses to {name}: {where}, it is {ours:.3g} m RMS off, against {theirs:.3g} m"
    )
    return [
        Finding("", "worse_than_raw", level, text, {}, *span)
        for level, (ratio, excess) in _WORSE_THAN_RAW.items()
        if ours > max(ratio * theirs, theirs + excess)
    ][:1]
