"""The chi-squared gate's threshold, and the record of what became of a measurement."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kf_ros.models.protocol import Innovation, Measurement

# scipy's answers for the usual gates. Importing it takes as long as replaying 40 s of data.
_USUAL = {0.9999: (15.136705, 18.420681, 21.107513, 23.512742, 25.744832, 27.856341)}
_USUAL[0.999999] = (23.928127, 27.631021, 30.664850, 33.376842, 35.888187, 38.258336)

ACCEPTED, EXCLUDED, OUTLIER = "accepted", "excluded", "outlier"
NO_INNOVATION = Innovation(False, (), 0.0, np.zeros((0, 0)))


class Verdict(NamedTuple):
    """What became of a measurement."""

    outcome: str  # `ACCEPTED`, or the reason for rejection
    innovation: Innovation  # of the whole measurement
    fused_as: Measurement | None = None  # the mean that it completed, if it is one of several


@lru_cache(maxsize=256)
def threshold(probability: float, components: int) -> float:
    """The chi-squared quantile."""
    if probability >= 1.0:
        return math.inf
    if components <= len(usual := _USUAL.get(probability, ())):
        return usual[components - 1]
    from scipy.special import chdtri

    return float(chdtri(components, 1.0 - probability))
