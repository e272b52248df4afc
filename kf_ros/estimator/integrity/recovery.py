"""Reject outliers, but never for good: rejected measurements that agree with each other win.

This is what is left when no other source can say who is right.
"""

from __future__ import annotations

import math

import numpy as np

from kf_ros.estimator.integrity.monitor import Jump, Key, Memory, Miss, Score
from kf_ros.models.geometry import ZERO, add
from kf_ros.models.inertial import resets
from kf_ros.models.inertial.bank import CARRIED
from kf_ros.models.inertial.layout import TILT, VELOCITY, YAW
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.state import State
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings.components import ANGLES, POSITION

# How long rejected measurements must agree before they re-anchor the filter.
_PATIENCE = 3.0  # s; outlasts a multipath burst under a bridge
_SHORT_PATIENCE = 0.9  # s; after an outage, or when they only just miss, the filter is the suspect
_LONG_PATIENCE = 10.0  # s; for a source that an inquiry has found guilty
_NEAR_MISS = 3.0  # of the gate
_ABRUPT = 3.0  # times the residual before it
_MIN_RUN = 3  # measurements
_RUN_SPACING = 0.09  # s between those that are kept
_CURVATURE = 0.15  # of a run's drift: how far it may bend away from a straight line
_RUNNING_OFF = 2.0  # m/s
_FAR_BETTER = 5.0  # times the precision
_SEEN_BY_POSITIONS = ("heading", "speed", "climb", "turn rate")  # the first only with an IMU
_CLEARLY = 4.0  # sigmas, from which another sensor would have noticed the difference
JUMP_MEMORY = 60.0  # s for which the position before a jump may still be the right one

HORIZONTAL, VERTICAL = ("speed", "position"), ("climb", "altitude", "height")  # parts
FAR_OFF = 50.0  # m

_TILT_VAGUE = 0.1  # rad
_SLIGHT_DRIFT = 0.3  # m/s; faster drift than this, and a share of the speed, puts heading in doubt
_DRIFT_SHARE = 0.25
_SLIGHT_TILT = 0.02  # rad; gives 1 m of drift in three seconds


def with_miss(
    model: InertialModel | None, score: Score, stamp: float, innovation: Innovation, gate: float
) -> Score:
    """With one more rejected measurement in its run."""
    run = score.misses
    if run and len(run[0].residual) != len(innovation.residual):
        run = ()
    if run and stamp - run[-1].stamp < _RUN_SPACING:
        return score
    velocity = model.state.bank.x[VELOCITY] if model and model.state else ZERO
    abrupt = bool(score.mean) and innovation.nis > _ABRUPT**2 * score.fused_square
    run = (*run, Miss(stamp, tuple(innovation.residual), innovation.nis / gate, velocity, abrupt))
    while len(run) > _MIN_RUN and stamp - run[1].stamp >= _PATIENCE:
        run = run[1:]
    return score._replace(misses=run)


def has_stepped(score: Score) -> bool:
    """It agreed, then missed at full size. A filter that drifts would have left it by degrees."""
    run = score.misses
    return (
        len(run) > 1
        and score.last_fused > score.first_fused + _SHORT_PATIENCE
        and (run[0].over_gate > _NEAR_MISS or (run[0].abrupt and not follows_outage(score)))
        and math.dist(run[0].residual, run[-1].residual) < 0.5 * math.hypot(*run[0].residual)
    )


def follows_outage(score: Score) -> bool:
    """Its misses began after a pause, in which the filter may have drifted."""
    return bool(score.misses) and score.misses[0].stamp - score.last_fused > _PATIENCE


def is_left_behind(score: Score) -> bool:
    """Its misses grow from one to the next, as they do when the filter drifts."""
    sizes = [math.hypot(*miss.residual) for miss in score.misses[-3:]]
    return (
        len(sizes) > 1
        and sizes == sorted(sizes)
        and not has_stepped(score)
        and (math.dist(score.misses[-1].residual, score.misses[-2].residual) < sizes[-1])
    )


def is_one_sided(score: Score) -> bool:
    """Its residuals are no mere noise."""
    return max(value * value for value in score.mean or (0.0,)) > 0.2 * score.power


def is_drifting(score: Score) -> bool:
    """Its residuals have crept to one side, which may as well be the filter's doing."""
    return is_one_sided(score) and not has_stepped(score) and not has_run_off(score)


