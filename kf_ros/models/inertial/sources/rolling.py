"""The assumption that a wheeled robot neither slides sideways nor leaves the ground."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.models.faults import IDLE, WHOLE, Axes, Fault, Price, Wakes
from kf_ros.models.geometry import UNIT, ZERO, Vector, cross, dot, scale, unrotate
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import MOUNT_PITCH, MOUNT_YAW, Block
from kf_ros.models.inertial.sources.scrub import Scrub
from kf_ros.models.inertial.sources.source import (
    Assumption,
    Expectation,
    Report,
    Rig,
    heading_doubt,
)
from kf_ros.models.inertial.state import SLOW, State
from kf_ros.models.inertial.track import Increment
from kf_ros.models.inertial.update import Linearized
from kf_ros.models.inertial.view import Reading, View
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings.values import Array

_AXLE_SIGMA = 0.5  # m; the base frame is seldom put exactly on the rear axle
_SQUAT_SIGMA = 0.003  # rad per m/s²; a car's is about one of these
_SLIP_SIGMA = 0.005  # rad per m/s²; tyres give about as much
_LEAST_SHARE, _FULL_SLIP_SPEED = 0.25, 1.3  # of the sideslip; m/s
_LIFT_FACTOR = 1.5  # bumps make the vertical looser than the sideways direction
_PITCHING = 0.04  # rad; several times the body's on its springs, since that lasts for many steps
_MISFIT_GAIN = 0.01  # per step
_VAGUE_HEIGHT = 1.0  # m
_RESTING_ON_IT = ("straight", "standstill", "motion_prior")  # assumptions
_EYE = np.eye(2)


class _Note(NamedTuple):
    rate: Vector | None = None  # the IMU's means over the last step
    force: Vector = ZERO
    misfit: float = 0.0  # the share of the recent steps that contradicted it
    pending: bool = False  # it was proposed, and has not been fused


class Rolling(Assumption):
    """Holds at the axle that does not steer, and allows for the body's give under a force."""

    faults = (
        Fault(
            "sliding",
            (WHOLE,),
            Price(8.0, 1.0),
            leaves_out=True,
            suspends=(("wheel", "speed"), *((name, WHOLE) for name in _RESTING_ON_IT)),
            axes=Axes.ALL,
        ),
        Fault("turned", (WHOLE,), Price(12.0, IDLE), reopens="heading", wakes=Wakes.IN_PLACE),
        Fault("mounting", (WHOLE,), Price(18.0, IDLE), reopens="mounting", wakes=Wakes.IN_PLACE),
    )
    in_base = True

    def __init__(self, rig: Rig) -> None:
        super().__init__("rolling", rig)
        self._R = np.diag(np.square([1.0, _LIFT_FACTOR])) * rig.settings.inertial.sideslip**2
        blocks = (Block(_AXLE_SIGMA), Block(_SQUAT_SIGMA), Block(_SLIP_SIGMA))
        self.calibration = [rig.layout.add(block) for block in blocks]
        self._axle, self._squat, self._slip = (states.start for states in self.calibration)
        self._scrub = Scrub(self.name, rig.layout)

    def propose(
        self, state: State, step: Increment, jitter: Sequence[float]
    ) -> tuple[State, Measurement | None]:
        """At every step, unless a standstill says more."""
        if state.at_rest:
            return state, None
        rate = scale(step.turn, 1.0 / step.covered) if step.covered > 0.0 else None
        force = scale(step.push, 1.0 / step.sensed if step.sensed > 0.0 else 0.0)
        note = state.notes.get(self.name, _Note())
        # One that was never fused was suspended. That may be a passing slide, so it counts half.
        misfit = note.misfit + 0.5 * _MISFIT_GAIN * (1.0 - note.misfit) * note.pending
        note = _Note(rate, force, misfit, pending=True)
        m = Measurement(state.point.stamp, self.sensor, ("sideslip", "lift"), (0.0, 0.0), self._R)
        return state.noting(self.name, note), m

    def expected(self, state: State, m: Measurement) -> Expectation:
        """0 = sideways speed at the axle + slip f_y u, and 0 = upward speed + squat f_x u."""
        rate, (forward_force, side_force, _), _, _ = state.notes[self.name]
        sliding, offset = self._scrub.slope(state), self._scrub.state
        lever = scale(self.rig.imu_position, -1.0)

        def read(h: Hypothesis) -> list[Reading]:
            view, x = View(h, rate), h.x
            speed = dot(view.axes[0], view.velocity)
            if any(lever):
                speed += dot(unrotate(view.map_from_base, view.rate), cross(lever, UNIT[0]))
            axle = (lever[0] + x[self._axle], lever[1], lever[2])
            sideslip = view.base_velocity((x[self._slip] * side_force, 1.0, 0.0), axle)
            sideslip[1][self._axle] = dot(view.rate, view.axes[2])
            sideslip[1][self._slip] = side_force * speed
            lift = view.base_velocity((x[self._squat] * forward_force, 0.0, 1.0), lever)
            lift[1][self._squat] = forward_force * speed
            sideslip[1][offset] = sliding
            return [(sideslip[0] + sliding * x[offset], sideslip[1]), lift]

        return read

    def noise(self, state: State, m: Measurement) -> Array:
        """`inertial.sideslip`, less at a crawl, and more upwards at speed."""
        speed = state.bank.speed()[0]
        share = min(_LEAST_SHARE + speed / _FULL_SLIP_SPEED, 1.0)
        R: Array = m.R * share**2 + heading_doubt(state.bank) * _EYE
        R[1, 1] += (_PITCHING * speed) ** 2
        return R

    def hidden(self, state: State) -> tuple[int, ...]:
        """Without a good height, only the rocking of a slow robot would seem to show its pitch."""
        if not state.usable(state.point)[1]:
            return (MOUNT_PITCH, MOUNT_YAW, self._axle)
        vague = state.bank.sigma(2) > _VAGUE_HEIGHT and state.bank.speed()[0] < SLOW
        return (MOUNT_PITCH,) if vague else ()

    def needs_reference(self, state: State) -> tuple[int, ...]:
        """The scrub."""
        return (self._scrub.state,)

    def second_chance(
        self, state: State, m: Measurement, failed: Innovation, gate: float
    ) -> tuple[State, Linearized] | None:
        """A skid or a bump is given only as much weight as fits."""
        seen = self.linearize(state, m)
        return state, seen._replace(R=seen.R + failed.S * (2.0 * failed.nis / gate - 1.0))

    def after(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """Count the steps that contradicted it, and learn how much the tyres scrub."""
        rate, force, misfit, _ = state.notes[self.name]
        misfit += _MISFIT_GAIN * ((innovation.nis > 12.0) - misfit)
        return self._scrub.learnt(state).noting(self.name, _Note(rate, force, misfit))

    def report(self, state: State) -> Report:
        """The state is the base in the IMU's frame; users know the IMU in the base frame."""
        bank, values = state.bank, Report()
        for key, index in (("mount_pitch", MOUNT_PITCH), ("mount_yaw", MOUNT_YAW)):
            values |= {key: -bank.x[index], f"{key}_sigma": bank.sigma(index)}
        return values | {"constraint_misfit": state.notes.get(self.name, _Note()).misfit}
