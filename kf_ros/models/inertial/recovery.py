"""When to start parts of the state afresh: past the linear range, or on a sensor's word."""

from __future__ import annotations

import math

from kf_ros.models.geometry import Vector
from kf_ros.models.inertial import resets
from kf_ros.models.inertial.aiding import AXIS
from kf_ros.models.inertial.bank import HEADING_LOST, Bank
from kf_ros.models.inertial.layout import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    GYRO_BIAS,
    GYRO_SCALE,
    MAX_DELAY,
    TILT,
    UNKNOWN_SPEED,
    UNKNOWN_TILT,
    VELOCITY,
    YAW,
    Layout,
)
from kf_ros.models.inertial.standstill import Standstill
from kf_ros.models.inertial.state import FRESH, State
from kf_ros.models.protocol import UNKNOWN_VARIANCE, Measurement
from kf_ros.settings import components

FAR_OFF = 50.0  # m
_TILT_LOST = 0.4  # rad
_TILT_VAGUE = 0.1  # rad
_SPEED_LOST = 3.0 * UNKNOWN_SPEED  # m/s of sigma
_MAX_SPEED = 3000.0  # m/s
_MAX_CALIBRATION = ((GYRO_BIAS, 0.3), (GYRO_SCALE, 0.25), (ACCEL_BIAS, 3.0), (ACCEL_SCALE, 0.25))
_SLIGHT_DRIFT = 0.3  # m/s; faster drift than this, and a share of the speed, puts heading in doubt
_DRIFT_SHARE = 0.25
_SLIGHT_TILT = 0.02  # rad; gives 1 m of drift in three seconds
_DOUBT = 0.3  # of the prior variance
_PLUNGE = 5.0  # m/s; height drifts this fast only when the filter has gravity the wrong way
_REPEATED = 30.0  # s; a second loss of velocity within this time puts the calibration in doubt


def within_range(bank: Bank, layout: Layout) -> Bank:
    """Without a velocity or a calibration that is beyond belief."""
    P, x = bank.P, bank.hypotheses[0].x
    variance = max(P.item(0, 3, 3), P.item(0, 4, 4), P.item(0, 5, 5))
    if variance > _SPEED_LOST**2 or math.hypot(*x[VELOCITY]) > _MAX_SPEED:
        bank = resets.without_velocity(bank)
    for states, limit in _MAX_CALIBRATION:
        if math.hypot(*x[states]) > limit:
            return resets.without_calibration(bank, layout)
    for state in layout.delay.values():
        if abs(x[state]) > MAX_DELAY + 0.5:
            return resets.without_calibration(bank, layout)
    return bank


def tilt_is_lost(bank: Bank) -> bool:
    """Roll or pitch is too uncertain for updates to bring it back."""
    return max(bank.P.item(0, 6, 6), bank.P.item(0, 7, 7)) > _TILT_LOST**2


def heading_tended(bank: Bank, wheeled: bool, tracked: bool) -> Bank:
    """Narrow the search for the heading, or reopen it when one Gaussian no longer serves.

    `tracked` says that fixes hold the velocity, so that it does not turn with the heading.
    """
    variance = bank.P.item(0, YAW, YAW)
    searching = len(bank.hypotheses) > 1
    if variance > HEADING_LOST**2:
        if not tracked:
            speed = math.hypot(*bank.hypotheses[0].x[VELOCITY])
            bank = bank.widened(VELOCITY, (speed**2, speed**2, 0.0))
        return bank.seeded(math.inf if searching else variance**0.5)
    return bank.thinned(wheeled) if searching else bank


def after_far_jump(before: Bank, after: Bank, layout: Layout, force: Vector | None) -> Bank:
    """An update moved the filter so far that what it did to the other states is in doubt."""
    if force is None or max(before.P.item(0, 6, 6), before.P.item(0, 7, 7)) < _TILT_VAGUE**2:
        return _with_delay_in_doubt(after, layout)
    bank = resets.without_velocity(resets.without_calibration(after, layout))
    return resets.levelled(bank, force).seeded()


