"""Turn what the caller gave into arrays, or say what is wrong with it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kf_ros.errors import InputError

Array = NDArray[np.float64]

# Relative to the variances: forgives round-off, not a mistyped entry.
COVARIANCE_TOLERANCE = 1e-8
# numpy would convert a plain 0.5 to this in every step.
_HALF = np.array(0.5)


def checked(name: str, value: ArrayLike, *shape: int | None) -> Array:
    """Return `value` as a finite float array of `shape`, where None allows any length."""
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
    if array.ndim != len(shape) or any(
        want not in (None, got) for want, got in zip(shape, array.shape, strict=True)
    ):
        expected = str(shape).replace("None", "any")
        raise InputError(f"{name} must have shape {expected}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinity")
    return array


def square(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """Return `value` as a finite square matrix."""
    matrix = checked(name, value, size, size)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, not of shape {matrix.shape}")
    return matrix


def covariance(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """Return `value` as a symmetric positive semidefinite matrix."""
    matrix = square(name, value, size)
    if not matrix.any():
        return matrix
    # Judged as correlations, so that states in small units count as much as the others.
    floor = COVARIANCE_TOLERANCE**2 * np.abs(matrix).max()
    sigma = np.sqrt(np.maximum(np.abs(matrix.diagonal()), floor))
    correlation = matrix / sigma / sigma[:, None]
    if np.abs(correlation - correlation.T).max() > COVARIANCE_TOLERANCE:
        raise InputError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(correlation)[0] < -COVARIANCE_TOLERANCE:
        raise InputError(f"{name} must be positive semidefinite")
    return matrix


def indices(name: str, values: Sequence[int], size: int) -> list[int]:
    """Return `values` as distinct indices into `size` entries."""
    whole = all(isinstance(i, int | np.integer) and not isinstance(i, bool) for i in values)
    if not whole or len(set(values)) != len(values) or not all(0 <= i < size for i in values):
        raise InputError(f"{name} must be distinct indices from 0 to {size - 1}, not {values}")
    return list(values)


def state_noise(Q: ArrayLike, G: ArrayLike | None, states: int) -> Array:
    """Return G Q G', the process noise as the states feel it."""
    if G is None:
        return covariance("Q", Q, states)
    G = checked("G", G, states, None)
    return symmetric(G @ covariance("Q", Q, G.shape[1]) @ G.T)


def symmetric(matrix: Array) -> Array:
    """Return the symmetric part of a matrix, or of each in a stack."""
    total = matrix.swapaxes(-1, -2).copy()
    total += matrix
    total *= _HALF
    return total
