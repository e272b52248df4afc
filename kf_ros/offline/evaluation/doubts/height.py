"""A height that is a placeholder, points down, or has another zero than the fixes'."""

from __future__ import annotations

import math

import numpy as np

from kf_ros.offline.evaluation.doubts.cross_check import CLEARLY, CrossCheck, Doubt, typical
from kf_ros.offline.evaluation.formats import Columns
from kf_ros.offline.evaluation.tracks import Track
from kf_ros.offline.evaluation.truth_file import is_geodetic
from kf_ros.offline.outages import rms
from kf_ros.settings.values import Array

_AGREES = 1.5  # sigmas of the cross-check, in RMS
_APART = 5.0  # sigmas
_LEAST = 0.5  # m; an offset of less is what a vertical error is there to show


def corrected(
    truth: Track,
    columns: Columns,
    check: CrossCheck,
    doubts: list[Doubt],
    *,
    shifted: bool,
    floating: bool,
) -> Track:
    """The truth with placeholder heights removed, and z pointing up.

    `shifted` says that an offset will be fitted, and `floating` that the origins may differ.
    """
    own = "alt" if is_geodetic(columns) else "z"
    written = columns.get(own, columns.get("elevation", np.full(len(truth.t), math.nan)))
    height, seen = truth.position[:, 2].copy(), np.full(len(truth.t), math.nan)
    shared = check.track.covers(truth.t)
    seen[shared] = check.track.at(truth.t[shared]).position[:, 2]
    sigma, known = check.height_sigma, written[np.isfinite(written)]

    def misfit(heights: Array, any_offset: bool = shifted) -> float:
        apart = (heights - seen)[np.isfinite(heights - seen)]
        return rms(apart - (typical(apart) if any_offset else 0.0))

    # A robot on a floor has one height too, but then the cross-check bears it out.
    constant = len(known) > 1 and not np.ptp(known)
    void = np.isfinite(written) if constant else (written == 0.0) & is_geodetic(columns)
    up, down = (misfit(sign * height, shifted or floating) for sign in (1.0, -1.0))
    plain = up > max(CLEARLY * down, _APART * sigma)
    if own == "z" and plain and (not constant or down <= _AGREES * sigma):
        height = -height
        text = f"the truth's z points down, judging by {check.name}: corrected"
        doubts.append(Doubt("north_east_down", text))
    elif void.any() and not misfit(np.where(void, height, math.nan)) <= _AGREES * sigma:
        height[void] = math.nan
        rows, there = ("every row", "") if constant else (f"{void.sum()} rows", " there")
        text = f"the truth's height is {written[void][0]:g} in {rows}, a placeholder"
        doubts.append(Doubt("placeholder_height", f"{text}: height is not scored{there}"))

    offset = 0.0 if shifted else typical(height - seen)
    apart = (
        f"the truth's heights are {abs(offset):.3g} m {'above' if offset > 0 else 'below'} "
        f"{check.name}, so they may count from sea level, or from another origin"
    )
    if own not in columns and abs(offset) > _AGREES * sigma:
        height[:] = math.nan
        doubts.append(Doubt("height_offset", f"{apart}: height is not scored"))
    elif abs(offset) > max(_APART * sigma, _LEAST) and check.antenna:
        doubts.append(Doubt("height_offset", f"{apart}; --align shift takes that out", False))
    return truth._replace(position=np.column_stack([truth.position[:, :2], height]))
