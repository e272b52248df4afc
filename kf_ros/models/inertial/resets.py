"""Start parts of the state afresh: at the beginning, and when the data proves them wrong."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.models.geometry import (
    UNIT,
    ZERO,
    Vector,
    add,
    dot,
    from_yaw,
    multiply,
    rotate,
    shortest_turn,
    to_euler,
    wrap,
)
from kf_ros.models.inertial.bank import Bank, turned
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import (
    ATTITUDE,
    GYRO_BIAS,
    POSITION,
    TILT,
    UNKNOWN_SPEED,
    VELOCITY,
    YAW,
    Layout,
)

LEVELLED_SIGMA = 0.15  # rad; a robot that starts in motion may be braking at 3 m/s²


def facing_east(bank: Bank, force_body: Vector) -> Bank:
    """The first attitude: level by the accelerometer, with a yaw of zero."""
    level = shortest_turn(force_body, UNIT[2])
    attitude = multiply(from_yaw(-to_euler(level)[2]), level)
    variances = np.array([LEVELLED_SIGMA**2, LEVELLED_SIGMA**2, 0.0])
    return bank.leader_only().reset(
        ATTITUDE, variances, lambda h: h._replace(map_from_body=attitude)
    )


def levelled(bank: Bank, force_body: Vector) -> Bank:
    """With roll and pitch taken from the accelerometer, and the heading kept."""

    def level(h: Hypothesis) -> Hypothesis:
        turn = shortest_turn(rotate(h.map_from_body, force_body), UNIT[2])
        return h._replace(map_from_body=multiply(turn, h.map_from_body))

    return bank.reset(TILT, LEVELLED_SIGMA**2, level)


def with_values(bank: Bank, first: int, values: Sequence[float], variance: float) -> Bank:
    """With the states from `first` on set to `values`."""
    states = slice(first, first + len(values))
    return bank.reset(states, variance, lambda h: _assigned(h, states, values))


def shifted(bank: Bank, lever: Vector) -> Bank:
    """With the position of another point on the robot."""
    hypotheses = [
        _assigned(h, POSITION, add(h.x[POSITION], rotate(h.map_from_body, lever)))
        for h in bank.hypotheses
    ]
    return Bank(hypotheses, bank.P).widened(
        slice(POSITION.start, VELOCITY.stop), 0.1 * dot(lever, lever)
    )


def without_velocity(bank: Bank) -> Bank:
    """With nothing known of the velocity."""
    return with_values(bank, VELOCITY.start, ZERO, UNKNOWN_SPEED**2)


def without_calibration(bank: Bank, layout: Layout) -> Bank:
    """With all that was learnt of the sensors forgotten."""
    states = slice(GYRO_BIAS.start, layout.size)
    return bank.reset(
        states, layout.prior[states, states], lambda h: _assigned(h, states, layout.initial[states])
    )


def facing(bank: Bank, yaw: float) -> Bank:
    """One hypothesis, whose base frame has this yaw. Its velocity turns with it."""
    leader = bank.hypotheses[0]
    turn = wrap(yaw - to_euler(multiply(leader.map_from_body, leader.body_from_base()))[2])
    velocity = rotate(from_yaw(turn), leader.x[VELOCITY])
    bank = bank.leader_only()
    tilt_variance = bank.P[0, TILT, TILT].trace()
    bank = bank.reset(ATTITUDE, np.array([tilt_variance, tilt_variance, 0.0]))
    bank = bank.reset(
        slice(YAW, YAW + 1), 1.0, lambda h: _assigned(turned(h, turn), VELOCITY, velocity)
    )
    return bank.widened(VELOCITY, (math.hypot(*velocity) * turn) ** 2)


def without_compass(bank: Bank, state: int) -> Bank:
    """With nothing known of a compass's offset, so that it has no say in the heading."""
    return with_values(bank, state, [0.0], 100.0 * math.pi**2)


def _assigned(h: Hypothesis, states: slice, values: Sequence[float]) -> Hypothesis:
    x = list(h.x)
    x[states] = values
    return h._replace(x=x)
