"""Judge a campaign's trials on several cores, and report them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from kf_ros.errors import InputError
from kf_ros.offline.parallel import Workers
from kf_ros.offline.progress import progress_bar


def judge_all(
    pool: Workers,
    judge: Callable[[Any], Any],
    trials: Sequence[Any],
    report: Callable[[Sequence[Any]], None],
) -> bool:
    """Report the outcomes, and name each trial that gave none. True if all gave one."""
    with progress_bar("runs") as progress:
        results = pool.run([partial(judge, trial) for trial in trials], progress)
    if outcomes := [result for result in results if not isinstance(result, InputError)]:
        report(outcomes)
    for trial, result in zip(trials, results, strict=True):
        if isinstance(result, InputError):
            print(f"{trial.seed}: {trial}: {result}")
    return len(outcomes) == len(trials)
