"""A GNSS receiver's position: the antenna as it was a delay ago, plus a slow error."""

from __future__ import annotations

import math

from kf_ros.models.faults import Price, of_a_reference
from kf_ros.models.geometry import add, cross, dot, scale
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import MAX_DELAY, UNKNOWN_SPEED, VELOCITY, Block
from kf_ros.models.inertial.sources.delay import Delay
from kf_ros.models.inertial.sources.position import PositionSource
from kf_ros.models.inertial.sources.source import (
    AXIS,
    SHORTEST_SPAN,
    Expectation,
    Report,
    Rig,
)
from kf_ros.models.inertial.state import FRESH, State
from kf_ros.models.inertial.update import Linearized
from kf_ros.models.inertial.view import Reading, View
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings import SensorSettings
from kf_ros.settings.values import Array

_LEVER_SIGMA = 0.3  # m; of an antenna whose place nobody stated
_GEOID_SIGMA = 50.0  # m; a further receiver may count its height from the sea, or the ellipsoid
_HARD = 7.0  # m/s² beyond gravity, at which a receiver lags or loses satellites by its stated sigma


class Receiver(PositionSource):
    """Learns its delay, its slow error and, unless that is stated, its antenna's place."""

    faults = (
        *of_a_reference(("position", "height"), Price(15.0, 1.5)),
        *of_a_reference(("height",), Price(9.0, 0.6)),
    )

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        super().__init__(sensor, rig)
        layout = rig.layout
        self._lateness = Delay(sensor, layout)
        self._delay = self._lateness.state
        layout.delay = layout.delay or self._delay
        self._lever = layout.add(Block(_LEVER_SIGMA * (sensor.mount_xyz is None), 2))
        layout.lever = layout.lever or self._lever.start
        self.calibration = [self._lateness.states, self._lever]
        first = layout.delay == self._delay
        self._zero = None if first else layout.add(Block(_GEOID_SIGMA)).start

    def screen(self, state: State, m: Measurement) -> tuple[State, str]:
        """Also notes the antenna for the velocity, and stops learning a stated lever arm."""
        if state.notes.get(key := f"{self.name}.antenna") != (lever := self.rig.lever(m)):
            state = state.noting(key, lever)
        if any(m.mount.position) and state.bank.sigma(self._lever.start):
            state = state.with_bank(state.bank.with_values(self._lever, [0.0] * 2, 0.0))
        return super().screen(state, m)

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = p - d v + d²/2 a + R lever + slow error."""
        rig, slow = self.rig, self.error.reader(state)
        span = min(max(state.bank.x[self._delay], SHORTEST_SPAN), MAX_DELAY)
        mean = force = rig.mean_force(state, span)
        if mean and span > 2.0 * SHORTEST_SPAN:  # Simpson's rule
            force = add(scale(mean, 1 / 3), rig.mean_force(state, span / 2) or mean, 2 / 3)
        gravity, stated = rig.gravity(state), rig.lever(m)
        rate = rig.mean_rate(state, span)  # one sample's vibration would shrink the delay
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
                if swung:
                    row[self._lever] = swung[0][axis], swung[1][axis]
                value = dot(motion, weights) + slow(x, row, name)
                if self._zero and name == "z":
                    value, row[self._zero] = value + x[self._zero], 1.0
                readings.append((value, row))
            return readings

        return read

    def noise(self, state: State, m: Measurement) -> Array:
        """The white part of the fix's covariance."""
        R = super().noise(state, m)
        if state.grid.manoeuvre.felt and state.point.has_force:
            R = R + m.R * (state.grid.manoeuvre.load / _HARD) ** 2
        return R

    def hidden(self, state: State) -> tuple[int, ...]:
        """Only motion shows the delay, and the lever arm needs the heading too."""
        lever = (self._lever.start, self._lever.start + 1)
        lost = state.grid.levelled and not state.point.has_force
        if lost or not state.supposed.accelerometer:  # they would take up the errors of coasting
            return (self._delay, *lever)
        if not (state.grid.manoeuvre.felt or state.is_moving):
            return (self._delay,) if state.is_turning else (self._delay, *lever)
        return () if state.bank.is_settled else lever

    def second_chance(
        self, state: State, m: Measurement, failed: Innovation, gate: float
    ) -> tuple[State, Linearized] | None:
        """When a satellite comes or goes, the slow error steps to another value in its range."""
        if state.notes[self.name].better:  # whatever the poorer ones taught gives way
            state = self.opened(state, m)
            return state, self.linearize(state, m)
        if not all(state.notes[self.name].slow[name] for name in m.components):
            return None
        state = state.with_bank(self.error.forgotten(state.bank, m))
        return state, self.linearize(state, m)

    def after(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """Follow the slow error, and notice a long delay."""
        if not innovation.accepted:
            return state
        return self._lateness.reopened(super().after(state, m, innovation))

    def opened(self, state: State, m: Measurement) -> State:
        """Before the first fix, any standstill was only assumed."""
        bank, last = state.bank, state.last_fused
        if m.components != ("z",) and math.isinf(last.position) and m.stamp - last.velocity > FRESH:
            bank = bank.widened(VELOCITY, UNKNOWN_SPEED**2)
        return super().opened(state.with_bank(bank), m)

    def report(self, state: State) -> Report:
        """The delay, the slow error in stated sigmas, and the lever arm if it is learnt."""
        bank = state.bank
        values = self._with_sigma(bank, "delay", self._delay)
        values[f"{self.name}.slow_error"] = math.hypot(*bank.x[self.error.states])
        solution = state.notes.get(self.name)
        values[f"{self.name}.wander"] = abs(solution.wander.strayed) if solution else 0.0
        if bank.sigma(self._lever.start):
            values |= self._with_sigma(bank, "lever_x", self._lever.start)
            values |= self._with_sigma(bank, "lever_y", self._lever.start + 1)
        return values
