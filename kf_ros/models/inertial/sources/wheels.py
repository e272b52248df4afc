"""Odometry: speeds and turn rates along the robot's own axes, each with a scale that is learnt."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from kf_ros.models.faults import IDLE, WHOLE, Fault, Price
from kf_ros.models.geometry import UNIT, ZERO, add, cross, dot, rotate, scale, unrotate
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import MAX_DELAY, MOUNT, UNKNOWN_SPEED, VELOCITY, YAW, Block
from kf_ros.models.inertial.sources import reckoning
from kf_ros.models.inertial.sources.delay import Delay
from kf_ros.models.inertial.sources.scrub import Scrub
from kf_ros.models.inertial.sources.source import (
    AXIS,
    Expectation,
    Report,
    Rig,
    Source,
    heading_doubt,
)
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.update import Linearized
from kf_ros.models.inertial.view import Reading, imu_acceleration
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings import SensorSettings
from kf_ros.settings.components import DEFAULT_VARIANCE, RATES
from kf_ros.settings.values import Array

_SCALE_WALK = 2e-4  # 1/√s; load and ground change
_SMEAR = 0.3  # of a delay; it comes from smoothing, whose shape is not known
_SLOPE_SPAN = 0.15  # s, at least, over which the IMU's vibration averages out
_SLIGHT = 0.2  # m/s² or rad/s²; a smaller slope is the IMU's noise or bias, and shows no delay
_NOISE_MEMORY = 50  # updates
_NOISE_MARGIN = 2.0  # of the measured variance, which misses what lasts beyond one update
_NOISE_STEP = 25.0  # of the variance so far; a larger change is a slip or a fault, and not noise
_LEAST_NOISE = 0.02  # m/s or rad/s
_UNCALIBRATED = 0.7  # of the scale's sigma before any data


class _Noise(NamedTuple):
    """One component's noise, from how much its residual changes between updates."""

    variance: float
    residual: float
    updates: int = 1


