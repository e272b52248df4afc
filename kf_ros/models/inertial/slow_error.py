"""The part of a receiver's error that lasts, in units of its own sigma, and what exceeds it."""

from __future__ import annotations

import math
from typing import NamedTuple

from kf_ros.models.geometry import ZERO, Vector, add, scale
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.layout import POSITION
from kf_ros.models.inertial.state import FRESH, State
from kf_ros.models.inertial.wander import STRAY_MEMORY, Wander
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings.components import POSITION as AXES

# The least share of a fix's variance that is new in each fix; else rounding would show.
_MIN_WHITE_SHARE = 0.01
_SMOOTH = 0.25  # a white share below this shows that the rest does last
_ACCURATE = 0.05**2  # m²; below this, timing and antenna sway outweigh the receiver's slow error
_NEW_SOLUTION = 2.0  # a stated sigma that changes by this factor at once is another solution
_HEIGHT_TIME = 1.0  # s, in which a ground robot's height may move by the slow error's sigma
_WANDER_PER_SCATTER = 30.0  # fixes that run smoothly do not wander fast
_BOUND = 2.0  # sigmas
_HELD = 0.4  # of the sigma; it takes a better source to know the position this well
_UNTRIED = 30  # fixes that it takes to measure a scatter which belies their covariance
_STRAY = 3.0  # stated sigmas of wander that strain as much as one of slow error


class Solution(NamedTuple):
    """The last fix's error, split into what is new in each fix and what lasts."""

    variance: float  # as stated, of the first component
    white: dict[str, float]  # share of the variance, by component
    slow: dict[str, float]  # sigma
    lasting: dict[str, float]  # m² of slow error, when the fixes last ran smoothly
    better: bool = False  # it is the first of a far better kind
    widened: float = 0.0  # m² that were added to the position for it
    fixes: int = 0  # before it
    wander: Wander = Wander()
    overflow: Vector = ZERO  # sigmas; a fading sum of what the bound has cut off,
    bounded: float = -math.inf  # as of this time


