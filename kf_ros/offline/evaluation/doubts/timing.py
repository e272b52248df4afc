"""A truth on another clock, or with north before east. The two are searched for together."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.evaluation import errors, gps_time
from kf_ros.offline.evaluation.doubts.cross_check import CLEARLY, CrossCheck, Doubt
from kf_ros.offline.evaluation.tracks import Track

ENOUGH = 10.0  # s in common, or half of a shorter bag
_LAG = 2.0  # s; up to here it may be the receiver that is late
_LAGS = np.arange(-_LAG, _LAG + 0.01, 0.25)
_SHIFTS = np.arange(-60.0, 60.0, 0.5)  # s
_FINER = [np.linspace(-reach, reach, 21) for reach in (0.5, 0.05, 0.005)]  # s
_WORTH_SAYING = 0.05  # s
_SAMPLES = 200
_AVERAGED = 3.0  # s; takes out the noise of fixes, which would hide a slow robot's motion
_DAY, _ZONE = 86_400.0, 900.0  # s


class _Fit(NamedTuple):
    misfit: float  # m; infinite without enough time in common
    shift: float  # s, added to the truth's times
    spread: float = 0.0  # m; the misfit of standing still
    noise: float = 0.0  # m; what the cross-check's own errors explain

    def beats(self, other: _Fit) -> bool:
        """Whether this fit is good, and clearly better. A robot at rest fits any clock."""
        moves = CLEARLY * self.misfit < self.spread
        good = moves or (self.misfit < self.noise and math.isfinite(other.misfit))
        return good and CLEARLY * self.misfit < other.misfit


class _Comparison:
    """The misfit at a time shift. Samples are even along the path: a stop fits any clock."""

    def __init__(self, truth: Track, check: Track, align: str, noise: float = 0.0) -> None:
        self._noise = noise
        self._t, self._place, self._align = truth.t, _averaged(truth), align
        self._their_t, self._theirs, self._gap = check.t, _averaged(check), check.longest_step
        steps = np.abs(np.diff(self._place, prepend=self._place[0]))
        self._path = np.cumsum(np.minimum(steps, np.quantile(steps, 0.99)) + 1e-6)
        # A shift must not win by leaving only a short stretch, which is easy to fit.
        self._enough = max(min(ENOUGH, np.ptp(check.t) / 2), _overlap(truth, check) / 2)

    def best(self, shifts: Iterable[float]) -> _Fit:
        """The fit at the best of these shifts."""
        return min(map(self._fit, shifts), default=_Fit(math.inf, 0.0))

    def refined(self, shifts: Iterable[float]) -> _Fit:
        """The best fit near the best of these shifts."""
        fit = self.best(shifts)
        for steps in _FINER if math.isfinite(fit.misfit) else ():
            fit = min(fit, self.best(fit.shift + steps))
        return fit

    def _fit(self, shift: float) -> _Fit:
        first, end = np.searchsorted(self._t, self._their_t[[0, -1]] - shift)
        if (
            min(end - first, len(self._theirs)) < 3
            or self._t[end - 1] - self._t[first] < self._enough
        ):
            return _Fit(math.inf, shift)
        along = np.linspace(self._path[first], self._path[end - 1], _SAMPLES)
        picks = np.searchsorted(self._path, along).clip(first, end - 1)
        after = np.searchsorted(self._their_t[1:-1], self._t[picks] + shift) + 1
        picks = picks[self._their_t[after] - self._their_t[after - 1] <= self._gap]
        if len(picks) < 3:
            return _Fit(math.inf, shift)
        theirs = np.interp(self._t[picks] + shift, self._their_t, self._theirs)
        ours, _ = errors.aligned(self._place[picks], theirs, self._align)
        spread = float(np.median(np.abs(theirs - theirs.mean())))
        return _Fit(float(np.median(np.abs(ours - theirs))), shift, spread, self._noise)


def synchronised(
    truth: Track,
    check: CrossCheck,
    doubts: list[Doubt],
    *,
    align: str,
    any_clock: bool,
    any_axes: bool,
) -> Track:
    """The truth on the bag's clock, east first. Raises `InputError` for an unknown clock."""
    mirrored = truth._replace(position=truth.position[:, [1, 0, 2]])
    readings = [
        (reading, *_clock(reading, check, align, any_clock))
        for reading in [truth, mirrored][: 1 + any_axes]
    ]
    if swapped := readings[-1][1].beats(readings[0][1]):
        text = f"the truth's x is north and its y east, judging by {check.name}: corrected"
        doubts.append(Doubt("north_east_down", text))
    truth, fit, clock = readings[-1 if swapped else 0]
    if clock is None:
        shared = _overlap(truth, check.track)
        raise InputError(
            f"the truth is on another clock, or of another run: it overlaps the bag for "
            f"{shared:.0f} s, but comes to within {fit.misfit:.2g} m of {check.name} only with "
            f"--truth-time-offset {fit.shift:.2f}; give that, or 0 to keep its times"
        )
    if clock:
        text = f"{clock}, judging by {check.name}: {fit.shift:+.0f} s is added to its times"
        doubts.append(Doubt("gps_time" if "GPS" in clock else "other_clock", text))
        return truth._replace(t=truth.t + fit.shift)
    return truth


