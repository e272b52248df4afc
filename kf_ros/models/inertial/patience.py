"""Publish the position under a stated calibration, until the data prefers another decisively.

The filter learns all along. The output is conditioned on the stated value, which takes the learning
back, and its covariance covers what was taken back.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from kf_ros.models.geometry import ZERO, Vector, add
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.layout import Stated

_DECISIVE = 3.0  # sigmas
_NEGLIGIBLE = 0.02  # of the least change


def taken_back(bank: Bank, calibrations: Iterable[Stated]) -> Vector:
    """From the leader's position to the one that is published."""
    shift, x, P = ZERO, bank.x, bank.P[0]
    for states, value, least in calibrations:
        changes = [estimate - value for estimate in x[states]]
        if (change := math.hypot(*changes)) < _NEGLIGIBLE * least:
            continue
        own = P[states, states]
        # Between one and two times `least`, so that the output does not step.
        share = min(2.0 - (change - _DECISIVE * math.sqrt(own.diagonal().max())) / least, 1.0)
        if share > 0.0 and own.diagonal().min() > 0.0:
            shift = add(shift, (P[:3, states] @ np.linalg.solve(own, changes)).tolist(), -share)
    return shift
