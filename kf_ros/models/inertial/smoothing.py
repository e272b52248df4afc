"""The backward pass, along the steps that led to the winning hypothesis.

The steps lie in a temporary file, so that memory does not grow with a run's length.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kf_ros.kalman import Smoothed, smooth_step
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.track import Point
from kf_ros.models.spool import Spool
from kf_ros.settings.values import Array


class Step(NamedTuple):
    """One prediction. `start.step` is where the one before it lies in the file."""

    point: Point
    start: Hypothesis
    P: Array  # at the start
    A: Array
    Q: Array
    predicted: Hypothesis

    def cut(self, states: slice, P: Array, h: Hypothesis) -> Step:
        """This step, if some states were set anew after it, to `h` and `P`."""
        A, Q = self.A.copy(), self.Q.copy()
        A[states] = Q[states] = Q[:, states] = 0.0
        Q[states, states] = P[states, states]
        dx = np.zeros(len(P))
        dx[states] = h.error_from(self.predicted)[states]
        return self._replace(A=A, Q=Q, predicted=self.predicted.corrected(dx.tolist()))


class Steps:
    """Every prediction of every hypothesis, also of those that a rewind took back."""

    def __init__(self) -> None:
        self._spool = Spool()

    def recorded(
        self, point: Point, bank: Bank, A: Array, Q: Array, predicted: Sequence[Hypothesis]
    ) -> list[Hypothesis]:
        """`predicted`, each with the step that led to it from `bank`."""
        return [
            new._replace(step=Step(point, old._replace(step=self._stored(old.step)), P, a, q, new))
            for new, old, P, a, q in zip(predicted, bank.hypotheses, bank.P, A, Q, strict=True)
        ]

    def smoothed(self, bank: Bank, point: Point) -> Iterator[tuple[Point, Bank]]:
        """Every past step's state, given all data, oldest first."""
        results, filtered, step = Spool(), bank.hypotheses[0], bank.hypotheses[0].step
        later = Smoothed(np.zeros(len(filtered.x)), bank.P[0])
        place = None
        while step:
            dx = np.array(filtered.error_from(step.predicted))
            later = smooth_step(step.P, step.A, step.Q, dx, later)
            filtered = step.start
            h = filtered.corrected(later.dx.tolist())._replace(step=None)
            place = results.put((place, step.point, h, later.P))
            step = self._loaded(filtered.step)
        while place is not None:
            place, at, h, P = results.get(place)
            yield at, Bank([h], P[None])
        yield point, bank

    def _stored(self, step: Step | None) -> int | None:
        if step is None:
            return None
        point, start, P, A, Q, predicted = step
        matrices = [_sparse(matrix) for matrix in (np.triu(P), A, Q)]
        return self._spool.put((point, start, predicted, matrices))

    def _loaded(self, place: int | None) -> Step | None:
        if place is None:
            return None
        point, start, predicted, matrices = self._spool.get(place)
        P, A, Q = (_dense(len(start.x), *matrix) for matrix in matrices)
        return Step(point, start, P + np.triu(P, 1).T, A, Q, predicted)


def _sparse(matrix: Array) -> tuple[bytes, bytes]:
    mask = matrix != 0.0
    return np.packbits(mask).tobytes(), matrix[mask].tobytes()


def _dense(size: int, mask: bytes, values: bytes) -> Any:
    matrix = np.zeros(size * size)
    bits = np.unpackbits(np.frombuffer(mask, np.uint8), count=size * size)
    matrix[bits.astype(bool)] = np.frombuffer(values)
    return matrix.reshape(size, size)
