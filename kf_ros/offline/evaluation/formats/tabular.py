"""Truth in columns: CSV, TUM, EuRoC, and the exports of PlotJuggler and `rostopic echo -p`."""

from __future__ import annotations

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.evaluation.formats import QUATERNION, Columns
from kf_ros.offline.sheet import Sheet, named, unit_of_time
from kf_ros.sensors.clock import OTHER_EPOCH

_TUM = ("t", "x", "y", "z", *QUATERNION)
_MISSING = (
    f"found neither a header with t and lat, lon or x, y, nor TUM's {' '.join(_TUM)}, "
    "nor RTKLIB's header, NMEA or GPX"
)
# Headings without their punctuation. Those after the bar count only if no other gives the column.
_SPELLINGS = {
    "lat": "lat latitude |",
    "lon": "lon long lng longitude |",
    "alt": "alt altitude height |",
    "elevation": "| elevation ele",
    "x": "x tx px east | easting posx prsrx",
    "y": "y ty py north | northing posy prsry",
    "z": "z tz pz up | posz prsrz",
    "down": "| down",
    "yaw": "yaw |",
    "heading": "| heading bearing azimuth",
    **{name: f"{name} | qrs{name[1]}" for name in QUATERNION},
}
_FIRST, _SECOND = (
    {word: name for name, words in _SPELLINGS.items() for word in words.split("|")[rank].split()}
    for rank in range(2)
)
_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)
_METRES = {"m": 1.0, "meters": 1.0, "metres": 1.0, "cm": 0.01, "mm": 1e-3, "km": 1e3, "ft": 0.3048}
_UNITS = {
    "yaw": {"rad": 1.0, "radians": 1.0} | dict.fromkeys(_DEGREES, math.pi / 180),
    **dict.fromkeys(("lat", "lon"), _DEGREES | {"rad": 180 / math.pi}),
    **dict.fromkeys(("alt", "elevation", "x", "y", "z", "down"), _METRES),
}
# The fields of a message, by how their headings end.
_FIELDS = {
    **{f"{field}/{a}": a for field in ("position", "translation", "point") for a in "xyz"},
    **{f"{field}/{a}": f"q{a}" for field in ("orientation", "rotation") for a in "xyzw"},
    "latitude": "lat",
    "longitude": "lon",
    "altitude": "alt",
    "status/status": "status",
    "orientation/yaw": "yaw",
    "header/stamp": "stamp",
    "header/stamp/sec": "stamp",
    "header/stamp/nanosec": "nanosec",
    "header/stamp/nsec": "nanosec",
}
_FIELD = re.compile(f"(.{{0,200}}?)(?:(?:pose|transform)/){{0,2}}({'|'.join(_FIELDS)})")

Header = dict[str, tuple[int, str]]  # the position and the unit of each known column


def find(path: Path, lines: Iterable[str]) -> Sheet:
    """The table in a file. Raises `NoHeaderError` if it has none."""

    def is_header(cells: list[str]) -> bool:
        return _has_position(_plain(cells)[0]) or bool(_topics(cells))

    return Sheet(path, is_header, _MISSING, lines, unheaded=_TUM)


def read(sheet: Sheet, notes: list[str], topic: str | None) -> Columns:
    """The table's known columns. `topic` chooses among the topics of an export."""
    path = sheet.path
    header, twins = _plain(sheet.headings)
    exported = bool(topic) or not _has_position(header)
    if exported:
        header = _chosen(path, _topics(sheet.headings), topic)
    elif twins:
        raise sheet.same_meaning(*twins)
    if header.pop("heading", None) and not {"yaw", "qw"} & header.keys():
        notes.append(f"{path.name}: heading is not read, as it may be a course; name it yaw")
    scales = [sheet.scale(name, unit, _UNITS.get(name, {})) for name, (_, unit) in header.items()]
    places, flat = [(name, index) for name, (index, _) in header.items()], array("d")
    for line, cells in sheet.rows():
        if not exported or any(cells[index] for _, index in places):  # or else another topic's row
            flat.append(sheet.time(cells, line))
            flat.extend([sheet.number(cells[index], name, line) for name, index in places])
    values = np.reshape(flat, (-1, 1 + len(places))) * [1.0, *scales]
    return _in_usual_terms(dict(zip(("t", *header), values.T, strict=True)))


def _has_position(header: Header) -> bool:
    return {"lat", "lon"} <= header.keys() or {"x", "y"} <= header.keys()


def _plain(headings: list[str]) -> tuple[Header, tuple[int, ...]]:
    """The known columns, and two that mean the same if there are such."""
    header: Header = {}
    twins: tuple[int, ...] = ()
    for spellings in (_FIRST, _SECOND):
        for index, heading in enumerate(headings):
            if found := named(heading, spellings, (*_METRES, *_UNITS["yaw"])):
                first, _ = header.setdefault(spellings[found[0]], (index, found[1]))
                twins = (first, index) if first != index and spellings is _FIRST else twins
    return header, twins


def _topics(headings: list[str]) -> dict[str, Header]:
    """The columns of each topic that has a position."""
    topics: dict[str, Header] = defaultdict(dict)
    for index, heading in enumerate(headings):
        if found := _FIELD.fullmatch(re.sub("[._]", "/", heading.lower())):
            topic = heading[: len(found[1])].rstrip("/._")
            topics[topic].setdefault(_FIELDS[found[2]], (index, ""))
    return {topic: header for topic, header in topics.items() if _has_position(header)}


def _chosen(path: Path, topics: dict[str, Header], wanted: str | None) -> Header:
    fitting = [name for name in topics if not wanted or name.strip("/") == wanted.strip("/")]
    if len(fitting) == 1:
        return topics[fitting[0]]
    if not topics:
        raise InputError(f"{path} has no topics to choose {wanted} from")
    raise InputError(
        f"{path} has positions of {' and '.join(list(topics)[:8])}: "
        f"choose one, as in {path.name}:/{next(iter(topics)).lstrip('/')}"
    )


def _in_usual_terms(columns: Columns) -> Columns:
    if "down" in columns:
        columns.setdefault("z", -columns.pop("down"))
    own, other = ("alt", "z") if {"lat", "lon"} <= columns.keys() else ("z", "alt")
    if own not in columns and other in columns:
        columns.setdefault("elevation", columns.pop(other))
    if "status" in columns and "lat" in columns:
        columns["lat"][columns.pop("status") < 0] = math.nan
    stamp = columns.pop("stamp", np.zeros(0))
    nanoseconds = columns.pop("nanosec", 0.0)
    if (stamped := stamp > 0.0).any():
        stamp = stamp * unit_of_time(float(np.median(stamp[stamped]))) + 1e-9 * nanoseconds
        # The first column may be the time of receipt. It serves where stamps count from boot.
        if not np.median((columns["t"] - stamp)[stamped]) > OTHER_EPOCH:
            columns["t"] = np.where(stamped, stamp, columns["t"])
    return columns
