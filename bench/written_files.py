"""The file from `kf_ros check -o`, given nothing but the bag, beside parameters written by hand.

Each recording of the league is checked once. The file and the league's rows are then scored in the
league's outages, as `kf_ros evaluate` scores: each outage branches off a run that has all fixes.

    file, by hand  the RMS error after 10 s without GNSS, m
    ratio          the first over the second; over 1.15 is marked as worse
    CPU s          of `check -o`
"""

from __future__ import annotations

import argparse
import math
import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bench import league, recordings
from kf_ros.errors import InputError
from kf_ros.offline import outages
from kf_ros.offline.bags import Bag
from kf_ros.offline.check import configure
from kf_ros.offline.evaluation import passes
from kf_ros.offline.parallel import workers
from kf_ros.offline.progress import progress_bar
from kf_ros.offline.sources import Sources
from kf_ros.offline.trace import Trace
from kf_ros.settings import load

_OUTAGE, _PERIOD = 10.0, 60.0  # s
_WORSE = 1.15


class Result(NamedTuple):
    """One recording's file, and its errors in metres."""

    parameters: dict[str, Any]
    faults: int
    seconds: float
    written: float
    by_hand: dict[str, float]  # by the league's rows


def _league_outages(path: Path, parameters: dict[str, Any], firsts: tuple[int, ...]) -> passes.Plan:
    whole, _ = _run(path, parameters, None)
    if (fixes := outages.fixes_of(whole)) is None:
        raise InputError("no fix was usable")
    patterns = (outages.windows(whole, fixes, _OUTAGE, first, _PERIOD) for first in firsts)
    return passes.Plan(fixes, [windows for windows in patterns if len(windows.starts)])


def _run(path: Path, parameters: dict[str, Any], plan: passes.Plan | None) -> tuple[Trace, float]:
    """The run, and its RMS error in the outages of `plan`."""
    settings = load(parameters)
    with Bag(path) as bag:
        trace, drifts = passes.run_with_outages(settings, Sources(bag, settings).events(), plan)
    return trace, drifts.rms if drifts else math.nan


def _cpu_seconds() -> float:
    """Of this process and its finished children."""
    return sum(os.times()[:4])


def measure(recording: str) -> Result:
    """Write one recording's file, and score it and the league's rows."""
    path = recordings.RECORDINGS / recordings.CATALOGUE[recording].path
    rows = {name: row for name, row in league.ROWS.items() if row.recording == recording}
    given = {n: recordings.parameters(recording, r.platform, r.aids) for n, r in rows.items()}
    with tempfile.TemporaryDirectory() as folder:
        start = _cpu_seconds()
        result = configure(path, {}, Path(folder, "robot.yaml"))
        seconds = _cpu_seconds() - start
    first = next(iter(rows))
    plan = _league_outages(path, given[first], rows[first].firsts)
    by_hand = {name: _run(path, parameters, plan)[1] for name, parameters in given.items()}
    written = _run(path, result["parameters"], plan)[1]
    return Result(result["parameters"], result["faults"], seconds, written, by_hand)


def main() -> int:
    """Returns 1 if a recording has no result, or its file is worse than a row."""
    parser = argparse.ArgumentParser(
        "python -m bench.written_files",
        None,
        __doc__,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    known = list(dict.fromkeys(row.recording for row in league.ROWS.values()))
    parser.add_argument("--only", nargs="+", choices=known, default=known, metavar="RECORDING")
    parser.add_argument("-j", "--jobs", type=int, default=2)
    given = parser.parse_args()
    if not recordings.RECORDINGS.is_dir():
        print(f"written_files: {recordings.ABSENT}")
        return 0
    with workers(given.jobs) as pool, progress_bar("recordings") as progress:
        results = pool.run([partial(measure, name) for name in given.only], progress)
    columns = ("file", "by hand", "ratio", "faults", "CPU s")
    print(f"{'':27}" + "".join(f"{column:>8}" for column in columns) + "  the file")
    failed = False
    for recording, result in zip(given.only, results, strict=True):
        if isinstance(result, InputError):
            print(f"{recording}: {result}")
            failed = True
            continue
        for name, by_hand in result.by_hand.items():
            ratio = result.written / by_hand
            failed |= ratio > _WORSE
            print(
                f"{name:27}{result.written:8.2f}{by_hand:8.2f}{ratio:8.2f}{result.faults:8}"
                f"{result.seconds:8.0f}  {_choices(result.parameters)}",
                *["worse"] * (ratio > _WORSE),
                sep="  ",
            )
    return int(failed)


def _choices(parameters: dict[str, Any]) -> str:
    fitted = [name for name in parameters if name.endswith(("_rpy", "_xyz", ".delay"))]
    return ", ".join([parameters["platform"], parameters["sensors"], *fitted])


if __name__ == "__main__":
    sys.exit(main())
