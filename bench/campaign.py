"""The fault campaign: random faults in random sensors, simulated and put into real recordings.

Each run has a twin without its fault. A sensor is accused if it gets a warning or a fault that the
twin lacks: the culprit is then `named`, and any other sensor `blamed`. An output is misleading if
it is over 5 sigma off in x, y, z or heading: from the truth, or in a recording from the twin, with
the sigmas of both. Faults that no filter could see are reported apart.
`less unseen` is `misleading` without the outputs from before such a fault comes into sight.

Availability is counted from the first `heading_ready`: the share of outputs without it, and of
those that are wide, with a horizontal sigma over three times what the latest sound fix states.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from bench import campaign_wheels, recordings
from bench.availability import Availability, shares, waiting
from bench.campaign_faults import KINDS, QUANTITIES
from bench.campaign_scoring import FREQUENCY, Outcome, judge
from bench.campaign_trials import Stretch, Trial, draw
from bench.judging import judge_all
from kf_ros.offline.parallel import workers
from kf_ros.settings.values import Array

_WORST = 12  # runs listed
_SEEDS_PER_RUN = 2000  # searched for a run that passes the filters
_PERIOD = 2.0  # s between the lines of one run's errors


def trials(
    first: int, runs: int, sensors: Sequence[str] = (), kinds: Sequence[str] = (), on: str = ""
) -> Iterator[Trial]:
    """The first `runs` from the seed `first` on that pass the filters, and whose data is here."""

    def is_wanted(trial: Trial) -> bool:
        fault, recorded = trial.fault, isinstance(trial.source, Stretch)
        return (
            (not recorded or recordings.RECORDINGS.is_dir())
            and on in ("", trial.vehicle, "real" if recorded else "simulated")
            and (not sensors or bool(fault and {fault.quantity, fault.sensor} & set(sensors)))
            and (not kinds or (fault.kind if fault else "none") in kinds)
        )

    return islice(filter(is_wanted, map(draw, range(first, first + runs * _SEEDS_PER_RUN))), runs)


def in_sight(outcome: Outcome) -> bool:
    """The run has no fault, or one that a filter could see."""
    return not (outcome.sight and outcome.sight.reason)


def figures(outcomes: Sequence[Outcome]) -> dict[str, float]:
    """Shares from 0 to 1; NaN where there is nothing to count."""
    faulty = [o for o in outcomes if o.trial.fault]
    # A recording without a fault is its own reference, and so is never misleading.
    scored = [o for o in outcomes if o.trial.fault or not isinstance(o.trial.source, Stretch)]
    outputs = sum(len(o.t) + o.missing for o in outcomes)
    return {
        "named": _share([o.named] for o in faulty),
        "blamed": _share([bool(o.blamed)] for o in faulty),
        "misleading": _share(o.misleading for o in scored),
        "since onset": _share(o.misleading[o.t >= o.trial.fault.onset] for o in faulty),
        "less unseen": _share(o.misleading & ~_unseen(o) for o in scored),
        "no output": sum(o.missing for o in outcomes) / outputs if outputs else math.nan,
    }


def report(outcomes: Sequence[Outcome]) -> None:
    """Print the tables, the worst runs and the figures beside their targets."""
    seen = [o for o in outcomes if in_sight(o)]
    print(f"{'%':34}{'runs':>5}" + "".join(f"{name:>14}" for name in figures([])))
    _rows(outcomes, lambda o: "all, those out of sight included")
    _rows(seen, lambda o: "all in sight")
    _rows(seen, lambda o: "real" if isinstance(o.trial.source, Stretch) else "simulated")
    _rows(seen, lambda o: "two sensors" if len(o.trial.sensors) == 2 else "three sensors or more")
    _rows(seen, lambda o: o.trial.vehicle, "By vehicle")
    _rows(seen, lambda o: o.trial.fault.quantity if o.trial.fault else "no fault", "By sensor")
    _rows(seen, lambda o: o.trial.fault.kind if o.trial.fault else "no fault", "By kind")
    for reason, group in _grouped(outcomes, lambda o: o.sight.reason if o.sight else "").items():
        if reason:
            title = f"Out of sight: {reason} (seeds {_seeds(group)})"
            _rows(group, lambda o: f"{o.trial.fault.quantity} {o.trial.fault.kind}", title)

    print("\nThe most misleading runs, by seed")
    for o in sorted(seen, key=lambda o: -o.misleading.sum())[:_WORST]:
        if o.misleading.any():
            print(f"{o.trial.seed:6} {o.misleading.mean():4.0%}  {o.trial}")
    print("\nRuns that blame a sound sensor")
    for o in (o for o in seen if o.blamed):
        accused = [f for f in o.findings if f["new"] and f["sensor"] in o.blamed]
        codes = " ".join(f"{f['sensor']}.{f['code']}" for f in accused)
        print(f"{o.trial.seed:6}  {o.trial} -> {codes}")

    twins = list({(o.trial.source, o.trial.sensors): o for o in outcomes}.values())
    _report_availability(outcomes, twins)
    excluding = [o for o in twins if o.twin_excluded]
    total = figures(seen)
    print(f"\nmisleading outputs: {total['misleading']:.2%} (target: at most 1.2%; goal: 0.1%)")
    print(f"  less those before the fault came into sight: {total['less unseen']:.2%}")
    print(f"faults that name a sound sensor: {total['blamed']:.1%} (target: at most 3.5%)")
    print(f"faults that name their culprit: {total['named']:.1%} (goal: 95%)")
    for name, group in (("runs with no fault", _fault_free(outcomes)), ("all twins", twins)):
        lost = shares([o.twin_available for o in group])["either"]
        print(f"wide or not ready, {name}: {lost:.2%} (target: under 2%)")
    print(
        f"fault-free runs with nothing excluded: {1 - len(excluding) / len(twins):.1%} of"
        f" {len(twins)} (target: 95%); not the twins of: {_seeds(excluding) or 'none'}"
    )


def show(outcome: Outcome) -> None:
    """Print one run: its findings, and its worst error in each few seconds."""
    print(f"{outcome.trial.seed}: {outcome.trial}")
    if seen := outcome.sight:
        visible = f"an ideal observer sees it at {seen.seen_at:.1f} s"
        print(f"out of sight: {seen.reason}" if seen.reason else visible)
    for f in outcome.findings:
        span = f"{f['first_s']:.0f} to {f['last_s']:.0f} s{', not in the twin' * f['new']}"
        print(f"{f['level']} {f['sensor']}.{f['code']}, {span}: {f['advice']}")
    print(f"{'s':>4}" + "".join(f"{c:>10}{'sigma':>8}" for c in ("x", "y", "z", "heading°")))
    units, step = [1.0, 1.0, 1.0, math.degrees(1.0)], round(_PERIOD * FREQUENCY)
    excess, misleading = np.abs(outcome.error / outcome.sigma).max(axis=1), outcome.misleading
    for first in range(0, len(outcome.t), step):
        i = first + np.argmax(excess[first : first + step])
        pairs = zip(outcome.error[i] * units, outcome.sigma[i] * units, strict=True)
        cells = "".join(f"{error:10.2f}{sigma:8.2f}" for error, sigma in pairs)
        print(f"{outcome.t[i]:4.0f}{cells}{'  misleading' * int(misleading[i])}")
    print(", ".join(f"{name} {value:.1%}" for name, value in figures([outcome]).items()))
    for name, run in (("no fault", outcome.twin_available), ("after it", outcome.available_after)):
        if run.outputs:
            lost = ", ".join(f"{what} {share:.1%}" for what, share in shares([run]).items())
            print(f"{name}: {lost}; first ready after {run.ready_after:.1f} s")


def _report_availability(outcomes: Sequence[Outcome], twins: Sequence[Outcome]) -> None:
    def row(name: str, runs: Sequence[Availability], wait: bool = True) -> None:
        cells = f"{name:34}{len(runs):5}{_cells(shares(runs))}"
        print(f"{cells}   {waiting(runs)}" if wait else cells)

    titles = "".join(f"{name:>14}" for name in shares([]))
    print(f"\n{'Availability, %':34}{'runs':>5}{titles}   first ready")
    row("runs with no fault", [o.twin_available for o in _fault_free(outcomes)])
    row("all twins", [o.twin_available for o in twins])
    for vehicle, group in _grouped(twins, lambda o: o.trial.vehicle).items():
        row(f"  {vehicle}", [o.twin_available for o in group])
    ended = [o for o in outcomes if o.available_after.outputs]
    row("after a fault has ended", [o.available_after for o in ended], wait=False)
    for quantity, group in _grouped(ended, lambda o: o.trial.fault.quantity).items():
        row(f"  {quantity}", [o.available_after for o in group], wait=False)

    for title, runs in (
        ("twins", [(o.twin_available, o.trial._replace(fault=None)) for o in twins]),
        ("runs after their fault", [(o.available_after, o.trial) for o in ended]),
    ):
        print(f"\nThe least available {title}, by seed")
        for run, trial in sorted(runs, key=lambda pair: -pair[0].either)[:_WORST]:
            if run.either:
                print(f"{trial.seed:6} {run.either / run.outputs:4.0%}  {trial}")


def _fault_free(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return [o for o in outcomes if not o.trial.fault]


def _unseen(outcome: Outcome) -> Array:
    """For each output, whether it came before even the ideal observer could see the fault."""
    fault, seen = outcome.trial.fault, outcome.sight
    first, last = (fault.onset, seen.seen_at) if fault and seen else (0.0, 0.0)
    return (first <= outcome.t) & (outcome.t < last)


def _share(groups: Iterable[Sequence[bool]]) -> float:
    flags = np.concatenate([[], *groups])
    return float(flags.mean()) if len(flags) else math.nan


def _seeds(outcomes: Sequence[Outcome]) -> str:
    return " ".join(str(o.trial.seed) for o in outcomes)


def _grouped(
    outcomes: Sequence[Outcome], label: Callable[[Outcome], str]
) -> dict[str, list[Outcome]]:
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[label(outcome)].append(outcome)
    return dict(sorted(groups.items()))


def _rows(outcomes: Sequence[Outcome], label: Callable[[Outcome], str], title: str = "") -> None:
    if title:
        print(f"\n{title}")
    for name, group in _grouped(outcomes, label).items():
        print(f"{name:34}{len(group):5}{_cells(figures(group))}")


def _cells(values: dict[str, float]) -> str:
    return "".join(f"{'-':>14}" if math.isnan(v) else f"{100 * v:14.1f}" for v in values.values())


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.campaign", description=__doc__)
    add = parser.add_argument
    add("--runs", type=int, default=300, help="0 leaves only the lying wheels")
    add("--first", type=int, default=0, metavar="SEED")
    add("--sensor", nargs="+", default=[], choices=["imu", *QUANTITIES], help="only its faults")
    add("--kind", nargs="+", default=[], choices=[*KINDS, "none"], help="only such faults")
    add("--on", default="", metavar="VEHICLE", help="only simulated, real, or one vehicle")
    add("--known-delay", action="store_true", help="state the simulated receivers' delay")
    add("--seed", type=int, help="one run, with its findings and its error over time")
    add("--twin", action="store_true", help="with --seed: that run without its fault")
    add("--no-wheels", action="store_true", help="leave out the lying wheels, as any filter does")
    add("-j", "--jobs", type=int, default=2)
    return parser.parse_args()


def main() -> int:
    """Gives 1 if a run failed to give a result."""
    given = _arguments()
    judged = partial(judge, known_delay=given.known_delay)
    if given.seed is not None:
        trial = draw(given.seed)
        show(judged(trial._replace(fault=None) if given.twin else trial))
        return 0
    if not (have_recordings := recordings.RECORDINGS.is_dir()):
        print(f"real recordings: {recordings.ABSENT}")
    chosen = list(trials(given.first, given.runs, given.sensor, given.kind, given.on))
    with workers(given.jobs) as pool:
        failed = not judge_all(pool, judged, chosen, report)
        if have_recordings and not (given.no_wheels or given.sensor or given.kind or given.on):
            failed |= not campaign_wheels.report(pool)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
