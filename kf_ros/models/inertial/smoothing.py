"""The backward pass, along the steps that led to the winning hypothesis."""

from __future__ import annotations

import numpy as np

from kf_ros.kalman import Smoothed, smooth_step
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.track import Point


def smoothed_states(bank: Bank, point: Point) -> list[tuple[Point, Bank]]:
    """Every past step's state, given all data, oldest first."""
    filtered = bank.hypotheses[0]
    later = Smoothed(np.zeros(len(filtered.x)), bank.P[0])
    states = [(point, bank)]
    while step := filtered.step:
        if step.A is None:
            later = Smoothed(np.zeros(len(filtered.x)), step.P)
        else:
            dx = np.array(filtered.error_from(step.predicted))
            later = smooth_step(step.P, step.A, step.Q, dx, later)
        filtered = step.start
        states.append((step.point, Bank([filtered.corrected(later.dx.tolist())], later.P[None])))
    return states[::-1]
