"""The steps of a linear Kalman filter, and the covariance arithmetic under them.

At these sizes a numpy call costs more than its arithmetic. So the steps make few calls, prefer
`ndarray.dot` to the slower `@`, and look for the cause of bad input only once a cheap test fails.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import isfinite, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.errors import InputError
from kf_ros.kalman._arrays import Array, checked, indices, symmetric

_dot: Callable[[Array, Array], Array] = np.ndarray.dot


class Correction(NamedTuple):
    """What one measurement adds to the state, and what it leaves of the covariance.

    `nis` is innovation' S^-1 innovation: a scalar for one filter, an array for a stack.
    """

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


def propagate(P: Array, A: Array, Q: Array) -> Array:
    """Return A P A' + Q. Any argument may be a stack with a leading axis. Nothing is checked."""
    if P.ndim == 2 == A.ndim:
        return _dot(_dot(A, P), A.T) + Q
    return A @ P @ A.swapaxes(-1, -2) + Q


def correct(P: Array, innovation: Array, H: Array, R: Array) -> Correction:
    """Weigh an innovation against P, in Joseph form. The new P is exactly symmetric.

    For a stack of filters, P and the innovation have a leading axis; H and R have it or are
    shared. Nothing is checked; a singular S raises `numpy.linalg.LinAlgError`.
    """
    if P.ndim == 2:
        return Correction(*_correct_one(P, innovation, H, R, _solve))
    HP = H @ P
    S = HP @ H.swapaxes(-1, -2) + R
    # One solve gives both K' and S^-1 innovation; one product then gives both dx and nis.
    solved = _solve(S, np.concatenate((HP, innovation[..., None]), -1))
    weighted = innovation[..., None, :] @ solved
    Kt = solved[..., :-1]
    K = Kt.swapaxes(-1, -2)
    keep = _identity(P.shape[-1]) - K @ H
    P = keep @ P @ keep.swapaxes(-1, -2).copy()
    P += K @ R @ Kt
    return Correction(weighted[..., 0, :-1], symmetric(P), K, S, weighted[..., 0, -1])