class SlowError:
    """Keeps its `Solution` in the note of its receiver's name."""

    def __init__(self, name: str, states: slice) -> None:
        self._name, self.states = name, states

    def before(self, state: State, m: Measurement, wheeled: bool) -> State:
        """Ready for a fix. Float and fixed solutions have no error in common."""
        last = state.notes.get(self._name)
        solution = _split(m, last.lasting if last else {})
        if last and abs(math.log(solution.variance / last.variance)) > 2 * math.log(_NEW_SOLUTION):
            state = state.with_bank(state.bank.with_values(self.states, ZERO, 1.0))
            better = solution.variance < last.variance
            if last.fixes < _UNTRIED and not better:  # those that placed the robot were no better
                state = state.with_bank(state.bank.widened(POSITION, m.R.trace()))
            solution = solution._replace(better=better, fixes=last.fixes + 1)
        elif last:
            solution = solution._replace(
                fixes=last.fixes + 1,
                wander=last.wander,
                overflow=last.overflow,
                bounded=last.bounded,
            )
        bank, slow = state.bank, solution.slow[m.components[0]]
        if not (m.scatter and slow):
            return state.noting(self._name, solution)
        interval = min(m.stamp - state.last_fused.position, FRESH)
        level = min(solution.wander.rate * slow**2 * interval, _WANDER_PER_SCATTER * m.scatter[0])
        # Heights wander most. A slow robot would take that for a slope, and the slope for a
        # pitched IMU.
        height, east = solution.slow.get("z", 0.0), self.states.start
        up = height**2 * interval / _HEIGHT_TIME * wheeled
        if _is_held(bank, 0, slow):
            share, up = level / slow**2, up * (not _is_held(bank, 2, height))
            bank = bank.widened([east, east + 1, 2], (share, share, up))
        else:
            bank = bank.widened(POSITION, (level, level, up))
            solution = solution._replace(widened=level)
        return state.with_bank(bank).noting(self._name, solution)

    def after(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """Back within the bound after a fix, and with how much the fixes wander."""
        bank, solution = self._bounded(state.bank, state.notes[self._name], m.stamp)
        if m.components[:2] == ("x", "y"):
            wander = solution.wander.observed(m.stamp, innovation, solution.widened)
            solution = solution._replace(wander=wander)
        return state.with_bank(bank).noting(self._name, solution)

    def forgotten(self, bank: Bank, m: Measurement) -> Bank:
        """As before any data, along this fix's axes."""
        for index in (self.states.start + AXES.index(name) for name in m.components):
            bank = bank.with_values(slice(index, index + 1), [0.0], 1.0)
        return bank

    def strain(self, state: State, vertical: bool) -> float:
        """As it would be without its bound, or the wander beyond it."""
        solution: Solution = state.notes[self._name]
        east, north, up = add(state.bank.x[self.states], solution.overflow)
        wander = abs(solution.wander.strayed) / math.sqrt(solution.variance) / _STRAY
        return abs(up) if vertical else max(abs(east), abs(north), wander)

    def strayed(self, state: State) -> Vector | None:
        """The wander once it exceeds the stated sigma, and what the bound has cut off."""
        if not (solution := state.notes.get(self._name)):
            return None
        wander, overflow = solution.wander.strayed, solution.overflow
        wander *= abs(wander) ** 2 > solution.variance
        if not wander and overflow is ZERO:
            return None
        cut = [solution.slow.get(name, 0.0) * v for name, v in zip(AXES, overflow, strict=True)]
        return add((wander.real, wander.imag, 0.0), cut)

    def _bounded(self, bank: Bank, solution: Solution, now: float) -> tuple[Bank, Solution]:
        strayed = solution.wander.strayed / math.sqrt(solution.variance)
        within = max(map(abs, bank.x[self.states])) <= _BOUND - 0.5 * abs(strayed)
        if within and solution.overflow is ZERO:
            return bank, solution
        fading = math.exp((solution.bounded - now) / STRAY_MEMORY)
        overflow, before = list(scale(solution.overflow, fading)), bank
        for axis, wander in enumerate((strayed.real, strayed.imag, 0.0)):
            # The further it has strayed, the less its earlier fixes count against the latest.
            bound = max(_BOUND - 0.5 * abs(overflow[axis] + wander), 0.0)
            value, slow = bank.x[self.states.start + axis], solution.slow.get(AXES[axis], math.inf)
            if abs(value) > bound and not _is_held(bank, axis, slow):
                overflow[axis] += value - math.copysign(bound, value)
                bank = bank.projected(self.states.start + axis, bound)
        lasting = bank is not before or math.hypot(*overflow) > 0.1
        return bank, solution._replace(overflow=overflow if lasting else ZERO, bounded=now)


def _is_held(bank: Bank, axis: int, slow: float) -> bool:
    """The position is known far better than these fixes give it, so any straying is their own."""
    return bank.sigma(axis) < _HELD * slow


def _split(m: Measurement, lasting: dict[str, float]) -> Solution:
    variances = m.R.diagonal().tolist()
    white, slow = {}, {}
    for index, (name, variance) in enumerate(zip(m.components, variances, strict=True)):
        if not m.sensor.correlation_time:
            white[name], slow[name] = 1.0, 0.0
        elif m.white is None:  # not measured yet: allow for both
            white[name], slow[name] = 1.0, math.sqrt(variance)
        else:
            least = max(m.white[index], _ACCURATE) / variance
            white[name] = min(1.0, max(least, _MIN_WHITE_SHARE))
            rest = (1.0 - white[name]) * variance
            if white[name] < _SMOOTH:
                lasting = {**lasting, name: rest}
            # Fixes that turn noisy are no nearer to the truth on average than they were.
            slow[name] = math.sqrt(max(rest, min(lasting.get(name, 0.0), variance - _ACCURATE)))
    return Solution(variances[0], white, slow, lasting)
