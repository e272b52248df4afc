"""The filter's steps, and the Rauch-Tung-Striebel pass back over them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from kf_ros import kalman
from kf_ros.models.geometry import ZERO, Vector
from kf_ros.models.linear.system import System
from kf_ros.settings.values import Array


class Link(NamedTuple):
    """What led from the previous step to this one: a motion, then a correction."""

    previous: Step
    A: Array
    Q: Array
    dx: Array
    system: System  # that was in force


class Step(NamedTuple):
    """The estimate at one time. Each run keeps its own chain, so a rewind drops what it undoes."""

    stamp: float
    lag: float  # s by which x is behind `stamp`, from rounding to the system's quantum
    x: Array
    P: Array
    heard: Mapping[str, float]  # when each sensor last gave its control input
    yaw_corrected: float = 0.0
    pushed: Vector = ZERO  # m/s; how fast updates have lately moved a position without a rate
    link: Link | None = None  # only when smoothing

    def until(self, stamp: float, quantum: float) -> tuple[int, float]:
        """The quanta from here to `stamp`, and the lag that they leave."""
        elapsed = stamp - self.stamp + self.lag
        quanta = max(0, round(elapsed / quantum))
        return quanta, elapsed - quanta * quantum


def smooth(
    latest: System, last: Step, stamps: Sequence[float]
) -> Iterator[tuple[float, Step, Array, Array]]:
    """For each stamp within the run: the step before it, and x and P given all the data."""
    steps, results = [last], [kalman.Smoothed(0.0 * last.x, last.P)]
    while link := steps[-1].link:
        steps.append(link.previous)
        results.append(kalman.smooth_step(link.previous.P, link.A, link.Q, link.dx, results[-1]))
    steps.reverse()
    results.reverse()
    times = [step.stamp for step in steps]
    for stamp in stamps:
        k = bisect_right(times, stamp) - 1
        if k < 0:
            continue
        step = steps[k]
        link = steps[k + 1].link if k + 1 < len(steps) else None
        system = link.system if link else latest
        quanta, _ = step.until(stamp, system.quantum)
        if quanta == 0:
            yield stamp, step, step.x + results[k].dx, results[k].P
            continue
        x, A, Q = system.move(step.x, quanta)
        P = kalman.propagate(step.P, A, Q)
        if link:
            rest = step.until(times[k + 1], system.quantum)[0] - quanta
            _, A, Q = system.move(x, rest)
            dx, P = kalman.smooth_step(P, A, Q, link.dx, results[k + 1])
            x = x + dx
        yield stamp, step, x, P
