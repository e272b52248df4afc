"""Reject outliers, but never for good: rejected measurements that agree with each other win."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kf_ros.estimator.tally import ACCEPTED
from kf_ros.models.protocol import Innovation, Measurement, Model
from kf_ros.settings.components import ANGLES, POSITION, VELOCITY

# How long rejected measurements must agree before they re-anchor the filter.
_PATIENCE = 3.0  # s; outlasts a multipath burst under a bridge
_SHORT_PATIENCE = 0.9  # s; after an outage, or when they only just miss, the filter is the suspect
_NEAR_MISS = 3.0  # of the gate
_MIN_RUN = 3  # measurements
_RUN_SPACING = 0.09  # s between those that are kept
_CURVATURE = 0.15  # of a run's drift: how far it may bend away from a straight line

# scipy's answers for the default gate. Importing it takes as long as replaying 40 s of data.
_USUAL_GATE = 0.9999
_USUAL_THRESHOLDS = (15.136705, 18.420681, 21.107513, 23.512742, 25.744832, 27.856341)

Part = tuple[str, tuple[str, ...]]  # a sensor and some of its components


class Verdict(NamedTuple):
    """What became of a measurement."""

    outcome: str  # `ACCEPTED`, or the reason for rejection
    innovation: Innovation  # of the whole measurement, before any re-anchoring
    jump: float = 0.0  # how far it re-anchored the filter, in its own units


class _Miss(NamedTuple):
    stamp: float
    residual: tuple[float, ...]
    over_gate: float


class Memory(NamedTuple):
    """The gate's own state, replaced and never mutated, so that it rewinds with the model's."""

    accepted: Mapping[tuple[str, str], float] = {}  # when, by sensor and component
    runs: Mapping[Part, tuple[_Miss, ...]] = {}


@lru_cache(maxsize=256)
def threshold(probability: float, components: int) -> float:
    """The chi-squared quantile."""
    if probability == _USUAL_GATE and components <= len(_USUAL_THRESHOLDS):
        return _USUAL_THRESHOLDS[components - 1]
    from scipy.special import chdtri

    return float(chdtri(components, 1.0 - probability)) if probability < 1.0 else math.inf


def judge(model: Model, m: Measurement, gate: float, memory: Memory) -> tuple[Verdict, Memory]:
    """Fuse `m`, or those parts of it that pass the gate, or re-anchor the model on it."""
    whole = model.fuse(m, threshold(gate, len(m.z)))
    if whole.accepted:
        return Verdict(ACCEPTED, whole), _accepted(memory, m)

    parts = _parts(m)
    refused, jump = [], 0.0
    for part in parts:
        limit = threshold(gate, len(part.z))
        innovation = model.fuse(part, limit) if len(parts) > 1 else whole
        if not innovation.accepted:
            key = (m.sensor.name, part.components)
            miss = _Miss(m.stamp, tuple(innovation.residual), innovation.nis / limit)
            run = _extended(memory.runs.get(key, ()), miss)
            drift = _drift(run, part) if _has_waited(run, part, memory) else None
            if drift is None:
                memory = memory._replace(runs={**memory.runs, key: run})
                refused.append(part)
                continue
            model.anchor(part, drift)
            jump = max(jump, math.hypot(*innovation.residual))
        memory = _accepted(memory, part)
    if not refused:
        return Verdict(ACCEPTED, whole._replace(accepted=True), jump), memory
    only_height = len(parts) > 1 and [part.components for part in refused] == [("z",)]
    return Verdict("outlier_height" if only_height else "outlier", whole, jump), memory


def _parts(m: Measurement) -> list[Measurement]:
    """Height and angles go wrong apart from the rest, and must not take it with them."""
    groups = [("z",), ("vz",), ANGLES[:2], ANGLES[2:]]
    groups.append(tuple(name for name in m.components if not any(name in g for g in groups)))
    return [m.only(group) for group in reversed(groups) if set(group) & set(m.components)]


def _accepted(memory: Memory, m: Measurement) -> Memory:
    name = m.sensor.name
    accepted = {**memory.accepted, **{(name, component): m.stamp for component in m.components}}
    runs = memory.runs and {
        key: run
        for key, run in memory.runs.items()
        if key[0] != name or not set(key[1]) & set(m.components)
    }
    return Memory(accepted, runs)


def _extended(run: tuple[_Miss, ...], miss: _Miss) -> tuple[_Miss, ...]:
    if run and miss.stamp - run[-1].stamp < _RUN_SPACING:
        return run
    run = (*run, miss)
    while len(run) > _MIN_RUN and miss.stamp - run[1].stamp >= _PATIENCE:
        run = run[1:]
    return run


def _has_waited(run: tuple[_Miss, ...], part: Measurement, memory: Memory) -> bool:
    if len(run) < _MIN_RUN:
        return False
    name, start = part.sensor.name, run[0].stamp
    # Another sensor that still agrees with the filter outvotes this one.
    rivals = set(part.components)
    if rivals & set(VELOCITY):
        rivals |= set(POSITION[:2])
    if any(
        other != name and component in rivals and stamp > start
        for (other, component), stamp in memory.accepted.items()
    ):
        return False
    last_accepted = memory.accepted.get((name, part.components[0]), -math.inf)
    suspect = start - last_accepted > _PATIENCE or run[0].over_gate < _NEAR_MISS
    return run[-1].stamp - start >= (_SHORT_PATIENCE if suspect else _PATIENCE)


def _drift(run: tuple[_Miss, ...], part: Measurement) -> float | None:
    """How fast the residuals grow, if they follow a line as those of a sound sensor would."""
    times = np.array([miss.stamp - run[0].stamp for miss in run])
    residuals = np.array([miss.residual for miss in run])
    if part.components[0] in ANGLES:
        residuals = np.unwrap(residuals, axis=0)
    times -= times.mean()
    residuals -= residuals.mean(axis=0)
    slope = times @ residuals / (times @ times)
    scatter = math.sqrt(np.square(residuals - np.outer(times, slope)).sum() / (len(run) - 2))
    sigma, speed = math.sqrt(part.R.trace()), math.hypot(*slope)
    if scatter > 3.0 * sigma + _CURVATURE * speed * (times[-1] - times[0]):
        return None
    noise = max(scatter, sigma if len(run) < 2 * _MIN_RUN else 0.0) / math.sqrt(times @ times)
    return speed if speed > 2.5 * noise else 0.0
