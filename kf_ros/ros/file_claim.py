"""One process's claim on a file that is replaced by renaming. This file imports without ROS."""

from __future__ import annotations

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path


class FileClaim:
    """A lock on `NAME.lock` beside the file, which ends with the process at the latest.

    The file itself cannot carry the lock, since each save puts a new file in its place.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._held: tuple[Path, int] | None = None  # the lock's file, and its descriptor

    def acquire(self, patience: float = 0.0) -> bool:
        """False if another holds the claim for all of `patience` seconds.

        Where no lock can be made, such as in a folder that does not exist yet, that is True.
        """
        deadline = time.monotonic() + patience
        while self._held is None:
            try:
                self._lock()
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    return False
                time.sleep(0.05)
            except OSError:
                break
        return True

    def release(self) -> None:
        """Give the claim up, and leave no file behind."""
        if self._held:
            (lock, descriptor), self._held = self._held, None
            with suppress(OSError):
                lock.unlink()
            os.close(descriptor)

    def _lock(self) -> None:
        lock = Path(f"{os.path.realpath(self._path)}.lock")
        descriptor = os.open(lock, os.O_RDONLY | os.O_CREAT | os.O_NONBLOCK, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # Its last holder may have removed it between the opening and the locking.
            if lock.exists() and os.path.samestat(lock.stat(), os.fstat(descriptor)):
                self._held = (lock, descriptor)
        finally:
            if self._held is None:
                os.close(descriptor)
