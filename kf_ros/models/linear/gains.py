"""The periodic gains of a schedule, solved a little at a time."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from kf_ros import kalman
from kf_ros.errors import InputError
from kf_ros.models.linear.matrices import LinearSystem
from kf_ros.models.linear.schedule import Schedule
from kf_ros.settings.values import Array

# Between messages when none has come yet. It is no round figure, which could hide an oscillation.
_TRIAL_INTERVAL = 0.0937  # s
_REPRODUCED = 1e-4  # how closely a solved cycle must return to its covariance


class Slot(NamedTuple):
    """One message of the cycle, and the converged update that it gets."""

    sensor: str
    gap: int  # the system's quanta since the slot before
    K: Array
    S: Array
    S_inverse: Array
    P: Array  # after the update


class Plan:
    """The gains of a cycle."""

    def __init__(self, schedule: Schedule, slots: list[Slot]) -> None:
        self.schedule, self.slots = schedule, slots
        self._offsets: dict[str, list[float]] = {name: [] for name in schedule.rhythms}
        self._indices: dict[str, list[int]] = {name: [] for name in schedule.rhythms}
        for index, (offset, name) in enumerate(schedule.events):
            self._offsets[name].append(offset)
            self._indices[name].append(index)

    def find(self, sensor: str, elapsed: float, P: Array, tolerance: float) -> int | None:
        """The sensor's slot `elapsed` after a message of the slowest, if it leaves nearly P."""
        offsets = self._offsets[sensor]
        half = 0.5 * self.schedule.length / len(offsets)
        for start in self._offsets[self.schedule.slowest]:
            k = bisect_left(offsets, start + elapsed - half)
            if k < len(offsets) and is_close(self.slots[self._indices[sensor][k]].P, P, tolerance):
                return self._indices[sensor][k]
        return None


def is_close(P: Array, other: Array, tolerance: float) -> bool:
    """Whether two covariances agree, to a share of the first one's variances."""
    variances = P.diagonal()
    # A state that no noise reaches settles at zero, which the filter only approaches.
    sigma = np.sqrt(np.abs(variances) + 1e-12 * variances.max())
    return bool((np.abs(P - other) <= tolerance * sigma * sigma[:, None]).all())


def check_steady_state(system: LinearSystem, cause: str) -> None:
    """Raise `InputError` if no schedule has a steady state. `cause` names what was changed."""
    size = len(system.names)
    growth = np.linalg.eigvals(system.rates(system.x0)[1]).real.max()
    quanta = max(1, round(min(_TRIAL_INTERVAL, 1.0 / max(growth, 1.0)) / system.quantum))
    name = f"steady_state with {cause}" if cause else "steady_state"
    try:
        with np.errstate(all="ignore"):
            A, Q = system.step(quanta if system.settings.linear.continuous else 1)
            rows, variances = [np.zeros((0, size))], [np.zeros(0)]
            for sensor in system.settings.sensors:
                if sensor.enabled:
                    view = system.view(sensor.name, sensor.fuse)
                    A, Q = view.with_inputs(A, Q, sensor.R)
                    rows.append(system.H(view))
                    variances.append(view.noise(sensor.R).diagonal())
            R = np.diag(np.concatenate(variances))
            kalman.steady_state(A, (Q + Q.T) / 2, np.vstack(rows), R)
    except kalman.NoSteadyStateError as error:
        remedy = "linear.Q" if error.reason == "noiseless" else "linear.A and the sensors' H"
        raise InputError(f"{name}: {error.describe(system.names)}; see {remedy}") from None
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"{name}: no steady state: {error}") from None


def solve(system: LinearSystem, schedule: Schedule) -> Generator[None, None, Plan | str]:
    """Gives the plan, or why there is none. It yields after each message of the cycle.

    `kalman.periodic_gains` has the same answer, but would hold up a tick for a whole cycle's work.
    """
    size = len(system.names)
    # From P = 0, a cycle folds into one step with the transition F, noise P and information J.
    P, F, J = np.zeros((size, size)), np.eye(size), np.zeros((size, size))
    try:
        for name, gap, A, Q, H, R in _events(system, schedule):
            slot, F = _update(name, gap, kalman.propagate(P, A, Q), H, R), A @ F
            seen = H @ F
            P, F, J = slot.P, F - slot.K @ seen, J + seen.T @ slot.S_inverse @ seen
            yield
        strengths, directions = np.linalg.eigh(J)
        root = (directions * np.sqrt(np.abs(strengths))).T[strengths > 0]
        start = P = kalman.steady_state(F, P, root, np.eye(len(root))).P_before
        slots = []
        for name, gap, A, Q, H, R in _events(system, schedule):
            yield
            slots.append(_update(name, gap, kalman.propagate(P, A, Q), H, R))
            P = slots[-1].P
    except kalman.NoSteadyStateError as error:
        return f"at these rates there is {error.describe(system.names)}"
    except (ArithmeticError, ValueError) as error:
        return f"at these rates there is no steady state: {error}"
    if not is_close(start, P, _REPRODUCED):
        return "at these rates the covariance does not settle"
    return Plan(schedule, slots)


def _events(
    system: LinearSystem, schedule: Schedule
) -> Generator[tuple[str, int, Array, Array, Array, Array], None, None]:
    before = schedule.events[-1][0] - schedule.length
    for offset, name in schedule.events:
        rhythm = schedule.rhythms[name]
        view = system.view(name, rhythm.components)
        quanta = round(offset / system.quantum) - round(before / system.quantum)
        A, Q = view.with_inputs(*system.step(quanta), rhythm.R)
        yield name, quanta, A, Q, system.H(view), view.noise(rhythm.R)
        before = offset


def _update(name: str, gap: int, P: Array, H: Array, R: Array) -> Slot:
    if not len(H):
        return Slot(name, gap, H.T, R, R, (P + P.T) / 2)
    _, P, K, S, _ = kalman.correct(P, np.zeros(len(H)), H, R)
    return Slot(name, gap, K, S, np.asarray(np.linalg.inv(S), float), P)
