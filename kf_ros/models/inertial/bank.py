"""The heading hypotheses and their covariances. Once the heading is known there is only one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.models.geometry import (
    Vector,
    add,
    from_yaw,
    rotate,
    rotation_matrix,
    unrotate,
    wrap,
    yaw_between,
)
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import ATTITUDE, POSITION, VELOCITY, YAW
from kf_ros.settings.values import Array

HYPOTHESES = 8
SECTOR_SIGMA = math.pi / HYPOTHESES  # rad; an EKF converges reliably from this far off
HEADING_READY = 0.15  # rad; the yaw sigma below which a planner can steer by it
HEADING_LOST = 0.7  # rad; beyond this one Gaussian no longer describes the heading
_PRUNE = 14.0  # nats behind the leader; generous, since real errors are not white
_LONG_SHOT = 9.0  # nats; so unlikely that the heading stays ready, and still within reach
_TAKE_OVER = 1.0  # nats ahead of the leader, so that the output does not flicker between equals
_SAME_YAW = 0.05  # rad
_REVERSE_SPEED = 3.0  # m/s; each m/s of reversing beyond this is e times less likely
_MAX_REVERSE_PENALTY = 10.0  # nats; less than _PRUNE, so that data can still overrule it


class Bank(NamedTuple):
    """The leader comes first. `P` is a stack with one covariance for each hypothesis."""

    hypotheses: Sequence[Hypothesis]
    P: Array

    @property
    def x(self) -> Sequence[float]:
        """The leader's state."""
        return self.hypotheses[0].x

    @property
    def is_settled(self) -> bool:
        """Whether one heading is left, and it is good enough to steer by."""
        return len(self.hypotheses) == 1 and self.P.item(0, YAW, YAW) < HEADING_READY**2

    def sigma(self, state: int) -> float:
        """The leader's uncertainty of one state."""
        return math.sqrt(max(self.P.item(0, state, state), 0.0))

    def speed(self) -> tuple[float, float]:
        """The leader's horizontal speed, and its sigma."""
        x, P = self.hypotheses[0].x, self.P
        return math.hypot(x[3], x[4]), math.sqrt(max(P.item(0, 3, 3), P.item(0, 4, 4), 0.0))

    def widened(self, states: slice | int | list[int], variance: float | Sequence[float]) -> Bank:
        """With more variance on some states: process noise that the model did not foresee."""
        extra = np.zeros(self.P.shape[1])
        extra[states] = variance
        Q = np.diag(extra)
        hypotheses = [
            h._replace(step=h.step._replace(Q=h.step.Q + Q)) if h.step else h
            for h in self.hypotheses
        ]
        return Bank(hypotheses, self.P + Q)

    def reset(
        self,
        states: slice,
        variance: float | Array,
        change: Callable[[Hypothesis], Hypothesis] = lambda h: h,
    ) -> Bank:
        """With some states known anew: changed, and no longer correlated with the others."""
        P = self.P.copy()
        P[:, states, :] = P[:, :, states] = 0.0
        P[:, states, states] = np.eye(states.stop - states.start) * variance
        hypotheses = [change(h) for h in self.hypotheses]
        return Bank(
            [
                h._replace(step=h.step.cut(states, p, h)) if h.step else h
                for h, p in zip(hypotheses, P, strict=True)
            ],
            P,
        )

    def with_values(self, states: slice, values: Sequence[float], variance: float | Array) -> Bank:
        """With some states set anew."""
        return self.reset(states, variance, lambda h: h.assigned(states, values))

    def projected(self, state: int, bound: float) -> Bank:
        """With one state within ±`bound`, and the others moved as their correlations say."""
        hypotheses = []
        for h, P in zip(self.hypotheses, self.P, strict=True):
            change = min(max(h.x[state], -bound), bound) - h.x[state]
            hypotheses.append(h.corrected((P[state] * (change / P[state, state])).tolist()))
        return Bank(hypotheses, self.P)

    def moved(self, shift: Vector, yaw: float, pivot: Vector) -> Bank:
        """The leader alone, turned about a place in the map frame and then shifted."""
        h, P = self.hypotheses[0], self.P[:1]
        turn = from_yaw(yaw)
        position = add(add(pivot, shift), rotate(turn, add(h.x[POSITION], pivot, -1.0)))
        if yaw:
            G = np.eye(P.shape[1])
            G[VELOCITY, VELOCITY] = G[ATTITUDE, ATTITUDE] = rotation_matrix(turn)
            h, P = h.turned(yaw).assigned(VELOCITY, rotate(turn, h.x[VELOCITY])), G @ P @ G.T
        return Bank([h.assigned(POSITION, position)], P)

    def leader_only(self) -> Bank:
        """Without the other hypotheses."""
        return Bank([self.hypotheses[0]._replace(log_weight=0.0)], self.P[:1])

    def seeded(self, pivot: Vector, invariant: bool, prior_sigma: float = math.inf) -> Bank:
        """Copies of the leader, turned evenly around the circle about `pivot` in the body frame.

        `invariant` turns each one's velocity with it.
        """
        single = self.leader_only().reset(slice(YAW, YAW + 1), SECTOR_SIGMA**2)
        leader = single.hypotheses[0]
        arm = rotate(leader.map_from_body, pivot)
        single = single.widened(POSITION, (0.5 * SECTOR_SIGMA**2 * math.hypot(*arm)) ** 2)
        if invariant:
            single = single.widened(VELOCITY, (SECTOR_SIGMA * single.speed()[0]) ** 2)
        hypotheses, P = [], single.P.repeat(HYPOTHESES, 0)
        for index in range(HYPOTHESES):
            yaw = wrap(math.tau * index / HYPOTHESES)
            h = leader._replace(log_weight=-0.5 * (yaw / prior_sigma) ** 2).turned(yaw)
            h = h.assigned(POSITION, add(add(h.x[POSITION], arm), rotate(from_yaw(yaw), arm), -1.0))
            turn = np.array(rotation_matrix(from_yaw(yaw)))
            for states in (VELOCITY, ATTITUDE)[not invariant :]:
                P[index, states, :] = turn @ P[index, states, :]
                P[index, :, states] = P[index, :, states] @ turn.T
            # The pivot stays where it is, so the IMU swings round it with any error of the yaw.
            east, north, _ = turn @ arm
            swing = np.eye(len(P[index]))
            swing[:2, YAW] = north, -east
            P[index] = swing @ P[index] @ swing.T
            if invariant:
                h = h.assigned(VELOCITY, rotate(from_yaw(yaw), h.x[VELOCITY]))
            hypotheses.append(h._replace(step=h.step and h.step.cut(slice(None), P[index], h)))
        return Bank(hypotheses, P)

    def with_long_shots(self, pivot: Vector) -> Bank:
        """The heading still holds, unless the robot was turned unseen. Travel will tell."""
        if len(self.hypotheses) > HYPOTHESES // 2:
            return self
        seeded = self.seeded(pivot, invariant=True)
        rivals = [
            h._replace(log_weight=self.hypotheses[0].log_weight - _LONG_SHOT)
            for h in seeded.hypotheses[1:]
        ]
        return Bank([*self.hypotheses, *rivals], np.vstack([self.P, seeded.P[1:]]))

    def weights(self, wheeled: bool) -> list[float]:
        """The probability of each hypothesis."""
        scores = [_score(h, wheeled) for h in self.hypotheses]
        best = max(scores)
        weights = [math.exp(score - best) for score in scores]
        total = sum(weights)
        return [weight / total for weight in weights]

    def yaw_offsets(self) -> list[float]:
        """How far each hypothesis faces to the left of the leader."""
        leader = self.hypotheses[0].map_from_body
        return [yaw_between(leader, h.map_from_body) for h in self.hypotheses]

    def thinned(self, wheeled: bool) -> Bank:
        """With the best hypothesis in the lead, and without those that lost or became the same."""
        scores = [_score(h, wheeled) for h in self.hypotheses]
        scores[0] += _TAKE_OVER
        order = sorted(range(len(scores)), key=lambda index: -scores[index])
        offsets = self.yaw_offsets()
        kept: list[int] = []
        same = max(_SAME_YAW, min(self.sigma(YAW), HEADING_READY))
        for index in order:
            if scores[index] > scores[order[0]] - _PRUNE and all(
                abs(wrap(offsets[index] - offsets[other])) > same for other in kept
            ):
                kept.append(index)
        if len(kept) == len(order) and kept[0] == 0:
            bank = self
        else:
            bank = Bank([self.hypotheses[index] for index in kept], self.P[kept])
            offsets = bank.yaw_offsets()
        # Stop only when the rivals have come round to the leader: one that merely lags far behind
        # in weight may yet be right.
        if len(kept) > 1 and max(map(abs, offsets)) < HEADING_READY:
            spread = sum(w * yaw**2 for w, yaw in zip(bank.weights(wheeled), offsets, strict=True))
            return bank.leader_only().widened(YAW, spread)
        return bank


def _score(h: Hypothesis, wheeled: bool) -> float:
    """On a straight road forwards and backwards fit equally well, but nobody reverses fast."""
    if not wheeled:
        return h.log_weight
    reversing = -unrotate(h.map_from_body, h.x[VELOCITY])[0]
    return h.log_weight - min(max(reversing - _REVERSE_SPEED, 0.0), _MAX_REVERSE_PENALTY)
