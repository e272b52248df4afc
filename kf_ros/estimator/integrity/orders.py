"""An explanation of a disagreement, as a change to the filter from some past time on."""

from __future__ import annotations

import math
from typing import NamedTuple

from kf_ros.estimator.integrity.monitor import Exclusion, Key, Memory
from kf_ros.models.inertial import resets
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.sources.source import Trust
from kf_ros.models.inertial.state import ImuUse

PROBATION = 2.0  # s of agreement that readmit a source the first time


class Order(NamedTuple):
    """Carried out whenever a lane passes `start`, so that no rewind undoes it."""

    start: float
    until: float  # nothing is readmitted before this
    exclude: frozenset[Key] = frozenset()
    probation: float = PROBATION
    imu: ImuUse | None = None
    # The trouble may be older than the history, so what the excluded taught is forgotten too.
    forget: bool = False
    new_heading: bool = False
    pardon: bool = False  # it ends every exclusion so far


def carried_out(order: Order, model: InertialModel, memory: Memory) -> Memory:
    """Change the model's state, and give the memory that goes with it."""
    assert model.state
    state, bank, new_heading = model.state, model.state.bank, order.new_heading
    if order.pardon:
        memory = memory._replace(
            scores={k: s._replace(exclusion=None) for k, s in memory.scores.items()}
        )
    for key in order.exclude:
        score = memory.score(key)
        if not score.exclusion or score.exclusion.agreed_since < order.until:
            exclusion = Exclusion(max(order.start, state.point.stamp), order.until, order.probation)
            memory = memory.scoring(key, score._replace(exclusion=exclusion))
        source = model.sources[key[0]]
        if order.forget:
            for states in source.calibration:
                bank = resets.forgotten(bank, model.rig.layout, states)
            new_heading = new_heading or trust_of(model, key) == Trust.HEADING
    if new_heading and state.grid.started:
        bank = state.with_bank(bank).without_heading().bank
    model.state = state._replace(bank=bank, imu=order.imu or state.imu)
    return memory._replace(ordered=order.start)


def released(memory: Memory, now: float) -> Memory:
    """With those that were excluded for good free to earn their way back from `now` on."""
    scores = {
        key: score._replace(exclusion=score.exclusion._replace(agreed_since=now))
        for key, score in memory.scores.items()
        if score.exclusion and math.isinf(score.exclusion.agreed_since)
    }
    return memory._replace(scores={**memory.scores, **scores})


def trust_of(model: InertialModel, key: Key) -> Trust:
    """The rank of one part of a source."""
    return Trust.HEADING if key[1] == "heading" else model.sources[key[0]].trust
