"""Dead reckoning: until positions have calibrated an odometry, the pose is the sum of its steps.

The errors of successive speeds cancel in that sum, as an encoder's ticks and a scan matcher's poses
do. The filter takes them as independent, so its own sum drifts further. With no position to hold
it, the whole state may be shifted, and with no heading also turned, without changing any residual.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_ros.models.geometry import (
    ZERO,
    Quaternion,
    Vector,
    add,
    dot,
    from_rotation_vector,
    from_yaw,
    inverse,
    multiply,
    rotate,
    to_rotation_vector,
    unrotate,
)
from kf_ros.models.inertial.state import FRESH, State

_NOTE = "(reckoning)"
_CATCH_UP = 0.3  # s; smooths the odometry's white noise
_FORGET = 5.0  # s; what an odometry reports of a robot at rest is no motion


class Step(NamedTuple):
    """What an odometry has measured between two times, along directions in the base frame."""

    source: str
    sigma: float  # of its scale; the best odometry leads
    start: float
    end: float
    distances: Sequence[tuple[Vector, float]]  # m
    angles: Sequence[tuple[Vector, float]]  # rad


class _Sum(NamedTuple):
    step: Step  # the last one
    place: Vector  # the filter's pose of the sensor after it
    attitude: Quaternion
    yaw_corrected: float
    shift: Vector = ZERO  # from that pose to the sum
    turn: float = 0.0


def followed(state: State, step: Step, place: Vector, attitude: Quaternion) -> State:
    """The state, moved towards the sum. The pose is the filter's own at the end of the step."""
    last, h = state.notes.get(_NOTE), state.bank.hypotheses[0]
    if last and step.sigma > last.step.sigma and step.end - last.step.end < FRESH:
        return state
    if not (last and last.step.source == step.source and last.step.end == step.start):
        return state.noting(_NOTE, _Sum(step, place, attitude, h.yaw_corrected))

    rotation = to_rotation_vector(multiply(inverse(last.attitude), attitude))
    halfway = multiply(last.attitude, from_rotation_vector(rotation, 0.5))
    missed = _missed(step.angles, rotation)
    turn = last.turn + rotate(halfway, missed)[2]
    own = add(place, last.place, -1.0)
    way = add(own, rotate(halfway, _missed(step.distances, unrotate(halfway, own))))
    shift = add(last.shift, add(rotate(from_yaw(0.5 * (last.turn + turn)), way), own, -1.0))

    seconds = step.end - step.start
    gain = 0.0 if state.at_rest else -math.expm1(-seconds / _CATCH_UP)
    kept = math.exp(-seconds / (_FORGET if state.at_rest else _CATCH_UP))
    moved = (gain * shift[0], gain * shift[1], 0.0)
    bank = state.bank.moved(moved, gain * turn, place)
    if step.angles:  # they make the filter's corrections of the heading a part of the motion
        steered = bank.hypotheses[0]._replace(yaw_corrected=last.yaw_corrected)
        bank = bank._replace(hypotheses=[steered])
    note = _Sum(
        step,
        add(place, moved),
        multiply(from_yaw(gain * turn), attitude),
        bank.hypotheses[0].yaw_corrected,
        (kept * shift[0], kept * shift[1], 0.0),
        kept * turn,
    )
    return state.with_bank(bank).noting(_NOTE, note)


def _missed(measured: Sequence[tuple[Vector, float]], own: Vector) -> Vector:
    """What the filter's own step lacks along the directions that were measured."""
    missed = ZERO
    for direction, value in measured:
        missed = add(missed, direction, value - dot(direction, own))
    return missed
