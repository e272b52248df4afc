"""The failures that are the user's to mend. The text of each is one line that names the cause."""

from __future__ import annotations

import errno
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

OUT_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """A bad parameter, file or bag."""


class NoRoomError(OSError):
    """The temporary folder is full. No `ValueError`, which passes for damage or divergence."""


@contextmanager
def no_room_in_tmpdir(task: str) -> Iterator[None]:
    """Around writes to the temporary folder: turns a lack of room into `NoRoomError`."""
    try:
        yield
    except OSError as error:
        if error.errno not in OUT_OF_ROOM:
            raise
        raise NoRoomError(
            f"no room in {tempfile.gettempdir()} to {task}: {error.strerror} "
            "(TMPDIR chooses another folder)"
        ) from error
