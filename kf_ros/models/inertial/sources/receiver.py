"""A GNSS receiver's position: the antenna as it was a delay ago, plus a slow error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.models.geometry import Vector, add, cross, dot, scale
from kf_ros.models.inertial.bank import CARRIED, HEADING_READY
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import MAX_DELAY, POSITION, UNKNOWN_SPEED, VELOCITY, YAW, Block
from kf_ros.models.inertial.sources.position import PositionSource
from kf_ros.models.inertial.sources.source import (
    AXIS,
    SHORTEST_SPAN,
    Expectation,
    Report,
    Rig,
    Trust,
)
from kf_ros.models.inertial.state import FRESH, State
from kf_ros.models.inertial.update import Linearized
from kf_ros.models.inertial.view import Reading, View
from kf_ros.models.inertial.wander import Wander
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings import SensorSettings
from kf_ros.settings.values import Array

DELAY_WALK = 3e-4  # s/√s; clocks drift apart
_LEVER_SIGMA = 0.3  # m; of an antenna whose place nobody stated
# The least share of a fix's variance that is new in each fix; else rounding would show.
_MIN_WHITE_SHARE = 0.01
_ACCURATE = 0.05**2  # m²; below this, timing and antenna sway outweigh the receiver's slow error
_NEW_SOLUTION = 2.0  # a stated sigma that changes by this factor at once is another solution
_HARD = 15.0  # m/s² beyond gravity, at which a receiver lags by its stated sigma
_FLOAT_DRIFT = 0.3  # m/s; how fast a poor solution may have been sliding
_HEIGHT_TIME = 1.0  # s, in which a ground robot's height may move by the slow error's sigma
_WANDER_PER_SCATTER = 30.0  # fixes that run smoothly do not wander fast
_STRAY = 3.0  # stated sigmas of wander that strain as much as one of slow error


class _Solution(NamedTuple):
    """The last fix's error, split into what is new in each fix and what lasts."""

    variance: float  # as stated, of the first component
    white: dict[str, float]  # share of the variance, by component
    slow: dict[str, float]  # sigma
    wander: float = 0.0  # m² that were added to the position for it
    better: bool = False  # it is the first of a far better kind


