"""rosbag2's SQLite files, opened so that SQLite writes nothing beside them."""

from __future__ import annotations

import errno
import shutil
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from kf_ros.errors import InputError, no_room_in_tmpdir
from kf_ros.offline.bags import db3_pages
from kf_ros.offline.bags.storage import (
    BATCH_BYTES,
    DAMAGE,
    NS_PER_SECOND,
    Channel,
    DamageError,
    Row,
    Storage,
)


def open_db3(path: Path, scratch: Callable[[], Path]) -> Storage:
    """The channels and batches of a .db3 file. `scratch` makes a temporary folder."""
    storage = Storage()
    journals = [Path(f"{path.resolve()}{ending}") for ending in ("-wal", "-journal")]
    if journals := [file for file in journals if file.is_file() and file.stat().st_size]:
        path = _recovered_copy(path.resolve(), journals, scratch())
        storage.notes.append("was not closed: reading it together with its journal")

    is_whole = not db3_pages.is_cut(path)
    with suppress(DamageError), _connect(path) as database:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        if is_whole and not tables >= {"topics", "messages"}:
            raise InputError(f"{path} is not a bag: it is an SQLite database of something else")
        query = "SELECT id, name, type, serialization_format FROM topics"
        for channel, *description in database.execute(query):
            storage.channels[channel] = Channel(*map(str, description))
        if is_whole:
            _survey(path, database, storage)
            return storage

    storage = Storage(channels=storage.channels, notes=storage.notes)
    with suppress(*DAMAGE):
        db3_pages.salvage(path, storage)
    storage.note_cut()
    return storage


def _recovered_copy(path: Path, journals: list[Path], folder: Path) -> Path:
    """SQLite has to write to apply a journal, so it does that to a copy."""
    with no_room_in_tmpdir(f"apply the journal of {path.name}"):
        for file in (path, *journals):
            shutil.copyfile(file, folder / file.name)
        try:
            with closing(sqlite3.connect(folder / path.name)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        except sqlite3.Error as error:
            # Anything else is damage. Python 3.10 gives no error code, only SQLite's words.
            if "disk is full" in str(error) or "disk I/O" in str(error):
                raise OSError(errno.ENOSPC, str(error)) from error
    return folder / path.name


@contextmanager
def _connect(path: Path) -> Iterator[sqlite3.Connection]:
    address = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            # Only with this does SQLite open a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            yield database
    except (sqlite3.Error, TypeError, UnicodeError) as error:
        raise DamageError(str(error)) from error


def _survey(path: Path, database: sqlite3.Connection, storage: Storage) -> None:
    """Split the messages into batches. Asking for a message's length does not read it."""
    seen: list[tuple[int, int]] = []
    first = row = size = 0
    query = "SELECT id, topic_id, timestamp, length(data) FROM messages ORDER BY id"
    for row, channel, received, length in database.execute(query):
        if not seen:
            first = row
        seen.append((channel, received))
        size += length
        if size > BATCH_BYTES:
            storage.add_batch(seen, partial(_load, path, first, row))
            seen, size = [], 0
    storage.add_batch(seen, partial(_load, path, first, row))


def _load(path: Path, first: int, last: int, topics: Mapping[int, str]) -> list[Row]:
    query = (
        "SELECT topic_id, timestamp, CAST(data AS BLOB) FROM messages WHERE id BETWEEN ? AND ?"
        f" AND topic_id IN ({','.join('?' * len(topics))}) ORDER BY id"
    )
    with _connect(path) as database:
        found = database.execute(query, (first, last, *topics))
        return [(topics[channel], time / NS_PER_SECOND, data) for channel, time, data in found]
