"""What the rows of the table of faults do to the inertial filter's state."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from kf_ros.models.faults import Fault
from kf_ros.models.inertial import resets
from kf_ros.models.inertial.layout import ACCEL_BIAS, GYRO_BIAS, POSITION, VELOCITY, YAW
from kf_ros.models.inertial.sources import Source
from kf_ros.models.inertial.state import Biases, State, Supposed
from kf_ros.models.inertial.update import Linearized, Observability, updated

_BIASES = np.r_[GYRO_BIAS, ACCEL_BIAS]
_BENT_PLACE, _BENT_SPEED, _BENT_YAW = 1.0, 5.0, 0.2  # m, m/s and rad; by a g or two, in 0.3 s
_PASSING = 10.0  # s; a longer fault may have left the biases changed


def under(state: State, faults: Iterable[Fault], sources: Mapping[str, Source]) -> State:
    """The state that goes on with what these faults loosen or ignore."""
    walk, ignored = np.zeros(len(state.bank.x)), set[str]()
    for fault in faults:
        ignored.update(fault.ignores)
        for name, density in fault.loosens:
            walk[sources[fault.source].states[name]] += density**2
    before = state.supposed.before
    if walk.any() or ignored:
        before = before or _biases_of(state)
    elif before:
        state, before = _with_biases(state, before), None
    Q = np.diag(walk) if walk.any() else None
    supposed = Supposed("gyro" not in ignored, "accelerometer" not in ignored, Q, before)
    return state._replace(supposed=supposed)


def at_onset(state: State, fault: Fault, source: Source) -> State:
    """The state with the search reopened for what a new fault puts in doubt."""
    if fault.ignores:  # until it was suspected, that part of the IMU has bent the motion
        bank = state.bank.widened(POSITION, _BENT_PLACE**2).widened(VELOCITY, _BENT_SPEED**2)
        return state.with_bank(bank.widened(YAW, _BENT_YAW**2 * ("gyro" in fault.ignores)))
    if fault.reopens and state.grid.started:
        return resets.REOPENED[fault.reopens](state)
    # A speed along the robot may disagree only because the search has dropped the right heading.
    if fault.leaves_out and source.in_base and len(state.bank.hypotheses) > 1:
        return state.without_heading()
    return state


def _biases_of(state: State) -> Biases:
    bank = state.bank
    return Biases(state.point.stamp, np.take(bank.x, _BIASES), bank.P[0][np.ix_(_BIASES, _BIASES)])


def _with_biases(state: State, before: Biases) -> State:
    """After a passing fault the biases are as they were, so their old values are a measurement."""
    bank, now = state.bank, _biases_of(state)
    if now.stamp - before.stamp > _PASSING or (now.P.diagonal() < 2.0 * before.P.diagonal()).all():
        return state
    H = np.eye(len(bank.x))[None, _BIASES].repeat(len(bank.hypotheses), 0)
    residuals = before.x - np.take([h.x for h in bank.hypotheses], _BIASES, 1)
    shows = Observability(False, state.invariant, False, (), (), state.last_fused.pivot, None)
    return state.with_bank(updated(bank, Linearized(residuals, H, before.P), math.inf, shows)[0])
