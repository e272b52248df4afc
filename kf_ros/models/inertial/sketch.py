"""Estimates that are only noted at their tick, and worked out together with numpy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kf_ros.models.geometry import IDENTITY, UNIT, ZERO, Quaternion, multiply, rotate
from kf_ros.models.inertial.bank import HEADING_READY
from kf_ros.models.inertial.layout import MOUNT_PITCH, MOUNT_YAW
from kf_ros.models.inertial.output import (
    MAX_YAW_VARIANCE,
    POSE_ROWS,
    POSE_TERMS,
    Origin,
    OutputPredictor,
    by_imu,
    of_the_base,
)
from kf_ros.models.inertial.patience import COVERED
from kf_ros.models.inertial.track import point_after, points_after
from kf_ros.settings.values import Array


class Sketch(NamedTuple):
    """What an estimate by the whole IMU follows from."""

    stamp: float
    predictor: OutputPredictor
    sample: bytes  # the track's, in force at `stamp`
    spread: Array | None = None  # to add to the covariance of the pose

    @property
    def orientation(self) -> Quaternion:
        """As the estimate's."""
        p, point = self.predictor, point_after(self.sample, self.stamp)
        return of_the_base(by_imu(p.origin, point), p.body_from_base, None)[2]


class Poses(NamedTuple):
    """Those fields of estimates, each with a leading axis."""

    stamp: Array
    position: Array
    orientation: Array
    velocity_map: Array
    pose_covariance: Array
    heading_ready: Any
    anchored: Any


def worked_out(sketches: Sequence[Sketch]) -> Poses:
    """What `OutputPredictor.at` gives for each. Its functions serve, with arrays for numbers."""
    times, owners, samples, spreads = zip(*sketches, strict=True)
    places = {predictor: index for index, predictor in enumerate(dict.fromkeys(owners))}
    stamps, place = np.array(times), np.array([places[owner] for owner in owners])

    fields = zip(*(p.origin for p in places), strict=True)
    origin = Origin(*(np.array(field)[place].T for field in fields))
    mounts: Any = np.array([p.body_from_base or IDENTITY for p in places]).T
    levers: Any = np.array([p.lever or ZERO for p in places]).T
    imu = by_imu(origin, points_after(samples, stamps))
    position, velocity, orientation, _ = of_the_base(imu, mounts[:, place], levers[:, place])
    dt = stamps - origin.stamp
    powers = np.column_stack([np.ones_like(dt), dt, dt, dt * dt])
    terms = _pose_terms(list(places), mounts, levers)[place]
    covariance = np.einsum("nij,nj->ni", terms, powers).reshape(-1, 6, 6)
    if widened := [index for index, spread in enumerate(spreads) if spread is not None]:
        covariance[widened] += np.array([spreads[index] for index in widened])
    return Poses(
        stamps,
        np.transpose(position),
        np.transpose(orientation),
        np.transpose(velocity),
        covariance,
        covariance[:, 5, 5] < HEADING_READY**2,
        np.array([p.anchored for p in places])[place],
    )


def _pose_terms(predictors: Sequence[OutputPredictor], mounts: Any, levers: Any) -> Any:
    """The first of what `OutputPredictor.prepare` gives, for each."""
    banks, size = [p.state.bank for p in predictors], POSE_ROWS.shape[1]
    body: Any = np.array([bank.hypotheses[0].map_from_body for bank in banks]).T
    base, J = multiply(body, mounts), POSE_ROWS[None].repeat(len(banks), 0)
    J[:, 3:6, MOUNT_PITCH] = np.transpose(rotate(base, UNIT[1]))
    J[:, 3:6, MOUNT_YAW] = np.transpose(rotate(body, UNIT[2]))
    J[:, :3] += np.cross(np.transpose(rotate(base, levers))[:, None], np.eye(3)) @ J[:, 3:6]
    C = J @ np.array([bank.P[0, :size, :size] for bank in banks]) @ J.swapaxes(1, 2).copy()
    back = np.array([p.back for p in predictors])
    C[:, :3, :3] += COVERED * back[:, :, None] * back[:, None]
    terms = C.reshape(len(C), -1)[:, POSE_TERMS]
    for index, is_vague in enumerate((C[:, 5, 5] > MAX_YAW_VARIANCE).tolist()):
        if is_vague or len(banks[index].hypotheses) > 1:
            terms[index] = predictors[index].prepare()[0]
    return terms
