"""Checks of the truth's clock, axes and units. A mistake that the data proves is corrected."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.evaluation import errors, tracks
from kf_ros.offline.evaluation.doubts import heading, height, place, timing
from kf_ros.offline.evaluation.doubts.cross_check import Doubt, cross_check_for
from kf_ros.offline.evaluation.formats import Columns
from kf_ros.offline.evaluation.tracks import Track
from kf_ros.offline.evaluation.truth_file import check_ranges, is_geodetic
from kf_ros.offline.trace import Trace
from kf_ros.settings.values import Array

__all__ = ["Doubt", "Truth", "check_overlap", "corrected_truth"]

_PARTLY = 0.5  # of the run; a truth that covers less is said to


@dataclass(frozen=True)
class Truth:
    """The truth's source, and the user's options for it."""

    source: str  # a topic or a file
    time_offset: float | None = None  # s, added to its times; None if its clock is in doubt
    lever_arm: tuple[float, ...] = (0.0, 0.0, 0.0)  # the point that it describes, in the base frame
    trusted: bool = False


def corrected_truth(
    columns: Columns, said: Truth, trace: Trace, rows: Array, align: str, doubts: list[Doubt]
) -> Track:
    """The truth as a track of the base frame, adding to `doubts`. `rows` are the estimate's."""
    columns = columns | {"t": columns["t"] + (said.time_offset or 0.0)}
    settings, datum = trace.estimator.settings, trace.estimator.earth.datum
    lever = np.array(said.lever_arm)
    if said.trusted:
        return _of_the_base(tracks.in_map(columns, datum), lever, rows, doubts)

    check, geodetic = cross_check_for(trace, rows, lever), is_geodetic(columns)
    columns = place.without_zeros(columns, datum, doubts)
    if geodetic and datum:
        columns = place.in_order(columns, datum, check, doubts)
        check_ranges(said.source, {"lat": columns["lat"]})
    # Where the first fix is the map's origin, x and y may well have another.
    floating = align == "none" and not geodetic and settings.datum is None
    truth = timing.synchronised(
        tracks.in_map(columns, datum),
        check,
        doubts,
        align="shift" if floating else align,
        any_clock=said.time_offset is None,
        any_axes=not geodetic,
    )
    estimate = tracks.estimated_track(rows, settings.two_d_mode)
    # A yaw on Earth is from east, in whatever unit, so it is judged in a map that is not turned.
    map_yaw = datum.yaw if datum and geodetic else 0.0
    truth = heading.corrected(truth.turned_by(map_yaw), estimate.turned_by(map_yaw), doubts)
    check_ranges(said.source, {"yaw": truth.yaw})
    truth = truth.turned_by(-map_yaw)
    truth = height.corrected(
        truth, columns, check, doubts, shifted=align != "none", floating=floating
    )
    if geodetic and np.isnan(truth.position[:, 2]).any():
        # A wrong altitude has moved east and north too, since the Earth is round.
        flat = tracks.in_map({name: columns[name] for name in ("t", "lat", "lon")}, datum).position
        void = np.isnan(truth.position[:, 2:])
        truth = truth._replace(position=np.where(void, flat, truth.position))
    if align == "none":
        place.compare(truth, estimate, check, doubts)
    truth = _of_the_base(truth, lever, rows, doubts)
    timing.check_lag(truth, estimate, align, doubts)
    return truth


def check_overlap(pair: errors.Pair, estimate: Track, doubts: list[Doubt]) -> None:
    """Raises `InputError` if the truth shares too little time with the estimate for a score."""
    shared, whole = float(np.ptp(pair.track.t)), float(np.ptp(estimate.t))
    text = f"the truth overlaps only {shared:.1f} s of the estimate's {whole:.1f} s"
    if shared < min(timing.ENOUGH, whole / 2):
        raise InputError(
            f"{text}, too little for a score; is it of another run, or on another clock? "
            "--trust-truth scores it anyway"
        )
    if shared < _PARTLY * whole:
        doubts.append(Doubt("short_overlap", text, False))


def _of_the_base(truth: Track, lever: Array, rows: Array, doubts: list[Doubt]) -> Track:
    """The truth less its lever arm, which is turned by the truth's yaw or else the estimate's."""
    if not lever.any():
        return truth
    attitude = tracks.attitude_at(truth.t, rows)
    ready = np.isfinite(tracks.estimated_track(rows, False).at(truth.t).yaw)
    attitude[:, 2] = np.where(np.isfinite(truth.yaw), truth.yaw, attitude[:, 2])
    known = np.isfinite(truth.yaw) | ready | (not lever[:2].any())
    if not known.any():
        raise InputError("--truth-lever-arm needs a heading: neither truth nor estimate has one")
    if not known.all():
        text = "the truth is skipped while there is no heading to turn its lever arm by"
        doubts.append(Doubt("no_heading", text))
    position = truth.position - tracks.turned(lever, attitude)
    return Track(truth.t[known], position[known], truth.yaw[known])
