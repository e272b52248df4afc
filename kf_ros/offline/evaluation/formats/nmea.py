"""NMEA 0183 logs: positions from GGA, GNS or RMC, dates from RMC or ZDA, headings from HDT."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime, time, timezone
from pathlib import Path
from typing import Any

import numpy as np

from kf_ros.offline.evaluation.formats import Columns

# Anywhere in a line, since loggers put their own stamps, and receivers binary messages, around it.
_SENTENCE = re.compile(
    r"\$[A-OQ-Z][A-Z](?:GGA|GNS|RMC|ZDA|HDT),[^$*\s]{0,200}(\*[0-9A-F]{2})?", re.ASCII
)
_DAY = 86_400.0  # s
_MEASURED = (1, 2, 3, 4, 5)  # GGA's qualities that are neither void nor dead reckoning
_FIELDS = ("t", "lat", "lon", "above_sea", "geoid", "yaw")

Epoch = dict[str, float]  # what the sentences of one instant gave


def recognises(head: Sequence[str]) -> bool:
    """From a file's first lines."""
    return any(_SENTENCE.search(line.upper()) for line in head)


def read(path: Path, lines: Iterable[str], notes: list[str], near: float) -> Columns:
    """A log without dates is taken to be of the day of the Unix time `near`."""
    from pynmeagps import VALCKSUM, VALNONE, NMEAReader

    epochs: list[Epoch] = []
    damaged, summed = 0, False
    for line in lines:
        for found in _SENTENCE.finditer(line.upper()):
            # A log has checksums throughout or not at all; otherwise the sentence is cut off.
            summed = summed or bool(found[1])
            sentence = found[0] if found[1] else f"{found[0]}*00"
            try:
                validate = VALCKSUM if summed else VALNONE
                _take(NMEAReader.parse(sentence.encode(), validate=validate), epochs)
            except Exception:  # the parser has many kinds, and leaves out the fields that it lacks
                damaged += 1
    if damaged:
        notes.append(f"{path.name}: {damaged} damaged sentences are skipped")
    rows = np.reshape([[e.get(name, math.nan) for name in _FIELDS] for e in epochs], (-1, 6))
    of_day, lat, lon, above_sea, geoid, yaw = rows.T
    t = np.unwrap(of_day, period=_DAY)
    midnight = np.array([epoch.get("midnight", math.nan) for epoch in epochs])
    if len(dated := np.flatnonzero(np.isfinite(midnight))):
        latest = dated[np.maximum(np.searchsorted(dated, np.arange(len(t)), "right") - 1, 0)]
        t += (midnight + of_day - t)[latest]
    elif len(t):
        t += _DAY * round((near - np.median(t)) / _DAY)
        notes.append(f"{path.name} has no RMC or ZDA with a date, so the bag's date is taken")
    height = {"alt": above_sea + geoid} if np.isfinite(geoid).any() else {"elevation": above_sea}
    return {"t": t, "lat": lat, "lon": lon, **height, "yaw": yaw}


def _take(m: Any, epochs: list[Epoch]) -> None:
    if m.msgID == "HDT":  # has no time of its own
        if epochs and m.headingT != "":
            epochs[-1].setdefault("yaw", math.radians(90.0 - m.headingT % 360.0))
        return
    if not isinstance(m.time, time):
        return  # the receiver does not know the time yet
    given: dict[str, Any] = {"t": 3600 * m.time.hour + 60 * m.time.minute + m.time.second}
    given["t"] += m.time.microsecond / 1e6
    if m.msgID == "ZDA":
        valid, day = False, m.year and (m.year, m.month, m.day)
    elif m.msgID == "RMC":
        valid = m.status == "A" and getattr(m, "posMode", "") not in ("E", "N")
        day = m.status == "A" and m.date and m.date.timetuple()[:3]
    else:
        valid = m.quality in _MEASURED if m.msgID == "GGA" else bool(m.posMode.strip("NE"))
        given |= {"above_sea": m.alt, "geoid": m.sep}
        day = None
    if day:
        given["midnight"] = datetime(day[0], day[1], day[2], tzinfo=timezone.utc).timestamp()
    if valid:
        given |= {"lat": m.lat, "lon": m.lon}
    epoch = {name: float(value) for name, value in given.items() if value != ""}
    if not epochs or epochs[-1]["t"] != epoch["t"]:
        epochs.append(epoch)
    elif m.msgID == "RMC":  # often has fewer digits than GGA
        epochs[-1] = epoch | epochs[-1]
    else:
        epochs[-1] |= epoch
