"""Drift on every real recording, with 10 s outages all along it, beside other filters.

A row is run once whole, and once for each of four patterns that withhold GNSS for 10 s a minute.

    rms, median, worst  the horizontal error at the outages' ends, m
    /sigma              those errors over the reported sigma; 1 is honest
    stray               with nothing withheld, the furthest that it stays from the fixes for 1 s, m
    release             the rms of the better of the releases
    peer                that of the best other filter, which is not run here. Each was tuned on the
                        recording, and given its initial state and the receiver's delay.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bench import recordings
from kf_ros.errors import InputError
from kf_ros.offline import outages
from kf_ros.offline.parallel import workers
from kf_ros.offline.progress import progress_bar
from kf_ros.offline.trace import record
from kf_ros.settings import load
from kf_ros.settings.values import Array

_OUTAGE, _PERIOD = 10.0, 60.0  # s
_FREQUENCY = 20.0  # Hz
_SETTLING, _STRAY_FOR = 10.0, 1.0  # s
_WORSE = 1.15  # times the release's error, and:
_ROUNDING = 0.05  # m
_HONEST = (0.4, 2.0)  # error over sigma; the lower limit needs this many outages:
_ENOUGH = 8


class Row(NamedTuple):
    """A recording with one set of sensors."""

    recording: str
    platform: str
    release: float | None  # m
    peer: tuple[float, str] | None = None
    aids: tuple[str, ...] = ()
    firsts: tuple[int, ...] = (
        30,
        45,
        60,
        75,
    )  # s from the first fix to each pattern's first outage


_SHORT = (20, 30, 40, 49)
_EVERYTHING = ("gnss_velocity", "magnetometer", "barometer")
ROWS = {
    "rtk_drive wheeled": Row("rtk_drive", "wheeled", 1.26, (3.7, "KF-GINS")),
    "rtk_drive generic": Row("rtk_drive", "generic", 2.33, (3.7, "KF-GINS")),
    "comma wheeled": Row("comma", "wheeled", 1.06, (1.1, "PX4, KF-GINS"), (), _SHORT),
    "comma wheels": Row("comma", "wheeled", 0.38, (1.5, "robot_localization"), ("wheel",), _SHORT),
    "husky wheeled": Row("husky", "wheeled", 3.24, (3.5, "FusionCore")),
    "husky wheels": Row("husky", "wheeled", 2.52, (2.3, "robot_localization"), ("wheel",)),
    "x8 generic": Row("x8", "generic", 7.61, (13.4, "KF-GINS")),
    "x8 velocity": Row("x8", "generic", 7.81, (8.5, "PX4"), ("gnss_velocity",)),
    "x8 all sensors": Row("x8", "generic", 6.28, (8.5, "PX4 with velocity"), _EVERYTHING),
    "ontario_figure8 wheeled": Row("ontario_figure8", "wheeled", 2.43),
    "ontario_parking wheeled": Row("ontario_parking", "wheeled", 1.08),
    "ontario_low_signal wheeled": Row("ontario_low_signal", "wheeled", 2.89),
    "ontario_tilted wheeled": Row("ontario_tilted", "wheeled", 1.4),
    "unita_rtk wheeled": Row("unita_rtk", "wheeled", 0.71),
    "unita_jumps wheeled": Row("unita_jumps", "wheeled", 2.07),
    "unita_jumps generic": Row("unita_jumps", "generic", 3.36),
    "unita_mixed_axes wheeled": Row("unita_mixed_axes", "wheeled", 1.11),
}


class Score(NamedTuple):
    """A row's result, in metres."""

    each: Array  # at the outages' ends
    over_sigma: float
    stray: float


def score(row: Row, extra: Mapping[str, Any] | None = None) -> Score:
    """Run one row, with `extra` parameters."""
    settings = load(
        recordings.parameters(row.recording, row.platform, row.aids) | dict(extra or {})
    )
    events = recordings.read(row.recording, row.aids)
    whole = record(settings, events, _FREQUENCY)
    if (fixes := outages.fixes_of(whole)) is None:
        raise InputError("no fix was usable")
    drifts = []
    for first in row.firsts:
        windows = outages.windows(whole, fixes, _OUTAGE, first, _PERIOD)
        if len(windows.starts):
            trace = record(settings, outages.withheld(events, settings, windows), _FREQUENCY)
            drifts.append(outages.drift(trace.rows, fixes, windows))
    return Score(
        np.concatenate([drift.distance for drift in drifts]),
        outages.rms(np.vstack([drift.error / drift.sigma for drift in drifts])),
        _stray(whole.rows, fixes),
    )


def shortfalls(row: Row, result: Score) -> list[str]:
    """What is wrong with a result."""
    rms, (low, high) = outages.rms(result.each), _HONEST
    marks = {
        "worse": row.release and rms > _WORSE * row.release + _ROUNDING,
        "behind a peer": row.peer and rms > row.peer[0],
        "dishonest": not low * (len(result.each) >= _ENOUGH) <= result.over_sigma <= high,
    }
    return [mark for mark, holds in marks.items() if holds]


def _stray(rows: Array, fixes: outages.Fixes) -> float:
    distance = recordings.distances(rows, fixes.t, fixes.position)
    ends = np.searchsorted(fixes.t, fixes.t + _STRAY_FOR)
    counted = np.flatnonzero((fixes.t > fixes.first + _SETTLING) & (ends < len(ends)))
    return float(np.nanmax([distance[i : ends[i] + 1].min() for i in counted]))


def _show(scores: dict[str, Score]) -> None:
    columns = ("outages", "rms", "median", "worst", "/sigma", "stray", "release")
    print(f"{'':27}" + "".join(f"{column:>8}" for column in columns) + "  peer")
    for name, result in scores.items():
        row, each = ROWS[name], result.each
        values = outages.rms(each), np.median(each), each.max(), result.over_sigma, result.stray
        cells = "".join(f"{value:8.2f}" for value in values) + f"{row.release or '-':>8}"
        peer = "{} {}".format(*row.peer) if row.peer else "-"
        print(f"{name:27}{len(each):8}{cells}  {peer:23}", *shortfalls(row, result), sep="  ")
    ratios = [outages.rms(s.each) / ROWS[n].release for n, s in scores.items() if ROWS[n].release]
    if ratios:
        mean = np.exp(np.mean(np.log(ratios)))
        print(f"{mean:.2f} of the release's error: the geometric mean of {len(ratios)} rows")


def main() -> int:
    """Gives 1 if a row has no result."""
    parser = argparse.ArgumentParser(
        "python -m bench.league", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--rows", default="", metavar="TEXT", help="only those named with this")
    parser.add_argument("-j", "--jobs", type=int, default=2)
    given = parser.parse_args()
    if not (names := [name for name in ROWS if given.rows in name]):
        parser.error(f"no row is named with {given.rows!r}: there are {', '.join(ROWS)}")
    if not recordings.RECORDINGS.is_dir():
        print(f"league: {recordings.ABSENT}")
        return 0
    with workers(given.jobs) as pool, progress_bar("rows") as progress:
        results = pool.run([partial(score, ROWS[name]) for name in names], progress)
    by_name = dict(zip(names, results, strict=True))
    _show({name: r for name, r in by_name.items() if not isinstance(r, InputError)})
    failures = {name: r for name, r in by_name.items() if isinstance(r, InputError)}
    for name, failure in failures.items():
        print(f"{name}: {failure}")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
