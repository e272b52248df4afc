"""Doubt the truth before the estimate: mend what the data settles, and name the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.evaluation import errors, tracks
from kf_ros.offline.evaluation.doubts import heading, height, place, timing
from kf_ros.offline.evaluation.doubts.witness import Doubt, witness_of
from kf_ros.offline.evaluation.formats import Columns
from kf_ros.offline.evaluation.tracks import Track
from kf_ros.offline.evaluation.truth_file import check_ranges, is_geodetic
from kf_ros.offline.trace import Trace
from kf_ros.settings.values import Array

__all__ = ["Doubt", "Truth", "check_overlap", "examined"]

_PARTLY = 0.5  # of the run; a truth that covers less is said to


@dataclass(frozen=True)
class Truth:
    """What the user says of the truth."""

    source: str  # a topic or a file
    time_offset: float | None = None  # s, added to its times; None if its clock is in doubt
    lever_arm: tuple[float, ...] = (0.0, 0.0, 0.0)  # the point that it describes, in the base frame
    trusted: bool = False


def examined(
    columns: Columns, said: Truth, trace: Trace, rows: Array, align: str, doubts: list[Doubt]
) -> Track:
    """The track of the base frame that the truth means. `rows` are the estimate's."""
    columns = columns | {"t": columns["t"] + (said.time_offset or 0.0)}
    settings, datum = trace.estimator.settings, trace.estimator.earth.datum
    lever = np.array(said.lever_arm)
    if said.trusted:
        return _of_the_base(tracks.in_map(columns, datum), lever, rows, doubts)

    witness, geodetic = witness_of(trace, rows, lever), is_geodetic(columns)
    columns = place.without_zeros(columns, datum, doubts)
    if geodetic and datum:
        columns = place.in_order(columns, datum, witness, doubts)
        check_ranges(said.source, {"lat": columns["lat"]})
    # Where the first fix is the map's origin, x and y may well have another.
    floating = align == "none" and not geodetic and settings.datum is None
    truth = timing.synchronised(
        tracks.in_map(columns, datum),
        witness,
        doubts,
        align="shift" if floating else align,
        any_clock=said.time_offset is None,
        any_axes=not geodetic,
    )
    estimate = tracks.estimated_track(rows, settings.two_d_mode)
    truth = heading.read_rightly(truth, estimate, doubts)
    check_ranges(said.source, {"yaw": truth.yaw})
    truth = height.read_rightly(
        truth, columns, witness, doubts, shifted=align != "none", floating=floating
    )
    if geodetic and np.isnan(truth.position[:, 2]).any():
        # A wrong altitude has moved east and north too, since the Earth is round.
        flat = tracks.in_map({name: columns[name] for name in ("t", "lat", "lon")}, datum).position
        void = np.isnan(truth.position[:, 2:])
        truth = truth._replace(position=np.where(void, flat, truth.position))
    if align == "none":
        place.compare(truth, estimate, witness, doubts)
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
    """The lever arm turns by the truth's yaw where it has one, and else by the estimate's."""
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
