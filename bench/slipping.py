"""Sound robots that slip, simulated in MuJoCo: does the filter harm them, or cry wolf?

No sensor fails, and none is tuned. Each row is one robot at its job: the filter's horizontal RMS
error beside its baseline's (see bench/sound_baselines.py), the heading's error while it is ready,
the error over the published sigma, and the shares of the outputs that mislead, are not ready or are
wide (see bench/availability.py). A `!` marks a figure that is past its limit.
"""

from __future__ import annotations

import argparse
import importlib.util
import sys
from functools import partial

from bench.availability import shares
from bench.sound_scoring import HARM, WRONG_FOR, Score, show
from kf_ros.errors import InputError
from kf_ros.offline.parallel import workers

_COLUMNS = {  # and their limits
    "error, m": None,
    "raw, m": None,
    "ratio": HARM,
    "heading°": None,
    "20° off, s": WRONG_FOR,
    "over sigma": 2.5,  # a short run holds few draws of a slow error
    "mislead, %": 1.0,
    "ready at, s": None,
    "not ready, %": 2.0,
    "wide, %": 2.0,
}


def figures(run: Score) -> dict[str, float]:
    """One row of the table."""
    lost = shares([run.available])
    errors = run.position, run.baseline_position, run.ratio, run.heading, run.wrong_heading
    honesty = run.over_sigma, 100 * run.misleading
    waits = run.available.ready_after, 100 * lost["not ready"], 100 * lost["wide"]
    return dict(zip(_COLUMNS, (*errors, *honesty, *waits), strict=True))


def false_alarms(run: Score) -> list[str]:
    """The complaints, but for the true ones that the wheels slip and the IMU feels knocks."""
    return [c for c in run.complaints if not c.startswith("wheel.") and c != "imu.spikes"]


def harms(run: Score) -> list[str]:
    """The figures that are past their limits, and the false alarms."""
    values = figures(run)  # with NaN shares if the heading is never ready
    past = [name for name, limit in _COLUMNS.items() if limit and not values[name] <= limit]
    return past + false_alarms(run)


def main() -> int:
    """Gives 1 if a run failed to give a result."""
    if not importlib.util.find_spec("mujoco"):
        print("skipped, since mujoco is not installed")
        return 0
    from bench.slipping_robots import ROBOTS, Trial, judge

    parser = argparse.ArgumentParser(prog="python -m bench.slipping", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", default=list(ROBOTS), choices=ROBOTS, help="one run is shown in full")
    add("--seeds", type=int, nargs="+", default=[1, 2])
    add("--without", default="", choices=["imu", "wheel"], help="leave this sensor out")
    add("-j", "--jobs", type=int, default=2)
    given = parser.parse_args()
    names = [n for n in given.only if given.without != "wheel" or "gnss" in ROBOTS[n].kit.sensors]
    chosen = [Trial(name, seed) for name in names for seed in given.seeds]
    with workers(given.jobs) as pool:
        results = pool.run([partial(judge, trial, without=given.without) for trial in chosen])

    for name in dict.fromkeys(given.only):
        print(f"{name:14}{ROBOTS[name].about if name in names else 'left out: it has no fixes'}")
    print(f"\n{'':14}seed{''.join(f'{title:>12} ' for title in _COLUMNS)} findings")
    for trial, run in zip(chosen, results, strict=True):
        print(
            f"{trial.robot:14}{trial.seed:4}{run if isinstance(run, InputError) else _cells(run)}"
        )
    runs = [run for run in results if isinstance(run, Score)]
    if len(runs) == 1:
        show(runs[0])
    print(f"\nruns within every limit: {sum(not harms(run) for run in runs)} of {len(chosen)}")
    return int(len(runs) < len(chosen))


def _cells(run: Score) -> str:
    past = harms(run)
    cells = (f"{value:12.3g}{'!' if name in past else ' '}" for name, value in figures(run).items())
    return f"{''.join(cells)} {' '.join(c + '!' * (c in past) for c in run.complaints)}"


if __name__ == "__main__":
    sys.exit(main())
