"""Start parts of the state afresh: at the beginning, and when it leaves the linear range."""

from __future__ import annotations

import math
from collections.abc import Callable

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
    unrotate,
    wrap,
)
from kf_ros.models.inertial.bank import HEADING_LOST, SECTOR_SIGMA, Bank
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    ATTITUDE,
    GYRO_BIAS,
    GYRO_SCALE,
    MAX_DELAY,
    MOUNT_YAW,
    POSITION,
    TILT,
    UNKNOWN_SPEED,
    VELOCITY,
    YAW,
    Layout,
)
from kf_ros.models.inertial.state import SLOW, State

LEVELLED_SIGMA = 0.15  # rad; a robot that starts in motion may be braking at 3 m/s²
MOST_LEVELLED_SIGMA = 0.33  # rad
_ADRIFT_TILT = 0.05  # rad
_TILT_LOST = 0.4  # rad
_SPEED_LOST = 3.0 * UNKNOWN_SPEED  # m/s of sigma
_MAX_SPEED = 3000.0  # m/s
_MAX_CALIBRATION = ((GYRO_BIAS, 0.3), (GYRO_SCALE, 0.25), (ACCEL_BIAS, 3.0), (ACCEL_SCALE, 0.25))


def facing_east(bank: Bank, force_body: Vector, sigma: float) -> Bank:
    """The first attitude: level by the accelerometer, with a yaw of zero."""
    level = shortest_turn(force_body, UNIT[2])
    attitude = multiply(from_yaw(-to_euler(level)[2]), level)
    variances = np.array([1.0, 1.0, 0.0]) * min(sigma, MOST_LEVELLED_SIGMA) ** 2
    return bank.leader_only().reset(
        ATTITUDE, variances, lambda h: h._replace(map_from_body=attitude)
    )


def levelled(bank: Bank, force_body: Vector, sigma: float) -> Bank:
    """With roll and pitch taken from the accelerometer, and the heading kept."""

    def level(h: Hypothesis) -> Hypothesis:
        turn = shortest_turn(rotate(h.map_from_body, force_body), UNIT[2])
        return h._replace(map_from_body=multiply(turn, h.map_from_body))

    return bank.reset(TILT, min(sigma, MOST_LEVELLED_SIGMA) ** 2, level)


def shifted(bank: Bank, lever: Vector) -> Bank:
    """With the position of another point on the robot."""
    hypotheses = [
        h.assigned(POSITION, add(h.x[POSITION], rotate(h.map_from_body, lever)))
        for h in bank.hypotheses
    ]
    return Bank(hypotheses, bank.P).widened(
        slice(POSITION.start, VELOCITY.stop), 0.1 * dot(lever, lever)
    )


def without_velocity(bank: Bank) -> Bank:
    """With nothing known of the velocity."""
    return bank.with_values(VELOCITY, ZERO, UNKNOWN_SPEED**2)


def forgotten(bank: Bank, layout: Layout, states: slice) -> Bank:
    """With some states as they were before any data."""
    return bank.with_values(states, layout.initial[states], layout.variances[states])


def without_calibration(bank: Bank, layout: Layout) -> Bank:
    """With all that was learnt of the sensors forgotten."""
    return forgotten(bank, layout, slice(GYRO_BIAS.start, layout.size))


def facing(bank: Bank, yaw: float, variance: float = 1.0) -> Bank:
    """One hypothesis, whose base frame has this yaw. Its velocity turns with it."""
    leader = bank.hypotheses[0]
    turn = wrap(yaw - to_euler(multiply(leader.map_from_body, leader.body_from_base()))[2])
    velocity = rotate(from_yaw(turn), leader.x[VELOCITY])
    bank = bank.leader_only()
    tilt_variance = max(bank.P[0, TILT, TILT].diagonal())
    variances = np.array([tilt_variance, tilt_variance, variance])
    bank = bank.reset(ATTITUDE, variances, lambda h: h.turned(turn).assigned(VELOCITY, velocity))
    return bank.widened(VELOCITY, (math.hypot(*velocity) * turn) ** 2)


def within_range(bank: Bank, layout: Layout) -> Bank:
    """Without a velocity or a calibration that is beyond belief."""
    x = bank.x
    if max(bank.speed()[1], bank.sigma(5)) > _SPEED_LOST or math.hypot(*x[VELOCITY]) > _MAX_SPEED:
        bank = without_velocity(bank)
    for states, limit in _MAX_CALIBRATION:
        if math.hypot(*x[states]) > limit:
            return without_calibration(bank, layout)
    if layout.delay and abs(x[layout.delay]) > MAX_DELAY + 0.5:
        return without_calibration(bank, layout)
    return bank


def tilt_is_lost(bank: Bank) -> bool:
    """Roll or pitch is too uncertain for updates to bring it back."""
    return max(bank.P.item(0, 6, 6), bank.P.item(0, 7, 7)) > _TILT_LOST**2


def heading_searched(state: State, wheeled: bool) -> Bank:
    """Narrow the search for the heading, or reopen it when one Gaussian no longer serves."""
    bank = state.bank
    sigma, searching = bank.sigma(YAW), len(bank.hypotheses) > 1
    if sigma > HEADING_LOST:
        return state.without_heading(math.inf if searching else sigma).bank
    return bank.thinned(wheeled) if searching else bank


def adrift(state: State, drift: float, vertical: bool) -> State:
    """With all in doubt that may have made the position drift by this many m/s."""
    bank, speed = state.bank, state.bank.speed()[0]
    if vertical:
        return state.with_bank(bank.widened(VELOCITY.stop - 1, drift**2))
    bank = bank.widened(VELOCITY, min(drift, SLOW + 2.0 * speed) ** 2).widened(
        TILT, _ADRIFT_TILT**2
    )
    manoeuvre = state.grid.manoeuvre._replace(ever=True)
    state = state._replace(grid=state.grid._replace(manoeuvre=manoeuvre))
    return state.with_bank(bank.seeded(state.last_fused.pivot, state.invariant))


def remounted(state: State) -> State:
    """With the base frame facing along the track, however the IMU is turned."""
    h = state.bank.hypotheses[0]
    forward, left, _ = unrotate(h.map_from_body, h.x[VELOCITY])
    yaw = math.atan2(left, forward)
    bank = state.bank.leader_only()
    return state.with_bank(
        bank.with_values(slice(MOUNT_YAW, MOUNT_YAW + 1), [yaw], SECTOR_SIGMA**2)
    )


REOPENED: dict[str, Callable[[State], State]] = {
    "heading": State.without_heading,
    "mounting": remounted,
}
