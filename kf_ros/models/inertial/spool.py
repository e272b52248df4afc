"""Objects parked in a temporary file that only this process can reach."""

from __future__ import annotations

import os
import pickle
import tempfile
import weakref
from typing import Any

from kf_ros.errors import no_room_in_tmpdir


class Spool:
    """Append-only. The file goes when the spool does."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, value: Any) -> int:
        """Store a value, and give its place."""
        with no_room_in_tmpdir("smooth"):
            place = self._file.seek(0, os.SEEK_END)
            pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        return place

    def get(self, place: int) -> Any:
        """The value that was stored there."""
        self._file.seek(place)
        return pickle.load(self._file)
