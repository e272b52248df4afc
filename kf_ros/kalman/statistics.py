"""Estimates that need no model: two readings fused, and the covariance of samples."""

from __future__ import annotations

from math import isfinite

from numpy.typing import ArrayLike

from kf_ros.errors import InputError
from kf_ros.kalman._arrays import Array, checked


def fuse(
    mean: float, variance: float, reading: float, reading_variance: float
) -> tuple[float, float]:
    """Return the mean and variance of an estimate after one more independent reading."""
    if not all(map(isfinite, (mean, variance, reading, reading_variance))):
        raise InputError("means and variances must be finite")
    if min(variance, reading_variance) < 0 or variance + reading_variance == 0:
        raise InputError("variances must not be negative, nor both zero")
    gain = variance / (variance + reading_variance)
    return mean + gain * (reading - mean), gain * reading_variance


def sample_covariance(samples: ArrayLike) -> Array:
    """Return the mean of the centred outer products of `samples`, one sample a row."""
    samples = checked("samples", samples, None, None)
    if len(samples) < 2:
        raise InputError(f"a covariance needs at least 2 samples, not {len(samples)}")
    centred = samples - samples.mean(axis=0)
    result: Array = centred.T @ centred / len(samples)
    return result
