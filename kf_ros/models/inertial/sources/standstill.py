"""The assumption that the robot stands still: a zero-velocity and zero-rate update.

A steady IMU shows only that the velocity is constant, not that it is zero. So a steady stretch
also needs the filter's own speed, the wheels or the vibration to speak for it; and one that has
shown motion stays moving until the IMU reports a change.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.models.faults import WHOLE, Fault, Price
from kf_ros.models.geometry import UNIT, ZERO
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import ATTITUDE, GYRO_BIAS, VELOCITY
from kf_ros.models.inertial.sources.source import (
    Assumption,
    Expectation,
    Report,
    Rig,
    direct,
)
from kf_ros.models.inertial.state import FRESH, SLOW, State
from kf_ros.models.inertial.steadiness import STEADY_FOR, Steadiness
from kf_ros.models.inertial.track import Increment
from kf_ros.models.inertial.view import Reading, View
from kf_ros.models.protocol import Innovation, Measurement

_STEPS = 3  # between updates; as long as the gyro is averaged for
_REST_SPEED = 0.02  # m/s; a parked robot still rocks
_STILL_SPEED = 0.1  # m/s
_KNOWN_SLOW = 0.5  # m/s; the speed plus two sigma, when nothing else speaks for a standstill
_WHEELS_STOPPED = 0.02  # m/s
_MAX_VIBRATION = 0.08  # m/s²/√Hz; above an idling engine, below spinning propellers
_AS_QUIET = 1.5  # of the vibration at a standstill, which tells nothing if motion is as quiet
_MOVING_MEMORY = 15.0  # s, of the vibration in motion
_ONSET_SPEED = 0.1  # m/s gained before the IMU shows that a standstill is over
_ONSET_ANGLE = 0.005  # rad
_QUIET_STEPS = 10
_QUIET_RATE = 0.004  # rad/s; how straight a slow robot goes while its IMU shows nothing
_TURN_LASTS = 2.0  # s; a steady rate may be one more sigma of bias for each of these
_QUIET_SPEED_CHANGE = 0.5  # m/s, over all the time that it has shown nothing
_RATES = ("rate_x", "rate_y", "rate_z")
_STILL = ("speed_x", "speed_y", "speed_z", *_RATES)
_QUIET = ("acceleration_x", "acceleration_y", "acceleration_z", *_RATES)


class _Note(NamedTuple):
    steadiness: Steadiness = Steadiness()
    still: bool = False
    moved_at: float = -math.inf  # how far into this steady stretch it last showed motion
    rest_vibration: float = 0.0  # at the quietest standstill
    moving_vibration: float = math.inf  # lately, at a low speed


class Standstill(Assumption):
    """Also holds a robot whose IMU has shown nothing since power-on to a constant velocity.

    That is true whether or not it stands, so a receiver that is still converging cannot pass for
    an acceleration.
    """

    faults = (Fault("creeping", (WHOLE,), Price(5.0, 0.3), leaves_out=True),)

    def __init__(self, rig: Rig) -> None:
        super().__init__("standstill", rig, gate=0.999999)

    def propose(
        self, state: State, step: Increment, jitter: Sequence[float]
    ) -> tuple[State, Measurement | None]:
        """Judge the step."""
        before = state.notes.get(self.name) or _Note()
        note = self._observed(state, before, step, jitter)
        state, grid, steady = state.noting(self.name, note), state.grid, note.steadiness
        if state.at_rest and not note.still:
            bank = state.bank.widened(VELOCITY, _ONSET_SPEED**2).widened(ATTITUDE, _ONSET_ANGLE**2)
            last = state.last_fused._replace(standstill=-math.inf)
            state = state._replace(bank=bank, last_fused=last)
        if note.still and (not before.still or grid.steps % _STEPS == 0):
            least, seconds = self.rig.settings.inertial.gyro**2, _STEPS * step.covered
            names, z = _STILL, (*ZERO, *steady.recent[:3])
            variances = [_REST_SPEED**2] * 3
            variances += [(least + density) / seconds + 1e-10 for density in steady.density[:3]]
        elif not (note.still or grid.manoeuvre.ever or grid.steps % _QUIET_STEPS) and (
            steady.seconds >= STEADY_FOR
            and steady.vibration < _MAX_VIBRATION
            and state.bank.speed()[0] < SLOW
            and step.sensed
            and _may_be_bias(state, steady)
        ):
            names, z = _QUIET, (*ZERO, *steady.mean[:3])
            noise = [density / steady.seconds for density in steady.density]
            variances = [(_QUIET_SPEED_CHANGE / grid.manoeuvre.age) ** 2 + max(noise[3:])] * 3
            variances += [_QUIET_RATE**2 + variance for variance in noise[:3]]
        else:
            return state, None
        return state, Measurement(state.point.stamp, self.sensor, names, z, np.diag(variances))

    def expected(self, state: State, m: Measurement) -> Expectation:
        """0 = velocity, or 0 = acceleration; and the gyro reads its bias."""
        force, gravity = state.notes[self.name].steadiness.mean[3:], self.rig.gravity(state)

        def read(h: Hypothesis) -> list[Reading]:
            view = View(h, None)
            if m.components == _STILL:
                readings = [view.base_velocity(axis, ZERO) for axis in UNIT]
            else:
                motions = view.along_map_axes(range(3), ZERO, UNIT[2], force, gravity)
                readings = [(motion[2], row) for motion, row in motions]
            return readings + [direct(h, i) for i in range(GYRO_BIAS.start, GYRO_BIAS.stop)]

        return read

    def after(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """A state that cannot agree refutes the standstill."""
        note = state.notes[self.name]
        if m.components != _STILL:
            return state
        if innovation.accepted:
            last = state.last_fused._replace(standstill=m.stamp, in_base=m.stamp)
            quietest = min(note.steadiness.vibration, note.rest_vibration or math.inf)
            note = note._replace(rest_vibration=quietest)
            return state._replace(last_fused=last).noting(self.name, note)
        return state.noting(self.name, note._replace(still=False, moved_at=note.steadiness.seconds))

    def report(self, state: State) -> Report:
        """Whether it is held now."""
        return {"standstill": str(state.at_rest).lower()}

    def _observed(
        self, state: State, note: _Note, step: Increment, jitter: Sequence[float]
    ) -> _Note:
        speed, sigma = state.bank.speed()
        if not self.rig.settings.inertial.standstill or speed > SLOW + 3.0 * sigma:
            return _Note(Steadiness(), False, -math.inf, note.rest_vibration, note.moving_vibration)
        steady, moving = note.steadiness.observed(step, jitter), note.moving_vibration
        if state.is_moving and step.sensed:
            gain = step.sensed / _MOVING_MEMORY
            moving = steady.vibration if math.isinf(moving) else moving
            moving += gain * (steady.vibration - moving)
        if steady.seconds < STEADY_FOR:
            return _Note(steady, False, -math.inf, note.rest_vibration, moving)
        # With little weight on the climb, since a receiver's height wanders most.
        speed = math.hypot(speed, 0.3 * state.bank.x[VELOCITY.stop - 1])
        moved_at = note.moved_at
        if speed > _STILL_SPEED + 3.0 * sigma:
            moved_at = steady.seconds
        last = state.last_fused
        if state.point.stamp - last.odometry < FRESH:
            still = last.odometry_speed < _WHEELS_STOPPED and moved_at < steady.seconds
        else:
            still = moved_at < 0.0 and (
                note.still or self._shows_rest(state, note, steady, speed, sigma)
            )
        return _Note(steady, still, moved_at, note.rest_vibration, moving)

    def _shows_rest(
        self, state: State, note: _Note, steady: Steadiness, speed: float, sigma: float
    ) -> bool:
        last = state.last_fused
        if steady.vibration > _MAX_VIBRATION or not state.usable(state.point)[1]:
            return False
        return (
            math.isinf(max(last.position, last.velocity))
            or (
                steady.vibration < _AS_QUIET * note.rest_vibration < note.moving_vibration
                and speed < _STILL_SPEED + 2.0 * sigma
            )
            or (speed < _STILL_SPEED and speed + 2.0 * sigma < _KNOWN_SLOW)
        )


def _may_be_bias(state: State, steady: Steadiness) -> bool:
    """A steady yaw rate is a turn if the robot is seen to move, or if it is large and brief."""
    if state.is_moving or state.last_fused.odometry_speed > _STILL_SPEED:
        return False
    sigmas = 2.0 + (steady.seconds - STEADY_FOR) / _TURN_LASTS
    bias, sigma = state.bank.x[GYRO_BIAS.stop - 1], state.bank.sigma(GYRO_BIAS.stop - 1)
    return abs(steady.mean[2] - bias) < sigmas * math.hypot(sigma, _QUIET_RATE)
