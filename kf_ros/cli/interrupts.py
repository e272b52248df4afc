"""Ctrl-C and SIGTERM as a `KeyboardInterrupt` that reaches the command's clean-up.

Python raises the exception wherever the main thread happens to be, and it does not survive
everywhere. An extension module that is loading turns it into an `ImportError`, and a finaliser or
a weak reference's callback prints it and carries on. In both cases the signal is repeated shortly.
"""

from __future__ import annotations

import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_RETRY = 0.02  # s


class _Interrupt(KeyboardInterrupt):
    """Once the base class has passed through `exec`, Python exits by SIGINT, caught or not."""


@contextmanager
def interruptible() -> Iterator[None]:
    """Within the block, either signal raises `KeyboardInterrupt`, unless the caller ignores it."""
    timers: list[threading.Timer] = []
    this_thread, outer_hook = threading.get_ident(), sys.unraisablehook
    outer_imports = _imports_under_way(sys._getframe())

    def repeat() -> None:
        timers.append(threading.Timer(_RETRY, signal.pthread_kill, (this_thread, signal.SIGTERM)))
        timers[-1].start()

    def on_signal(_: int, frame: FrameType | None) -> None:
        if _imports_under_way(frame) <= outer_imports:
            raise _Interrupt
        repeat()

    def on_unraisable(unraisable: sys.UnraisableHookArgs) -> None:
        if isinstance(unraisable.exc_value, _Interrupt):
            repeat()
        else:
            outer_hook(unraisable)

    # A shell starts its background jobs with SIGINT ignored.
    numbers = [signal.SIGTERM] + [signal.SIGINT] * (
        signal.getsignal(signal.SIGINT) != signal.SIG_IGN
    )
    handlers = {number: signal.signal(number, on_signal) for number in numbers}
    sys.unraisablehook = on_unraisable
    try:
        yield
    finally:
        for timer in timers:
            timer.cancel()
            timer.join()
        sys.unraisablehook = outer_hook
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _imports_under_way(frame: FrameType | None) -> int:
    """The number of the import machinery's frames on the stack."""
    stack = traceback.walk_stack(frame) if frame else ()
    return sum(f.f_code.co_filename.startswith("<frozen importlib") for f, _ in stack)
