"""The matrices of one step: from a continuous model, or from several shorter steps."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.errors import InputError
from kf_ros.kalman._arrays import Array, checked, square, state_noise, symmetric
from kf_ros.kalman.steps import propagate


class Discrete(NamedTuple):
    """The step x' = A x + B u + w, where w has covariance Q. B is None without an input."""

    A: Array
    Q: Array
    B: Array | None


def to_discrete(
    A: ArrayLike,
    Q: ArrayLike,
    dt: float,
    *,
    B: ArrayLike | None = None,
    G: ArrayLike | None = None,
    method: Literal["exact", "euler", "trapezoidal"] = "exact",
) -> Discrete:
    """Turn dx/dt = A x + B u + G w into a step of `dt`, with u held over the step.

    Q is the spectral density of w. The Q returned includes G.
    """
    A = square("A", A)
    n = len(A)
    noise = state_noise(Q, G, n)
    inputs = np.zeros((n, 0)) if B is None else checked("B", B, n, None)
    if not 0 <= dt < math.inf:
        raise InputError(f"dt must be finite and not negative, not {dt}")
    with np.errstate(over="ignore", invalid="ignore"):
        if method == "exact":
            step = _exact(A, noise, inputs, dt)
        elif method == "euler":
            step = np.eye(n) + A * dt, noise * dt, inputs * dt
        elif method == "trapezoidal":
            step = _trapezoidal(A, noise, inputs, dt)
        else:
            raise InputError(f"method must be exact, euler or trapezoidal, not {method!r}")
    return _finite(*step, has_input=B is not None, span=f"dt = {dt}")


def lift(
    A: ArrayLike,
    Q: ArrayLike,
    steps: int,
    *,
    B: ArrayLike | None = None,
    G: ArrayLike | None = None,
) -> Discrete:
    """Join `steps` steps into one, whose input is their inputs end to end, oldest first."""
    A = square("A", A)
    n = len(A)
    noise = state_noise(Q, G, n)
    inputs = np.zeros((n, 0)) if B is None else checked("B", B, n, None)
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise InputError(f"steps must be a whole number of at least 1, not {steps}")
    power: Array = np.eye(n)
    total: Array = np.zeros((n, n))
    newest_first = []
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(steps):
            newest_first.append(power @ inputs)
            power, total = A @ power, propagate(total, A, noise)
    stacked = np.hstack(newest_first[::-1])
    return _finite(power, total, stacked, has_input=B is not None, span=f"{steps} steps")


def _exact(A: Array, Q: Array, B: Array, dt: float) -> tuple[Array, Array, Array]:
    from scipy.linalg import expm

    # Van Loan's block holds exp(-A' dt), which swamps the result when a mode decays fast.
    # So it spans only a part of dt short against every mode, and that part is then doubled.
    halvings = max(0, math.frexp(float(np.linalg.norm(A, 1)) * dt)[1])
    n = len(A)
    # Q and B enter linearly; at unit size they leave the exponential's own scaling to A.
    q, b = np.abs(Q).max(initial=0.0) or 1.0, np.abs(B).max(initial=0.0) or 1.0
    block = np.zeros((2 * n + B.shape[1],) * 2)
    block[:n] = np.hstack((A, Q / q, B / b))
    block[n : 2 * n, n : 2 * n] = -A.T
    top = expm(block * math.ldexp(dt, -halvings))[:n]
    A = top[:, :n].copy()
    Q, B = top[:, n : 2 * n] @ A.T * q, top[:, 2 * n :] * b
    for _ in range(halvings):
        A, Q, B = A @ A, propagate(Q, A, Q), A @ B + B
    return A, Q, B


def _trapezoidal(A: Array, Q: Array, B: Array, dt: float) -> tuple[Array, Array, Array]:
    identity, half = np.eye(len(A)), A * (dt / 2)
    try:
        back = np.linalg.inv(identity - half)
    except np.linalg.LinAlgError:
        raise InputError(f"the trapezoidal rule fails: A has the eigenvalue 2/{dt}") from None
    return back @ (identity + half), back @ Q @ back.T * dt, back @ B * dt


def _finite(A: Array, Q: Array, B: Array, *, has_input: bool, span: str) -> Discrete:
    if not all(np.isfinite(matrix).all() for matrix in (A, Q, B)):
        raise InputError(f"the model overflows over {span}: A is too unstable for so long")
    return Discrete(A, symmetric(Q), B if has_input else None)
