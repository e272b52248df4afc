"""Updates that come from what the platform cannot do, and not from a sensor."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.models.geometry import UNIT, ZERO, Vector, scale
from kf_ros.models.inertial.aiding import linearized, with_heading_doubt
from kf_ros.models.inertial.bank import Bank, Linearized
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import ATTITUDE, GYRO_BIAS, MOUNT_PITCH, POSITION, VELOCITY
from kf_ros.models.inertial.motion import calibrated
from kf_ros.models.inertial.observations import Reading, View
from kf_ros.models.inertial.standstill import Evidence, Standstill
from kf_ros.models.inertial.state import FRESH, Grid, State
from kf_ros.models.inertial.track import Increment, between, jitter_between
from kf_ros.models.protocol import Innovation
from kf_ros.settings import Settings

_REST_STEPS = 3  # between updates; as long as the detector averages the gyro for
_REST_SPEED = 0.02  # m/s; a parked robot still rocks
_REST_GATE = 40.0  # of six readings; noise alone passes it once in two million steps
_SLOW = 3.0  # m/s; faster than this, a quiet IMU may be on a long gentle bend
_SETTLING_STEPS = 10
_QUIET_RATE = 0.004  # rad/s; how straight a robot goes when its IMU shows nothing
_QUIET_SPEED_CHANGE = 0.5  # m/s, over all the time that it has shown nothing
_QUIET_GATE = 20.0
_CREEP_SPEED = 0.5  # m/s; the fastest motion that can pass for a standstill
_CREEP_DISTANCE = 1.0  # m, before fixes show it
_ONSET_SPEED = 0.1  # m/s gained before the IMU shows that a standstill is over
_ONSET_ANGLE = 0.005  # rad
_SKID_NIS = 12.0  # beyond this the constraint is only given as much weight as fits
_LIFT_FACTOR = 1.5  # bumps make the vertical looser than the sideways direction
_MISFIT_GAIN = 0.01  # per step
_VAGUE_HEIGHT = 1.0  # m
_HEIGHT_MISSING = 5.0  # s
_CLIMB_SPEED = 3.0  # m/s


class Constraints:
    """Standstill, no sideslip and no lift."""

    def __init__(self, settings: Settings) -> None:
        self._noise, self._wheeled = settings.inertial, settings.platform == "wheeled"
        self._rolling_R = np.diag(np.square([1.0, _LIFT_FACTOR])) * self._noise.sideslip**2

    def applied(self, state: State, imu_position: Vector, gravity: Vector) -> State:
        """Judge the step that ends at the state, and apply what holds."""
        point, bank, grid, before, heard = state
        step, x = between(grid.point, point), bank.hypotheses[0].x
        jitter = jitter_between(grid.point, point)
        speed, speed_sigma = (
            math.hypot(*x[VELOCITY][:2]),
            math.sqrt(max(bank.P.item(0, 3, 3), bank.P.item(0, 4, 4))),
        )
        manoeuvre = grid.manoeuvre.observed(step, calibrated(x, step)[0], speed - 2 * speed_sigma)
        standstill, misfit = Standstill(), grid.misfit
        if self._noise.standstill:
            evidence = Evidence(
                x[VELOCITY],
                speed_sigma,
                self._turn_sigmas(bank, before) if before.steady_for else 0.0,
                abs(heard.wheel_speed) if point.stamp - heard.wheel < FRESH else None,
                math.isfinite(max(heard.position, heard.velocity)),
            )
            standstill = before.observed(step, jitter, evidence)

        settling = not manoeuvre.ever and speed < _SLOW
        if standstill.still:
            if not before.still or grid.steps % _REST_STEPS == 0:
                bank, held = self._at_rest(bank, standstill, _REST_STEPS * step.covered)
                standstill = standstill if held else standstill.refuted()
        elif standstill.is_quiet and settling and grid.steps % _SETTLING_STEPS == 0:
            bank = self._settling(bank, standstill, gravity, manoeuvre.age)
        if before.still and not standstill.still:
            bank = bank.widened(VELOCITY, _ONSET_SPEED**2).widened(ATTITUDE, _ONSET_ANGLE**2)
        if self._wheeled and not standstill.still:
            bank, misfit = self._rolling(bank, step, imu_position, misfit, manoeuvre.felt)
        if point.stamp - heard.height > _HEIGHT_MISSING > point.stamp - heard.position:
            bank = self._level_flight(bank)
        roughness = grid.roughness.observed(step.covered, jitter)
        grid = Grid(point, grid.steps + 1, True, manoeuvre, roughness, misfit)
        return State(point, bank, grid, standstill, heard)

    def questioned(
        self, bank: Bank, standstill: Standstill, innovation: Innovation
    ) -> tuple[Bank, Standstill]:
        """Hold a standstill against a position or a velocity, and undo it if it was a creep."""
        sigmas = (innovation.residual / np.sqrt(innovation.S.diagonal())).tolist()
        standstill = standstill.with_fix(sigmas[0], sigmas[1] if len(sigmas) > 1 else 0.0)
        if not standstill.still:
            bank = bank.widened(VELOCITY, _CREEP_SPEED**2).widened(POSITION, _CREEP_DISTANCE**2)
        return bank, standstill

    def _at_rest(self, bank: Bank, standstill: Standstill, dt: float) -> tuple[Bank, bool]:
        """Velocity is zero, and the gyro reads its bias. False if the state cannot agree."""
        states = [*range(VELOCITY.start, VELOCITY.stop), *range(GYRO_BIAS.start, GYRO_BIAS.stop)]
        gyro = [(self._noise.gyro**2 + d) / dt + 1e-10 for d in standstill.density[:3]]
        z = (*ZERO, *standstill.recent[:3])
        seen = _direct(bank, states, z, [_REST_SPEED**2] * 3 + gyro)
        bank, innovation = bank.updated(seen, _REST_GATE, in_base=True, shows_heading=False)
        return bank, innovation.accepted

    def _settling(self, bank: Bank, standstill: Standstill, gravity: Vector, age: float) -> Bank:
        """A slow robot whose IMU has shown nothing since power-on neither turns nor speeds up.

        That holds whether or not it stands, so it need not wait for the fixes to confirm a
        standstill; and a receiver that is still converging cannot pass for an acceleration.
        """
        rate, force = standstill.mean[:3], standstill.mean[3:]
        noise = [density / standstill.steady_for for density in standstill.density]
        states = range(GYRO_BIAS.start, GYRO_BIAS.stop)
        seen = _direct(bank, states, rate, [_QUIET_RATE**2 + n for n in noise[:3]])
        bank, straight = bank.updated(seen, _QUIET_GATE, in_base=True, shows_heading=False)
        if not straight.accepted:
            return bank
        second = Increment(1.0, 1.0, ZERO, force)
        R = np.eye(3) * ((_QUIET_SPEED_CHANGE / age) ** 2 + max(noise[3:]))

        def read(h: Hypothesis) -> list[Reading]:
            motions = View(h, rate).along_map_axes(range(3), ZERO, UNIT[2], second, gravity)
            return [(motion[2], row) for motion, row in motions]

        seen = linearized(bank.hypotheses, read, ZERO, R)
        return bank.updated(seen, math.inf, in_base=False, shows_heading=False)[0]

    def _turn_sigmas(self, bank: Bank, standstill: Standstill) -> float:
        """How far the gyro's steady reading is from its bias."""
        x = bank.hypotheses[0].x
        return max(
            abs(standstill.mean[axis] - x[state])
            / math.sqrt(
                bank.P.item(0, state, state)
                + (standstill.density[axis] + self._noise.gyro**2) / standstill.steady_for
                + 1e-10
            )
            for axis, state in enumerate(range(GYRO_BIAS.start, GYRO_BIAS.stop))
        )

    def _rolling(
        self, bank: Bank, step: Increment, imu_position: Vector, misfit: float, manoeuvring: bool
    ) -> tuple[Bank, float]:
        """No sideslip and no lift. Also gives the recent share of steps that contradicted it."""
        lever = scale(imu_position, -1.0)
        per_second = 1.0 / step.covered if step.covered > 0.0 else 0.0
        rate, forward_force = scale(step.turn, per_second), step.push[0] * per_second

        def read(h: Hypothesis) -> list[Reading]:
            view = View(h, rate)
            return [view.sideslip(lever), view.lift(lever, forward_force)]

        seen = linearized(bank.hypotheses, read, (0.0, 0.0), self._rolling_R)
        seen = with_heading_doubt(seen, bank)
        if (
            bank.P.item(0, 2, 2) > _VAGUE_HEIGHT**2
            and math.hypot(*bank.hypotheses[0].x[VELOCITY]) < _SLOW
        ):
            # Nothing real shows the IMU's pitch here, and the rocking of the robot would.
            seen.H[:, :, MOUNT_PITCH] = 0.0
        shows_heading = manoeuvring or not bank.only_direction_is_open
        updated, innovation = bank.updated(seen, _SKID_NIS, True, shows_heading)
        if not innovation.accepted:
            looser = seen._replace(R=seen.R + innovation.S * (innovation.nis / _SKID_NIS - 1.0))
            updated, _ = bank.updated(looser, math.inf, True, shows_heading)
        return updated, misfit + _MISFIT_GAIN * ((not innovation.accepted) - misfit)

    def _level_flight(self, bank: Bank) -> Bank:
        """Keep the height from running away while fixes come without one."""
        seen = _direct(bank, [VELOCITY.stop - 1], [0.0], [_CLIMB_SPEED**2])
        return bank.updated(seen, math.inf, in_base=False, shows_heading=False)[0]


def _direct(
    bank: Bank, states: Sequence[int], z: Sequence[float], variances: Sequence[float]
) -> Linearized:
    """A measurement of the states themselves."""
    residuals = [
        [value - h.x[i] for value, i in zip(z, states, strict=True)] for h in bank.hypotheses
    ]
    H = np.eye(bank.P.shape[1]).take(states, 0)
    return Linearized(np.array(residuals), H[None], np.diag(variances)[None])
