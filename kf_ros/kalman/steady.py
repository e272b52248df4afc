"""Constant and periodic gains, from the Riccati equation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.errors import InputError
from kf_ros.kalman import _modes
from kf_ros.kalman._arrays import Array, checked, covariance, square, state_noise, symmetric
from kf_ros.kalman.steps import correct, propagate

# 2^50 cycles: a covariance that still moves by then has no limit that doubles can hold.
MAX_DOUBLINGS = 50
# Each solve starts from the last one's answer and removes its round-off. One usually suffices.
MAX_SOLVES = 5
# How closely a cycle must reproduce its covariance, relative to the variances.
TOLERANCE = 1e-10

Reason = Literal["unobserved", "noiseless", "unsolved"]
_REASONS = {
    "unobserved": "no sensor observes {}, whose error does not decay",
    "noiseless": "no process noise reaches {}, whose gain shrinks to zero for ever",
    "unsolved": "the covariance does not settle; H P H' + R may be singular",
}


class NoSteadyStateError(InputError):
    """The model has no steady state. `states` holds the indices at fault, `reason` the fault."""

    def __init__(self, states: Iterable[int], reason: Reason) -> None:
        self.states = tuple(states)
        self.reason = reason
        super().__init__(self.states, reason)

    def __str__(self) -> str:
        return self.describe()

    def describe(self, names: Sequence[str] | None = None) -> str:
        """Return the refusal in one line, calling the states by `names` if given."""
        labels = ", ".join(f"x[{i}]" if names is None else names[i] for i in self.states)
        return "no steady state: " + _REASONS[self.reason].format(labels)


class Event(NamedTuple):
    """The motion since the previous event (A, Q), then one measurement (H, R)."""

    A: Array
    Q: Array
    H: Array
    R: Array


class Gain(NamedTuple):
    """A converged update: its gain, its innovation covariance, and P on either side of it."""

    K: Array
    S: Array
    P_before: Array
    P_after: Array


def steady_state(
    A: ArrayLike, Q: ArrayLike, H: ArrayLike, R: ArrayLike, *, G: ArrayLike | None = None
) -> Gain:
    """Return what a filter that measures at every step converges to.

    Raises `NoSteadyStateError` when there is no such thing.
    """
    A = square("A", A)
    H = checked("H", H, None, len(A))
    return _solve([Event(A, state_noise(Q, G, len(A)), H, covariance("R", R, len(H)))])[0]


def periodic_gains(events: Iterable[Event]) -> list[Gain]:
    """Return what a filter converges to at each of `events`, when they repeat for ever.

    The work is a few passes over the cycle, however slowly the filter itself would converge.
    Raises `NoSteadyStateError` when it would not.
    """
    cycle: list[Event] = []
    for i, event in enumerate(events):
        A, Q, H, R = event
        A = square(f"A of event {i}", A, len(cycle[0].A) if cycle else None)
        H = checked(f"H of event {i}", H, None, len(A))
        Q, R = covariance(f"Q of event {i}", Q, len(A)), covariance(f"R of event {i}", R, len(H))
        cycle.append(Event(A, Q, H, R))
    if not cycle:
        raise InputError("a cycle needs at least one event")
    return _solve(cycle)


def _solve(cycle: list[Event]) -> list[Gain]:
    A, Q, H, _ = zip(*cycle, strict=True)
    n = len(A[0])
    if n == 0:
        raise InputError("A must have at least one state")
    if states := _modes.unobserved(A, H):
        raise NoSteadyStateError(states, "unobserved")
    if states := _modes.noiseless(A, Q):
        raise NoSteadyStateError(states, "noiseless")
    # From zero nothing cancels, so that start is the more accurate. It fails for an exact
    # measurement, or for a growing mode without noise, which need some uncertainty to begin.
    for start in (np.zeros((n, n)), np.eye(n)):
        try:
            with np.errstate(all="ignore"):
                if gains := _settle(cycle, start):
                    return gains
        except np.linalg.LinAlgError:
            continue
    raise NoSteadyStateError((), "unsolved")


def _settle(cycle: list[Event], P: Array) -> list[Gain] | None:
    """Return the gains of the stable filter whose cycle reproduces its covariance, if found."""
    for solves in range(MAX_SOLVES + 1):
        gains, F, J = _run_cycle(cycle, P)
        change = gains[-1].P_after - P
        variances = np.abs(gains[-1].P_before.diagonal())
        sigma = np.sqrt(variances + np.finfo(float).eps * variances.max())
        if solves and (np.abs(change) <= TOLERANCE * np.outer(sigma, sigma)).all():
            return gains if np.abs(np.linalg.eigvals(F)).max() < 1 else None
        P = P + _double(F, J, change)
    return None


def _run_cycle(cycle: list[Event], P: Array) -> tuple[list[Gain], Array, Array]:
    """Filter one cycle from P. Also return the F and J that lift the cycle into a single step.

    Had the cycle begun at P + E, it would have ended higher by F E (I + J E)^-1 F'.
    """
    F: Array = np.eye(len(P))
    J: Array = np.zeros_like(F)
    gains = []
    for A, Q, H, R in cycle:
        before = symmetric(propagate(P, A, Q))
        _, P, K, S, _ = correct(before, np.zeros(len(H)), H, R)
        gains.append(Gain(K, S, before, P))
        F = A @ F
        seen = H @ F
        J = J + seen.T @ np.linalg.solve(S, seen)
        F = F - K @ seen
    return gains, F, J


def _double(F: Array, J: Array, C: Array) -> Array:
    """Return the limit of E -> C + F E (I + J E)^-1 F' by composing the map with itself."""
    n = len(F)
    for _ in range(MAX_DOUBLINGS):
        solved = np.linalg.solve(np.eye(n) + C @ J, np.hstack((F, C)))
        C = symmetric(C + F @ solved[:, n:] @ F.T)
        J = symmetric(J + F.T @ J @ solved[:, :n])
        F = F @ solved[:, :n]
        if np.abs(F).max() < np.finfo(float).eps:
            break
    return C
