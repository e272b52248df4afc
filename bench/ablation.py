"""What each feature of the inertial model wins and loses: it is switched off in turn.

Each figure is the error without the feature over the error with it, so above 1 the feature wins.
`recordings` is the drift in outages on real recordings, as in the league. `sound` is the position
error of simulated sound robots. Each has its geometric mean, and the case that loses most and wins
most by the feature. Only cases that a feature changes count towards its mean.
"""

from __future__ import annotations

import argparse
import contextlib
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from bench import league, recordings, sound, sound_trials
from kf_ros.errors import InputError
from kf_ros.models.geometry import ZERO
from kf_ros.offline import outages
from kf_ros.offline.parallel import workers

_MODEL = "kf_ros.models.inertial"
_SAME = 1e-3  # of the ratio


class Off(NamedTuple):
    """How a feature is switched off."""

    parameters: Mapping[str, Any] = {}
    replaced: Mapping[str, Any] = {}  # names in the source, and what takes their place
    needs: tuple[str, ...] = ()  # it changes only a case with one of these sensors


def _no_assumption(self: Any, state: Any, *_: Any) -> tuple[Any, None]:
    return state, None


def _nothing(*_: Any) -> tuple[()]:
    return ()


_FIXES, _POSITIONS = ("gnss",), ("gnss", "uwb", "map_pose")
_WHEELS, _ODOMETRY = ("wheel",), ("wheel", "relative_pose")
FEATURES = {
    "challengers": Off({}, {"kf_ros.estimator.integrity.monitor.ALARM": np.inf}),
    "motion_prior": Off({"inertial.motion_prior": False}, {}, _POSITIONS),
    "standstill": Off({"inertial.standstill": False}, {}, ("imu",)),
    "straight": Off({}, {f"{_MODEL}.sources.straight.Straight.propose": _no_assumption}, ("imu",)),
    "measured_noise": Off({"inertial.measure_noise": False}, {}, ("imu",)),
    "slow_error": Off({"gnss.correlation_time": 0.0}, {}, _FIXES),
    "wander": Off({}, {f"{_MODEL}.position_error._WANDER_PER_SCATTER": 0.0}, _POSITIONS),
    "steady_sigma": Off({}, {f"{_MODEL}.position_error._SIGMA_MEMORY": 1e-9}, _POSITIONS),
    "receiver_delay": Off({"gnss.delay_sigma": 0.0}, {}, _FIXES),
    "lever_arm": Off({}, {f"{_MODEL}.sources.receiver._LEVER_SIGMA": 0.0}, _FIXES),
    "patience": Off({}, {f"{_MODEL}.output.taken_back": lambda *_: ZERO}, _FIXES),
    "wheel_delay": Off({"wheel.delay_sigma": 0.0}, {}, _WHEELS),
    "turn_per_metre": Off({}, {f"{_MODEL}.sources.wheels.Wheels.bend_sigma": 0.0}, _WHEELS),
    "scrub": Off({}, {f"{_MODEL}.sources.scrub.SIGMAS": (0.0, 0.0)}),
    "reckoning": Off({}, {f"{_MODEL}.sources.wheels._UNCALIBRATED": np.inf}, _ODOMETRY),
    "held_scales": Off({}, {f"{_MODEL}.observability.Observer._held": _nothing}),
}


def has(feature: str, case: str | int) -> bool:
    """Whether a league row or a sound robot's seed has a sensor that the feature needs."""
    needs = FEATURES.get(feature, Off()).needs
    if isinstance(case, int):
        return not needs or not set(needs).isdisjoint(sound_trials.draw(case).kit.sensors)
    return not needs or not set(needs).isdisjoint(("imu", "gnss", *league.ROWS[case].aids))


def error(feature: str, case: str | int, patterns: int | None = None) -> float:
    """Of a league row or a sound robot's seed, without a feature. No name leaves all on."""
    off = FEATURES.get(feature, Off())
    with contextlib.ExitStack() as stack:
        for name, value in off.replaced.items():
            stack.enter_context(patch(name, value))
        if isinstance(case, int):
            trial = sound_trials.draw(case)
            return sound_trials.judge(trial, off.parameters, fewer=False).score.position
        row = league.ROWS[case]
        row = row._replace(firsts=row.firsts[:patterns])
        return outages.rms(league.score(row, off.parameters).each)


def summary(ratios: Mapping[str | int, float]) -> str:
    """The geometric mean of the ratios that are not 1, and the two extremes."""
    changed = {case: ratio for case, ratio in ratios.items() if abs(ratio - 1.0) > _SAME}
    if not changed:
        return "no change"
    mean = np.exp(np.mean(np.log(list(changed.values()))))
    low, high = min(changed, key=changed.__getitem__), max(changed, key=changed.__getitem__)
    ends = f"{changed[low]:.2f} ({low}) to {changed[high]:.2f} ({high})"
    return f"{mean:.2f} over {len(changed):3}, from {ends}"


def main() -> int:
    """Gives 1 if a run failed to give a result."""
    parser = argparse.ArgumentParser(
        "python -m bench.ablation", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--only", nargs="+", choices=FEATURES, default=list(FEATURES), metavar="NAME"
    )
    parser.add_argument("--rows", nargs="*", default=[""], metavar="TEXT", help="of the league")
    parser.add_argument("--patterns", type=int, default=4, help="of outages in each row")
    parser.add_argument("--runs", type=int, default=60, help="of sound robots")
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("-j", "--jobs", type=int, default=2)
    given = parser.parse_args()
    rows = [name for name in league.ROWS if any(text in name for text in given.rows)]
    if not recordings.RECORDINGS.is_dir():
        print(f"recordings: {recordings.ABSENT}")
        rows = []
    seeds = [trial.seed for trial in sound.trials(given.first, given.runs)]
    errors = {}
    with workers(given.jobs) as pool:
        for feature in ("", *given.only):
            cases = [case for case in (*rows, *seeds) if has(feature, case)]
            results = pool.run([partial(error, feature, case, given.patterns) for case in cases])
            if failures := [result for result in results if isinstance(result, InputError)]:
                print(f"{feature or 'with every feature'}: {failures[0]}")
                return 1
            errors[feature] = dict(zip(cases, results, strict=True))
            for title, group in (("recordings", rows), ("sound", seeds)) if feature else ():
                ratios = {c: errors[feature][c] / errors[""][c] for c in group if c in cases}
                print(f"{feature:16}{title:12}{summary(ratios)}", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