def _velocities(score: Score) -> tuple[complex, complex, complex] | None:
    """Over a run of horizontal misses: the filter's first and last velocity, and their drift."""
    if len(score.misses) < _MIN_RUN or len(score.misses[0].residual) != 2:
        return None
    first, last = score.misses[0], score.misses[-1]
    drift = (complex(*last.residual) - complex(*first.residual)) / (last.stamp - first.stamp)
    return complex(*first.velocity[:2]), complex(*last.velocity[:2]), drift


def has_run_off(score: Score) -> bool:
    """It set off by itself, faster than any error of the IMU grows, which felt next to nothing."""
    if not (velocities := _velocities(score)):
        return False
    first, last, drift = velocities
    return abs(drift) > _RUNNING_OFF + 2.0 * abs(last - first) and not follows_outage(score)


def witnesses(key: Key, memory: Memory, now: float, parts: tuple[str, ...] = ()) -> list[Key]:
    """Such parts of other sources, that are being fused. By default, those along the same axes."""
    parts = parts or (VERTICAL if key[1] in VERTICAL else HORIZONTAL)
    return [
        other
        for other, score in memory.scores.items()
        if other[0] != key[0] and other[1] in parts and now - score.last_fused < _PATIENCE
    ]


def is_refuted(model: InertialModel, key: Key, score: Score, memory: Memory, now: float) -> bool:
    """A witness would have felt how this part strays. Wheels cannot feel a wrong heading."""
    others = witnesses(key, memory, now)
    if key[1] in VERTICAL:  # the IMU is a poor witness of slow climbs, so it takes two more
        return len(others) > 1
    if any(not model.sources[name].in_base for name, _ in others):
        return True
    if not (others and key[1] == "position" and (velocities := _velocities(score))):
        return False
    first, last, drift = velocities
    velocity = (first + last) / 2
    return abs(abs(velocity + drift) - abs(velocity)) > 0.5 * abs(drift)


def is_still_off(score: Score, innovation: Innovation) -> bool:
    """It is nearer to its last miss than to the filter, even if a wider gate would now pass it."""
    last, residual = score.misses[-1].residual, innovation.residual
    return len(last) == len(residual) and math.dist(last, residual) < math.hypot(*residual)


def is_outvoted(model: InertialModel | None, key: Key, score: Score, memory: Memory) -> bool:
    """Another sensor agrees with the filter, and is good enough to have noticed this much."""
    name, part = key
    start, size = score.misses[0].stamp, math.hypot(*score.misses[-1].residual)
    for (other, other_part), rival in memory.scores.items():
        # One that has lost to a peer is not believed just because that peer pauses.
        grace = JUMP_MEMORY if score.exclusion and other_part == part else 0.0
        if other == name or rival.last_fused <= start - grace:
            continue
        if other_part == part and part:
            rank = model.sources[name].trust - model.sources[other].trust if model else 0
            far_better = _FAR_BETTER * score.sigma < rival.sigma and rank >= 0
            # A lesser source shows that this one stepped away, but not who was right at first.
            outranks = rank > 0 and not has_stepped(score)
            if size > _CLEARLY * rival.sigma and not (far_better or outranks):
                return True
        elif other_part == "position" and part in _SEEN_BY_POSITIONS[model is None :]:
            return True
    return False


def agreed_drift(
    model: InertialModel | None, key: Key, score: Score, m: Measurement, memory: Memory, fits: bool
) -> float | None:
    """How fast the misses drift from the filter, if their word is to be taken now; else None."""
    run = score.misses
    if len(run) < _MIN_RUN or (model and not m.sensor.fuse):
        return None
    waited = run[-1].stamp - run[0].stamp
    if score.exclusion:
        if m.stamp - score.exclusion.agreed_since < 0.0 or waited < _PATIENCE:
            return None
        if key[1] != "position" and m.stamp - score.last_fused < _LONG_PATIENCE:
            return None
    elif not fits:
        suspect = follows_outage(score) or run[0].over_gate < _NEAR_MISS
        if waited < (_SHORT_PATIENCE if suspect else _PATIENCE):
            return None
    harmless = model and model.source_of(m).has_offset and key[1] != "heading"
    state = model.state if model and harmless else None
    if model and state and not model.source_of(m).offset_explains(state, m):
        return None
    if harmless and score.exclusion:
        # A new offset cures no drift. But iron turns with the robot, and follows no line at all.
        return None if key[1] == "altitude" and _drift(run, m) != 0.0 else 0.0
    if not harmless and is_outvoted(model, key, score, memory):
        return None
    drift = _drift(run, m)
    # Others that vouch for the filter's velocity have convicted it, so only an offset is taken.
    convicted = score.exclusion and m.stamp - score.exclusion.since < JUMP_MEMORY
    if drift and convicted and model and is_refuted(model, key, score, memory, m.stamp):
        return None
    return drift


