"""Find the modes of a cyclic model that rule out a steady state."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from kf_ros.kalman._arrays import Array

# A singular value this small, against rows of unit length, is round-off.
RANK_TOLERANCE = 1e-12
# A mode that loses less than this fraction in a cycle does not decay.
DECAY_TOLERANCE = 1e-10
# A mode that changes by less than this fraction in a cycle neither grows nor decays.
NEUTRAL_TOLERANCE = 1e-7
# Round-off splits the repeated eigenvalue of a chain of integrators by about this much.
SPLIT_TOLERANCE = 1e-4
# A state with a smaller share of a mode is not named for it.
SHARE_TOLERANCE = 1e-6


def unobserved(A: Sequence[Array], H: Sequence[Array]) -> list[int]:
    """Return the states in modes that neither decay nor show in any measurement."""
    for basis, cycle in _hidden(A, H):
        if np.abs(np.linalg.eigvals(cycle)).max(initial=0.0) > 1 - DECAY_TOLERANCE:
            return _states(basis, cycle, lambda size: size > 1 - SPLIT_TOLERANCE)
    return []


def noiseless(A: Sequence[Array], Q: Sequence[Array]) -> list[int]:
    """Return the states in modes that neither decay, grow nor receive any process noise."""
    # Noise reaches a mode exactly when the transposed model, run backwards, observes it.
    for basis, cycle in _hidden([a.T for a in (A[0], *A[:0:-1])], Q[::-1]):
        if (np.abs(np.abs(np.linalg.eigvals(cycle)) - 1) < NEUTRAL_TOLERANCE).any():
            return _states(basis, cycle, lambda size: abs(size - 1) < SPLIT_TOLERANCE)
    return []


def _hidden(A: Sequence[Array], H: Sequence[Array]) -> Iterator[tuple[Array, Array]]:
    """Yield bases of what stays unseen for ever, each with one cycle's transition within it."""
    yield _hidden_on_any_schedule(A, H)
    if len(A) > 1:
        yield _hidden_on_this_schedule(A, H)


def _hidden_on_any_schedule(A: Sequence[Array], H: Sequence[Array]) -> tuple[Array, Array]:
    """Find what no sensor sees and no transition moves into view. Round-off cannot pile up."""
    transitions = np.array(A)
    scaled = transitions / np.maximum(1.0, np.abs(transitions).max(axis=(1, 2), keepdims=True))
    basis = _null_space(_unit_rows(np.vstack(H)))
    while size := basis.shape[1]:
        moved = scaled @ basis
        staying = _null_space((moved - basis @ (basis.T @ moved)).reshape(-1, size))
        if staying.shape[1] == size:
            break
        basis = basis @ staying
    # Whole states are the usual answer, and in their own axes the eigenvalues come out exact.
    involved = np.linalg.norm(basis, axis=1) > SHARE_TOLERANCE
    if involved.sum() == size:
        basis = np.eye(len(basis))[:, involved]
    cycle: Array = np.eye(size)
    for step in basis.T @ transitions @ basis:
        cycle = _capped(step @ cycle)
    return basis, cycle


def _hidden_on_this_schedule(A: Sequence[Array], H: Sequence[Array]) -> tuple[Array, Array]:
    """Find what timing hides too, such as an oscillation that is sampled once a period."""
    basis: Array = np.eye(len(A[0]))
    while True:
        start, size = basis, basis.shape[1]
        carried: Array = np.eye(size)
        for transition, rows in zip(A, H, strict=True):
            basis, gains, turn = np.linalg.svd(transition @ basis, full_matrices=False)
            alive = gains > RANK_TOLERANCE * min(1.0, gains[0])
            basis = basis[:, alive]
            basis = basis @ _null_space(_unit_rows(rows) @ basis)
            if basis.shape[1] == 0:
                return basis, np.zeros((0, 0))
            if basis.shape[1] == size:
                carried = _capped((gains[:, None] * turn) @ carried)
        if basis.shape[1] == size:
            return start, start.T @ basis @ carried


def _capped(product: Array) -> Array:
    """Keep a growing product from overflowing; that it grows is all that matters."""
    return product / max(1.0, float(np.abs(product).max(initial=0.0)) / 1e100)


def _unit_rows(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    unit: Array = rows / np.where(lengths > 0, lengths, 1.0)
    return unit


def _null_space(rows: Array) -> Array:
    """Return a basis of what `rows` miss: the identity when they miss everything."""
    if np.abs(rows).max(initial=0.0) <= RANK_TOLERANCE:
        return np.eye(rows.shape[1])
    _, values, directions = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    null: Array = directions[np.count_nonzero(values > RANK_TOLERANCE * max(1, values[0])) :].T
    return null


def _states(basis: Array, cycle: Array, wanted: Callable[[float], bool]) -> list[int]:
    """Return the states that take part in the modes whose growth per cycle is `wanted`."""
    from scipy.linalg import schur

    _, modes, count = schur(cycle, output="complex", sort=lambda value: wanted(abs(value)))
    shares = np.linalg.norm(basis @ modes[:, :count], axis=1)
    return [int(i) for i in np.flatnonzero(shares > SHARE_TOLERANCE)]
