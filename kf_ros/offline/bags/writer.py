"""Writing a bag that `ros2 bag play` takes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kf_ros.errors import InputError
from kf_ros.offline.atomic import StrPath, atomic_output
from kf_ros.offline.bags.reader import standard_types
from kf_ros.sensors.wire import nanoseconds

if TYPE_CHECKING:
    from rosbags.interfaces import Connection, Qos

_Write = Callable[[str, str, int, bytes], object]  # topic, type, nanoseconds and message

# The tables of Humble's first release. It takes no later ones for granted, and every later release
# knows by them how the QoS is spelt.
_TABLES = """
PRAGMA journal_mode = OFF;
CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL,
    serialization_format TEXT NOT NULL, offered_qos_profiles TEXT NOT NULL);
CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL,
    timestamp INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX timestamp_idx ON messages (timestamp ASC);
"""
# The profile of a static transform broadcaster: the last message, reliable and transient local.
_LATCHED = (
    "[{history: 1, depth: 1, reliability: 1, durability: 1, deadline: {sec: 0, nsec: 0}, "
    "lifespan: {sec: 0, nsec: 0}, liveliness: 1, liveliness_lease_duration: {sec: 0, nsec: 0}, "
    "avoid_ros_namespace_conventions: false}]"
)


class BagWriter:
    """A context manager that writes a lone .mcap or .db3 file, or else a rosbag2 folder of MCAP.

    The bag appears only when the block ends well. `inputs` and `overwrite` are `atomic_output`'s.
    """

    def __init__(
        self, path: StrPath, *, inputs: Iterable[StrPath] = (), overwrite: bool = False
    ) -> None:
        self._path = Path(path)
        self._output = atomic_output(path, inputs=inputs, overwrite=overwrite)

    def __enter__(self) -> BagWriter:
        kind = self._path.suffix.lower()
        if kind == ".bag":
            raise InputError(f"cannot write {self._path}: give a folder or an .mcap or .db3 file")
        with ExitStack() as stack:
            draft = stack.enter_context(self._output)
            storage = _db3(draft, self._path) if kind == ".db3" else _mcap(draft, kind == ".mcap")
            self._write = stack.enter_context(storage)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    def write(self, topic: str, message_type: str, received: float, data: bytes) -> None:
        """Add the CDR bytes of a standard message, received at this many seconds."""
        self._write(topic, message_type, nanoseconds(received), data)


@contextmanager
def _db3(draft: Path, path: Path) -> Iterator[_Write]:
    import sqlite3

    @cache
    def channel(topic: str, message_type: str) -> int | None:
        row = (topic, message_type, _LATCHED if _is_latched(topic) else "")
        return database.execute("INSERT INTO topics VALUES (NULL, ?, ?, 'cdr', ?)", row).lastrowid

    def write(topic: str, message_type: str, time: int, data: bytes) -> None:
        row = (channel(topic, message_type), time, data)
        database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row)

    try:
        database = sqlite3.connect(draft)
        try:
            database.executescript(_TABLES)
            yield write
            database.commit()
        finally:
            database.close()
    except sqlite3.Error as error:
        raise InputError(f"cannot write {path}: {error}") from error


@contextmanager
def _mcap(draft: Path, lone: bool) -> Iterator[_Write]:
    from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

    @cache
    def channel(topic: str, message_type: str) -> Connection:
        qos = [_latched()] if _is_latched(topic) else []
        return writer.add_connection(
            topic, message_type, typestore=standard_types(), offered_qos_profiles=qos
        )

    folder = draft.with_name("folder") if lone else draft
    # Version 9 spells QoS in a way that Humble cannot read; later releases read both.
    writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
    writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
    with writer:
        yield lambda topic, kind, time, data: writer.write(channel(topic, kind), time, data)
    if lone:
        next(folder.glob("*.mcap")).rename(draft)


def _is_latched(topic: str) -> bool:
    return topic.endswith("/tf_static")


def _latched() -> Qos:
    """`_LATCHED`, for rosbags."""
    from rosbags import interfaces

    unlimited = interfaces.QosTime(0, 0)
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=1,
        reliability=interfaces.QosReliability.RELIABLE,
        durability=interfaces.QosDurability.TRANSIENT_LOCAL,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )
