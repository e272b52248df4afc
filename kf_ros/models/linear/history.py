"""The filter's steps, and the Rauch-Tung-Striebel pass back over them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from kf_ros import kalman
from kf_ros.models.geometry import ZERO, Vector
from kf_ros.models.linear.system import System
from kf_ros.models.spool import Spool
from kf_ros.settings.values import Array

_NO_LINK = -1
_SCALARS = 7  # at the start of a row in the spool


class Step(NamedTuple):
    """The estimate at one time. Each names its own past, so a rewind drops what it undoes."""

    stamp: float
    lag: float  # s by which x is behind `stamp`, from rounding to the system's quantum
    x: Array
    P: Array
    heard: Mapping[str, float]  # when each sensor last gave its control input
    yaw_corrected: float = 0.0
    pushed: Vector = ZERO  # m/s; how fast updates have lately moved a position without a rate
    link: int = _NO_LINK  # in the `History`, when smoothing

    def until(self, stamp: float, quantum: float) -> tuple[int, float]:
        """The quanta from here to `stamp`, and the lag that they leave."""
        elapsed = stamp - self.stamp + self.lag
        quanta = max(0, round(elapsed / quantum))
        return quanta, elapsed - quanta * quantum


class _Link(NamedTuple):
    """A step, and what led from it to the next: a motion, then a correction."""

    step: Step
    system: System  # that was in force
    A: Array
    Q: Array
    dx: Array


class History:
    """The links between steps, on disk. `size` is that of the state vector."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._links = Spool()
        self._systems: list[System] = []

    def link(self, step: Step, system: System, A: Array, Q: Array, dx: Array) -> int:
        """Keep what follows `step`. Gives the next step's `link`."""
        if not self._systems or system is not self._systems[-1]:
            self._systems.append(system)
        scalars = (step.stamp, step.lag, step.link, len(self._systems) - 1, *step.pushed)
        row = np.concatenate((scalars, step.x, dx, step.P.ravel(), A.ravel(), Q.ravel()))
        return self._links.put(row.tobytes())

    def smooth(
        self, latest: System, last: Step, stamps: Iterable[float]
    ) -> Iterator[tuple[float, Step, Array, Array]]:
        """For each stamp within the run: the step before it, and x and P given all the data."""
        steps = self._smoothed_steps(latest, last)
        here, following = next(steps), next(steps, None)
        for stamp in stamps:
            while following and following[0].step.stamp <= stamp:
                here, following = following, next(steps, None)
            (step, system, _, _, dx), result = here
            if stamp < step.stamp:
                continue
            quanta, _ = step.until(stamp, system.quantum)
            if quanta == 0:
                yield stamp, step, step.x + result.dx, result.P
                continue
            x, A, Q = system.move(step.x, quanta)
            P = kalman.propagate(step.P, A, Q)
            if following:
                rest = step.until(following[0].step.stamp, system.quantum)[0] - quanta
                _, A, Q = system.move(x, rest)
                correction, P = kalman.smooth_step(P, A, Q, dx, following[1])
                x = x + correction
            yield stamp, step, x, P

    def _smoothed_steps(
        self, latest: System, last: Step
    ) -> Iterator[tuple[_Link, kalman.Smoothed]]:
        """Go back from `last` to the start, then give each step with its result, oldest first."""
        n = self._size
        results, place = Spool(), _NO_LINK
        result = final = kalman.Smoothed(np.zeros(n), last.P)
        index = last.link
        while index != _NO_LINK:
            step, _, A, Q, dx = self._read(index)
            result = kalman.smooth_step(step.P, A, Q, dx, result)
            place = results.put((place, index, result.dx.tobytes(), result.P.tobytes()))
            index = step.link
        while place != _NO_LINK:
            place, index, error, P = results.get(place)
            result = kalman.Smoothed(np.frombuffer(error), np.frombuffer(P).reshape(n, n))
            yield self._read(index), result
        yield _Link(last, latest, np.eye(n), np.zeros((n, n)), final.dx), final

    def _read(self, index: int) -> _Link:
        n, row = self._size, np.frombuffer(self._links.get(index))
        stamp, lag, link, system, *pushed = row[:_SCALARS].tolist()
        x, dx = row[_SCALARS : _SCALARS + 2 * n].reshape(2, n)
        P, A, Q = row[_SCALARS + 2 * n :].reshape(3, n, n)
        step = Step(stamp, lag, x, P, {}, 0.0, pushed, int(link))
        return _Link(step, self._systems[int(system)], A, Q, dx)
