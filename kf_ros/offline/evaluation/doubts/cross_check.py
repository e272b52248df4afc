"""The track that a truth is checked against: the raw fixes, which no filter error affects."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kf_ros.offline import table
from kf_ros.offline.evaluation import tracks
from kf_ros.offline.evaluation.tracks import Track
from kf_ros.offline.trace import Trace
from kf_ros.settings.values import Array

CLEARLY = 3.0  # another reading of the truth must fit this many times better to be believed


class Doubt(NamedTuple):
    """Something wrong with the truth."""

    code: str
    text: str
    mended: bool = True  # the figures are of the truth as it was meant


class CrossCheck(NamedTuple):
    """An independent track of the point that the truth describes."""

    name: str
    track: Track
    level_sigma: float  # of east or north
    height_sigma: float
    antenna: Track | None = None  # the fixes as they were measured
    antenna_lever: Array = np.zeros(3)


def cross_check_for(trace: Trace, rows: Array, lever: Array) -> CrossCheck:
    """The first receiver's fixes, or else the estimate, moved to the truth's `lever` arm."""
    for name, antenna in tracks.measured_tracks(trace).items():
        if len(antenna.t) > 1:
            seen = trace.innovations[name]
            arm = tracks.turned(lever - seen.lever[-1], tracks.attitude_at(antenna.t, rows))
            sigmas = dict(zip(seen.components, map(typical, np.sqrt(seen.variance.T)), strict=True))
            moved = antenna._replace(position=antenna.position + arm)
            return CrossCheck(
                "the fixes", moved, sigmas["x"], sigmas.get("z", math.nan), antenna, seen.lever[-1]
            )
    own = tracks.estimated_track(rows, trace.estimator.settings.two_d_mode)
    own = own._replace(
        position=own.position + tracks.turned(lever, tracks.attitude_at(own.t, rows))
    )
    east, _, up = map(typical, rows[:, table.SIGMA].T)
    return CrossCheck("the estimate", own, east, up)


def typical(values: Array) -> float:
    """The median of the finite values; NaN if there is none."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan
