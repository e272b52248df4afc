"""A GNSS receiver's velocity: the antenna's as it was a delay ago, plus an error that lasts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.models.faults import Fault, Price
from kf_ros.models.geometry import ZERO, Vector, add, cross, dot
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import MAX_DELAY, UNKNOWN_SPEED, VELOCITY, Block
from kf_ros.models.inertial.motion import COAST_ACCELERATION
from kf_ros.models.inertial.position_error import STRAY_MEMORY, Solution
from kf_ros.models.inertial.sources.delay import Delay
from kf_ros.models.inertial.sources.source import (
    AXIS,
    SHORTEST_SPAN,
    Expectation,
    Report,
    Rig,
    Source,
)
from kf_ros.models.inertial.state import FRESH, State
from kf_ros.models.inertial.view import Reading, View
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings import SensorSettings
from kf_ros.settings.values import Array

_LIFETIME = 3.0  # s; of the error, which the receiver's own filter smooths
_SMEAR = 0.05  # s; that filter also blurs the velocity over about this long
_PARTED = 2.0  # sigmas, of a sum in which the errors count as one over the longer of:
_ALIKE, _ALIKE_MESSAGES = 1.0, 4.0  # s, and messages


class _Parting(NamedTuple):
    """A fading integral of what it reads less the filter's velocity, on each axis."""

    stamp: float
    distance: Vector = ZERO
    variance: Vector = ZERO


class ReceiverVelocity(Source):
    """Its lasting error is in units of the stated sigma."""

    faults = (
        Fault("wrong speed", ("speed",), Price(8.0, 0.5), leaves_out=True),
        Fault("wrong climb", ("climb",), Price(8.0, 0.5), leaves_out=True),
    )
    locates = True
    needs_attitude = False

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        super().__init__(sensor, rig)
        self._lateness = Delay(sensor, rig.layout)
        self._delay = self._lateness.state
        self.calibration = [self._lateness.states]
        self._receiver = next((s for s in rig.settings.sensors if s.type == "gnss"), None)
        self.device = (self._receiver or sensor).name
        self._slow: int = rig.layout.add(Block(1.0, 3, lifetime=_LIFETIME)).start

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = v - d a + ω × R lever + lasting error."""
        rig, span = self.rig, self._span(state)
        force, gravity = rig.mean_force(state, span), rig.gravity(state)
        lever, learnt = self._antenna(state, m)
        then = rig.mean_force(state, span + SHORTEST_SPAN, span - SHORTEST_SPAN)
        rate = rig.mean_rate(state, span)
        axes = [AXIS[name] for name in m.components]
        sigmas = np.sqrt(m.R.diagonal()).tolist()

        def read(h: Hypothesis) -> list[Reading]:
            view, weights = View(h, rate), (0.0, 1.0, -h.x[self._delay])
            arm = add(lever, (*h.x[learnt : learnt + 2], 0.0)) if learnt else lever
            motions = view.along_map_axes(axes, arm, weights, force, gravity)
            acceleration = view.acceleration(then, gravity) if then else ZERO
            readings = []
            for axis, sigma, (motion, row) in zip(axes, sigmas, motions, strict=True):
                row[self._delay], row[self._slow + axis] = -acceleration[axis], sigma
                if learnt:
                    row[learnt : learnt + 2] = [cross(view.rate, a)[axis] for a in view.axes[:2]]
                readings.append((dot(motion, weights) + sigma * h.x[self._slow + axis], row))
            return readings

        return read

    def noise(self, state: State, m: Measurement) -> Array:
        """More while the velocity changes, or may have changed unseen."""
        if not (force := self.rig.mean_force(state, self._span(state))):
            return m.R + (COAST_ACCELERATION * state.bank.x[self._delay]) ** 2 * np.eye(len(m.z))
        view = View(state.bank.hypotheses[0], None)
        acceleration = math.hypot(*view.acceleration(force, self.rig.gravity(state)))
        R: Array = m.R + (_SMEAR * max(acceleration, state.grid.manoeuvre.load)) ** 2 * np.eye(
            len(m.z)
        )
        return R

    def hidden(self, state: State) -> tuple[int, ...]:
        """Only a manoeuvre shows the delay."""
        return () if state.grid.manoeuvre.felt else (self._delay,)

    def after(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """Follow its own track, and notice a long delay."""
        if innovation.accepted:
            state = state.noting(self.name, self._parting(state, m, innovation))
        return self._lateness.reopened(state, self.rig.layout.delay)

    def strayed(self, state: State) -> Sequence[float] | None:
        """Positions that slide by less than its noise raise no alarm, but it adds up."""
        stamp, distance, variance = state.notes.get(self.name) or _Parting(-math.inf)
        fading = math.exp((stamp - state.point.stamp) / STRAY_MEMORY)
        axes = zip(distance, variance, strict=True)
        beyond = [d * fading * ((d * fading) ** 2 > _PARTED**2 * v) for d, v in axes]
        return [*beyond, *ZERO] if any(beyond) else None

    def strain(self, state: State, names: Sequence[str]) -> float:
        """The lasting error."""
        x: Sequence[float] = state.bank.x
        return max(abs(x[self._slow + AXIS[name]]) for name in names)

    def opened(self, state: State, m: Measurement) -> State:
        """With nothing known of the velocity."""
        return state.with_bank(state.bank.widened(VELOCITY, UNKNOWN_SPEED**2))

    def report(self, state: State) -> Report:
        """The delay, and how far its own track has parted from the positions, in their sigmas."""
        values = self._with_sigma(state.bank, "delay", self._delay)
        parted, fixes = self.strayed(state), state.notes.get(self.device)
        if parted and isinstance(fixes, Solution):
            values[f"{self.name}.parted"] = math.hypot(*parted) / math.sqrt(fixes.variance)
        return values

    def _antenna(self, state: State, m: Measurement) -> tuple[Vector, int | None]:
        """Its lever arm, and the states that add to it. By default it is its receiver's."""
        rig = self.rig
        if self._receiver is None or self.sensor.mount_xyz is not None or any(m.mount.position):
            return rig.lever(m), None
        stated = add(rig.lever(m), self._receiver.mount_xyz or ZERO)
        return state.notes.get(f"{self.device}.antenna", stated), rig.layout.lever

    def _parting(self, state: State, m: Measurement, innovation: Innovation) -> _Parting:
        last = state.notes.get(self.name) or _Parting(m.stamp)
        fading = math.exp((last.stamp - m.stamp) / STRAY_MEMORY)
        dt, R = min(m.stamp - last.stamp, FRESH), self.noise(state, m)
        distance = [fading * value for value in last.distance]
        variance = [fading**2 * value for value in last.variance]
        for row, name in enumerate(m.components):
            axis, stated = AXIS[name], m.R.item(row, row)
            left = innovation.residual[row] * R.item(row, row) / innovation.S.item(row, row)
            lasting = math.sqrt(stated) * state.bank.x[self._slow + axis]
            distance[axis] += (left + lasting) * dt
            variance[axis] += stated * dt * max(_ALIKE, _ALIKE_MESSAGES * dt)
        return _Parting(m.stamp, distance, variance)

    def _span(self, state: State) -> float:
        return min(max(state.bank.x[self._delay], SHORTEST_SPAN), MAX_DELAY)
