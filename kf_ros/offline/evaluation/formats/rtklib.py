"""RTKLIB's solution files, `.pos`. The header's last line names the time scale and the columns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pymap3d

from kf_ros.errors import InputError
from kf_ros.offline.evaluation import gps_time
from kf_ros.offline.evaluation.formats import Columns
from kf_ros.offline.sheet import NUMBER, date_and_time

_HEADER = re.compile(
    r"""%\s*(gpst|utc|jst)[\s,;]+(latitude\(deg\)|latitude\(d'"\)|x-ecef\(m\)|e-baseline\(m\))""",
    re.IGNORECASE,
)
# Receivers that stream this format, as Emlid's do, leave the header out. Only degrees are written
# with nine decimals.
_BARE_ROW = re.compile(
    r"(\d{4}/\d\d/\d\d\s+[\d:.]+|\d{4}\s+\d+\.\d+)(\s+-?\d+\.\d{9}){2}\s+-?[\d.]+(\s+\d+){2}\s"
)
_DEGREES = "latitude(deg)"
_SEXAGESIMAL, _ECEF, _BASELINE = "latitude(d'\")", "x-ecef(m)", "e-baseline(m)"
_JST = 9 * 3600.0  # s ahead of UTC
_NO_SOLUTION, _FIXED, _DEAD_RECKONING = 0, 1, 7  # values of Q


def recognises(head: Sequence[str]) -> bool:
    """Whether a file's first lines have RTKLIB's header, or start with one of its rows."""
    lines = [line.strip() for line in head if line.strip()]
    return any(map(_HEADER.match, lines)) or any(map(_BARE_ROW.match, lines[:2]))


def read(path: Path, lines: Iterable[str], notes: list[str]) -> Columns:
    """Every solution that was measured, whether RTK fixed or not."""
    scale, form, base, height, rows = "", "", list[str](), "alt", []
    for number, line in enumerate(lines, 1):
        text = line.strip().strip("\x1a\0").lower()
        if header := _HEADER.match(text):
            if form not in ("", header[2]):
                raise InputError(f"{path}: line {number} starts other columns; split the file")
            scale, form = header.groups()
        elif text.startswith("%"):
            base = _cells(text.partition(":")[2]) if "ref pos" in text else base
            height = "elevation" if "/geodetic" in text else height
        elif not form and _BARE_ROW.match(text):
            scale, form = "gpst", _DEGREES
            notes.append(f"{path.name} has no header, so RTKLIB's default, GPS time, is assumed")
            rows.append(_row(_cells(text), scale, form, f"{path}: line {number}"))
        elif form and (cells := _cells(text)):
            rows.append(_row(cells, scale, form, f"{path}: line {number}"))
    t, *place, quality = np.reshape(rows, (-1, 5)).T
    void = np.isin(quality, (_NO_SOLUTION, _DEAD_RECKONING))
    if loose := np.sum((quality != _FIXED) & ~void):
        notes.append(f"{path.name}: {loose} of {len(t)} solutions are not RTK fixed")
    if form == _ECEF:
        place, height = pymap3d.ecef2geodetic(*place) if len(t) else place, "alt"
    elif form == _BASELINE:
        origin = [float(cell) for cell in base if NUMBER.fullmatch(cell)]
        origin = _in_degrees(origin) if len(origin) == 7 else origin
        if len(origin) != 3 or abs(origin[0]) > 90.0:
            raise InputError(f"{path}: baselines need the header's ref pos, in degrees")
        place = pymap3d.enu2geodetic(*place, *origin) if len(t) else place
    lat, lon, alt = np.where(void, math.nan, np.reshape(place, (3, len(t))))
    return {"t": t, "lat": lat, "lon": lon, height: alt}


def _cells(text: str) -> list[str]:
    return text.replace(",", " ").replace(";", " ").split()


def _row(cells: list[str], scale: str, form: str, where: str) -> list[float]:
    """Unix time, three coordinates and Q."""
    count = 8 if form == _SEXAGESIMAL else 4
    moment = date_and_time(" ".join(cells[:2]))
    numeric = cells[0 if moment is None else 2 : 2 + count]
    if len(cells) < 2 + count or not all(map(NUMBER.fullmatch, numeric)):
        raise InputError(f"{where} is not a time, a position and Q; mend or remove it")
    values = [float(cell) for cell in numeric]
    if values[-1] not in range(10) or "." not in "".join(numeric):
        raise InputError(f"{where} has other columns than its header, or has decimal commas")
    if moment is None:
        moment = gps_time.EPOCH + values[0] * gps_time.WEEK + values[1]
    moment -= {"gpst": gps_time.ahead_of_utc(moment), "jst": _JST, "utc": 0.0}[scale]
    values = values[-count:]
    return [moment, *(_in_degrees(values) if form == _SEXAGESIMAL else values)]


def _in_degrees(values: list[float]) -> list[float]:
    """`values` with the first six, two angles in degrees, minutes and seconds, made into two."""
    angles = (values[:3], values[3:6])
    return [*(math.copysign(abs(d) + m / 60 + s / 3600, d) for d, m, s in angles), *values[6:]]
