"""Outages as branches of one run, so that none needs a replay from the start.

The process forks before each outage. The child goes on without the fixes and sends back its rows,
while the parent goes on with them. A fork copies any model exactly, a user's class included.
"""

from __future__ import annotations

import gc
import math
import os
import pickle
import signal
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NoReturn

from kf_ros.errors import InputError
from kf_ros.offline import outages, table
from kf_ros.offline.sources import Event
from kf_ros.offline.trace import Trace
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

_LEAD = 0.5  # s from the fork to the outage, for stamps that are ahead of the bag's clock

Run = Callable[[Iterable[Event]], Trace]


def branched(
    run: Run,
    events: Iterable[Event],
    settings: Settings,
    passes: Sequence[outages.Windows],
    spare_core: bool = False,
) -> tuple[Trace, dict[float, Array]]:
    """`run` over all `events`, and the rows within each outage, by its start.

    With a `spare_core`, each branch runs beside the parent, which otherwise waits for it.
    """
    branches = _Branches(events, settings, passes, spare_core)
    try:
        trace = run(branches.events())
        if branches.is_child:
            branches.send(trace.rows)
        branches.collect()
    except BaseException as error:
        if branches.is_child:
            branches.send(InputError(f"a replay with an outage failed: {error!r}"))
        branches.cancel()
        raise
    return trace, branches.rows


class _Branches:
    """The stream of events that forks, and the one child that is at work."""

    def __init__(
        self,
        events: Iterable[Event],
        settings: Settings,
        passes: Sequence[outages.Windows],
        spare_core: bool,
    ) -> None:
        self.rows: dict[float, Array] = {}
        self._source, self._ahead = iter(events), deque[Event]()
        self._settings, self._spare_core = settings, spare_core
        singles = (w._replace(starts=w.starts[[k]]) for w in passes for k in range(len(w.starts)))
        self._waiting = deque(sorted(singles, key=lambda outage: outage.starts[0]))
        self._span = 0.0, 0.0  # of the latest branch's outage
        self._pid: int | None = None  # of the child that is at work; 0 in that child
        self._pipe = -1

    @property
    def is_child(self) -> bool:
        """Whether this process is a branch."""
        return self._pid == 0

    def events(self) -> Iterator[Event]:
        """All events in the parent. In a child they end with its outage, and lack its fixes."""
        ahead, waiting = self._ahead, self._waiting
        while waiting and self._read_ahead(-math.inf):
            if ahead[0][0] < waiting[0].starts[0] - _LEAD:
                yield ahead.popleft()
                continue
            self._fork(outage := waiting.popleft())
            if self.is_child:
                yield from outages.withheld(ahead, self._settings, outage)
                return
        yield from ahead
        yield from self._source

    def _read_ahead(self, until: float) -> bool:
        """Buffer the events up to the first one after `until`. Returns whether there are any."""
        while not self._ahead or self._ahead[-1][0] <= until:
            if (event := next(self._source, None)) is None:
                break
            self._ahead.append(event)
        return bool(self._ahead)

    def _fork(self, outage: outages.Windows) -> None:
        self.collect()
        start = float(outage.starts[0])
        self._span = start, start + outage.length
        self._read_ahead(self._span[1])  # the child must not move the bag's file position
        reading, writing = os.pipe()
        with warnings.catch_warnings():
            # Python warns of locks that other threads hold. The child takes none.
            warnings.simplefilter("ignore", DeprecationWarning)
            self._pid = os.fork()
        self._pipe, other = (writing, reading) if self.is_child else (reading, writing)
        os.close(other)
        if self.is_child:
            gc.disable()  # a collection would copy every page, and run the parent's finalisers
        elif not self._spare_core:
            self.collect()

    def send(self, result: Array | InputError) -> NoReturn:
        """Hand the result to the parent, and end the child without any of the parent's clean-up."""
        try:
            if not isinstance(result, InputError):
                times = result[:, table.T]
                result = result[(times >= self._span[0]) & (times <= self._span[1])]
            with open(self._pipe, "wb") as pipe:
                pickle.dump(result, pipe)
        finally:
            os._exit(0)

    def collect(self) -> None:
        """Wait for the child that is at work, if any, and keep its rows."""
        if not self._pid:
            return
        result = InputError("a replay with an outage was killed, perhaps for lack of memory")
        cut_short = suppress(EOFError, pickle.UnpicklingError)
        with open(self._pipe, "rb", closefd=False) as pipe, cut_short:
            result = pickle.load(pipe)
        self.cancel()
        if isinstance(result, InputError):
            raise result
        self.rows[self._span[0]] = result

    def cancel(self) -> None:
        """End the child, if there is one."""
        if pid := self._pid:
            self._pid = None
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
            os.close(self._pipe)
