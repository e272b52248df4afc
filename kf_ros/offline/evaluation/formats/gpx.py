"""The tracks of a GPX file."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from datetime import timezone
from pathlib import Path

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.evaluation.formats import Columns

MAX_BYTES = 32 * 2**20  # the parser holds all of a file, at many times its size
# Entities can expand without bound, and the parser's search for namespaces is slow on broken ones.
_NOT_PLAIN = re.compile(r"<!ENTITY|\sxmlns(?![:\w.\s-]{0,100}=)")


def recognises(head: Sequence[str]) -> bool:
    """From a file's first lines."""
    return "<gpx" in "".join(head)


def read(path: Path, lines: Iterable[str]) -> Columns:
    """The points of all tracks. Only `geoidheight` tells what a height is above."""
    import gpxpy

    # The text is decoded by now, so the encoding that it declares no longer holds.
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", "".join(lines))
    if _NOT_PLAIN.search(text):
        raise InputError(f"{path} is not plain GPX: it has an entity, or a broken namespace")
    rows = []
    try:
        for point in gpxpy.parse(text).walk(only_points=True):
            at = point.time and point.time.replace(tzinfo=point.time.tzinfo or timezone.utc)
            place = (point.latitude, point.longitude, point.elevation, point.geoid_height)
            rows.append([at.timestamp() if at else None, *place])
    except Exception as error:  # the parser passes on whatever its conversions raise
        raise InputError(f"{path} is not valid GPX: {str(error)[:200]}") from error
    t, lat, lon, above_sea, geoid = np.array(rows, dtype=float).reshape(-1, 5).T
    if all(map(math.isnan, t)):
        raise InputError(f"{path} has no track point with a time; a route or waypoints won't do")
    height = {"alt": above_sea + geoid} if np.isfinite(geoid).any() else {"elevation": above_sea}
    return {"t": t, "lat": lat, "lon": lon, **height}