def check_lag(truth: Track, estimate: Track, align: str, doubts: list[Doubt]) -> None:
    """Add a doubt if a small time shift would explain most of the error."""
    comparison = _Comparison(truth, estimate, align)
    fit = comparison.refined(_LAGS)
    if abs(fit.shift) > _WORTH_SAYING and fit.beats(comparison.best([0.0])):
        text = (
            f"most of the error goes if the truth's times move by {fit.shift:+.2f} s; unless the "
            "sensors' stamps are off, add that to --truth-time-offset"
        )
        doubts.append(Doubt("time_offset", text, False))


def _overlap(one: Track, other: Track) -> float:
    return float(max(min(one.t[-1], other.t[-1]) - max(one.t[0], other.t[0]), 0.0))


def _averaged(track: Track) -> errors.Level:
    """The mean position around each time, in a window that narrows towards the ends."""
    t, level = track.t - track.t[0], track.level - track.level[0]
    area = np.r_[0.0, np.cumsum(np.diff(t) * (level[1:] + level[:-1]) / 2)]
    reach = np.minimum(np.minimum(t, t[-1] - t), _AVERAGED / 2)
    within = np.interp(t + reach, t, area) - np.interp(t - reach, t, area)
    # Poses that are further apart than the window have nothing to be averaged with.
    dense = (reach > 0.0) & (track.longest_step <= _AVERAGED)
    return np.where(dense, track.level[0] + within / np.where(dense, 2 * reach, 1.0), track.level)


def _clock(truth: Track, check: CrossCheck, align: str, any_clock: bool) -> tuple[_Fit, str | None]:
    """The best fit, and the name of its clock: empty for the bag's, and None if it has none."""
    noise = CLEARLY * check.level_sigma
    comparison = _Comparison(truth, check.track, align, noise)
    own = comparison.refined(_LAGS)
    if not any_clock:
        return own, ""
    together = check.track.t[0] - truth.t[0]
    names = _clocks(float(check.track.t[0]))
    named = comparison.refined(names)
    free = comparison.refined([*_SHIFTS, *(together + _SHIFTS)])
    if named.beats(own) and not free.beats(named):
        shift = min(names, key=lambda shift: abs(shift - named.shift))
        return named._replace(shift=shift), names[shift]
    # Among so many shifts, one may follow the receiver's slow error by chance.
    plain = free.beats(own) and own.misfit > noise
    return (free, None) if plain and abs(free.shift) > _LAG else (own, "")


def _clocks(now: float) -> dict[float, str]:
    """The names of known clocks, by the shift that puts their times on the bag's."""
    leap = gps_time.ahead_of_utc(now if now > gps_time.EPOCH else math.inf)
    week = now - (now - gps_time.EPOCH) % gps_time.WEEK
    zones = [_ZONE * quarters for quarters in range(-56, 57) if quarters]
    return {
        **dict.fromkeys(zones, "the truth is in another time zone"),
        now - now % _DAY: "the truth counts from midnight",
        -leap - gps_time.BEHIND_TAI: "the truth is in TAI",
        leap + gps_time.BEHIND_TAI: "the bag is in TAI and the truth in UTC",
        week - leap: "the truth is in GPS time, in seconds of the week",
        gps_time.EPOCH - leap: "the truth is in GPS time, counted from 1980",
        leap: "the bag is in GPS time and the truth in UTC",
        -leap: "the truth is in GPS time",
    }
