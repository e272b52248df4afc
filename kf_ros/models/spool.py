"""What must be kept of a whole recording, in a temporary file and not in memory."""

from __future__ import annotations

import os
import pickle
import tempfile
import weakref
from typing import Any

from kf_ros.errors import no_room_in_tmpdir


class Spool:
    """Objects, added at the end and read in any order. The file has no name, and goes with it."""

    def __init__(self, task: str = "smooth") -> None:
        """`task` is named if there is no room for it."""
        self._task = task
        with no_room_in_tmpdir(task):
            # Unbuffered, so that a full disk fails in `put` and not again when the file is closed.
            self._file = tempfile.TemporaryFile(buffering=0, prefix="kf_ros-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, value: Any) -> int:
        """Store a value, and give its place."""
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        place = self._file.seek(0, os.SEEK_END)
        with no_room_in_tmpdir(self._task):
            while data:
                data = data[self._file.write(data) :]
        return place

    def get(self, place: int) -> Any:
        """The value that was stored there."""
        self._file.seek(place)
        return pickle.load(self._file)
