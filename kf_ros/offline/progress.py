"""A progress bar on a terminal, and nothing in a log."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[float], None]  # takes the share of the work that is done
_STEPS = 200


def no_progress(share: float) -> None:
    """A `Progress` that shows nothing."""


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """The progress of a step that takes the whole from `start` to `end`."""
    return lambda share: progress(start + share * (end - start))


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar that goes away when the block ends, so that a failure stays one line."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=_STEPS, desc=label, leave=False, bar_format=layout) as bar:

        def advance(share: float) -> None:
            if (steps := int(min(share, 1.0) * _STEPS) - bar.n) > 0:
                bar.update(steps)

        yield advance
