"""The timed points of a GPX file.

Only the position, time, height and fix type are read. Writers depart from the schema in the rest:
RTKLIB, for one, adds fix types of its own.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.evaluation.formats import Columns
from kf_ros.offline.sheet import NUMBER, date_and_time

MAX_BYTES = 32 * 2**20  # the parser holds all of a file, at many times its size
# In order of preference. RTKLIB writes each solution as a waypoint, as a track point, or as both.
_KINDS = {"trkpt": "track", "wpt": "waypoints", "rtept": "route"}


class _Point(NamedTuple):
    t: float
    lat: float
    lon: float
    elevation: float
    geoid: float
    fix: str


def recognises(head: Sequence[str]) -> bool:
    """Whether a file's first lines are those of GPX."""
    return "<gpx" in "".join(head)


def read(path: Path, lines: Iterable[str], notes: list[str]) -> Columns:
    """The points of all tracks, or the waypoints or routes if no track has times."""
    root = _parsed(path, "".join(lines))
    for kind, label in _KINDS.items():
        points = [_point(path, element) for element in root.iterfind(f".//{{*}}{kind}")]
        if kind != "trkpt":  # RTKLIB adds the base station as a waypoint without a time
            points = [point for point in points if not math.isnan(point.t)]
        if any(not math.isnan(point.t) for point in points):
            if kind != "trkpt":
                notes.append(f"{path.name} has no track with times, so its {label} are read")
            break
    else:
        raise InputError(
            f"{path} has no track point or waypoint with a time; RTKLIB's pos2kml writes times "
            "with -tu"
        )
    t, lat, lon, elevation, geoid = np.array([point[:-1] for point in points]).T
    lat[[point.fix == "none" for point in points]] = math.nan
    from_rtklib = root.get("creator", "").startswith("RTKLIB")
    if from_rtklib and (loose := sum(point.fix not in ("", "fix") for point in points)):
        notes.append(f"{path.name}: {loose} of {len(points)} solutions are not RTK fixed")
    if np.isfinite(geoid).any():
        height = {"alt": elevation + geoid}
    else:  # RTKLIB then writes the height above the ellipsoid, and others write either kind
        height = {"alt" if from_rtklib else "elevation": elevation}
    return {"t": t, "lat": lat, "lon": lon, **height}


def _parsed(path: Path, text: str) -> ElementTree.Element:
    if "<!ENTITY" in text:  # entities can expand without bound
        raise InputError(f"{path} is not plain GPX: it declares an entity")
    try:
        # The text is decoded by now, so the encoding that it declares no longer holds.
        return ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} is not valid GPX: {error}") from error


def _point(path: Path, element: ElementTree.Element) -> _Point:
    fields = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in element}
    fields |= {name: element.get(name, "").strip() for name in ("lat", "lon")}

    def value(name: str) -> float:
        if (text := fields.get(name, "")).lower() in ("", "nan"):
            return math.nan
        if name == "time" and (moment := date_and_time(text)) is not None:
            return moment
        if name != "time" and NUMBER.fullmatch(text):
            return float(text.replace(",", "."))
        raise InputError(f"{path} is not valid GPX: a point's {name} is {text[:40]!r}")

    t, lat, lon, elevation, geoid = map(value, ("time", "lat", "lon", "ele", "geoidheight"))
    return _Point(t, lat, lon, elevation, geoid, fields.get("fix", ""))