def _drift(run: tuple[Miss, ...], m: Measurement) -> float | None:
    """How fast the residuals grow, if they follow a line as those of a sound sensor would."""
    times = np.array([miss.stamp - run[0].stamp for miss in run])
    residuals = np.array([miss.residual for miss in run])
    if m.components[0] in ANGLES:
        residuals = np.unwrap(residuals, axis=0)
    times -= times.mean()
    residuals -= residuals.mean(axis=0)
    slope = times @ residuals / (times @ times)
    scatter = math.sqrt(np.square(residuals - np.outer(times, slope)).sum() / (len(run) - 2))
    sigma, speed = math.sqrt(m.R.trace()), math.hypot(*slope)
    if scatter > 3.0 * sigma + _CURVATURE * speed * (times[-1] - times[0]):
        return None
    noise = max(scatter, sigma if len(run) < 2 * _MIN_RUN else 0.0) / math.sqrt(times @ times)
    return speed if speed > 2.5 * noise else 0.0


def prepared(
    model: InertialModel | None,
    key: Key,
    score: Score,
    m: Measurement,
    drift: float,
    memory: Memory,
) -> Memory:
    """Before the filter takes a position's word, doubt all else that this shows to be in doubt."""
    if model is None or model.state is None or key[1] not in ("position", "height", "climb"):
        return memory
    state, bank = model.state, model.state.bank
    first, last = score.misses[0], score.misses[-1]
    if key[1] != "climb" and (has_stepped(score) or has_run_off(score)):
        step = dict(zip(m.components, last.residual, strict=True))
        old = memory.jump if m.stamp - memory.jump.stamp < JUMP_MEMORY else Jump()
        offset = add(old.offset, [step.get(name, 0.0) for name in POSITION])
        watched = bool(score.exclusion) or not follows_outage(score)
        in_doubt = old.in_doubt or (watched and (old.offset == ZERO or old.stamp == m.stamp))
        memory = memory._replace(jump=Jump(m.stamp, offset, in_doubt))
        if key[1] == "position" and math.hypot(*first.residual) > CARRIED:
            bank = bank.with_long_shots(state.last_fused.pivot)
    if key[1] != "position":
        bank = bank.widened(VELOCITY.stop - 1, drift**2)
    elif drift < _SLIGHT_DRIFT and has_stepped(score):  # no more than a few seconds' dead reckoning
        bank = bank.widened(VELOCITY, drift**2)
    elif drift:
        bank, speed = bank.widened(VELOCITY, (2.0 * drift) ** 2), bank.speed()[0]
        if drift < _SLIGHT_DRIFT + _DRIFT_SHARE * speed or not state.grid.levelled:
            bank = bank.widened(TILT, _SLIGHT_TILT**2).widened(YAW, (drift / (speed + 1.0)) ** 2)
        else:
            bank = bank.widened(TILT, resets.LEVELLED_SIGMA**2).widened(VELOCITY, speed**2)
            bank = bank.seeded(state.last_fused.pivot, False)
        state = state._replace(
            grid=state.grid._replace(manoeuvre=state.grid.manoeuvre._replace(ever=True))
        )
    model.state = state.with_bank(bank)
    return memory


def after_far_jump(model: InertialModel, before: State) -> None:
    """An update moved the filter so far that what it did to the other states is in doubt."""
    state = model.state
    if state is None or not state.grid.levelled or math.isinf(before.last_fused.position):
        return
    force = model.vertical(state)
    if force and max(before.bank.sigma(6), before.bank.sigma(7)) >= _TILT_VAGUE:
        bank = resets.without_velocity(resets.without_calibration(state.bank, model.rig.layout))
        bank = resets.levelled(bank, *force)
        model.state = state.with_bank(bank.seeded(state.last_fused.pivot, False))
