"""Truth from a file, whose format is told by its contents and not by its name."""

from __future__ import annotations

import math
from itertools import chain, islice
from pathlib import Path

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline import sheet
from kf_ros.offline.evaluation.formats import QUATERNION, Columns, gpx, nmea, rtklib, tabular

_POSSIBLE = {
    "t": (1e11, "seconds"),
    "lat": (360.0, "degrees"),
    "lon": (360.0, "degrees"),
    "yaw": (1e8, "radians"),
    **dict.fromkeys(("x", "y", "z", "alt", "elevation"), (1e8, "metres")),
    **dict.fromkeys(QUATERNION, (1e8, "a quaternion")),
}
_AS_DOCUMENTED = {
    "lat": (90.0, "degrees; are lat and lon swapped?"),
    "yaw": (2 * math.pi + 0.01, "radians, or a column named 'yaw (deg)'"),
}


def read_columns(
    path: Path,
    notes: list[str],
    *,
    topic: str | None = None,
    near: float = 0.0,
    mendable: bool = False,
) -> Columns:
    """The rows that have a time and a position, in order of time.

    `topic` chooses within an export, and `near` is a Unix time that dates a file without dates.
    `mendable` lets through a latitude or yaw that is too large, for a caller who can tell why.
    """
    with np.errstate(all="ignore"):  # what overflows is refused below
        columns = _read(path, notes, topic, near)
    needed = ("t", "lat", "lon") if is_geodetic(columns) else ("t", "x", "y")
    whole = ~np.isnan([columns[name] for name in needed]).any(axis=0)
    if not whole.any():
        raise InputError(f"{path} has no row with {', '.join(needed)}")
    if not whole.all():
        notes.append(f"{path.name}: {np.sum(~whole)} rows lack a time or position, and are skipped")
    times, order = np.unique(columns["t"][whole], return_index=True)
    if len(times) < 0.5 * whole.sum():
        raise InputError(f"{path}: most times repeat; save the time column with all its digits")
    if repeated := whole.sum() - len(times):
        notes.append(f"{path.name}: {repeated} rows repeat a time, and are skipped")
    columns = {name: column[whole][order] for name, column in columns.items()}
    _check(str(path), columns, _POSSIBLE)
    if not mendable:
        check_ranges(str(path), columns)
    return columns


def is_geodetic(columns: Columns) -> bool:
    """Whether the columns give latitude and longitude, and not x and y."""
    return "lat" in columns and "lon" in columns


def check_ranges(source: str, columns: Columns) -> None:
    """Raise `InputError` for a latitude or a yaw that cannot be one."""
    _check(source, columns, _AS_DOCUMENTED)


def _read(path: Path, notes: list[str], topic: str | None, near: float) -> Columns:
    rest = sheet.read_lines(path)
    head = list(islice(rest, sheet.HEADER_WITHIN))
    lines = chain(head, rest)
    if gpx.recognises(head):
        return gpx.read(path, sheet.limited(path, lines, gpx.MAX_BYTES), notes)
    if rtklib.recognises(head):
        return rtklib.read(path, lines, notes)
    try:
        table = tabular.find(path, lines)
    except sheet.NoHeaderError:
        # Only now, since a table may hold the sentences that its rows came from.
        if not nmea.recognises(head):
            raise
        return nmea.read(path, chain(head, rest), notes, near)
    return tabular.read(table, notes, topic)


def _check(source: str, columns: Columns, limits: dict[str, tuple[float, str]]) -> None:
    for name, (limit, expected) in limits.items():
        if name in columns and (beyond := columns[name][np.abs(columns[name]) > limit]).size:
            raise InputError(f"{source}: {name} reaches {beyond[0]:g}; expected {expected}")
