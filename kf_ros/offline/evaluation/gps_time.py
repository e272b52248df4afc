"""GPS time, which has no leap seconds."""

from __future__ import annotations

from datetime import datetime, timezone

EPOCH = 315_964_800.0  # 6 January 1980, in Unix time
WEEK = 7 * 86_400.0  # s
BEHIND_TAI = 19.0  # s
_LEAPS = [
    datetime(year, month, 1, tzinfo=timezone.utc).timestamp()
    for year, month in ((2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1))
]
_BEFORE_THESE = 13  # leap seconds, since 1999


def ahead_of_utc(unix_time: float) -> float:
    """The seconds by which GPS time is ahead of UTC."""
    return float(_BEFORE_THESE + sum(unix_time >= leap for leap in _LEAPS))
