"""A yaw that is a bearing, in another unit, or a placeholder."""

from __future__ import annotations

import math

import numpy as np

from kf_ros.offline.evaluation.doubts.cross_check import CLEARLY, Doubt, typical
from kf_ros.offline.evaluation.errors import wrapped
from kf_ros.offline.evaluation.tracks import Track
from kf_ros.settings.values import Array

_AGREES = math.radians(20.0)  # allows for side slip, and an antenna that swings out in turns
_NOISE = math.radians(2.0)
_CHORD = 1.0  # s over which the course is taken
_SLOWEST = 0.1  # m/s at which there is a course
_UNITS = {"": 1.0, "in degrees": math.pi / 180, "in radians": 180 / math.pi}

Reading = tuple[str, bool]  # a unit other than the stated one, and whether it is a bearing
_AS_GIVEN: Reading = ("", False)


def corrected(truth: Track, estimate: Track, doubts: list[Doubt]) -> Track:
    """The truth, with its yaw read in the way that follows its own track.

    A robot can reverse or fly sideways, so a yaw that agrees with the estimate's is left alone.
    """
    known = truth.yaw[np.isfinite(truth.yaw)]
    if not len(known):
        return truth
    estimated = np.full(len(truth.t), math.nan)
    shared = estimate.covers(truth.t)
    estimated[shared] = estimate.at(truth.t[shared]).yaw
    by_track, by_estimate = _reading(truth.yaw, _course(truth)), _reading(truth.yaw, estimated)
    confirmed = _AS_GIVEN in (by_track, by_estimate)
    ready = estimated[np.isfinite(estimated)]
    turns = len(ready) > 1 and np.ptp(np.unwrap(ready)) > 2 * _AGREES
    if len(known) > 1 and not np.ptp(known) and (turns or not (confirmed or known[0])):
        text = f"the truth's yaw is {known[0]:g} throughout, a placeholder: heading is not scored"
        doubts.append(Doubt("placeholder_yaw", text))
        return truth._replace(yaw=truth.yaw * math.nan)
    # On a straight run, a wrong estimate could match one of the readings by chance.
    reading = by_track or (by_estimate if turns else None)
    if confirmed or not reading:
        return truth._replace(yaw=wrapped(truth.yaw)) if confirmed else truth
    unit, is_bearing = reading
    kind = " ".join(filter(None, ["a bearing, clockwise from north," * is_bearing, unit]))
    check = "its own track" if by_track else "the estimate"
    text = f"the truth's yaw is {kind.rstrip(',')}, judging by {check}: corrected"
    doubts.append(Doubt("yaw_is_bearing" if is_bearing else "yaw_unit", text))
    return truth._replace(yaw=_read(truth.yaw, reading))


def _read(yaw: Array, reading: Reading) -> Array:
    unit, is_bearing = reading
    return wrapped(math.pi / 2 - yaw * _UNITS[unit] if is_bearing else yaw * _UNITS[unit])


def _reading(yaw: Array, seen: Array) -> Reading | None:
    """The reading of `yaw` that agrees with the angles `seen`, if any does."""
    readings = [(unit, is_bearing) for unit in _UNITS for is_bearing in (False, True)]
    misfits = {r: typical(np.abs(wrapped(_read(yaw, r) - seen))) for r in readings}
    best = min(misfits, key=misfits.__getitem__)
    if misfits[_AS_GIVEN] <= CLEARLY * misfits[best] + _NOISE:
        best = _AS_GIVEN
    return best if misfits[best] < _AGREES else None


def _course(track: Track) -> Array:
    """The direction of travel; NaN while it is slow."""
    velocity = track.velocity(_CHORD)
    moving = np.abs(velocity) > max(_SLOWEST, np.quantile(np.abs(velocity), 0.95) / CLEARLY)
    return np.where(moving, np.angle(velocity), math.nan)
