"""The explanations for an alarm, in the order in which they are tried."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from kf_ros.estimator.integrity import recovery
from kf_ros.estimator.integrity.monitor import Key, Memory
from kf_ros.estimator.integrity.orders import Order, trust_of
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.sources.source import Trust
from kf_ros.models.inertial.state import SLOW, ImuUse

REACH = 30.0  # s; how far back a replay can start
_MARGIN = 1.5  # s before a score began to rise
GROSS = 4.0  # mean squared residual, in sigmas
_PLUNGE = 5.0  # m/s
_ABSOLUTE = ("position", "height")
# Without its accelerometer nothing checks the gyro as closely, so that is doubted too.
NO_ACCELEROMETER = ImuUse(accelerometer=False, upset_until=math.inf, upset_biases=True)
NO_IMU = ImuUse(gyro=False, accelerometer=False)


class Alarm(NamedTuple):
    """A part whose disagreement is beyond doubt."""

    key: Key
    stamp: float
    onset: float

    def start(self, now: float) -> float:
        """From when a replay leaves a suspect out."""
        return max(self.onset - _MARGIN, now - REACH)


def explanations(
    model: InertialModel, memory: Memory, alarm: Alarm, now: float, upsets: int
) -> list[Order]:
    """Least trusted first; one source before several; the recent past before the distant.

    `upsets` is how often the IMU has been found to slip lately. One fault is likelier than two, so
    it is then the first suspect.
    """
    score = memory.score(alarm.key)
    stepped = alarm.key[1] in (*_ABSOLUTE, "heading") and recovery.has_stepped(score)
    sources = list(_without_sources(model, memory, alarm, now, stepped))
    # The IMU is believed above all: only what the gate would refuse speaks against it.
    if stepped or (score.power < GROSS and not upsets):
        return sources
    imu = list(_without_imu(model, memory, alarm, now, upsets))
    return imu + sources if upsets else sources + imu


def _without_sources(
    model: InertialModel, memory: Memory, alarm: Alarm, now: float, stepped: bool
) -> Iterator[Order]:
    key, start, oldest, score = alarm.key, alarm.start(now), now - REACH, memory.score(alarm.key)

    def rank(other: Key) -> tuple[Trust, float]:
        return trust_of(model, other), -memory.score(other).sigma

    def is_lesser(other: Key) -> bool:
        seen = memory.score(other)
        alike = (other[1] in recovery.VERTICAL) == (key[1] in recovery.VERTICAL)
        # A filter that may slide sideways can follow any wander, so that would prove nothing.
        if trust_of(model, other) == Trust.ROLLING and key[1] in _ABSOLUTE and score.power < GROSS:
            return False
        if model.sources[other[0]].sensor.gate >= 1.0:
            return False
        return seen.last_fused > start and not seen.exclusion and alike and rank(other) < rank(key)

    lesser = [] if stepped else sorted(filter(is_lesser, memory.scores), key=rank)
    for other in lesser:
        yield Order(start, now, frozenset([other]))
        if trust_of(model, other) == Trust.HEADING:
            yield Order(oldest, now, frozenset([other]), forget=True)
    for name in dict.fromkeys(name for name, _ in lesser if name != key[0]):
        parts = frozenset(other for other in memory.scores if other[0] == name)
        if len(parts) > 1:
            yield Order(oldest, now, parts, forget=True)
    unopposed = _is_lone_reference(model, key, memory, now) or (
        key[1] in _ABSOLUTE and score.misses and not recovery.is_outvoted(model, key, score, memory)
    )
    itself = frozenset() if unopposed else frozenset([key])
    if itself:
        yield Order(start, now, itself)
        # A receiver that loses track of its speed loses that of its climb too.
        own = {k for k, s in memory.uneasy.items() if k[0] == key[0] and s.stamp > start}
        if own - itself and trust_of(model, key) == Trust.RECEIVER_VELOCITY:
            yield Order(start, now, itself | own)
    if trust_of(model, key) >= Trust.POSE:
        for other in lesser:
            if trust_of(model, other) >= Trust.WHEELS:
                yield Order(oldest, now, frozenset([other]), forget=True)
    # A robot that is carried breaks its assumptions and its wheels at once.
    together = [other for other in lesser if trust_of(model, other) <= Trust.WHEELS]
    for count in range(1 if itself else 2, len(together) + 1):
        yield Order(start, now, itself.union(together[:count]))


def _without_imu(
    model: InertialModel, memory: Memory, alarm: Alarm, now: float, upsets: int
) -> Iterator[Order]:
    if not (model.state and model.state.grid.started):
        return
    use, grid, start = model.state.imu, model.state.grid, alarm.start(now)
    score = memory.score(alarm.key)
    vertical, ran_off = alarm.key[1] in recovery.VERTICAL, recovery.has_run_off(score)
    if use.accelerometer and (upsets < 2 or vertical):
        yield Order(start, now, imu=ImuUse(upset_until=now))
    if use.accelerometer and (upsets < 3 or vertical) and not ran_off and upsets >= vertical:
        yield Order(start, now, imu=ImuUse(upset_until=now, upset_biases=True))
    if vertical:
        # No climb is this steep unless the accelerometer has made it up.
        if use.accelerometer and score.misses and abs(score.misses[-1].velocity[2]) > _PLUNGE:
            yield Order(start, now, imu=NO_ACCELEROMETER)
        return
    if upsets < 3:
        yield Order(start, now, imu=use, new_heading=True)
    if ran_off or not grid.manoeuvre.ever:  # it has reported nothing that could be false
        return
    if use.accelerometer and grid.levelled:
        yield Order(start, now, imu=NO_ACCELEROMETER)
    if use.gyro and grid.point.covered:
        yield Order(start, now, imu=NO_IMU)


def _is_lone_reference(model: InertialModel, key: Key, memory: Memory, now: float) -> bool:
    """Without it nothing would hold the pose, so leaving it out proves nothing."""
    name, part = key
    if part not in (*_ABSOLUTE, "heading") or model.sources[name].has_offset:
        return False
    return not recovery.witnesses(
        key, memory, now, (part, "position") if part == "heading" else (part,)
    )


def other_answer(
    model: InertialModel, memory: Memory, alarm: Alarm, chosen: Order | None, now: float
) -> Order | None:
    """The explanation that only the ranks of trust have ruled out, if it is worth following."""
    key, start = alarm.key, chosen.start if chosen else alarm.start(now)
    heading = chosen and all(trust_of(model, k) == Trust.HEADING for k in chosen.exclude or [key])
    score, state, slipping = memory.score(key), model.state, None
    stepped = recovery.has_stepped(score)
    # A slow ground robot passes iron far more often than its gyro fails, which each stop checks.
    compass = chosen and all(model.sources[n].has_offset for n, _ in chosen.exclude or [key])
    crawls = state and model.rig.wheeled and state.bank.speed()[0] < SLOW
    slow = state and (state.at_rest or (compass and crawls))
    if state and all(state.usable(state.point)) and not (heading and slow):
        slipping = Order(start, math.inf, imu=ImuUse(upset_until=math.inf, upset_biases=True))
    if chosen and key in chosen.exclude:
        # A speed that parts from the filter by degrees may be right, and the position wrong.
        positions = [w for w in recovery.witnesses(key, memory, now) if w[1] in _ABSOLUTE]
        if key[1] in ("speed", "climb", "altitude") and score.power < GROSS and len(positions) == 1:
            return Order(now - REACH / 2, math.inf, frozenset(positions))
        moving = key[1] in ("speed", "turn rate") or trust_of(model, key) == Trust.ROLLING
        return slipping if moving or (heading and not stepped) else None
    if heading:
        return slipping if chosen and not chosen.forget else None
    if stepped or key[1] not in recovery.HORIZONTAL + recovery.VERTICAL:
        return None
    witnesses = recovery.witnesses(key, memory, now)
    # With no witness, it is the IMU's word alone, which counts only in a gross dispute.
    gross = chosen.imu if chosen else score.power >= GROSS
    lone = gross and key[1] in recovery.HORIZONTAL and not recovery.follows_outage(score)
    return Order(start, math.inf, frozenset([key])) if witnesses or lone else None