class Receiver(PositionSource):
    """The slow error is in units of its own sigma, so it is never more than the fixes state."""

    trust = Trust.RECEIVER

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        super().__init__(sensor, rig)
        layout = rig.layout
        delay = layout.add(Block(sensor.delay_sigma, value=sensor.delay, walk=DELAY_WALK))
        self._delay = delay.start
        layout.delay = layout.delay or self._delay
        self._slow = layout.add(Block(1.0, 3, lifetime=max(sensor.correlation_time, 1.0)))
        self._lever = layout.add(Block(_LEVER_SIGMA * (sensor.mount_xyz is None), 2))
        layout.lever = layout.lever or self._lever.start
        self.calibration, self._wander = [delay, self._lever], f"{self.name}.wander"

    def screen(self, state: State, m: Measurement) -> tuple[State, str]:
        """Also follows the kind of solution: float and fixed have no error in common."""
        state, reason = super().screen(state, m)
        if reason:
            return state, reason
        bank, last, solution = state.bank, state.notes.get(self.name), _split(m)
        if last and abs(math.log(solution.variance / last.variance)) > 2 * math.log(_NEW_SOLUTION):
            bank = bank.with_values(self._slow, [0.0] * 3, 1.0)
            state = state.noting(self._wander, Wander())
            solution = solution._replace(better=solution.variance < last.variance)
        if any(m.mount.position) and bank.sigma(self._lever.start):
            bank = bank.with_values(self._lever, [0.0] * 2, 0.0)
        if m.scatter and solution.slow[m.components[0]]:
            interval = min(m.stamp - state.last_fused.position, FRESH)
            level = state.notes.get(self._wander, Wander()).rate * solution.variance * interval
            level = min(level, _WANDER_PER_SCATTER * m.scatter[0])
            # Heights wander most. A slow robot would take that for a slope, and the slope for a
            # pitched IMU.
            up = solution.slow.get("z", 0.0) ** 2 * interval / _HEIGHT_TIME * self.rig.wheeled
            bank, solution = (
                bank.widened(POSITION, (level, level, up)),
                solution._replace(wander=level),
            )
        return state.with_bank(bank).noting(self.name, solution), ""

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = p - d v + d²/2 a + R lever + slow error."""
        rig, slow = self.rig, state.notes[self.name].slow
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
                row[self._slow.start + axis] = slow[name]
                if swung:
                    row[self._lever] = swung[0][axis], swung[1][axis]
                readings.append(
                    (dot(motion, weights) + slow[name] * x[self._slow.start + axis], row)
                )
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
        if not (state.grid.manoeuvre.felt or state.is_moving):
            return (self._delay,) if state.grid.manoeuvre.turning else (self._delay, *lever)
        return lever if state.bank.P.item(0, YAW, YAW) > HEADING_READY**2 else ()

    def second_chance(
        self, state: State, m: Measurement, failed: Innovation, gate: float
    ) -> tuple[State, Linearized] | None:
        """When a satellite comes or goes, the slow error steps to another value in its range."""
        if state.notes[self.name].better:  # whatever the poorer ones taught gives way
            state = self.opened(state.with_bank(state.bank.widened(VELOCITY, _FLOAT_DRIFT**2)), m)
            return state, self.linearize(state, m)
        if not all(state.notes[self.name].slow[name] for name in m.components):
            return None
        bank = state.bank
        if m.components[0] != "z" and math.hypot(*failed.residual[:2]) > CARRIED:
            bank = bank.with_long_shots(state.last_fused.pivot)
        for axis in (AXIS[name] + self._slow.start for name in m.components):
            bank = bank.with_values(slice(axis, axis + 1), [0.0], 1.0)
        state = state.with_bank(bank)
        return state, self.linearize(state, m)

    def after(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """Follow how much the fixes wander."""
        if not innovation.accepted or m.components[:2] != ("x", "y"):
            return state
        wander, variance = state.notes.get(self._wander, Wander()), state.notes[self.name].wander
        return state.noting(self._wander, wander.observed(m.stamp, innovation, variance))

    def strain(self, state: State, names: Sequence[str]) -> float:
        """The horizontal slow error, and the wander beyond it."""
        if names[0] == "z":
            return 0.0
        east, north, _ = state.bank.x[self._slow]
        strayed: float = abs(state.notes.get(self._wander, Wander()).strayed)
        return max(
            abs(east), abs(north), strayed / math.sqrt(state.notes[self.name].variance) / _STRAY
        )

    def strayed(self, state: State) -> Vector | None:
        """The wander, once it exceeds the stated sigma."""
        wander, solution = state.notes.get(self._wander), state.notes.get(self.name)
        if wander and solution and abs(wander.strayed) ** 2 > solution.variance:
            return wander.strayed.real, wander.strayed.imag, 0.0
        return None

    def opened(self, state: State, m: Measurement) -> State:
        """Before the first fix, any standstill was only assumed."""
        bank, last = state.bank, state.last_fused
        if m.components != ("z",) and math.isinf(last.position) and m.stamp - last.velocity > FRESH:
            bank = bank.widened(VELOCITY, UNKNOWN_SPEED**2)
        for axis in (AXIS[name] + self._slow.start for name in m.components):
            bank = bank.with_values(slice(axis, axis + 1), [0.0], 1.0)
        return super().opened(state.with_bank(bank), m)

    def report(self, state: State) -> Report:
        """The delay, the slow error in stated sigmas, and the lever arm if it is learnt."""
        bank = state.bank
        values = self._with_sigma(bank, "delay", self._delay)
        values[f"{self.name}.slow_error"] = math.hypot(*bank.x[self._slow])
        values[f"{self.name}.wander"] = abs(state.notes.get(self._wander, Wander()).strayed)
        if bank.sigma(self._lever.start):
            values |= self._with_sigma(bank, "lever_x", self._lever.start)
            values |= self._with_sigma(bank, "lever_y", self._lever.start + 1)
        return values


def _split(m: Measurement) -> _Solution:
    variances = m.R.diagonal().tolist()
    white, slow = {}, {}
    for index, (name, variance) in enumerate(zip(m.components, variances, strict=True)):
        if not m.sensor.correlation_time:
            white[name], slow[name] = 1.0, 0.0
        elif m.white is None:  # not measured yet: allow for both
            white[name], slow[name] = 1.0, math.sqrt(variance)
        else:
            least = max(m.white[index], _ACCURATE) / variance
            white[name] = min(1.0, max(least, _MIN_WHITE_SHARE))
            slow[name] = math.sqrt((1.0 - white[name]) * variance)
    return _Solution(variances[0], white, slow)
