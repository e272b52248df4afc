"""One process's claim on a file that is replaced by renaming. This file imports without ROS."""

from __future__ import annotations

import fcntl
import os
import random
import struct
import time
import zlib
from pathlib import Path

_FLOCK = struct.Struct("hhqqi4x")  # Linux's: type, whence, start, length and process


class FileClaim:
    """A lock on one byte of the file's folder, which the file's name chooses.

    The file cannot carry the lock, since each save puts a new one in its place, and a lock file
    would be left behind by a power cut. This lock ends with the process, however that ends.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._folder: int | None = None  # its descriptor, while the claim is held

    def acquire(self, patience: float = 0.0) -> bool:
        """False if another holds the claim for all of `patience` seconds.

        Where no lock can be had, such as in a folder that does not exist yet, that is True.
        """
        deadline = time.monotonic() + patience
        try:
            while self._folder is None and not self._lock():
                if time.monotonic() >= deadline:
                    return False
                time.sleep(random.uniform(0.02, 0.1))  # two that start together both give way
        except (OSError, AttributeError):  # the latter off Linux
            pass
        return True

    def release(self) -> None:
        """Give the claim up."""
        if self._folder is not None:
            os.close(self._folder)
            self._folder = None

    def _lock(self) -> bool:
        """A folder takes only shared locks: take one, and ask whether there are others."""
        path = Path(os.path.realpath(self._path))
        byte = (os.SEEK_SET, zlib.crc32(os.fsencode(path.name)), 1, 0)
        folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.fcntl(folder, fcntl.F_OFD_SETLK, _FLOCK.pack(fcntl.F_RDLCK, *byte))
            other = fcntl.fcntl(folder, fcntl.F_OFD_GETLK, _FLOCK.pack(fcntl.F_WRLCK, *byte))
            if _FLOCK.unpack(other)[0] == fcntl.F_UNLCK:
                self._folder = folder
        finally:
            if self._folder is None:
                os.close(folder)
        return self._folder is not None
