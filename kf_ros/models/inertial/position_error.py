"""The error of a receiver's or a pose's position: a white part, and a slow part that has states.

A poor receiver among buildings also wanders by metres in seconds, beyond what it states. The
position follows that as a random walk, so that the heading and the biases need not. How far it did
so is kept, and the published covariance covers it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.layout import POSITION, Block, Layout
from kf_ros.models.inertial.state import FRESH, State
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings import SensorSettings
from kf_ros.settings.components import POSITION as AXES
from kf_ros.settings.values import Array

# The least share of a fix's variance that is new in each fix; else rounding would show.
_MIN_WHITE_SHARE = 0.01
_SMOOTH = 0.25  # a white share below this shows that the rest does last
_ACCURATE = 0.05**2  # m²; below this, timing and antenna sway outweigh the receiver's slow error
_LEAST_SLOW_SHARE = 0.35  # of that; no error averages out altogether
_NEW_SOLUTION = 2.0  # a stated sigma that changes by this factor at once is another solution
# The stated sigma changes with each satellite that comes or goes, but the error does not scale
# with it. A filter that took it to would learn the slow error from those changes.
_SIGMA_MEMORY = 30.0  # s
_UNTRIED = 30  # fixes that it takes to measure a scatter which belies their covariance
_HEIGHT_TIME = 1.0  # s, in which a ground robot's height may move by the slow error's sigma
_HELD = 0.4  # of the sigma; it takes a better source to know the position this well

_WANDER_RATES = (1e-3, 2.0)  # the least and the most, in slow variances per second
_FASTEST_WANDER = 0.5  # m²/s; beyond it the fixes would no longer hold a slow robot's heading
_WANDER_PER_SCATTER = 30.0  # fixes that run smoothly do not wander fast
_MEAN_MEMORY = 2.0  # s, of the mean residual
_CLIP = 3.0  # sigmas
# E-foldings per second, for each time that the mean is as large as expected. A receiver that has
# wandered will again, so the rate falls more slowly than it rises.
_RISE, _FALL = 1.2, 0.2
STRAY_MEMORY = 30.0  # s
_FAR = 2.5  # stated sigmas of straying, from which the heading may be the cause
_LEAST_TRAVEL = 1.0  # m²/s; a robot that hardly moves cannot owe its straying to its heading


class Wander(NamedTuple):
    """Grows while the residuals keep to one side, and shrinks while they do not."""

    rate: float = 0.02  # slow variances per second
    mean: complex = 0j  # of the residuals: east and north, in sigmas
    strayed: complex = 0j  # m; a fading sum
    stamp: float = -math.inf
    along: complex = 0j  # m²/s; the same sum, of each step times the conjugate velocity
    travel: float = 0.0  # m²/s; and of the squared speed times each interval

    @property
    def turn(self) -> float:
        """The error of the heading that would have made the track stray as it has."""
        return abs(self.along) / (self.travel + _LEAST_TRAVEL)

    def observed(
        self, stamp: float, innovation: Innovation, variance: float, velocity: complex
    ) -> Wander:
        """The same after a fix, for which the position was given `variance` more."""
        dt, S, (east, north, *_) = min(stamp - self.stamp, 1.0), innovation.S, innovation.residual
        variances = S.item(0, 0), S.item(1, 1)
        sigmas = complex(east / math.sqrt(variances[0]), north / math.sqrt(variances[1]))
        sigmas *= _CLIP / max(abs(sigmas), _CLIP)
        gain = max(dt / _MEAN_MEMORY, 1e-3)
        mean = self.mean + gain * (sigmas - self.mean)
        excess = abs(mean) ** 2 * (2.0 - gain) / (2.0 * gain) - 1.0
        rate = self.rate * math.exp((_RISE if excess > 0.0 else _FALL) * dt * excess)
        rate = min(max(rate, _WANDER_RATES[0]), _WANDER_RATES[1])
        # The steady gain of a random walk is the root of its step's variance over the residual's.
        step = math.sqrt(variance) * complex(
            east / math.sqrt(variances[0]), north / math.sqrt(variances[1])
        )
        fading = 1.0 - dt / STRAY_MEMORY
        along = fading * self.along + step * velocity.conjugate()
        travel = fading * self.travel + abs(velocity) ** 2 * dt
        return Wander(rate, mean, fading * self.strayed + step, stamp, along, travel)


class Solution(NamedTuple):
    """The last position's error, split into what is new in each message and what lasts."""

    stamp: float = -math.inf
    variance: float = math.nan  # as stated, of the first component
    steady: Mapping[str, float] = {}  # the stated variance over the last `_SIGMA_MEMORY`
    white: Mapping[str, float] = {}  # share of the stated variance
    slow: Mapping[str, float] = {}  # sigma
    lasting: Mapping[str, float] = {}  # m² of slow error, when the fixes last ran smoothly
    fixes: int = 0  # so far
    wander: Wander = Wander()
    better: bool = False  # it is the first of a far better kind
    widened: float = 0.0  # m² that were added to the position for it


