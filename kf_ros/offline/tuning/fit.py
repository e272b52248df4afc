"""Maximum likelihood of the innovations, by Fisher scoring.

One trial for each factor gives the slope of every innovation and of its sigma, and those give both
the gradient and the curvature. So a handful of steps serve where a simplex would take hundreds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear

from kf_ros.offline.progress import Progress
from kf_ros.offline.tuning.factors import NoiseFactor
from kf_ros.offline.tuning.trials import Sample
from kf_ros.settings.values import Array

# Innovations are taken as Student's t, so that a few outliers cannot decide. For normal ones its
# best scale is a little under their sigma.
_DEGREES, _SCALE = 8.0, 0.91
_PRIOR = 2.0  # sigma of a factor's position; holds still what the data says nothing about
_COARSE = ((1, 1), (6, 1), (36, 1), (1, 6), (6, 6), (1 / 6, 1 / 6))  # on the sigmas of R and of Q
_PROBE = 0.15  # the change of position that measures a slope
_STRIDE = 1.3  # the most that one step moves a factor
_LENGTHS = ((1.0, 2.0), (0.5, 0.2))  # of a step; the second pair if neither of the first gains
_MAX_STEPS = 10
_SETTLED = 1.0  # gain in log likelihood


class Fit(NamedTuple):
    """The factors' best position, and its standard errors."""

    position: Array
    sigma: Array


def negative_log_likelihood(sample: Sample) -> Array:
    """The negative log likelihood of each innovation, less a constant."""
    squared = np.square(sample.residual / (_SCALE * sample.sigma))
    return np.asarray(np.log(sample.sigma) + (_DEGREES + 1) / 2 * np.log1p(squared / _DEGREES))


def fit(
    factors: Sequence[NoiseFactor],
    run: Callable[[Sequence[Array]], list[Sample]],
    progress: Progress,
) -> Fit:
    """The maximum-likelihood position. `run` returns the innovations at several positions."""
    lowest, highest = np.array([(factor.lowest, factor.highest) for factor in factors]).T
    position, here = _coarse_start(factors, run, lowest, highest)
    information = np.eye(len(factors)) / _PRIOR**2
    for step in range(_MAX_STEPS):
        probes = np.where(position + _PROBE <= highest, _PROBE, -_PROBE)
        gradient, information = _score(here, run(list(position + np.diag(probes))), probes)
        gradient += position / _PRIOR**2
        information += np.eye(len(factors)) / _PRIOR**2
        root = cholesky(information)
        # A variance is nearly linear in the variances that cause it, so the step is taken in those.
        room = np.maximum(lowest - position, -_STRIDE), np.minimum(highest - position, _STRIDE)
        bounds = [np.expm1(2 * limit) / 2 for limit in room]
        move = lsq_linear(root, -solve_triangular(root, gradient, trans="T"), bounds, "bvls").x
        if -gradient @ move - 0.5 * move @ information @ move < _SETTLED / 2:
            break
        for lengths in _LENGTHS:
            moves = [np.clip(length * np.log1p(2 * move) / 2, *room) for length in lengths]
            candidates = list(position + np.array(moves))
            samples = run(candidates)
            gains = [
                np.nansum(negative_log_likelihood(here) - negative_log_likelihood(sample))
                + (position @ position - candidate @ candidate) / (2 * _PRIOR**2)
                for candidate, sample in zip(candidates, samples, strict=True)
            ]
            best = int(np.argmax(gains))
            if gains[best] > 0.0:
                break
        if gains[best] > 0.0:
            position, here = candidates[best], samples[best]
        if gains[best] < _SETTLED:
            break
        progress(1.0 - math.exp(-0.4 * (step + 1)))
    return Fit(position, np.sqrt(np.linalg.inv(information).diagonal()))


def _coarse_start(
    factors: Sequence[NoiseFactor],
    run: Callable[[Sequence[Array]], list[Sample]],
    lowest: Array,
    highest: Array,
) -> tuple[Array, Sample]:
    """The best of a few far-apart positions. A filter that is far too sure has no useful slope."""
    sensor = np.array([factor.parameter.endswith(".R") for factor in factors])
    process = ~sensor & [not factor.parameter.endswith("_bias") for factor in factors]
    tries = [np.log(r) * sensor + np.log(q) * process for r, q in _COARSE]
    positions = list(np.unique(np.clip(tries, lowest, highest), axis=0))
    samples = run(positions)
    costs = [
        np.nanmean(each) * each.size + position @ position / (2 * _PRIOR**2)
        if np.isfinite(each := negative_log_likelihood(sample)).any()
        else math.inf
        for position, sample in zip(positions, samples, strict=True)
    ]
    best = int(np.argmin(costs))
    return positions[best], samples[best]


def _score(here: Sample, probed: Sequence[Sample], probes: Array) -> tuple[Array, Array]:
    """The gradient of the summed `negative_log_likelihood`, and the Fisher information."""
    scale = _SCALE * here.sigma
    u = np.nan_to_num(here.residual / scale)
    # A filter that takes another turn somewhere (a standstill, a heading) has no slope there.
    reach = 2 * _PROBE * (1.0 + np.abs(u))
    shift = np.clip([(p.residual - here.residual) / scale for p in probed], -reach, reach)
    growth = np.clip([np.log(p.sigma / here.sigma) for p in probed], -2 * _PROBE, 2 * _PROBE)
    shift, growth = (np.nan_to_num(change) / probes[:, None] for change in (shift, growth))
    weight = (_DEGREES + 1) / (_DEGREES + u * u)
    gradient = growth @ (1.0 - weight * u * u) + shift @ (weight * u)
    information = 2 * _DEGREES / (_DEGREES + 3) * growth @ growth.T + (shift * weight) @ shift.T
    return gradient, information
