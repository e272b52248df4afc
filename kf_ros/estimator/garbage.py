"""Keep Python's garbage collector from stalling a tick.

The filter's history is a hundred thousand small objects, which come and go without forming cycles.
Left alone, the collector now and then walks them all, for about 50 ms.
"""

from __future__ import annotations

import gc

_COLLECT_EVERY = 30_000  # new objects; more than come between two sweeps
_NEVER = 2**30


def take_over() -> None:
    """Leave what exists now alone for good, and older objects to `sweep`."""
    gc.freeze()
    gc.set_threshold(_COLLECT_EVERY, _NEVER)


def sweep(everything: bool = False) -> None:
    """Look at the objects that are new since the last sweep, about once a second."""
    gc.collect(2 if everything else 0)