class PositionError:
    """Its states are in units of the slow part's sigma. Its `Solution` is its source's note."""

    def __init__(self, sensor: SensorSettings, layout: Layout) -> None:
        self._name, self._lasts = sensor.name, bool(sensor.correlation_time)
        size = 3 * (sensor.name in layout.sensors and not set(sensor.fuse).isdisjoint(AXES))
        self.states = layout.add(Block(1.0, size, lifetime=max(sensor.correlation_time, 1.0)))

    def before(self, state: State, m: Measurement, wheeled: bool) -> State:
        """The state, ready for a position. Float and fixed solutions have no error in common."""
        if m.components[0] not in AXES:
            return state
        last = state.notes.get(self._name) or Solution()
        solution, bank = self._split(m, last), state.bank
        if abs(math.log(solution.variance / last.variance)) > 2.0 * math.log(_NEW_SOLUTION):
            bank, better = self.forgotten(bank, m), solution.variance < last.variance
            if last.fixes < _UNTRIED and not better:  # those that placed the robot were no better
                bank = bank.widened(POSITION, m.R.trace())
            solution = self._split(m, Solution(lasting=last.lasting, fixes=last.fixes))._replace(
                better=better
            )
        if m.scatter and (slow := solution.slow[m.components[0]]) ** 2 > 0.5 * _ACCURATE:
            interval = min(m.stamp - state.last_fused.position, FRESH)
            rate = min(solution.wander.rate * slow**2, _FASTEST_WANDER)
            level = min(rate * interval, _WANDER_PER_SCATTER * m.scatter[0])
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

    def reader(self, state: State) -> Callable[[Sequence[float], list[float], str], float]:
        """A function from a state x to a component's slow error, which also fills in its slope."""
        slow, first = (state.notes.get(self._name) or Solution()).slow, self.states.start

        def read(x: Sequence[float], row: list[float], name: str) -> float:
            if not (sigma := slow.get(name)):
                return 0.0
            row[index := first + AXES.index(name)] = sigma
            return float(sigma * x[index])

        return read

    def white(self, state: State, m: Measurement) -> Array:
        """The part of a measurement's covariance that is new in each message."""
        white = (state.notes.get(self._name) or Solution()).white
        roots = [math.sqrt(white.get(name, 1.0)) for name in m.components]
        R: Array = m.R * [[a * b for b in roots] for a in roots]
        return R

    def after(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """The state, with how much the positions wander after one more."""
        if not (m.scatter and m.components[:2] == ("x", "y")):
            return state
        solution = state.notes[self._name]
        wander = solution.wander.observed(
            m.stamp, innovation, solution.widened, complex(*state.bank.x[3:5]) * state.invariant
        )
        return state.noting(self._name, solution._replace(wander=wander))

    def forgotten(self, bank: Bank, m: Measurement) -> Bank:
        """The bank with the slow error as before any data, along this measurement's axes."""
        for index, name in zip(range(self.states.start, self.states.stop), AXES, strict=False):
            if name in m.components:
                bank = bank.with_values(slice(index, index + 1), [0.0], 1.0)
        return bank

    def strain(self, state: State, names: Sequence[str]) -> float:
        """The largest slow error of these components, with the wander, in sigmas."""
        solution = state.notes.get(self._name)
        if not solution or names[0] not in AXES:
            return 0.0
        x, strayed = (
            state.bank.x[self.states],
            solution.wander.strayed / math.sqrt(solution.variance),
        )
        if names[0] == "z":
            return abs(x[2])
        return float(max(abs(x[0] + strayed.real), abs(x[1] + strayed.imag)))

    def strayed(self, state: State) -> Sequence[float] | None:
        """How far the pose may be off by the wander, once that exceeds the stated sigma."""
        solution = state.notes.get(self._name)
        if not solution or abs(strayed := solution.wander.strayed) ** 2 <= solution.variance:
            return None
        far = abs(strayed) ** 2 > _FAR**2 * solution.variance
        return strayed.real, strayed.imag, 0.0, 0.0, 0.0, solution.wander.turn * far

    def _split(self, m: Measurement, last: Solution) -> Solution:
        variances, lasting = m.R.diagonal().tolist(), last.lasting
        gain = min((m.stamp - last.stamp) / _SIGMA_MEMORY, 1.0)
        white, slow, steady = {}, {}, {}
        for index, (name, variance) in enumerate(zip(m.components, variances, strict=True)):
            before = last.steady.get(name, variance)
            steady[name] = usual = before + gain * (variance - before)
            if not (self._lasts and name in AXES):
                white[name], slow[name] = 1.0, 0.0
            elif m.white is None:  # not measured: allow for both
                white[name], slow[name] = 1.0, math.sqrt(usual)
            else:
                least = max(m.white[index], _ACCURATE, _MIN_WHITE_SHARE * variance)
                white[name], rest = min(least / variance, 1.0), usual - least
                if white[name] < _SMOOTH:
                    lasting = {**lasting, name: rest}
                # A receiver that degrades step by step soon states far more than its mean.
                excess = max(1.0 - _NEW_SOLUTION**2 * usual / variance, 0.0)
                white[name] = min(white[name] + excess, 1.0)
                # Fixes that turn noisy are no nearer to the truth on average than they were.
                rest = max(rest, min(lasting.get(name, 0.0), usual - _ACCURATE))
                slow[name] = math.sqrt(max(rest, _LEAST_SLOW_SHARE * min(usual, _ACCURATE)))
        return Solution(
            m.stamp, variances[0], steady, white, slow, lasting, last.fixes + 1, last.wander
        )


def _is_held(bank: Bank, axis: int, slow: float) -> bool:
    """Whether the position is known far better than these fixes give it, so that any straying is
    their own."""
    return bank.sigma(axis) < _HELD * slow
