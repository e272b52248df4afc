"""Rows that are no position, coordinates that are swapped, and a truth that is somewhere else."""

from __future__ import annotations

import numpy as np

from kf_ros.errors import InputError
from kf_ros.models.earth import Datum
from kf_ros.offline.evaluation import errors
from kf_ros.offline.evaluation.doubts.cross_check import CLEARLY, CrossCheck, Doubt, typical
from kf_ros.offline.evaluation.formats import Columns
from kf_ros.offline.evaluation.tracks import Track
from kf_ros.offline.evaluation.truth_file import is_geodetic

_NEARBY = 1e5  # m; a truth within this of the fixes has its coordinates in order
_LEAP = 10.0  # times the highest usual speed
_SAME = 0.002  # m; the rounding of a copied position
_FAR = 10.0  # times the distance between the estimate and the fixes
_NEAR = 5.0  # m; receivers err by this much for minutes, and no filter can tell


def without_zeros(columns: Columns, datum: Datum | None, doubts: list[Doubt]) -> Columns:
    """The rows other than those at 0, 0, which receivers write while they have no position."""
    first, second = ("lat", "lon") if is_geodetic(columns) else ("x", "y")
    place = columns[first] + 1j * columns[second]
    void = place == 0
    if is_geodetic(columns):
        void &= not (datum and max(map(abs, datum.origin[:2])) < 1.0)  # as in some simulators
    elif void.any():
        # A robot may really stand at the origin, but then it drives there.
        speed = np.abs(np.diff(place)) / np.diff(columns["t"])
        usual = speed[~void[1:] & ~void[:-1]]
        leaps = speed > _LEAP * (np.quantile(usual, 0.99) if len(usual) else np.inf)
        run = np.cumsum(np.r_[0, void[1:] != void[:-1]])
        void &= np.isin(run, np.r_[run[1:][leaps], run[:-1][leaps]])
    if void.all():
        raise InputError("every row of the truth is at 0, 0, which stands for no fix")
    if void.any():
        text = f"{void.sum()} rows of the truth are at 0, 0, which is no fix, and are skipped"
        doubts.append(Doubt("rows_at_zero", text))
    return {name: column[~void] for name, column in columns.items()}


def in_order(columns: Columns, datum: Datum, check: CrossCheck, doubts: list[Doubt]) -> Columns:
    """The columns with latitude and longitude in the order and signs that fit the cross-check."""
    lat, lon = columns["lat"], columns["lon"]
    readings = {
        "": (lat, lon),
        "are swapped": (lon, lat),
        "lack the sign of a southern latitude": (-lat, lon),
        "lack the sign of a western longitude": (lat, -lon),
        "lack the signs of south and west": (-lat, -lon),
        "are in radians": (np.degrees(lat), np.degrees(lon)),
    }
    here = np.append(np.median(check.track.position[:, :2], axis=0), 0.0)
    distances = {
        how: np.linalg.norm(here - datum.to_map(typical(a), typical(b), datum.origin[2]))
        for how, (a, b) in readings.items()
        if np.abs(a).max() <= 90.0 and np.abs(b).max() <= 360.0
    }
    how = min(distances, key=distances.__getitem__, default="")
    if not how or not distances[how] < _NEARBY < distances.get("", np.inf) / CLEARLY:
        return columns
    text = f"the truth's lat and lon {how}, judging by {check.name}: corrected"
    doubts.append(Doubt("swapped" if how == "are swapped" else "coordinates", text))
    return columns | dict(zip(("lat", "lon"), readings[how], strict=True))


def compare(truth: Track, estimate: Track, check: CrossCheck, doubts: list[Doubt]) -> None:
    """Add a doubt if the truth is too near the fixes, or too far from them."""
    if check.antenna is None:
        return
    from_base, from_antenna = (_apart(truth, track) for track in (check.track, check.antenna))
    if from_antenna < _SAME:
        text = "the truth is the fixes themselves, so it shows errors only where they are withheld"
        doubts.append(Doubt("not_independent", text, False))
    if CLEARLY * from_antenna < from_base:
        lever = " ".join(f"{value:g}" for value in check.antenna_lever.round(3))
        text = f"the truth seems to track the antenna; if so, add --truth-lever-arm {lever}"
        doubts.append(Doubt("lever_arm", text, False))
    elif from_base > max(_NEAR, _FAR * _apart(estimate, check.track)):
        text = (
            f"the truth is {from_base:.3g} m from the fixes too, so one of the two is off; "
            "for a truth in another frame, set datum or use --align"
        )
        doubts.append(Doubt("far_from_fixes", text, False))


def _apart(track: Track, other: Track) -> float:
    pair = errors.paired(track, other, "none")
    return typical(np.hypot(*pair.error.T[:2])) if pair else np.nan