def _with_delay_in_doubt(bank: Bank, layout: Layout) -> Bank:
    """A filter that was far off has fitted the delay to motion that never happened."""
    for state in layout.delay.values():
        guess, variance = layout.initial[state], layout.prior.item(state, state)
        reach = math.sqrt(variance)
        value = min(max(bank.hypotheses[0].x[state], guess - reach), guess + reach)
        bank = resets.with_values(bank, state, [value], variance)
    return bank


def moved_to(bank: Bank, m: Measurement) -> Bank:
    """With the position that `m` gives as a starting point, and nothing known of it."""
    for name, value in zip(m.components, m.z, strict=True):
        if name in components.POSITION:
            bank = resets.with_values(bank, AXIS[name], [value], UNKNOWN_VARIANCE)
    return bank


def opened_to(
    state: State, m: Measurement, drift: float, layout: Layout, force: Vector | None
) -> State:
    """A state so unsure of all that `m` contradicts, that an update takes its word.

    `force` is the recent specific force, if there is one.
    """
    names, bank = set(m.components), state.bank
    if "yaw" in names:
        if compass := layout.compass.get(m.sensor.name):
            bank = resets.without_compass(bank, compass)
        else:
            bank = resets.facing(bank, m.z[m.components.index("yaw")])
    if names & {"roll", "pitch"}:
        bank = bank.widened(TILT, UNKNOWN_TILT**2)
    if names.intersection(components.RATES):
        bank = bank.widened(GYRO_BIAS, layout.prior.diagonal()[GYRO_BIAS].tolist())
    if names.intersection(components.VELOCITY):
        bank = bank.widened(VELOCITY, UNKNOWN_SPEED**2).widened(TILT, _SLIGHT_TILT**2)
    if "z" in names:
        bank = bank.widened(VELOCITY.stop - 1, drift**2)
    if drift and names != {"z"}:  # whatever went wrong may have taught the calibration nonsense
        calibration = slice(GYRO_BIAS.start, layout.size)
        bank = bank.widened(calibration, (_DOUBT * layout.prior.diagonal()[calibration]).tolist())
    state = state._replace(bank=bank)
    if names & {"x", "y"}:
        heard = state.heard
        if (
            m.sensor.type == "gnss"
            and math.isinf(heard.position)
            and m.stamp - heard.velocity > FRESH
        ):
            # Any standstill so far was only assumed.
            state = state._replace(bank=bank.widened(VELOCITY, UNKNOWN_SPEED**2))
        if drift:
            state = _after_drift(state, drift, layout, force)
    elif names & {"z", "vz"} and drift > _PLUNGE:
        state = _after_drift(state, max(drift, UNKNOWN_SPEED), layout, force)
    standstill = state.standstill if names == {"z"} else Standstill()
    return state._replace(bank=moved_to(state.bank, m), standstill=standstill)


def _after_drift(state: State, drift: float, layout: Layout, force: Vector | None) -> State:
    """Fixes moved away at `drift` m/s, so more than the position was wrong."""
    now, bank = state.point.stamp, state.bank.widened(VELOCITY, (2.0 * drift) ** 2)
    speed = math.hypot(*bank.hypotheses[0].x[VELOCITY])
    grid = state.grid._replace(manoeuvre=state.grid.manoeuvre._replace(ever=True))
    if drift < _SLIGHT_DRIFT + _DRIFT_SHARE * speed or not grid.levelled:
        bank = bank.widened(TILT, _SLIGHT_TILT**2).widened(YAW, (drift / (speed + 1.0)) ** 2)
        return state._replace(bank=bank, grid=grid)
    if force and now - state.heard.velocity_lost < _REPEATED:
        bank = resets.levelled(resets.without_calibration(bank, layout), force)
    else:
        bank = bank.widened(TILT, resets.LEVELLED_SIGMA**2)
    bank = _with_delay_in_doubt(bank.widened(VELOCITY, speed**2), layout).seeded()
    for compass in layout.compass.values():  # it may be what misled the last search
        bank = resets.without_compass(bank, compass)
    return state._replace(bank=bank, grid=grid, heard=state.heard._replace(velocity_lost=now))
