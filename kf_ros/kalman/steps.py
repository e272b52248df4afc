"""The two steps of a linear Kalman filter, and the covariance arithmetic under them."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Correction(NamedTuple):
    """What one measurement adds to the state, and what it leaves of the covariance."""

    dx: Array
    P: Array
    K: Array
    S: Array
    nis: Any


class Update(NamedTuple):
    """The estimate after a measurement, with the terms that produced it."""

    x: Array
    P: Array
    K: Array
    innovation: Array
    S: Array
    nis: float


@lru_cache(maxsize=64)
def _identity(n: int) -> Array:
    return np.eye(n)


def propagate(P: Array, A: Array, Q: Array) -> Array:
    """Return A P A' + Q, for one filter or a stack."""
    return A @ P @ A.swapaxes(-1, -2) + Q


def correct(P: Array, innovation: Array, H: Array, R: Array) -> Correction:
    """Weigh an innovation against P in Joseph form, for one filter or a stack."""
    HP = H @ P
    S = HP @ H.swapaxes(-1, -2) + R
    y = innovation[..., None]
    solved = np.linalg.solve(S, np.concatenate((HP, y), axis=-1))
    Kt = solved[..., :-1]
    K = Kt.swapaxes(-1, -2)
    weighted = (innovation[..., None, :] @ solved)[..., 0, :]
    keep = _identity(P.shape[-1]) - K @ H
    P = keep @ P @ keep.swapaxes(-1, -2) + K @ R @ Kt
    P = P + P.swapaxes(-1, -2)
    P *= 0.5
    return Correction(weighted[..., :-1], P, K, S, weighted[..., -1])


def predict(
    x: Array,
    P: Array,
    A: Array,
    Q: Array,
    *,
    B: Array | None = None,
    u: Array | None = None,
    G: Array | None = None,
) -> tuple[Array, Array]:
    """Return A x + B u and A P A' + G Q G'."""
    x = A @ x if B is None or u is None else A @ x + B @ u
    return x, propagate(P, A, Q if G is None else G @ Q @ G.T)


def update(
    x: Array,
    P: Array,
    z: Array,
    H: Array,
    R: Array,
    *,
    D: Array | None = None,
    u: Array | None = None,
) -> Update:
    """Fuse the measurement z = H x + D u + noise of covariance R."""
    y = z - H @ x if D is None or u is None else z - H @ x - D @ u
    dx, P, K, S, nis = correct(P, y, H, R)
    return Update(x + dx, P, K, y, S, float(nis))
