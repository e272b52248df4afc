"""Fit the prices of the faults, on the fault campaign and on sound robots together.

The rows of one source move together: their price to begin by a number of nats, and their price for
each second by a factor. Each round tries one random step of a few sources, and its opposite. A step
is kept if it lowers the loss on the chosen seeds. The result is then reported on other seeds beside
today's prices, and printed as a table. Nothing is written.

The loss is the sum of these percentages, each over the figure that it is held to:
misleading outputs, faults that blame a sound sensor, faults whose culprit is not named, and the
unavailable time and the false alarms of sound robots.
"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from bench import campaign, campaign_scoring, slipping, slipping_robots, sound, sound_trials
from bench.availability import shares
from kf_ros.errors import InputError
from kf_ros.models.faults import Fault, Price
from kf_ros.models.inertial.sources import Source
from kf_ros.offline.parallel import workers

_HELD_TO = {"misleading": 1.2, "blamed": 3.5, "unnamed": 50.0, "unavailable": 2.0, "alarms": 3.5}
_STEP = (2.0, 1.5)  # nats to begin, and the factor for each second
_MOVED = 3  # sources in one step
_LEAST = 2.0  # nats to begin
_SLIPPING = 60.0  # s of each robot in the physics engine


class Change(NamedTuple):
    """Of all the rows of one source."""

    nats: float = 0.0
    factor: float = 1.0

    def of(self, fault: Fault) -> Fault:
        """A row with the changed price."""
        begin, per_second = fault.price
        price = Price(max(begin + self.nats, _LEAST), per_second * self.factor)
        return dataclasses.replace(fault, price=price)


Changes = Mapping[str, Change]  # by the name of the source's class


def priced(kind: type[Source] = Source) -> dict[str, type[Source]]:
    """The sources that declare faults, by their names."""
    found = {kind.__name__: kind} if vars(kind).get("faults") else {}
    for subclass in kind.__subclasses__():
        found |= priced(subclass)
    return found


@contextlib.contextmanager
def changed(changes: Changes) -> Iterator[None]:
    """Estimators that are made meanwhile have these prices."""
    with contextlib.ExitStack() as stack:
        for name, change in changes.items():
            kind = priced()[name]
            stack.enter_context(patch.object(kind, "faults", tuple(map(change.of, kind.faults))))
        yield


def _run(changes: Changes, trial: Any) -> Any:
    with changed(changes):
        if isinstance(trial, slipping_robots.Trial):
            return slipping_robots.judge(trial)
        if isinstance(trial, sound_trials.Trial):
            return sound_trials.judge(trial, fewer=False).score
        return campaign_scoring.judge(trial)


def _trials(first: int, runs: int) -> list[Any]:
    """Simulated faults, half as many sound robots, and one in six of the robots that slip."""
    robots = [*slipping_robots.ROBOTS][: runs // 6]
    return [
        *campaign.trials(first, runs, on="simulated"),
        *sound.trials(first, runs // 2),
        *(slipping_robots.Trial(robot, first, _SLIPPING) for robot in robots),
    ]


def figures(results: Sequence[Any]) -> dict[str, float]:
    """The percentages of the loss."""
    faulty = [r for r in results if isinstance(r, campaign_scoring.Outcome)]
    sounds = [r for r in results if not isinstance(r, campaign_scoring.Outcome | InputError)]
    seen = campaign.figures([outcome for outcome in faulty if campaign.in_sight(outcome)])
    values = {
        "misleading": seen["misleading"],
        "blamed": seen["blamed"],
        "unnamed": 1.0 - seen["named"],
        "unavailable": shares([score.available for score in sounds])["either"],
        "alarms": float(np.mean([bool(slipping.false_alarms(score)) for score in sounds])),
    }
    return {name: 100.0 * value for name, value in values.items()}


def loss(values: Mapping[str, float]) -> float:
    """The weighted sum of `figures`."""
    return sum(values[name] / limit for name, limit in _HELD_TO.items())


def stepped(changes: Changes, signs: Mapping[str, tuple[int, int]], direction: int) -> Changes:
    """`changes` after one step of some sources."""
    result = dict(changes)
    for name, (begin, per_second) in signs.items():
        nats, factor = result.get(name, Change())
        result[name] = Change(
            nats + direction * begin * _STEP[0], factor * _STEP[1] ** (direction * per_second)
        )
    return result


def _line(title: str, values: Mapping[str, float]) -> None:
    cells = "".join(f"{values[name]:13.2f}" for name in _HELD_TO)
    print(f"{title:24}{cells}{loss(values):8.2f}", flush=True)


def main() -> int:
    """Prints the fit."""
    parser = argparse.ArgumentParser(
        "python -m bench.prices", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=60, help="of the fault campaign, in each set")
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="to choose on")
    parser.add_argument("--report-on", type=int, default=1000, metavar="SEED")
    parser.add_argument("-j", "--jobs", type=int, default=2)
    given = parser.parse_args()
    random, names = np.random.default_rng(given.first), sorted(priced())
    print(f"{'%':24}" + "".join(f"{name:>13}" for name in _HELD_TO) + f"{'loss':>8}")
    with workers(given.jobs) as pool:

        def measured(title: str, changes: Changes, first: int) -> float:
            jobs = [partial(_run, changes, trial) for trial in _trials(first, given.runs)]
            _line(title, values := figures(pool.run(jobs)))
            return loss(values)

        best: Changes = {}
        least = measured("today's", best, given.first)
        for count in range(1, given.rounds + 1):
            moved = random.choice(names, _MOVED, replace=False).tolist()
            signs = {name: tuple(random.choice([-1, 1], 2).tolist()) for name in moved}
            for direction in (1, -1):
                step = stepped(best, signs, direction)
                if (value := measured(f"round {count}", step, given.first)) < least:
                    best, least = step, value
                    break
        measured("today's, other seeds", {}, given.report_on)
        measured("fitted, other seeds", best, given.report_on)
    print(f"\n{'source':18}{'fault':18}{'begin':>7}{'a second':>10}")
    for name in names:
        for fault in map(best.get(name, Change()).of, priced()[name].faults):
            mark = "  changed" * (name in best)
            print(f"{name:18}{fault.name:18}{fault.price[0]:7.1f}{fault.price[1]:10.2f}{mark}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
