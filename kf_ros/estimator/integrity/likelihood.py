"""What each part of a measurement costs an explanation: its negative log-likelihood."""

from __future__ import annotations

import math
from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from kf_ros.estimator.integrity.gate import threshold
from kf_ros.models.faults import Part, parts
from kf_ros.models.protocol import Innovation, Measurement

# Squared sigmas beyond the expected, which only a fault would cost. This is the most that an
# explanation pays for a part which it leaves out.
ORDINARY = 8.0
VAGUENESS = 0.15  # the share of its price that is charged, so that the sharper of two equals wins
# Leaving out the only position is always consistent, so it must cost more as P grows.
_COASTING = 6.0  # of the log-determinant, which is free
_WIDEST_GATE = 0.9999


class Fit(NamedTuple):
    """How well one part of a measurement was predicted."""

    nis: float  # cut off at the gate
    log_det: float  # of the residual's covariance
    size: int
    believed: bool = True

    @property
    def cost(self) -> float:
        """Nats for an explanation that believes the part."""
        return 0.5 * (self.nis + self.log_det)

    def charge(self, own: Fit | None) -> float:
        """Nats for an explanation with its `own` fit, where this is the best believer's.

        One that leaves the part out pays the same, short of what only a fault would cost. One that
        is merely vaguer pays hardly more. So doubting a source neither gains nor loses by itself.
        """
        nis = min(self.nis, self.size + ORDINARY)
        if not (own and own.believed):
            coasting = max(own.log_det - self.log_det - _COASTING, 0.0) if own else 0.0
            return 0.5 * (nis + self.log_det + VAGUENESS * coasting)
        relieved = 0.5 * (max(own.nis, nis) + self.log_det)
        return min(own.cost, relieved + VAGUENESS * (own.cost - relieved))


def of_an_assumption(innovation: Innovation, gate: float) -> float:
    """Nats for an assumption. It is no datum, so it costs only what a fault would."""
    return 0.5 * max(min(innovation.nis, gate) - len(innovation.residual) - ORDINARY, 0.0)


def fits(m: Measurement, innovation: Innovation, left_out: Set[Part]) -> dict[str, Fit]:
    """The fit of each part, by its marginal."""
    gate = min(m.sensor.gate, _WIDEST_GATE)
    found, dilution = {}, 2.0 * innovation.dilution
    for part, _, rows in parts(m.components):
        nis, log_det = _marginal(innovation, rows)
        believed = (m.sensor.name, part) not in left_out
        nis = min(nis, threshold(gate, len(rows)))
        found[part] = Fit(nis, log_det + dilution * believed, len(rows), believed)
        dilution = 0.0
    return found


def _marginal(innovation: Innovation, rows: Sequence[int]) -> tuple[float, float]:
    S, residual = innovation.S, innovation.residual
    if len(rows) == 1:
        variance = S.item(rows[0], rows[0])
        return residual[rows[0]] ** 2 / variance, math.log(variance)
    if len(rows) == 2:
        i, j = rows
        a, b, c, x, y = S.item(i, i), S.item(i, j), S.item(j, j), residual[i], residual[j]
        det = max(a * c - b * b, 1e-12 * a * c)
        return (c * x * x - 2.0 * b * x * y + a * y * y) / det, math.log(det)
    S, own = S[np.ix_(rows, rows)], np.take(residual, rows)
    return float(own @ np.linalg.solve(S, own)), float(np.linalg.slogdet(S)[1])
