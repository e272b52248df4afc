"""The campaign of sound robots: is the filter ever worse than no filter, or than a sensor less?

A seed draws a simulated vehicle and its route, a set of sensors, their ordinary imperfections and a
moment to start. No sensor fails. The horizontal RMS error is compared with the baseline's, which
is the latest raw position, or dead reckoning (see bench/sound_baselines.py), and with that of the
same run without one sensor. `harmed` and `by a sensor` count the runs with over 1.25 times those
errors. `clearly` leaves out the ones that lose by under 2 cm or, in dead reckoning, by under 0.2 %
of the way: there luck decides between two equally good estimates.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count, islice

import numpy as np

from bench.availability import shares, waiting
from bench.judging import judge_all
from bench.sound_kits import Flaws
from bench.sound_scoring import HARM, WRONG_FOR, Score, show
from bench.sound_tracks import VEHICLES
from bench.sound_trials import SETUPS, Outcome, Trial, draw, judge
from kf_ros.errors import InputError
from kf_ros.offline.parallel import workers

_WORST = 12  # runs listed
_TIE, _TIE_OF_THE_WAY = 0.02, 0.002  # m, and share


def trials(first: int, runs: int, on: str = "") -> list[Trial]:
    """The first `runs` from the seed `first` on; with `on`, of that vehicle or set of sensors."""
    if on not in ("", *VEHICLES, *SETUPS):
        raise InputError(f"no vehicle or set of sensors is called {on!r}")
    return list(
        islice((t for t in map(draw, count(first)) if on in ("", t.vehicle, t.setup)), runs)
    )


def figures(outcomes: Sequence[Outcome]) -> dict[str, float]:
    """Shares from 0 to 1, of the runs or for the last two of the outputs; NaN if there are none."""
    scores = [o.score for o in outcomes]
    pairs = [(o.score, o.fewer.position) for o in outcomes if o.fewer]
    return {
        "harmed": _mean([s.ratio > HARM for s in scores]),
        "clearly": _mean([_clearly_worse(s, s.baseline_position) for s in scores]),
        "by a sensor": _mean([s.position > HARM * fewer for s, fewer in pairs]),
        "clearly so": _mean([_clearly_worse(s, fewer) for s, fewer in pairs]),
        "heading off": _mean([s.wrong_heading > WRONG_FOR for s in scores]),
        "findings": _mean([bool(s.complaints) for s in scores]),
        "misleading": _mean([s.misleading for s in scores]),
        "unavailable": shares([s.available for s in scores])["either"],
    }


def report(outcomes: Sequence[Outcome]) -> None:
    """Print the tables, the worst runs and the figures beside their targets."""
    titles = "".join(f"{name:>12}" for name in figures([]))
    print(f"{'%':24}{'runs':>5}{titles}{'median ratio':>14}")
    _row("all", outcomes)
    groups: dict[str, dict[str, Callable[[Trial], bool]]] = {
        "By sensors": {name: lambda t, name=name: t.setup == name for name in SETUPS},
        "By vehicle": {name: lambda t, name=name: t.vehicle == name for name in VEHICLES},
        "By start": {"at rest": lambda t: not t.start, "at any moment": lambda t: t.start > 0},
        "By imperfection": {
            name: lambda t, name=name: getattr(t.kit.flaws, name) > 0 for name in Flaws._fields
        },
    }
    for title, members in groups.items():
        print(f"\n{title}")
        for name, belongs in members.items():
            _row(name, [o for o in outcomes if belongs(o.trial)])

    print("\nThe worst runs beside their baselines, by seed")
    for o in _worst(outcomes, lambda o: o.score.ratio, HARM):
        raw = f"{o.score.baseline_position:.2f} raw"
        print(f"{o.trial.seed:6} {o.score.position:7.2f} m, {raw}: {o.trial}")
    print("\nThe worst runs beside a sensor less")
    for o in _worst(outcomes, lambda o: o.over_fewer, HARM):
        less = f"{o.fewer.position:.2f} without {o.trial.spare}"
        print(f"{o.trial.seed:6} {o.score.position:7.2f} m, {less}: {o.trial}")
    print("\nRuns that are ready over a wrong heading")
    for o in _worst(outcomes, lambda o: o.score.wrong_heading, WRONG_FOR):
        print(f"{o.trial.seed:6} {o.score.wrong_heading:7.1f} s: {o.trial}")
    print("\nWarnings and faults, with their seeds")
    for code in sorted({code for o in outcomes for code in o.score.complaints}):
        seeds = [o.trial.seed for o in outcomes if code in o.score.complaints]
        print(f"{code:32}{len(seeds):4}:", *seeds[:_WORST])

    total = figures(outcomes)
    print(f"\nfirst ready: {waiting([o.score.available for o in outcomes])}")
    print(f"over {HARM} times the baseline's error: {total['harmed']:.1%} (target: at most 2%)")
    print(f"over {HARM} times the error with a sensor less: {total['by a sensor']:.1%}")
    print(f"ready for over 2 s and 20° off: {total['heading off']:.1%} (target: at most 1%)")


def _clearly_worse(run: Score, other: float) -> bool:
    tie = max(_TIE, run.reckons * _TIE_OF_THE_WAY * run.way)
    return run.position > max(HARM * other, other + tie)


def _mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if values else math.nan


def _row(name: str, group: Sequence[Outcome]) -> None:
    if group:
        values = figures(group).values()
        cells = "".join(f"{'-':>12}" if math.isnan(v) else f"{100 * v:12.1f}" for v in values)
        print(f"{name:24}{len(group):5}{cells}{np.median([o.score.ratio for o in group]):14.2f}")


def _worst(
    outcomes: Sequence[Outcome], figure: Callable[[Outcome], float], limit: float
) -> list[Outcome]:
    return sorted((o for o in outcomes if figure(o) > limit), key=figure, reverse=True)[:_WORST]


def main() -> int:
    """Gives 1 if a run failed to give a result."""
    parser = argparse.ArgumentParser(prog="python -m bench.sound", description=__doc__)
    add = parser.add_argument
    add("--runs", type=int, default=300)
    add("--first", type=int, default=0, metavar="SEED")
    add("--on", default="", choices=[*VEHICLES, *SETUPS], help="one vehicle, or set of sensors")
    add("--seed", type=int, help="one run, with its findings and its error over time")
    add("--baseline-only", action="store_true", help="leave out the runs with a sensor less")
    add("-j", "--jobs", type=int, default=2)
    given = parser.parse_args()
    if min(given.first, given.runs, given.seed or 0) < 0:
        parser.error("seeds and --runs must not be negative")
    run = partial(judge, fewer=not given.baseline_only)
    if given.seed is not None:
        outcome = run(draw(given.seed))
        print(f"{given.seed}: {outcome.trial}")
        show(outcome.score)
        if outcome.fewer:
            print(f"without {outcome.trial.spare}: position {outcome.fewer.position:.3f} m")
        return 0
    chosen = trials(given.first, given.runs, given.on)
    with workers(given.jobs) as pool:
        return int(not judge_all(pool, run, chosen, report))


if __name__ == "__main__":
    sys.exit(main())
