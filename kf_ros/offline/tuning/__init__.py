"""Fit noise levels and delay to bags, and keep what holds on the data that was not fitted."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.outages import Windows
from kf_ros.offline.parallel import Workers
from kf_ros.offline.progress import Progress, no_progress, part_of
from kf_ros.offline.tuning import trials, validation
from kf_ros.offline.tuning.factors import changes_at, find_factors, plain
from kf_ros.offline.tuning.fit import fit
from kf_ros.offline.tuning.trials import Given, Recording, Sample
from kf_ros.settings import Settings, load
from kf_ros.settings.values import Array

__all__ = ["DEFAULT_SPAN", "tune"]

T = TypeVar("T")
DEFAULT_SPAN = 600.0  # s of each bag
_SURE = 2.0  # standard errors by which a value must differ from its start
_LEAST_CHANGE = 0.1  # of a sigma's logarithm
_LEAST_DELAY = 0.02  # s
_FAR_BELOW = 2.0  # a density this far under what the IMU shows has no effect at all
_DELAY_DOUBT = 0.3  # s; the prior under which the filter looks for the delay


def tune(
    paths: Sequence[Path],
    given: Given,
    workers: Workers,
    span: float = DEFAULT_SPAN,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """The result as plain data; `parameters` holds the starting ones with the changes.

    A bag that cannot be used is listed in `failed`. Raises `InputError` if none can.
    """
    settings = load(given)
    surveys = workers.run([partial(trials.survey, path, given, span) for path in paths])
    recordings = [survey for survey in surveys if isinstance(survey, Recording)]
    failed = {str(p): s for p, s in zip(paths, surveys, strict=True) if isinstance(s, InputError)}
    if not recordings:
        raise next(iter(failed.values()))
    progress(0.05)
    notes = list(dict.fromkeys(note for r in recordings for note in r.summary["notes"]))
    factors = find_factors(settings, recordings, notes)

    def run(positions: Sequence[Array]) -> list[Sample]:
        changes = [changes_at(factors, position) for position in positions]
        tasks = [[partial(trials.trial, r, change) for r in recordings] for change in changes]
        return [
            Sample(*map(np.concatenate, zip(*(trial.sample for trial in group), strict=True)))
            for group in _run_groups(workers, tasks)
        ]

    rows: dict[str, dict[str, Any]] = {}
    proposed: dict[str, Mapping[str, Any]] = {}
    raised: dict[str, float] = {}  # to what the filter was using anyway
    best: dict[str, Any] = {}
    if factors:
        position, sigma = fit(factors, run, part_of(progress, 0.05, 0.65))
        best = changes_at(factors, position, 3)
        sure = np.abs(position) > np.maximum(_SURE * sigma, _LEAST_CHANGE)
        for name in dict.fromkeys(factor.parameter for factor in factors):
            own = [i for i, factor in enumerate(factors) if factor.parameter == name]
            rows[name] = {"start": plain(factors[own[0]].start), "fitted": best[name]}
            if name.startswith("inertial."):
                shown, start = rows[name]["start"], getattr(settings.inertial, name.split(".")[-1])
                rows[name]["start"] = start
                if shown > _FAR_BELOW * start:
                    raised[name] = shown
            if sure[own].any():
                proposed[name] = changes_at([factors[i] for i in own], position[own], 3)
    for name, (start, delay, error) in _delays(settings, recordings, best, workers).items():
        rows[name] = {"start": start, "fitted": delay}
        if abs(delay - start) > max(_SURE * error, _LEAST_DELAY):
            proposed[name] = {name: delay}

    passes: list[tuple[Recording, Windows | None]] = [(r, w) for r in recordings for w in r.windows]
    passes += [(r, None) for r in recordings if not r.windows]
    done = 0.7

    def score(choices: Sequence[Given]) -> list[validation.Scores]:
        nonlocal done
        tasks = [
            [partial(trials.validate, r, {**raised, **c}, w) for r, w in passes] for c in choices
        ]
        before, done = done, done + (1.0 - done) / 2
        groups = _run_groups(workers, tasks, part_of(progress, before, done))
        return [validation.scores(group) for group in groups]

    chosen, before, after = validation.choose(proposed, score)
    if not len(before.drift):
        notes.append("no outage fits these bags, so the fit is validated by innovations alone")
    for name, row in rows.items():
        kept = "kept: it did no worse" if name in proposed else "kept: no sure difference"
        if name in raised:
            kept = f"raised to {raised[name]:g}, which the IMU shows"
        row["outcome"] = "changed" if name in chosen else kept
    changes = raised | {key: value for name in chosen for key, value in proposed[name].items()}
    return {
        "parameters": {**given, **changes},
        "changes": changes,
        "fitted": rows,
        "before": before.figures(),
        "after": after.figures(),
        "outages": len(before.drift),
        "bags": [str(r.path) for r in recordings],
        "failed": {path: str(error) for path, error in failed.items()},
        "notes": notes,
        "findings": [f for r in recordings for f in r.summary["findings"] if f["level"] == "fault"],
    }


def _run_groups(
    workers: Workers, groups: Sequence[Sequence[Callable[[], T]]], progress: Progress = no_progress
) -> list[list[T]]:
    results = []
    for result in workers.run([task for group in groups for task in group], progress):
        if isinstance(result, InputError):
            raise InputError(f"a trial failed: {result}")
        results.append(result)
    remaining = iter(results)
    return [[next(remaining) for _ in group] for group in groups]


def _delays(
    settings: Settings, recordings: Sequence[Recording], noise: Given, workers: Workers
) -> dict[str, tuple[float, float, float]]:
    """Each delay's start, estimate and error. A delay is a state, so the filter fits it."""
    receivers = [
        sensor
        for sensor in settings.sensors
        if settings.model == "inertial" and sensor.type in ("gnss", "gnss_velocity")
        if any(sensor.name in r.innovations for r in recordings)
    ]
    if not receivers:
        return {}
    changes = {**noise, **{f"{sensor.name}.delay_sigma": _DELAY_DOUBT for sensor in receivers}}
    (results,) = _run_groups(workers, [[partial(trials.trial, r, changes) for r in recordings]])
    delays = {}
    for sensor in receivers:
        name = f"{sensor.name}.delay"
        found = [(t.report[name], t.report[f"{name}_sigma"]) for t in results if name in t.report]
        if found:
            estimates, sigmas = np.array(found, dtype=float).T
            weights = 1.0 / np.maximum(sigmas, 1e-3) ** 2
            delay = round(float(np.clip(np.average(estimates, weights=weights), -0.5, 1.5)), 3)
            delays[name] = (sensor.delay, delay, float(weights.sum() ** -0.5))
    return delays
