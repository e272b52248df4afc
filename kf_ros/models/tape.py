"""Rows of numbers in a temporary file, for what would otherwise grow with a recording's length."""

from __future__ import annotations

import os
import tempfile
import weakref

import numpy as np

from kf_ros.errors import no_room_in_tmpdir
from kf_ros.settings.values import Array

_BUFFER = 1 << 18  # bytes that wait to be written


class Tape:
    """Rows of one width, added at the end and read in any order. The file goes when this does."""

    def __init__(self, width: int) -> None:
        self._width, self._rows = width, 0
        self._waiting = bytearray()
        with no_room_in_tmpdir("smooth"):
            self._file = tempfile.TemporaryFile(buffering=0, prefix="kf_ros-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._rows

    def append(self, rows: Array) -> int:
        """Add one row or several. Gives the index of the first."""
        first = self._rows
        self._rows += rows.size // self._width
        self._waiting += np.asarray(rows, float).tobytes()
        if len(self._waiting) > _BUFFER:
            self._flush()
        return first

    def read(self, first: int, count: int = 1) -> Array:
        """Up to `count` rows."""
        self._flush()
        size = 8 * self._width
        data = os.pread(self._file.fileno(), count * size, first * size)
        return np.frombuffer(data).reshape(-1, self._width)

    def _flush(self) -> None:
        while self._waiting:
            with no_room_in_tmpdir("smooth"):
                del self._waiting[: self._file.write(self._waiting)]
