"""The spread of the challengers about the leader, which is added to the published covariance."""

from __future__ import annotations

import math

import numpy as np

from kf_ros.estimator.integrity.contest import Contest
from kf_ros.estimator.integrity.explanation import Explanation
from kf_ros.models.geometry import add, yaw_between
from kf_ros.models.inertial.layout import YAW
from kf_ros.models.inertial.model import InertialModel
from kf_ros.settings.values import Array

TEMPER = 2.5  # real errors are not white, so a nat counts for this much less in a weight
_OTHER_ANSWER = 0.25  # the share of one that the data cannot weigh, which puts it at two sigma
_UNWEIGHED = 3.0  # of the position's own variance
_UNWEIGHED_YAW = 0.07  # rad of sigma at least, with which the heading is still ready
_NEGLIGIBLE = 1e-6
# A tenth of the way to another answer is covered in every direction.
_ACROSS = np.diag([0.1**2] * 3 + [0.0] * 3)


def spread(contest: Contest, model: InertialModel, yaw_sigma: float) -> Array | None:
    """A covariance of the pose, with `yaw_sigma` added. None if there is nothing to add."""
    leader = contest.leader
    own = leader.state.bank.hypotheses[0]
    weights, offsets = [], []
    for key, challenger in contest.challengers.items():
        # One that has gained nothing since it began is no evidence for its answer.
        weight = _likelihood(challenger.total - leader.total) - _likelihood(leader.price_of(key))
        if _blames_the_same_device(challenger, leader, model):  # so prices cannot decide
            weight = max(weight, _OTHER_ANSWER * _likelihood(challenger.misfit - leader.misfit))
        if weight > 0.0:
            other = challenger.state.bank.hypotheses[0]
            turn = yaw_between(own.map_from_base(), other.map_from_base())
            offsets.append([*add(other.x, own.x, -1.0), 0.0, 0.0, turn])
            weights.append(weight)
    shares = [weight / (1.0 + sum(weights)) for weight in weights]
    if (likelihood := contest.step.likelihood(model.time)) > _NEGLIGIBLE:
        shares.append(_OTHER_ANSWER * likelihood)
        offsets.append(contest.step.offset_at(model.time).tolist())
    for source in model.sources.values():
        if strayed := source.strayed(leader.state):
            shares += [_OTHER_ANSWER] * 2
            offsets += [[*strayed[:3], 0.0, 0.0, 0.0], [0.0, 0.0, 0.0, *strayed[3:]]]
    if contest.monitor.alarm:  # the challengers have not caught up yet
        shares += [_UNWEIGHED] * 3
        offsets += (np.eye(3, 6) * [[leader.state.bank.sigma(axis)] for axis in range(3)]).tolist()
        shares.append(max(1.0 - (leader.state.bank.sigma(YAW) / _UNWEIGHED_YAW) ** 2, 0.0))
        offsets.append([0.0] * 5 + [_UNWEIGHED_YAW])
    if yaw_sigma:
        shares.append(1.0)
        offsets.append([0.0] * 5 + [yaw_sigma])
    if not offsets:
        return None
    scaled = np.array(offsets).T * np.sqrt(shares)
    C: Array = scaled.dot(scaled.T)
    return C + _ACROSS * (C.item(0, 0) + C.item(1, 1) + C.item(2, 2))


def _blames_the_same_device(one: Explanation, other: Explanation, model: InertialModel) -> bool:
    """Whether the two blame different outputs of one device, such as a position and a velocity."""
    ours, theirs = (
        {model.sources[name].device for name in a.culprits - b.culprits}
        for a, b in ((one, other), (other, one))
    )
    return not ours.isdisjoint(theirs)


def _likelihood(nats: float) -> float:
    return math.exp(-max(nats, 0.0) / TEMPER)
