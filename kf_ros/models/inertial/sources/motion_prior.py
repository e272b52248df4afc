"""The assumption that, through an outage, the robot moves much as it did before.

A cheap IMU alone drifts by more in ten seconds than most robots ever vary. So the mean and the
spread of the velocity along the robot's own axes are learnt while fixes come. They show that a cart
never slides, or that a rover keeps its pace.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.models.geometry import Vector, cross, dot, rotate, unrotate
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import ATTITUDE, VELOCITY
from kf_ros.models.inertial.sources.source import Assumption, Expectation, Rig
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.track import Increment
from kf_ros.models.inertial.view import Reading
from kf_ros.models.protocol import Measurement
from kf_ros.settings.values import Array

_STEPS = 9  # between updates, which makes about a second
_OUTAGE = 2.0  # s without a position
_MEMORY, _ENOUGH = 60, 8  # updates in motion
_ALIKE = 5.0  # updates that count as one, since the velocity stays to one side of its mean
# More of them do, the more slowly it has changed. For a Gauss-Markov process this factor is 4. A
# wheeled robot's changes are mostly its fixes' wander, while a flight holds each leg for long.
_PERSISTENCE = {"wheeled": 2.0, "generic": 16.0}
_AGEING = 15.0  # s of outage that double the variance
_LEAST = 0.05  # m/s
_LEAST_ACROSS, _LEAST_ALONG = 0.015, 0.3  # of the speed
_DASH = 3.0  # m/s; what a robot may do in any direction, until its turns show that it does not
_TURN = 0.7  # rad of turning in motion that make this e times less
_REFUTED = 2.5  # sigmas
_NAMES = ("usual_1", "usual_2", "usual_3")


class _Note(NamedTuple):
    """Fading moments of the velocity in the body frame."""

    updates: int = 0
    mean: Array = np.zeros(3)
    covariance: Array = np.zeros((3, 3))
    last: Array = np.zeros(3)
    steps: Array = np.zeros((3, 3))  # the covariance of its change from one update to the next
    turned: float = 0.0  # rad
    refuted: frozenset[str] = frozenset()  # in this outage
    axes: Sequence[Vector] = ()  # principal, of the last measurement

    def observed(self, velocity: Array, turn: float) -> _Note:
        updates, change = min(self.updates + 1, _MEMORY), velocity - self.mean
        gain = 1.0 / updates
        covariance = (1.0 - gain) * (self.covariance + gain * change * change[:, None])
        step = (velocity - self.last) * bool(self.updates)
        steps = self.steps + gain * (step * step[:, None] - self.steps)
        mean = self.mean + gain * change
        return _Note(updates, mean, covariance, velocity, steps, self.turned + turn)


class MotionPrior(Assumption):
    """Each principal axis of the spread holds until the IMU feels the robot leave it."""

    in_base = True

    def __init__(self, rig: Rig) -> None:
        super().__init__("motion_prior", rig, gate=1.0)

    def propose(
        self, state: State, step: Increment, jitter: Sequence[float]
    ) -> tuple[State, Measurement | None]:
        """Learn while positions come, and assume while nothing else gives the velocity."""
        if state.grid.steps % _STEPS or state.at_rest:
            return state, None
        note, now, last = state.notes.get(self.name) or _Note(), state.point.stamp, state.last_fused
        if now - last.position < _OUTAGE:
            h = state.bank.hypotheses[0]
            velocity = np.array(unrotate(h.map_from_body, h.x[VELOCITY]))
            turn = abs(state.grid.manoeuvre.turn_rate) * state.is_moving
            return state.noting(self.name, note.observed(velocity, turn)), None
        # Odometry may give no more than the forward speed.
        known = now - last.velocity < _OUTAGE and (
            self.rig.wheeled or last.velocity > last.odometry
        )
        if known or note.updates < _ENOUGH or not self.rig.settings.inertial.motion_prior:
            return state, None

        variances, axes = np.linalg.eigh(self._spread(note, state.bank.speed()[0]))
        # The more slowly the velocity has changed, the less a second update adds to the first.
        seen, steps = ((axes.T @ C @ axes).diagonal() for C in (note.covariance, note.steps))
        persistence = _PERSISTENCE[self.rig.settings.platform]
        R = _ALIKE * variances + persistence * seen**2 / (steps + _LEAST**2)
        ageing = 1.0 + (now - last.position) / _AGEING
        usual = (note.mean @ axes).tolist()
        state = state.noting(self.name, note._replace(axes=axes.T.tolist()))
        m = Measurement(now, self.sensor, _NAMES, usual, np.diag(ageing * R))
        return self._held(state, m, ageing * variances)

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = the velocity along the principal axes, which all hypotheses take from the leader."""
        axes, leader = state.notes[self.name].axes, state.bank.hypotheses[0].map_from_body
        directions = [rotate(leader, axes[_NAMES.index(name)]) for name in m.components]

        def read(h: Hypothesis) -> list[Reading]:
            readings = []
            for along in directions:
                row = [0.0] * len(h.x)
                row[VELOCITY], row[ATTITUDE] = along, cross(along, h.x[VELOCITY])
                readings.append((dot(along, h.x[VELOCITY]), row))
            return readings

        return read

    def _held(
        self, state: State, m: Measurement, spread: Array
    ) -> tuple[State, Measurement | None]:
        """Without the axes along which the robot has left its usual spread in this outage."""
        (residuals, *_), (H, *_), _ = self.linearize(state, m)
        far = residuals**2 > _REFUTED**2 * ((H @ state.bank.P[0] @ H.T).diagonal() + spread)
        note = state.notes[self.name]
        refuted = note.refuted.union(np.compress(far, _NAMES).tolist())
        held = [name for name in _NAMES if name not in refuted]
        state = state.noting(self.name, note._replace(refuted=refuted))
        return state, m.only(held) if held else None

    def _spread(self, note: _Note, speed: float) -> Array:
        """The covariance that was seen, and what a short past cannot rule out."""
        speed = max(speed, math.hypot(*note.mean))
        unseen = 0.0 if self.rig.wheeled else max(speed, _DASH) * math.exp(-note.turned / _TURN)
        across = _LEAST**2 + (_LEAST_ACROSS * speed) ** 2 + unseen**2
        along = _LEAST_ALONG**2 * note.mean * note.mean[:, None]
        spread: Array = note.covariance + along + across * np.eye(3)
        return spread
