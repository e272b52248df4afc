"""The Rauch-Tung-Striebel backward pass.

It is written in corrections rather than states, so it never adds or subtracts a state: a linear
filter adds the result to its own, an error-state filter injects it as it does any correction.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.kalman._arrays import Array, checked, symmetric
from kf_ros.kalman.steps import propagate

# Added to the predicted correlations, so that states known exactly do not make them singular.
RIDGE = 1e-14


class Smoothed(NamedTuple):
    """What to add to the filtered state, and the covariance of the result."""

    dx: Array
    P: Array


def smooth(dx: ArrayLike, P: ArrayLike, A: ArrayLike, Q: ArrayLike) -> Smoothed:
    """Smooth a whole run, given one entry for each step along the first axis.

    Step k predicted with A[k] and Q[k], then its updates moved the state by dx[k] in all (zero
    if it had none) and left P[k]. A and Q may each be one matrix for every step.
    """
    dx = checked("dx", dx, None, None)
    steps, n = dx.shape
    P = checked("P", P, steps, n, n)
    A, Q = _per_step("A", A, steps, n), _per_step("Q", Q, steps, n)
    result = Smoothed(np.zeros_like(dx), P.copy())
    for k in range(steps - 1, 0, -1):
        later = Smoothed(result.dx[k], result.P[k])
        result.dx[k - 1], result.P[k - 1] = smooth_step(P[k - 1], A[k], Q[k], dx[k], later)
    return result


def smooth_step(P: Array, A: Array, Q: Array, dx: Array, later: Smoothed) -> Smoothed:
    """Go back one step, for runs too long to hold at once. Nothing is checked.

    The filter went from covariance P through A and Q to the next step, whose updates moved the
    state by dx and whose smoothing is `later`. A run's last step is Smoothed(zeros, its P).
    """
    predicted = propagate(P, A, Q)
    variances = predicted.diagonal()
    sigma = np.sqrt(np.where(variances > 0, variances, 1.0))[:, None]
    identity = np.eye(len(P))
    correlation = predicted / sigma / sigma.T + RIDGE * identity
    gain = (np.linalg.solve(correlation, A @ P / sigma) / sigma).T
    # A sum of positive terms: the textbook difference goes negative after a long outage.
    P = propagate(P, identity - gain @ A, gain @ (Q + later.P) @ gain.T)
    return Smoothed(gain @ (later.dx + dx), symmetric(P))


def _per_step(name: str, value: ArrayLike, steps: int, n: int) -> Array:
    shape = (n, n) if np.ndim(value) == 2 else (steps, n, n)
    return np.broadcast_to(checked(name, value, *shape), (steps, n, n))
