"""The heading hypotheses and their covariances. Once the heading is known there is only one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.kalman import correct
from kf_ros.models.geometry import (
    ZERO,
    from_yaw,
    multiply,
    rotation_matrix,
    unrotate,
    wrap,
    yaw_between,
)
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import ATTITUDE, VELOCITY, YAW
from kf_ros.models.protocol import Innovation
from kf_ros.settings.values import Array

HYPOTHESES = 8
SECTOR_SIGMA = math.pi / HYPOTHESES  # rad; an EKF converges reliably from this far off
HEADING_READY = 0.15  # rad; the yaw sigma below which a planner can steer by it
HEADING_LOST = 0.7  # rad; beyond this one Gaussian no longer describes the heading
_PRUNE = 14.0  # nats behind the leader; generous, since real errors are not white
_TAKE_OVER = 1.0  # nats ahead of the leader, so that the output does not flicker between equals
_SAME_YAW = 0.05  # rad
_MAX_EVIDENCE = 30.0  # one wild measurement must not end a hypothesis alone, whatever its NIS
_REVERSE_SPEED = 3.0  # m/s; each m/s of reversing beyond this is e times less likely
_MAX_REVERSE_PENALTY = 10.0  # nats; less than _PRUNE, so that data can still overrule it


class Linearized(NamedTuple):
    """A measurement as each hypothesis sees it: residuals (k, m), H (k, m, n) and R."""

    residuals: Array
    H: Array
    R: Array


class Bank(NamedTuple):
    """The leader comes first. `P` is a stack with one covariance for each hypothesis."""

    hypotheses: Sequence[Hypothesis]
    P: Array

    @property
    def only_direction_is_open(self) -> bool:
        """Two hypotheses are left. On wheels they are forwards and backwards, and only a
        manoeuvre can tell those apart."""
        return len(self.hypotheses) == 2

    def updated(
        self, seen: Linearized, gate: float, in_base: bool, shows_heading: bool = True
    ) -> tuple[Bank, Innovation]:
        """Fuse a measurement into every hypothesis, if it passes the gate of any.

        `in_base` says that it was measured along the robot's own axes, and `shows_heading` that it
        can show the heading.
        """
        if len(self.hypotheses) == 1:
            dx, P, _, S, nis = correct(self.P[0], seen.residuals[0], seen.H[0], seen.R[0])
            innovation = Innovation(nis <= gate, seen.residuals[0].tolist(), nis, S)
            if not innovation.accepted:
                return self, innovation
            corrected = self.hypotheses[0].corrected(dx.tolist(), 0.0, in_base)
            return Bank([corrected], P[None]), innovation

        dx, P, _, S, nis = correct(self.P, *seen)
        best = int(nis.argmin())
        smallest = nis.item(best)
        innovation = Innovation(smallest <= gate, seen.residuals[best].tolist(), smallest, S[best])
        if not innovation.accepted:
            return self, innovation
        surprise = [0.0] * len(nis)
        if shows_heading:
            surprise = (
                np.minimum(nis, smallest + _MAX_EVIDENCE) + np.linalg.slogdet(S)[1]
            ).tolist()
        hypotheses = [
            h.corrected(error, -0.5 * s, in_base)
            for h, error, s in zip(self.hypotheses, dx.tolist(), surprise, strict=True)
        ]
        return Bank(hypotheses, P), innovation

    def widened(self, states: slice | int, variance: float | Sequence[float]) -> Bank:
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
        return Bank([_unlinked(change(h)) for h in self.hypotheses], P)

    def leader_only(self) -> Bank:
        """Without the other hypotheses."""
        return Bank([self.hypotheses[0]._replace(log_weight=0.0)], self.P[:1])

    def seeded(self, prior_sigma: float = math.inf) -> Bank:
        """Copies of the leader, facing evenly around the circle."""
        single = self.leader_only().reset(slice(YAW, YAW + 1), SECTOR_SIGMA**2)
        leader = single.hypotheses[0]
        hypotheses, P = [], single.P.repeat(HYPOTHESES, 0)
        for index in range(HYPOTHESES):
            yaw = wrap(math.tau * index / HYPOTHESES)
            weighted = leader._replace(log_weight=-0.5 * (yaw / prior_sigma) ** 2)
            hypotheses.append(turned(weighted, yaw))
            turn = np.array(rotation_matrix(from_yaw(yaw)))
            P[index, ATTITUDE, :] = turn @ P[index, ATTITUDE, :]
            P[index, :, ATTITUDE] = P[index, :, ATTITUDE] @ turn.T
        return Bank(hypotheses, P)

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
        for index in order:
            if scores[index] > scores[order[0]] - _PRUNE and all(
                abs(wrap(offsets[index] - offsets[other])) > _SAME_YAW for other in kept
            ):
                kept.append(index)
        if len(kept) == len(order) and kept[0] == 0:
            bank = self
        else:
            bank = Bank([self.hypotheses[index] for index in kept], self.P[kept])
            offsets = bank.yaw_offsets()
        spread = sum(w * yaw**2 for w, yaw in zip(bank.weights(wheeled), offsets, strict=True))
        # Stop only when the rivals have come round to the leader: one that merely lags far behind
        # in weight may yet be right.
        if len(kept) > 1 and max(map(abs, offsets)) < HEADING_READY:
            return bank.leader_only().widened(YAW, spread)
        return bank


def turned(h: Hypothesis, yaw: float) -> Hypothesis:
    """A hypothesis that faces `yaw` further to the left."""
    return h._replace(
        map_from_body=multiply(from_yaw(yaw), h.map_from_body), yaw_corrected=h.yaw_corrected + yaw
    )


def _unlinked(h: Hypothesis) -> Hypothesis:
    return h._replace(step=h.step and h.step._replace(A=None), base_velocity_corrected=ZERO)


def _score(h: Hypothesis, wheeled: bool) -> float:
    """On a straight road forwards and backwards fit equally well, but nobody reverses fast."""
    if not wheeled:
        return h.log_weight
    reversing = -unrotate(h.map_from_body, h.x[VELOCITY])[0]
    return h.log_weight - min(max(reversing - _REVERSE_SPEED, 0.0), _MAX_REVERSE_PENALTY)