def predict(
    x: ArrayLike,
    P: ArrayLike,
    A: ArrayLike,
    Q: ArrayLike,
    *,
    B: ArrayLike | None = None,
    u: ArrayLike | None = None,
    G: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Return the state A x + B u and its covariance A P A' + G Q G', one step on."""
    x, P, A, Q = np.asarray(x), np.asarray(P), np.asarray(A), np.asarray(Q)
    n = x.size
    if G is not None:
        G = np.asarray(G)
        if G.ndim != 2 or len(G) != n or Q.shape != (G.shape[1],) * 2:
            raise _refusal(G=(G, n, None), Q=(Q, *G.shape[-1:] * 2))
        Q = _dot(_dot(G, Q), G.T)
    if x.ndim == 1 and P.shape == A.shape == Q.shape == (n, n):
        x_new = _dot(A, x)
        if B is not None or u is not None:
            x_new = x_new + _input_term("B", B, u, n)
        P_new = A.dot(P).dot(A.T) + Q
        if isfinite(x_new.dot(P_new).dot(x_new)):
            return x_new, P_new
    noise = "Q" if G is None else "G Q G'"
    raise _refusal(x=(x, n), P=(P, n, n), A=(A, n, n), **{noise: (Q, n, n)})


def update(
    x: ArrayLike,
    P: ArrayLike,
    z: ArrayLike,
    H: ArrayLike,
    R: ArrayLike,
    *,
    D: ArrayLike | None = None,
    u: ArrayLike | None = None,
    rows: Sequence[int] | None = None,
) -> Update:
    """Fuse the measurement z = H x + D u + v, where v has covariance R.

    `rows` lists the entries of z that were reported. The others are ignored and may be NaN.
    """
    x, P, z, H, R = np.asarray(x), np.asarray(P), np.asarray(z), np.asarray(H), np.asarray(R)
    n, m = x.size, z.size
    if (x.ndim, z.ndim, P.shape, H.shape, R.shape) == (1, 1, (n, n), (m, n), (m, m)):
        innovation = z - _dot(H, x)
        if D is not None or u is not None:
            innovation = innovation - _input_term("D", D, u, m)
        if rows is not None:
            keep = indices("rows", rows, m)
            z, innovation, H, R = z[keep], innovation[keep], H[keep], R[keep][:, keep]
            m = len(keep)
        try:
            dx, P_new, K, S, nis = _correct_one(P, innovation, H, R, _solve_positive)
        except np.linalg.LinAlgError:
            if all(np.isfinite(matrix).all() for matrix in (P, H, R)):
                raise InputError("H P H' + R is not positive definite: check P and R") from None
        else:
            # Any NaN or infinity that went in has by now spread to one of these two.
            if isfinite(nis + P_new.item(0)):
                return Update(x + dx, P_new, K, innovation, S, nis)
    raise _refusal(x=(x, n), P=(P, n, n), z=(z, m), H=(H, m, n), R=(R, m, m))


def steady_step(
    x: Array,
    z: Array,
    A: Array,
    H: Array,
    K: Array,
    *,
    B: Array | None = None,
    D: Array | None = None,
    u: Array | None = None,
) -> Array:
    """Predict, then update with the constant gain K: no solve and no covariance.

    The same u goes through B and D. Only z is checked, since the rest stays from step to step.
    """
    x = _dot(A, x)
    if B is not None:
        x = x + _input_term("B", B, u, len(x))
    expected = _dot(H, x)
    if D is not None:
        expected = expected + _input_term("D", D, u, len(expected))
    elif B is None and u is not None:
        raise InputError("u was given without B or D")
    z = np.asarray(z)
    if z.shape != expected.shape or not isfinite(sum(z.tolist())):
        raise _refusal(z=(z, len(H)), x=(x, len(A)))
    return x + _dot(K, z - expected)


def _correct_one(
    P: Array, innovation: Array, H: Array, R: Array, solve: Callable[[Array, Array], Any]
) -> tuple[Array, Array, Array, Array, float]:
    """Do what `correct` does to a stack, by the quicker calls that only matrices allow."""
    HP = H.dot(P)
    S = HP.dot(H.T) + R
    solved = solve(S, np.concatenate((HP, innovation[:, None]), 1))
    weighted = innovation.dot(solved)
    Kt = solved[:, :-1].copy()
    K = Kt.T
    keep_t = _identity(len(P)) - H.T.dot(Kt)
    P = keep_t.T.dot(P.dot(keep_t))
    P += K.dot(R.dot(Kt))
    return weighted[:-1], symmetric(P), K, S, weighted.item(-1)


def _solve(S: Array, right: Array) -> Any:
    if S.shape[-1] == 1 and np.count_nonzero(S) == S.size:
        return right / S
    if S.shape == (3, 3) and (whitening := _inverse_cholesky(S)) is not None:
        return whitening.T.dot(whitening.dot(right))
    return np.linalg.solve(S, right)


def _inverse_cholesky(S: Array) -> Array | None:
    """L^-1 for a 3x3 S = L L', in less time than `solve` takes to start. None without an L."""
    (s00, _, _), (s10, s11, _), (s20, s21, s22) = S.tolist()
    try:
        a = 1.0 / sqrt(s00)
        l10, l20 = a * s10, a * s20
        b = 1.0 / sqrt(s11 - l10 * l10)
        l21 = b * (s21 - l20 * l10)
        c = 1.0 / sqrt(s22 - l20 * l20 - l21 * l21)
    except (ValueError, ZeroDivisionError):
        return None
    m10 = -a * b * l10
    return np.array(
        (a, 0.0, 0.0, m10, b, 0.0, -c * (a * l20 + m10 * l21), -b * c * l21, c)
    ).reshape(3, 3)


def _solve_positive(S: Array, right: Array) -> Any:
    """Solve by Cholesky, which also finds a bad S. Quicker than `_solve`, but it loads scipy."""
    if len(S) == 0:
        return right
    _, solved, failed = _posv()(S, right)
    if failed:
        raise np.linalg.LinAlgError("not positive definite")
    return solved


@lru_cache(maxsize=1)
def _posv() -> Any:
    from scipy.linalg.lapack import dposv

    return dposv


@lru_cache(maxsize=64)
def _identity(n: int) -> Array:
    return np.eye(n)


def _input_term(name: str, matrix: ArrayLike | None, u: ArrayLike | None, rows: int) -> Array:
    if matrix is None or u is None:
        raise InputError(f"{name} and u must be given together")
    matrix, u = np.asarray(matrix), np.asarray(u)
    if u.ndim == 1 and matrix.shape == (rows, u.size):
        term = _dot(matrix, u)
        if isfinite(_dot(term, term)):
            return term
    raise _refusal(**{"u": (u, u.size), name: (matrix, rows, u.size)})


def _refusal(**arguments: tuple[Any, ...]) -> InputError:
    """Name the first argument, given as (value, *shape), that is misshapen or not finite."""
    for name, (value, *shape) in arguments.items():
        try:
            checked(name, value, *shape)
        except InputError as error:
            return error
    return InputError(f"the step overflowed: one of {', '.join(arguments)} is too large")
