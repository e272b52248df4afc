"""NMEA 0183: positions from GGA, GNS, RMC or GLL, dates from RMC or ZDA, yaw from HDT or THS."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime, time, timezone
from functools import reduce
from operator import xor
from pathlib import Path
from typing import Any

import numpy as np

from kf_ros.offline.evaluation.formats import Columns

# Anywhere in a line, since loggers put their own stamps, and receivers binary messages, around it.
_SENTENCE = re.compile(
    r"\$([A-OQ-Z][A-Z](?:GGA|GNS|RMC|GLL|ZDA|HDT|THS),(?:[^$*\s]|(?<=,) (?= *[,*.\d])){0,200})"
    r"(?:\*([0-9A-F]{2}))?",
    re.ASCII,
)
_DAY = 86_400.0  # s
# GGA's qualities but for void, dead reckoning, manual and simulated. NovAtel sends 9 for SBAS.
_MEASURED = (1, 2, 3, 4, 5, 9)
_UNMEASURED = "NVEMS"  # the same four, as the mode letters of the other sentences
_FIELDS = ("t", "lat", "lon", "above_sea", "geoid", "yaw")

Epoch = dict[str, float]  # what the sentences of one instant gave


def recognises(head: Sequence[str]) -> bool:
    """Whether a file's first lines hold a sentence that is read."""
    return any(_SENTENCE.search(line.upper()) for line in head)


def read(path: Path, lines: Iterable[str], notes: list[str], near: float) -> Columns:
    """One row for each epoch. A log without dates is dated by the Unix time `near`."""
    from pynmeagps import VALNONE, NMEAReader

    epochs: list[Epoch] = []
    damaged, summed = 0, False
    for line in lines:
        for found in _SENTENCE.finditer(line.upper()):
            # A log has checksums throughout or not at all; otherwise the sentence is cut off.
            body, checksum = found.groups()
            summed = summed or bool(checksum)
            if summed and checksum != f"{reduce(xor, body.encode()):02X}":
                damaged += 1
                continue
            try:
                sentence = f"${body.replace(' ', '')}*00".encode()
                _take(NMEAReader.parse(sentence, validate=VALNONE), epochs)
            except Exception:  # the parser has many kinds, and leaves out the fields that it lacks
                damaged += 1
    if damaged:
        notes.append(f"{path.name}: {damaged} damaged sentences are skipped")
    rows = np.reshape([[e.get(name, math.nan) for name in _FIELDS] for e in epochs], (-1, 6))
    of_day, lat, lon, above_sea, geoid, yaw = rows.T
    lat[np.array(["estimated" in epoch for epoch in epochs], bool)] = math.nan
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
    """Add a parsed sentence to the last epoch, or begin the next."""
    if m.msgID in ("HDT", "THS"):  # these have no time of their own
        bearing, mode = (m.headingT, "A") if m.msgID == "HDT" else (m.headt, m.mi)
        if epochs and bearing != "" and mode not in _UNMEASURED:
            epochs[-1].setdefault("yaw", math.radians(90.0 - bearing % 360.0))
        return
    if not isinstance(m.time, time):
        return  # the receiver does not know the time yet
    given: dict[str, Any] = {"t": 3600 * m.time.hour + 60 * m.time.minute + m.time.second}
    given["t"] += m.time.microsecond / 1e6
    if m.msgID == "ZDA":
        valid, day = False, m.year and (m.year, m.month, m.day)
    elif m.msgID in ("RMC", "GLL"):
        mode = getattr(m, "posMode", "") or "A"  # absent before NMEA 2.3
        valid = m.status == "A" and mode not in _UNMEASURED
        day = m.status == "A" and getattr(m, "date", "") and m.date.timetuple()[:3]
        if mode == "E":  # some u-blox receivers give dead reckoning a GGA quality of 1
            given["estimated"] = True
    else:
        valid = m.quality in _MEASURED if m.msgID == "GGA" else bool(m.posMode.strip(_UNMEASURED))
        given |= {"above_sea": m.alt, "geoid": m.sep}
        day = None
    if day:
        given["midnight"] = datetime(day[0], day[1], day[2], tzinfo=timezone.utc).timestamp()
    if valid:
        given |= {"lat": m.lat, "lon": m.lon}
    epoch = {name: float(value) for name, value in given.items() if value != ""}
    if not epochs or epochs[-1]["t"] != epoch["t"]:
        epochs.append(epoch)
    elif m.msgID in ("RMC", "GLL"):  # these often have fewer digits than GGA
        epochs[-1] = epoch | epochs[-1]
    else:
        epochs[-1] |= epoch