class Wheels(Source):
    """A scale is the reported value over the true one, less one."""

    faults: ClassVar[tuple[Fault, ...]] = (
        Fault("slip", ("speed", "climb"), Price(5.0, 0.3), leaves_out=True),
        Fault("speed drift", ("speed",), Price(9.0, IDLE), anchors=True, drifts=True),
        Fault("skid", ("turn rate", WHOLE), Price(4.0, 0.25), leaves_out=True),
    )
    in_base = True
    period = 0.075
    scale_sigma: ClassVar[float] = 0.05  # tyre wear and pressure, or a radius from a drawing
    turn_scale_sigma: ClassVar[float] = 0.15  # a skid-steer base turns far less than its wheels say
    bend_sigma: ClassVar[float] = 0.03  # rad/m; one wheel a percent larger, on a narrow robot
    scrubs: ClassVar[bool] = True
    beats_a_gyro: ClassVar[bool] = False  # its heading drifts less

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        super().__init__(sensor, rig)
        self.calibration = [rig.layout.add(Block(self.scale_sigma, walk=_SCALE_WALK))]
        self._scale: int = self.calibration[0].start
        self._turn_scale: int | None = None
        self._bend: int | None = None
        if {"wz", "yaw"} & set(sensor.fuse):
            self.calibration.append(rig.layout.add(Block(self.turn_scale_sigma, walk=_SCALE_WALK)))
            self._turn_scale = self.calibration[-1].start
        self._delay = Delay(sensor, rig.layout)
        self.calibration.append(self._delay.states)
        if self._turn_scale:
            self.calibration.append(rig.layout.add(Block(self.bend_sigma)))
            self._bend = self.calibration[-1].start
        self._scrub = Scrub(self.name, rig.layout) if self.scrubs else None
        self._previous = f"{self.name}.previous"
        # A variance that is only the default gives way to the measured one.
        given = f"{sensor.name}.R" in rig.settings.given
        self._guesses = {} if given else DEFAULT_VARIANCE["wheel"]

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = (1 + scale) Bᵀ (v + ω × lever), or (1 + turn scale) ω + bend v; both a delay ago."""
        delay, lag = self._delay.state, self._lag(state, m)
        view_of, lever = self.rig.views_before(state, lag), self.rig.lever(m)
        slopes = self._slopes(state, m)
        directions = [rotate(m.mount.base_from_sensor, UNIT[AXIS[name]]) for name in m.components]

        # The scale's slope is taken from the reading before. This one and the filter's own speed
        # each share their noise with the residual, which would push the scale up or down for good.
        previous = state.notes.get(self._previous, {})
        sliding = self._scrub.slope(state) if self._scrub else 0.0

        def read(h: Hypothesis) -> list[Reading]:
            view, readings = view_of(h), []
            for name, direction, slope in zip(m.components, directions, slopes, strict=True):
                if name in RATES:
                    value, row = view.base_rate(direction)
                    gain = self._turn_scale if name == "wz" else None
                else:
                    (value, row), gain = view.base_velocity(direction, lever), self._scale
                    # The state is of now. Its velocity, not the earlier one, turns with its yaw.
                    row[YAW] = cross(row[VELOCITY], h.x[VELOCITY])[2]
                value, row[delay] = value - slope * (m.lag + h.x[delay] - lag), -slope
                if gain:
                    factor = 1.0 + h.x[gain]
                    row = [factor * entry for entry in row]
                    value, row[gain] = factor * value, previous.get(name, factor * value) / factor
                if self._bend and name == "wz":
                    row[self._bend] = speed = previous.get("vx", 0.0)
                    value += h.x[self._bend] * speed
                if self._scrub and name == "vx":
                    row[self._scrub.state] = sliding
                    value += sliding * h.x[self._scrub.state]
                readings.append((value, row))
            return readings

        return read

    def linearize(self, state: State, m: Measurement) -> Linearized:
        """Forward speed depends on the mounting only through sideways and upward speed, which on
        wheels is vibration. Following that would bend the mounting.

        A smoothed reading is noisier while it changes, which its slope in the delay shows.
        """
        seen = super().linearize(state, m)
        seen.H[:, :, MOUNT] = 0.0
        smear = _SMEAR * self._lag(state, m)
        for index in range(len(m.z)):
            seen.R[index, index] += (smear * seen.H.item(0, index, self._delay.state)) ** 2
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
        """A scale needs motion, and the turn scale a turn, if a gyro can tell."""
        hidden = (self._scale,) if state.at_rest else ()
        if self._turn_scale and state.point.covered and not state.grid.manoeuvre.turning:
            return (*hidden, self._turn_scale)
        return hidden

    def needs_reference(self, state: State) -> tuple[int, ...]:
        """The scale and the scrub; and without a gyro, all that bends the turn rate."""
        turning = () if state.point.covered else (self._turn_scale, self._bend)
        return tuple(
            index for index in (self._scale, self._scrub and self._scrub.state, *turning) if index
        )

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
        state = self._delay.reopened(self._scrub.learnt(state) if self._scrub else state)
        state = state.noting(self.name, learnt).noting(self._previous, previous)
        if innovation.accepted and m.between and self._reckons(state):
            return self._reckoned(state, m, *m.between)
        return state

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
        values |= self._with_sigma(state.bank, "delay", self._delay.state)
        if self._turn_scale and self._bend:
            values |= self._with_sigma(state.bank, "turn_scale", self._turn_scale, 1.0)
            values |= self._with_sigma(state.bank, "turn_per_metre", self._bend)
        for name, noise in state.notes.get(self.name, {}).items():
            values[f"{self.name}.noise_{name}"] = sigma = math.sqrt(noise.variance)
            values[f"{self.name}.noise_{name}_sigma"] = sigma / math.sqrt(noise.updates)
        return values

    def _reckons(self, state: State) -> bool:
        """Whether the filter knows no more of the way than this odometry says."""
        uncalibrated = state.bank.sigma(self._scale) > _UNCALIBRATED * self.scale_sigma
        return uncalibrated and not state.is_referenced and len(state.bank.hypotheses) == 1

    def _reckoned(self, state: State, m: Measurement, start: float, end: float) -> State:
        """The state with this step added to the dead reckoning."""
        rig, h = self.rig, state.bank.hypotheses[0]
        steps = {
            name: (rotate(m.mount.base_from_sensor, UNIT[AXIS[name]]), value * (end - start))
            for name, value in zip(m.components, m.z, strict=True)
        }
        if rig.wheeled and not any(m.mount.position):
            steps.setdefault("vy", (UNIT[1], 0.0))
        steers = not rig.oriented and (self.beats_a_gyro or not state.point.covered)
        distances = [step for name, step in steps.items() if name not in RATES]
        angles = [step for name, step in steps.items() if name in RATES and steers]
        step = reckoning.Step(self.name, self.scale_sigma, start, end, distances, angles)
        # A message stands for the time since the one before, which is half a period of delay.
        late = max(h.x[self._delay.state] - 0.5 * (end - start) / m.messages, 0.0)
        view = rig.views_before(state, state.point.stamp - end + late)(h)
        return reckoning.followed(state, step, view.place(rig.lever(m)), view.map_from_base)

    def _lag(self, state: State, m: Measurement) -> float:
        """How long ago the robot moved as `m` says."""
        return min(max(m.lag + state.bank.x[self._delay.state], 0.0), MAX_DELAY)

    def _slopes(self, state: State, m: Measurement) -> list[float]:
        """How fast each component was changing then, by the IMU."""
        rig, span = self.rig, max(2.0 * self._lag(state, m), _SLOPE_SPAN)
        h, acceleration, spin_up = state.bank.hypotheses[0], ZERO, ZERO
        if force := rig.mean_force(state, span):
            acceleration = unrotate(h.map_from_body, imu_acceleration(h, force, rig.gravity(state)))
        if self._turn_scale:
            early, late = rig.mean_rate(state, span, span / 2), rig.mean_rate(state, span / 2)
            spin_up = scale(add(late, early, -1.0), 2.0 / span) if early and late else ZERO
        slopes = [
            dot(
                rotate(m.mount.base_from_sensor, UNIT[AXIS[n]]),
                spin_up if n in RATES else acceleration,
            )
            for n in m.components
        ]
        return [slope * (abs(slope) > _SLIGHT) for slope in slopes]
