"""Any bag as one stream of CDR messages in order of receipt."""

from __future__ import annotations

import os
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import cache
from itertools import chain
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

from kf_ros.errors import InputError, no_room_in_tmpdir
from kf_ros.offline.bags.compression import ZSTD_MAGIC, decompress
from kf_ros.offline.bags.files import find_files, open_file
from kf_ros.offline.bags.storage import DAMAGE, Batch, Channel, DamageError, Row, Storage
from kf_ros.sensors import recode
from kf_ros.sensors.messages import TRANSFORMS

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

_received = itemgetter(1)


class Topic(NamedTuple):
    """What a bag holds under one name."""

    message_type: str
    message_count: int


class _Selection(NamedTuple):
    """What to take from one file."""

    file: Path
    topics: Mapping[int, str]
    ros1_topics: set[str]


class Bag:
    """A rosbag2 folder or its metadata.yaml, an .mcap or .db3 file, or a ROS 1 bag.

    `topics` is by name, `start` and `end` are the first and last receipt in seconds, and `notes`
    are lines for the user, to which reading may add. Raises `InputError` if there is nothing to
    read. Nothing is written beside the bag: a compressed file is unpacked in a temporary folder.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.notes: list[str] = []
        self._cleanup = ExitStack()
        with self._cleanup:  # for a failure to open
            try:
                self._files = self._open_files()
            except OSError as error:
                raise _unreadable(self.path, error) from error
            self.topics = self._list_topics()
            batches = [batch for storage in self._files.values() for batch in storage.batches]
            if not batches or not any(topic.message_count for topic in self.topics.values()):
                if any(storage.notes for storage in self._files.values()):
                    raise InputError(f"{path} is cut off or damaged before its first whole message")
                raise InputError(f"{path} is empty: it holds no messages")
            self.start = min(batch.start for batch in batches)
            self.end = max(batch.end for batch in batches)
            self._cleanup = self._cleanup.pop_all()

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove any temporary files."""
        self._cleanup.close()

    def messages(self, topics: Iterable[str]) -> Iterator[Row]:
        """`(topic, received_seconds, cdr_bytes)` on these topics, in order of receipt.

        Each call starts from the beginning. A topic that the bag lacks has no messages.
        """
        wanted = {_absolute(topic) for topic in ([topics] if isinstance(topics, str) else topics)}
        batches: list[tuple[Batch, _Selection]] = []
        for file, storage in self._files.items():
            selection = self._select(file, storage, wanted)
            for batch in storage.batches:
                if selection.topics.keys() & (batch.channels or selection.topics):
                    batches.append((batch, selection))
        batches.sort(key=lambda pair: pair[0].start)
        return chain.from_iterable(self._in_order(batches))

    def _scratch(self) -> Path:
        with no_room_in_tmpdir(f"unpack {self.path.name}"):
            return Path(self._cleanup.enter_context(TemporaryDirectory(prefix="kf_ros-")))

    def _open_files(self) -> dict[Path, Storage]:
        files, failures = {}, []
        for file in find_files(self.path, self.notes):
            try:
                files[file] = storage = open_file(file, self._scratch)
            except InputError as error:  # a lack of room is none of these, and ends it all
                failures.append(error)
                continue
            storage.channels = {n: _as_ros2(channel) for n, channel in storage.channels.items()}
            self.notes += [f"{file.name} {note}" for note in storage.notes]
            if lost := sum(n for c, n in storage.counts.items() if c not in storage.channels):
                self.notes.append(f"{file.name} has {lost} messages of no known topic: not read")
        if not files:
            raise failures[0]
        self.notes += [f"{failure}; reading the other files" for failure in failures]
        return files

    def _list_topics(self) -> dict[str, Topic]:
        counts: Counter[tuple[str, str]] = Counter()
        for storage in self._files.values():
            for number, channel in storage.channels.items():
                counts[channel.topic, channel.message_type] += storage.counts[number]
        topics: dict[str, Topic] = {}
        for (name, message_type), count in counts.most_common():
            if name not in topics:
                topics[name] = Topic(message_type, count)
            elif count:
                self.notes.append(f"{name} also has {count} {message_type} messages: not read")
        return dict(sorted(topics.items()))

    def _select(self, file: Path, storage: Storage, wanted: set[str]) -> _Selection:
        topics, ros1_topics = {}, set()
        for number, (topic, message_type, encoding) in storage.channels.items():
            if topic not in wanted or message_type != self.topics[topic].message_type:
                continue
            if encoding == "ros1" and (
                message_type in recode.LAYOUTS or message_type in standard_types().types
            ):
                ros1_topics.add(topic)
            elif encoding != "cdr":
                what = f"{message_type} encoded as {encoding!r}"
                raise InputError(f"cannot read {topic} in {file}: it is {what}")
            topics[number] = topic
        return _Selection(file, topics, ros1_topics)

    def _in_order(self, batches: list[tuple[Batch, _Selection]]) -> Iterator[list[Row]]:
        """Batches may overlap in time, so a row waits until no later batch can precede it."""
        waiting: list[Row] = []
        for batch, selection in batches:
            ready = bisect_left(waiting, batch.start, key=_received)
            yield waiting[:ready]
            del waiting[:ready]
            waiting += self._load(batch, selection)
            waiting.sort(key=_received)
        yield waiting

    def _load(self, batch: Batch, selection: _Selection) -> list[Row]:
        try:
            rows = batch.load(selection.topics)
            if selection.ros1_topics:
                return list(self._converted(rows, selection.ros1_topics))
            # CDR starts with a zero, so compression of single messages shows without metadata.
            if rows and rows[0][2].startswith(ZSTD_MAGIC):
                return [(topic, time, decompress("zstd", data)) for topic, time, data in rows]
        except DAMAGE:
            span = f"{batch.start - self.start:.1f} s to {batch.end - self.start:.1f} s"
            self._note(f"{selection.file.name} is damaged from {span}: that part is skipped")
            return []
        except OSError as error:
            raise _unreadable(selection.file, error) from error
        return rows

    def _converted(self, rows: list[Row], ros1_topics: set[str]) -> Iterator[Row]:
        for topic, time, data in rows:
            message_type = self.topics[topic].message_type
            try:
                yield topic, time, _from_ros1(message_type, data) if topic in ros1_topics else data
            except DAMAGE:
                self._note(f"{topic} has messages that are not a whole {message_type}: skipped")

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


@cache
def standard_types() -> Typestore:
    """The definitions of ROS 2's standard messages, loaded only when needed."""
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_HUMBLE)


def _from_ros1(message_type: str, data: bytes) -> bytes:
    if message_type in recode.LAYOUTS:
        return recode.from_ros1(message_type, data)
    from rosbags.serde import SerdeError

    try:
        return bytes(standard_types().ros1_to_cdr(data, message_type))
    except SerdeError as error:
        raise DamageError(str(error)) from error


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _as_ros2(channel: Channel) -> Channel:
    topic, name, encoding = channel
    if name == "tf/tfMessage":
        name = TRANSFORMS
    elif name.count("/") == 1:
        name = name.replace("/", "/msg/")
    return Channel(_absolute(topic), name, encoding)


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot read {error.filename or path}: {error.strerror or error}")
