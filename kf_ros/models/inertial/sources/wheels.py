"""Odometry: speeds and turn rates along the robot's own axes, each with a scale that is learnt."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from kf_ros.models.geometry import UNIT, rotate
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import MOUNT, UNKNOWN_SPEED, VELOCITY, Block
from kf_ros.models.inertial.sources.source import (
    AXIS,
    Expectation,
    Report,
    Rig,
    Source,
    Trust,
    heading_doubt,
)
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.update import Linearized
from kf_ros.models.inertial.view import Reading
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings import SensorSettings
from kf_ros.settings.components import DEFAULT_VARIANCE, RATES
from kf_ros.settings.values import Array

_SCALE_WALK = 2e-4  # 1/√s; load and ground change
_NOISE_MEMORY = 50  # updates
_NOISE_MARGIN = 2.0  # of the measured variance, which misses what lasts beyond one update
_NOISE_STEP = 25.0  # of the variance so far; a larger change is a slip or a fault, and not noise
_LEAST_NOISE = 0.02  # m/s or rad/s


class _Noise(NamedTuple):
    """One component's noise, from how much its residual changes between updates."""

    variance: float
    residual: float
    updates: int = 1


class Wheels(Source):
    """A scale is the reported value over the true one, less one."""

    trust = Trust.WHEELS
    in_base = True
    period = 0.075
    scale_sigma: ClassVar[float] = 0.05  # tyre wear and pressure, or a radius from a drawing
    turn_scale_sigma: ClassVar[float] = 0.15  # a skid-steer base turns far less than its wheels say

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        super().__init__(sensor, rig)
        self.calibration = [rig.layout.add(Block(self.scale_sigma, walk=_SCALE_WALK))]
        self._scale: int = self.calibration[0].start
        self._turn_scale: int | None = None
        if {"wz", "yaw"} & set(sensor.fuse):
            self.calibration.append(rig.layout.add(Block(self.turn_scale_sigma, walk=_SCALE_WALK)))
            self._turn_scale = self.calibration[1].start
        self._previous = f"{self.name}.previous"
        # A variance that is only the default gives way to the measured one.
        given = f"{sensor.name}.R" in rig.settings.given
        self._guesses = {} if given else DEFAULT_VARIANCE["wheel"]

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = (1 + scale) R'(v + ω × lever), or (1 + turn scale) ω."""
        view_of, lever = self.rig.views_before(state, m.lag), self.rig.lever(m)
        directions = [rotate(m.mount.base_from_sensor, UNIT[AXIS[name]]) for name in m.components]

        # The scale's slope is taken from the reading before. This one and the filter's own speed
        # each share their noise with the residual, which would push the scale up or down for good.
        previous = state.notes.get(self._previous, {})

        def read(h: Hypothesis) -> list[Reading]:
            view, readings = view_of(h), []
            for name, direction in zip(m.components, directions, strict=True):
                if name in RATES:
                    value, row = view.base_rate(direction)
                    scale = self._turn_scale if name == "wz" else None
                else:
                    (value, row), scale = view.base_velocity(direction, lever), self._scale
                if scale:
                    factor = 1.0 + h.x[scale]
                    row = [factor * slope for slope in row]
                    value, row[scale] = factor * value, previous.get(name, factor * value) / factor
                readings.append((value, row))
            return readings

        return read

    def linearize(self, state: State, m: Measurement) -> Linearized:
        """Forward speed depends on the mounting only through sideways and upward speed, which on
        wheels is vibration. Following that would bend the mounting."""
        seen = super().linearize(state, m)
        seen.H[:, :, MOUNT] = 0.0
        return seen

    def noise(self, state: State, m: Measurement) -> Array:
        """As stated, or as measured if that is more."""
        R, doubt = m.R.copy(), heading_doubt(state.bank)
        learnt = state.notes.get(self.name, {})
        for index, name in enumerate(m.components):
            variance = R.item(index, index)
            if noise := learnt.get(name):
                least = _LEAST_NOISE**2 if variance == self._guesses.get(name) else variance
                variance = max(least, _NOISE_MARGIN * noise.variance)
            R[index, index] = variance + doubt * (name not in RATES)
        return R

    def hidden(self, state: State) -> tuple[int, ...]:
        """A scale needs motion, and the turn scale a turn and a gyro to compare it with."""
        hidden = (self._scale,) if state.at_rest else ()
        if self._turn_scale and not state.grid.manoeuvre.turning:
            return (*hidden, self._turn_scale)
        return hidden

    def after(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """Measure the noise, while the wheels turn and the IMU accounts for the real motion."""
        gyro, accelerometer = state.usable(state.point)
        learnt = dict(state.notes.get(self.name, {}))
        for index, name in enumerate(m.components):
            if not m.z[index] or not (gyro if name in RATES else accelerometer):
                continue
            residual = innovation.residual[index]
            old = learnt.get(name) or _Noise(m.R.item(index, index) / _NOISE_MARGIN, residual)
            most = _NOISE_STEP * max(old.variance, _LEAST_NOISE**2 / _NOISE_MARGIN)
            sample = min(0.5 * (residual - old.residual) ** 2, most)
            updates = min(old.updates + 1, _NOISE_MEMORY)
            learnt[name] = _Noise(
                old.variance + (sample - old.variance) / updates, residual, updates
            )
        previous = dict(zip(m.components, m.z, strict=True)) if innovation.accepted else {}
        return state.noting(self.name, learnt).noting(self._previous, previous)

    def strain(self, state: State, names: Sequence[str]) -> float:
        """Of the scale."""
        if names[0] not in RATES:
            return abs(state.bank.x[self._scale]) / self.scale_sigma
        return 0.0

    def opened(self, state: State, m: Measurement) -> State:
        """With nothing known of the velocity."""
        return state.with_bank(state.bank.widened(VELOCITY, UNKNOWN_SPEED**2))

    def report(self, state: State) -> Report:
        """The scales, and the noise of each component."""
        values = self._with_sigma(state.bank, "scale", self._scale, 1.0)
        if self._turn_scale:
            values |= self._with_sigma(state.bank, "turn_scale", self._turn_scale, 1.0)
        for name, noise in state.notes.get(self.name, {}).items():
            values[f"{self.name}.noise_{name}"] = sigma = math.sqrt(noise.variance)
            values[f"{self.name}.noise_{name}_sigma"] = sigma / math.sqrt(noise.updates)
        return values
