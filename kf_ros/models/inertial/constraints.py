"""Updates that come from what the platform cannot do, and not from a sensor."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.models.geometry import ZERO, Vector, scale
from kf_ros.models.inertial.aiding import linearized, with_heading_doubt
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import GYRO_BIAS, POSITION, TILT, VELOCITY, YAW
from kf_ros.models.inertial.observations import Reading, View
from kf_ros.models.inertial.standstill import Standstill
from kf_ros.models.inertial.track import Increment
from kf_ros.settings import Settings

_REST_SPEED = 0.03  # m/s; a parked robot still rocks
_REST_GATE = 40.0  # of six readings; noise alone passes it once in two million steps
_CREEP_SPEED = 0.5  # m/s; the fastest motion that can pass for a standstill
_ONSET_SPEED = 0.1  # m/s gained before the IMU shows that a standstill is over
_ONSET_ANGLE = 0.005  # rad
_SKID_NIS = 12.0  # beyond this the constraint is only given as much weight as fits
_LIFT_FACTOR = 1.5  # bumps make the vertical looser than the sideways direction
_MISFIT_GAIN = 0.01  # per step
_CLIMB_SPEED = 3.0  # m/s


class Constraints:
    """Standstill, no sideslip and no lift."""

    def __init__(self, settings: Settings) -> None:
        self._noise = settings.inertial
        self._rolling_R = np.diag(np.square([1.0, _LIFT_FACTOR])) * self._noise.sideslip**2

    def at_rest(self, bank: Bank, step: Increment, jitter: Sequence[float]) -> tuple[Bank, bool]:
        """Velocity is zero, and the gyro reads its bias. False if the state cannot agree."""
        states = [*range(VELOCITY.start, VELOCITY.stop), *range(GYRO_BIAS.start, GYRO_BIAS.stop)]
        rows = np.eye(bank.P.shape[1])[states].tolist()
        dt = step.covered
        gyro = [(self._noise.gyro**2 + j / dt) / dt + 1e-10 for j in jitter[:3]]
        seen = linearized(
            bank.hypotheses,
            lambda h: [(h.x[state], row) for state, row in zip(states, rows, strict=True)],
            (*ZERO, *scale(step.turn, 1.0 / dt)),
            np.diag([_REST_SPEED**2] * 3 + gyro),
        )
        bank, innovation = bank.updated(seen, _REST_GATE, in_base=True)
        return bank, innovation.accepted

    def turn_sigmas(self, bank: Bank, standstill: Standstill) -> float:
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

    def released(self, bank: Bank, crept: bool = False) -> Bank:
        """Allow for motion that was taken for rest: its onset, or a creep all along."""
        if crept:
            return bank.widened(VELOCITY, _CREEP_SPEED**2).widened(POSITION, 1.0)
        bank = bank.widened(VELOCITY, _ONSET_SPEED**2)
        return bank.widened(slice(TILT.start, YAW + 1), _ONSET_ANGLE**2)

    def rolling(
        self, bank: Bank, step: Increment, imu_position: Vector, misfit: float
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
        updated, innovation = bank.updated(seen, _SKID_NIS, in_base=True)
        if not innovation.accepted:
            looser = seen._replace(R=seen.R + innovation.S * (innovation.nis / _SKID_NIS - 1.0))
            updated, _ = bank.updated(looser, math.inf, in_base=True)
        return updated, misfit + _MISFIT_GAIN * ((not innovation.accepted) - misfit)

    def level_flight(self, bank: Bank) -> Bank:
        """Keep the height from running away while fixes come without one."""
        climb = VELOCITY.stop - 1
        row = np.eye(bank.P.shape[1])[climb].tolist()
        R = np.array([[_CLIMB_SPEED**2]])
        seen = linearized(bank.hypotheses, lambda h: [(h.x[climb], row)], (0.0,), R)
        return bank.updated(seen, math.inf, in_base=False)[0]
