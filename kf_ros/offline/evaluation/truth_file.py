"""Truth from a CSV or TUM file, as loggers and spreadsheets save them."""

from __future__ import annotations

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from kf_ros.errors import InputError
from kf_ros.settings.files import read_text
from kf_ros.settings.values import Array

_TUM = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
_SPELLINGS = {
    "t": "t time timestamp stamp utc datetime unixtime",
    "lat": "lat latitude",
    "lon": "lon long lng longitude",
    "alt": "alt altitude height",
    "x": "x tx px east",
    "y": "y ty py north",
    "z": "z tz pz up",
    **{name: name for name in ("yaw", "heading", *_TUM[4:])},
}
_COLUMN = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)
_METRES = {"m": 1.0, "meters": 1.0, "metres": 1.0, "cm": 0.01, "mm": 1e-3, "km": 1e3, "ft": 0.3048}
_UNITS = {
    "t": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "utc": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "yaw": {"rad": 1.0, "radians": 1.0} | dict.fromkeys(_DEGREES, math.pi / 180),
    **dict.fromkeys(("lat", "lon"), _DEGREES | {"rad": 180 / math.pi}),
    **dict.fromkeys(("alt", "x", "y", "z"), _METRES),
}
_BLANK = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_HEADER_WITHIN = 100  # lines
_LAST_STAMP = 2**32  # s; larger times are in smaller units

Header = dict[str, tuple[int, str]]  # the position and the unit of each known column


def read_columns(path: Path, notes: list[str]) -> dict[str, Array]:
    """The known columns in order of time: seconds, metres, radians, and lat and lon in degrees."""
    lines = unicodedata.normalize("NFKC", read_text(path)).replace("−", "-").split("\n")
    try:
        first, delimiter, header, width = _find_header(path, lines)
        rows = _rows(path, lines, first, delimiter, header, width)
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}") from error
    if header.pop("heading", None) and "yaw" not in header:
        notes.append(f"{path.name}: heading is not read; give yaw, anticlockwise from east")
    columns = {name: _column(path, name, *place, rows) for name, place in header.items()}
    _refuse_mixed_marks(path, header, rows)
    needed = ("t", "lat", "lon") if {"lat", "lon"} <= header.keys() else ("t", "x", "y")
    whole = np.isfinite([columns[name] for name in needed]).all(axis=0)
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
    while not header["t"][1] and columns["t"][0] > _LAST_STAMP:
        columns["t"] /= 1e3
    _check_ranges(path, columns)
    return columns


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def _find_header(path: Path, lines: Sequence[str]) -> tuple[int, str, Header, int]:
    """The first line of data, the delimiter, the known columns and the number of all."""
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in ",;\t| ":
            cells = _split(line.lstrip("#% "), delimiter)
            named = [(*found, i) for i, cell in enumerate(cells) if (found := _named(cell))]
            header = {name: (index, unit) for name, unit, index in named}
            if "t" in header and ({"lat", "lon"} <= header.keys() or {"x", "y"} <= header.keys()):
                if len(header) < len(named):
                    name, _, index = next(n for n in named if header[n[0]][0] != n[2])
                    both = f"{cells[index]!r} and {cells[header[name][0]]!r}"
                    raise InputError(f"{path}: the columns {both} mean the same; keep one")
                return number + 1, delimiter, header, len(cells)
        cells = line.split()
        if len(cells) == len(_TUM) and all(map(_NUMBER.fullmatch, cells)):
            return number, " ", {name: (index, "") for index, name in enumerate(_TUM)}, len(_TUM)
    raise InputError(
        f"{path}: found neither a header with t and lat, lon or x, y, nor TUM's {' '.join(_TUM)}"
    )


def _named(cell: str) -> tuple[str, str] | None:
    """The column and unit in a heading such as `Latitude (deg)` or `time_ns`."""
    words = re.findall(r"[a-z0-9]+|°", cell.lower().replace("μ", "u"))
    if name := _COLUMN.get("".join(words)):
        return name, ""
    name = _COLUMN.get("".join(words[:-1]))
    if name and (words[-1] in _UNITS.get(name, _DEGREES) or cell.endswith((")", "]"))):
        return name, words[-1]
    return None


def _rows(
    path: Path, lines: Sequence[str], first: int, delimiter: str, header: Header, width: int
) -> dict[int, list[str]]:
    rows = {}
    for number, line in enumerate(lines[first:], first + 1):
        cells = _split(line.strip("\x1a\0\ufeff"), delimiter)
        if not any(cells) or cells[0].startswith(("#", "%")):
            continue
        if len(cells) > header["t"][0] and _named(cells[header["t"][0]]) == ("t", header["t"][1]):
            continue  # the header again, where two files were joined
        if any(cells[width:]):
            raise InputError(
                f"{path}: line {number} has {len(cells)} fields, not {width}; "
                "decimal commas need quotes, or semicolons between the fields"
            )
        if len(cells) < width and number == len(lines):
            raise InputError(f"{path}: line {number} is cut off; remove it")
        rows[number] = cells + [""] * (width - len(cells))
    return rows


def _column(path: Path, name: str, index: int, unit: str, rows: dict[int, list[str]]) -> Array:
    units = _UNITS.get(name, {})
    if unit and unit not in units:
        raise InputError(f"{path}: {name} is in {unit!r}; expected one of {', '.join(units)}")
    values = []
    for number, cells in rows.items():
        cell = cells[index]
        if _NUMBER.fullmatch(cell):
            values.append(float(cell.replace(",", ".")) * units.get(unit, 1.0))
        elif cell.lower() in _BLANK:
            values.append(math.nan)
        elif name == "t" and (moment := _iso_time(cell)) is not None:
            values.append(moment)
        else:
            expected = "seconds or an ISO 8601 time" if name == "t" else "a plain number"
            raise InputError(f"{path}: line {number}: {name} is {cell[:40]!r}; expected {expected}")
    return np.array(values, dtype=float)


def _iso_time(cell: str) -> float | None:
    """UTC, unless it names an offset. Python 3.10 parses neither a Z nor every fraction."""
    match = re.fullmatch(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)([.,]\d+)?Z?([-+]\d\d:\d\d)?", cell)
    if not match:
        return None
    try:
        moment = datetime.fromisoformat(match[1] + (match[3] or ""))
    except ValueError:
        return None
    fraction = float((match[2] or "0").replace(",", "."))
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp() + fraction


def _refuse_mixed_marks(path: Path, header: Header, rows: dict[int, list[str]]) -> None:
    """With both marks in one file, one of them groups thousands."""
    first: dict[str, str] = {}
    for number, cells in rows.items():
        for index, _ in header.values():
            for mark in ".,":
                if mark in cells[index] and mark not in first and _NUMBER.fullmatch(cells[index]):
                    first[mark] = f"{cells[index]!r} in line {number}"
    if len(first) > 1:
        both = " and ".join(first.values())
        raise InputError(f"{path} has {both}; use one decimal mark, and no thousands separator")


def _check_ranges(path: Path, columns: dict[str, Array]) -> None:
    limits = {
        "lat": (90.0, "degrees"),
        "lon": (360.0, "degrees"),
        "yaw": (2 * math.pi + 0.01, "radians, or a column named 'yaw (deg)'"),
        **dict.fromkeys(("x", "y", "z", "alt"), (1e8, "metres")),
    }
    for name, (limit, expected) in limits.items():
        if name in columns and (beyond := columns[name][np.abs(columns[name]) > limit]).size:
            raise InputError(f"{path}: {name} reaches {beyond[0]:g}; expected {expected}")
