"""The one place where work is spread: over local processes, or over a Dask cluster."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from kf_ros.errors import InputError
from kf_ros.offline.progress import Progress, no_progress, progress_bar

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")
_CONNECT_TIMEOUT = 10.0  # s


class Workers:
    """Runs tasks that can be pickled. With no executor they run here, one after another."""

    def __init__(self, executor: Executor | None = None) -> None:
        self._executor = executor

    def run(
        self, tasks: Sequence[Callable[[], T]], progress: Progress = no_progress
    ) -> list[T | InputError]:
        """Each task's result in order, or why it has none. A failure spares the other tasks."""
        if self._executor is None:
            pending: Sequence[Callable[[], T]] = tasks
        elif type(self._executor).__module__.startswith("concurrent"):
            pending = [self._executor.submit(_interruptible, task).result for task in tasks]
        else:
            pending = [self._executor.submit(task).result for task in tasks]
        results: list[T | InputError] = []
        for result in pending:
            try:
                results.append(result())
            except InputError as error:
                results.append(error)
            except Exception as error:
                results.append(InputError(f"failed with {type(error).__name__}: {error}"))
            progress(len(results) / len(tasks))
        return results


@contextmanager
def workers(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """`jobs` local processes (None: one a core), or the Dask cluster at `scheduler`."""
    if scheduler:
        with _cluster(scheduler) as executor:
            yield Workers(executor)
    elif (jobs := jobs or _cores()) == 1:
        yield Workers()
    else:
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context

        quiet = (signal.SIGINT, signal.SIG_IGN)
        pool = ProcessPoolExecutor(jobs, get_context("spawn"), signal.signal, quiet)
        try:
            yield Workers(pool)
        finally:
            pool.shutdown(cancel_futures=True)


def over_bags(
    tasks: Sequence[Callable[..., T]], jobs: int | None, scheduler: str | None
) -> list[T | InputError]:
    """Run one task for each bag, with a progress bar. A task takes the keyword `progress`."""
    if len(tasks) == 1 and not scheduler:
        with progress_bar("replaying") as progress:
            return [tasks[0](progress=progress)]
    with workers(jobs, scheduler) as pool, progress_bar(f"{len(tasks)} bags") as progress:
        return pool.run(tasks, progress)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_TIMEOUT)
        except TimeoutError as error:
            raise InputError(f"the Dask scheduler at {address} has no workers") from error
        yield client.get_executor(pure=False)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _interruptible(task: Callable[[], T]) -> T:
    """Run a task that Ctrl-C may end. An idle worker ignores Ctrl-C, and prints no traceback."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return task()
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
