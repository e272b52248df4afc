"""A GNSS receiver's position: the antenna as it was a delay ago, plus a slow error."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.models.geometry import Vector, add, cross, dot, scale
from kf_ros.models.inertial.bank import CARRIED, HEADING_READY
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import MAX_DELAY, UNKNOWN_SPEED, VELOCITY, YAW, Block
from kf_ros.models.inertial.slow_error import SlowError
from kf_ros.models.inertial.sources.position import PositionSource
from kf_ros.models.inertial.sources.source import (
    AXIS,
    SHORTEST_SPAN,
    Expectation,
    Report,
    Rig,
    Source,
    Trust,
)
from kf_ros.models.inertial.state import FRESH, State
from kf_ros.models.inertial.update import Linearized
from kf_ros.models.inertial.view import Reading, View
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings import SensorSettings
from kf_ros.settings.values import Array

DELAY_WALK = 3e-4  # s/√s; clocks drift apart
_LATE = 2.5  # sigmas of the delay's prior
_LEVER_SIGMA = 0.3  # m; of an antenna whose place nobody stated
_HARD = 15.0  # m/s² beyond gravity, at which a receiver lags by its stated sigma


class Receiver(PositionSource):
    """Learns its delay, its slow error and, unless that is stated, its antenna's place."""

    trust = Trust.RECEIVER

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        super().__init__(sensor, rig)
        layout = rig.layout
        delay = layout.add(Block(sensor.delay_sigma, value=sensor.delay, walk=DELAY_WALK))
        self._delay = delay.start
        layout.delay = layout.delay or self._delay
        slow = layout.add(Block(1.0, 3, lifetime=max(sensor.correlation_time, 1.0)))
        self._slow = SlowError(self.name, slow)
        self._lever = layout.add(Block(_LEVER_SIGMA * (sensor.mount_xyz is None), 2))
        layout.lever = layout.lever or self._lever.start
        self.calibration = [delay, self._lever]

    def screen(self, state: State, m: Measurement) -> tuple[State, str]:
        """Also readies the slow error, and stops learning a lever arm that is stated."""
        state, reason = super().screen(state, m)
        if reason:
            return state, reason
        if any(m.mount.position) and state.bank.sigma(self._lever.start):
            state = state.with_bank(state.bank.with_values(self._lever, [0.0] * 2, 0.0))
        return self._slow.before(state, m, self.rig.wheeled), ""

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = p - d v + d²/2 a + R lever + slow error."""
        rig, slow, first = self.rig, state.notes[self.name].slow, self._slow.states.start
        span = min(max(state.bank.x[self._delay], SHORTEST_SPAN), MAX_DELAY)
        mean = force = rig.mean_force(state, span)
        if mean and span > 2.0 * SHORTEST_SPAN:  # Simpson's rule
            force = add(scale(mean, 1 / 3), rig.mean_force(state, span / 2) or mean, 2 / 3)
        gravity, stated = rig.gravity(state), rig.lever(m)
        rate = state.point.rate if state.usable(state.point)[0] else None
        axes = [AXIS[name] for name in m.components]
        learns_lever = bool(state.bank.sigma(self._lever.start))

        def read(h: Hypothesis) -> list[Reading]:
            view, delay, x = View(h, rate), h.x[self._delay], h.x
            weights = (1.0, -delay, 0.5 * delay * delay)
            lever = add(stated, (*x[self._lever], 0.0))
            motions = view.along_map_axes(axes, lever, weights, force, gravity)
            swung = [add(a, cross(view.rate, a), -delay) for a in view.axes[: 2 * learns_lever]]
            readings = []
            for name, axis, (motion, row) in zip(m.components, axes, motions, strict=True):
                row[self._delay] = delay * motion[2] - motion[1]
                row[first + axis] = slow[name]
                if swung:
                    row[self._lever] = swung[0][axis], swung[1][axis]
                readings.append((dot(motion, weights) + slow[name] * x[first + axis], row))
            return readings

        return read

    def noise(self, state: State, m: Measurement) -> Array:
        """The white part of the fix's covariance."""
        white = state.notes[self.name].white
        roots = np.sqrt([white[name] for name in m.components])
        R: Array = m.R * roots * roots[:, None]
        if state.grid.manoeuvre.felt and state.point.has_force:
            R = R + m.R * (state.grid.manoeuvre.load / _HARD) ** 2
        return R

    def hidden(self, state: State) -> tuple[int, ...]:
        """Only motion shows the delay, and the lever arm needs the heading too."""
        lever = (self._lever.start, self._lever.start + 1)
        lost = state.grid.levelled and not state.point.has_force
        if lost or not state.imu.accelerometer:  # they would take up the errors of coasting
            return (self._delay, *lever)
        if not (state.grid.manoeuvre.felt or state.is_moving):
            return (self._delay,) if state.grid.manoeuvre.turning else (self._delay, *lever)
        return lever if state.bank.P.item(0, YAW, YAW) > HEADING_READY**2 else ()

    def second_chance(
        self, state: State, m: Measurement, failed: Innovation, gate: float
    ) -> tuple[State, Linearized] | None:
        """When a satellite comes or goes, the slow error steps to another value in its range."""
        if state.notes[self.name].better:  # whatever the poorer ones taught gives way
            state = self.opened(state, m)
            return state, self.linearize(state, m)
        if not all(state.notes[self.name].slow[name] for name in m.components):
            return None
        bank = state.bank
        if m.components[0] != "z" and math.hypot(*failed.residual[:2]) > CARRIED:
            bank = bank.with_long_shots(state.last_fused.pivot)
        state = state.with_bank(self._slow.forgotten(bank, m))
        return state, self.linearize(state, m)

    def after(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """Follow the slow error, and notice a long delay."""
        if not innovation.accepted:
            return state
        return delay_reopened(self._slow.after(state, m, innovation), self, self._delay)

    def strain(self, state: State, names: Sequence[str]) -> float:
        """Of the slow error."""
        return self._slow.strain(state, vertical=names[0] == "z")

    def strayed(self, state: State) -> Vector | None:
        """What the slow error could not hold."""
        return self._slow.strayed(state)

    def opened(self, state: State, m: Measurement) -> State:
        """Before the first fix, any standstill was only assumed."""
        bank, last = state.bank, state.last_fused
        if m.components != ("z",) and math.isinf(last.position) and m.stamp - last.velocity > FRESH:
            bank = bank.widened(VELOCITY, UNKNOWN_SPEED**2)
        return super().opened(state.with_bank(self._slow.forgotten(bank, m)), m)

    def report(self, state: State) -> Report:
        """The delay, the slow error in stated sigmas, and the lever arm if it is learnt."""
        bank = state.bank
        values = self._with_sigma(bank, "delay", self._delay)
        values[f"{self.name}.slow_error"] = math.hypot(*bank.x[self._slow.states])
        solution = state.notes.get(self.name)
        values[f"{self.name}.wander"] = abs(solution.wander.strayed) if solution else 0.0
        if bank.sigma(self._lever.start):
            values |= self._with_sigma(bank, "lever_x", self._lever.start)
            values |= self._with_sigma(bank, "lever_y", self._lever.start + 1)
        return values


def delay_reopened(state: State, source: Source, delay: int) -> State:
    """Most receivers are prompt, and a few very late. Once one proves to be, the prior gives way.

    That goes for the fixes too if the velocities show it first.
    """
    sensor, key, bank = source.sensor, f"{source.name}.late", state.bank
    if key in state.notes or abs(bank.x[delay] - sensor.delay) <= _LATE * sensor.delay_sigma:
        return state
    delays = [index for index in {delay, source.rig.layout.delay} if index and bank.sigma(index)]
    bank = bank.widened(delays, (_LATE * sensor.delay_sigma) ** 2)
    return state.with_bank(bank).noting(key, True)
