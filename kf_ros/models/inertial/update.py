"""The Kalman update of a bank of hypotheses: section "Update" of docs/equations.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_ros.kalman import correct
from kf_ros.models.geometry import UNIT, Vector, add, rotate
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import YAW
from kf_ros.models.protocol import Innovation
from kf_ros.settings.values import Array

_MAX_EVIDENCE = 30.0  # one wild measurement must not end a hypothesis alone, whatever its NIS


class Linearized(NamedTuple):
    """A measurement as each hypothesis sees it: residuals (k, m), H (k, m, n) and R (m, m)."""

    residuals: Array
    H: Array
    R: Array


class Observability(NamedTuple):
    """What the present motion lets a measurement show."""

    heading: bool  # it may weigh the hypotheses
    invariant: bool  # velocity is known along the robot's own axes, and turns with the heading
    steers: bool  # it is the turn rate, for want of a gyro, so what it turns is motion
    hidden: tuple[int, ...]  # states that are considered but not estimated (Schmidt)
    held: tuple[int, ...]  # states that the gain takes as known, though the covariance doubts them
    pivot: Vector  # from the IMU to the point whose position is measured
    delay: int | None  # the state that says when the measured position held
    lever: int | None = None  # and the first of the two that say where on the robot


def updated(
    bank: Bank, seen: Linearized, gate: float, shows: Observability
) -> tuple[Bank, Innovation]:
    """Fuse a measurement into every hypothesis, if it passes the gate of any."""
    surprise: Sequence[float] = (0.0,) * len(bank.hypotheses)
    if len(bank.hypotheses) == 1:
        before = bank.P[0]
        dx, P, S, nis = _corrected(before, seen.residuals[0], seen.H[0], seen.R, shows)
        innovation = Innovation(bool(nis <= gate), seen.residuals[0].tolist(), float(nis), S)
        errors = [dx.tolist()]
    else:
        before = bank.P
        dx, P, S, nis = _corrected(before, *seen, shows)
        best = int(nis.argmin())
        least = nis.item(best)
        innovation = Innovation(least <= gate, seen.residuals[best].tolist(), least, S[best])
        errors = dx.tolist()
        costs = (np.minimum(nis, least + _MAX_EVIDENCE) + np.linalg.slogdet(S)[1]).tolist()
        innovation = innovation._replace(dilution=_dilution(bank, costs, best))
        if shows.heading:
            surprise = costs
    if not innovation.accepted:
        return bank, innovation

    size = P.shape[-1]
    if shows.hidden:
        np.copyto(P, before, where=_block(size, shows.hidden))
    hypotheses, entries = [], list[float]()
    for old, error, cost in zip(bank.hypotheses, errors, surprise, strict=True):
        for state in shows.hidden:
            error[state] = 0.0
        new = old.corrected(error, -0.5 * cost, shows.invariant)
        hypotheses.append(new._replace(yaw_corrected=old.yaw_corrected) if shows.steers else new)
        entries += _reset_entries(old, new, error[YAW], shows)
    identity, places = _reset_template(len(hypotheses), size, shows.delay, shows.lever)
    G = identity.copy()
    G.put(places, entries)
    P = G[0].dot(P).dot(G[0].T)[None] if P.ndim == 2 else G @ P @ G.swapaxes(1, 2).copy()
    return Bank(hypotheses, P), innovation


def _corrected(
    P: Array, residual: Array, H: Array, R: Array, shows: Observability
) -> tuple[Array, Array, Array, Any]:
    """dx, the new P, S and the NIS, of one filter or a stack.

    Even a state that is not estimated steers the others through its correlations. So the gain is
    that of a filter which knows the `held` states, and Joseph's form gives its true covariance.
    """
    if not (held := shows.held):
        dx, P, _, S, nis = correct(P, residual, H, R)
        return dx, P, S, nis
    Ht, rows = H.swapaxes(-1, -2), P.take(held, -2)
    PHt = P @ Ht
    S = H @ PHt + R
    PHt -= rows.swapaxes(-1, -2) @ np.linalg.solve(rows.take(held, -1), PHt.take(held, -2))
    K = PHt @ np.linalg.inv(H @ PHt + R)
    K[..., list(shows.hidden), :] = 0.0  # only an optimal gain could leave that to the caller
    keep, column = np.eye(P.shape[-1]) - K @ H, residual[..., None]
    P = keep @ P @ keep.swapaxes(-1, -2) + K @ R @ K.swapaxes(-1, -2)
    nis = (column * np.linalg.solve(S, column)).sum((-1, -2))
    return (K @ column)[..., 0], 0.5 * (P + P.swapaxes(-1, -2)), S, nis


def _dilution(bank: Bank, costs: Sequence[float], best: int) -> float:
    """Nats by which the bank as a mixture is less likely than its best-fitting hypothesis."""
    weights = bank.weights(wheeled=False)
    pairs = zip(weights, costs, strict=True)
    return -math.log(sum(w * math.exp(0.5 * (costs[best] - cost)) for w, cost in pairs) + 1e-300)


def _reset_entries(
    old: Hypothesis, new: Hypothesis, yaw: float, shows: Observability
) -> tuple[float, ...]:
    """The Jacobian from the errors about `old` to those about `new`.

    Without it the filter takes its own corrections for motion, and learns heading, delay and lever
    arm from data that holds none of them.
    """
    c, s = math.cos(yaw), math.sin(yaw)
    _, _, _, ux, uy, uz = old.x[:6]
    _, _, _, vx, vy, vz = new.x[:6]
    tilt = (c, -s, s, c)
    entries: tuple[float, ...]
    if shows.invariant:
        x, y, z = vx - c * ux + s * uy, vy - s * ux - c * uy, vz - uz
        entries = (*tilt, *tilt, z * s, z * c, -y, -z * c, z * s, x, y * c - x * s, -y * s - x * c)
    else:
        entries = (*tilt, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    x, y, z = add(
        rotate(old.map_from_body, shows.pivot), rotate(new.map_from_body, shows.pivot), -1.0
    )
    entries += (z, -y, -z, x, y, -x)
    if shows.delay is not None:
        entries += (vx - ux, vy - uy, vz - uz)
    if shows.lever is not None:
        east, north, _ = rotate(old.map_from_body, UNIT[0])
        east, north = east - c * east + s * north, north - s * east - c * north
        entries += (east, north, -north, east)
    return entries


@lru_cache(maxsize=64)
def _reset_template(
    count: int, size: int, delay: int | None, lever: int | None
) -> tuple[Array, NDArray[np.intp]]:
    cells = [(6, 6), (6, 7), (7, 6), (7, 7), (3, 3), (3, 4), (4, 3), (4, 4)]
    cells += [(3, 6), (3, 7), (3, 8), (4, 6), (4, 7), (4, 8), (5, 6), (5, 7)]
    cells += [(0, 7), (0, 8), (1, 6), (1, 8), (2, 6), (2, 7)]
    cells += [(axis, delay) for axis in range(3) if delay is not None]
    cells += [(axis, lever + k) for k in range(2) for axis in range(2) if lever is not None]
    places = [(k * size + row) * size + column for k in range(count) for row, column in cells]
    return np.eye(size)[None].repeat(count, 0), np.array(places)


@lru_cache(maxsize=64)
def _block(size: int, states: tuple[int, ...]) -> NDArray[np.bool_]:
    mask = np.isin(np.arange(size), states)
    return np.outer(mask, mask)
