"""ROS 1 bags: by their index where that is whole, and by scanning where it is not."""

from __future__ import annotations

import io
import os
import struct
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import BinaryIO

from kf_ros.errors import InputError
from kf_ros.offline.bags.compression import decompress
from kf_ros.offline.bags.storage import (
    DAMAGE,
    NS_PER_SECOND,
    Batch,
    Channel,
    DamageError,
    Row,
    Storage,
    read_at,
    written_size,
)

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_LONGEST_HEADER = 1 << 16  # bytes; real ones have under a hundred and a topic name
_uint32 = struct.Struct("<I").unpack_from

Fields = dict[bytes, bytes]


def open_ros1(path: Path) -> Storage:
    """The channels and batches of a ROS 1 bag."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        header, _, _ = next(_records(file, len(MAGIC), size), (Fields(), 0, 0))
        if header.get(b"encryptor"):
            raise InputError(f"{path} is encrypted: run `rosbag decrypt` on it first")
        try:
            return _from_index(path, file, header, size)
        except DAMAGE:
            return _from_scan(path, file)


def _fields(data: bytes) -> Fields:
    fields, at = {}, 0
    while at + 4 <= len(data):
        start, at = at + 4, at + 4 + _uint32(data, at)[0]
        name, _, value = data[start:at].partition(b"=")
        fields[name] = value
    return fields


def _records(file: BinaryIO, at: int, size: int) -> Iterator[tuple[Fields, int, int]]:
    """The header of each record, and where its data starts and ends, which may be past `size`."""
    while at + 4 <= size:
        file.seek(at)
        length = _uint32(file.read(4))[0]
        start = at + length + 8
        if not 0 < length < _LONGEST_HEADER or start > size:
            return
        header = file.read(length + 4)
        at = start + _uint32(header, length)[0]
        yield _fields(header[:length]), start, at


def _nanoseconds(time: bytes) -> int:
    seconds, nanoseconds = struct.unpack("<II", time)
    return int(seconds * NS_PER_SECOND + nanoseconds)


def _declare(storage: Storage, header: Fields, data: bytes) -> None:
    channel = Channel(header[b"topic"].decode(), _fields(data)[b"type"].decode(), "ros1")
    storage.channels[_uint32(header[b"conn"])[0]] = channel


def _from_index(path: Path, file: BinaryIO, bag_header: Fields, size: int) -> Storage:
    storage, index_at = Storage(), struct.unpack("<Q", bag_header[b"index_pos"])[0]
    if not 0 < index_at <= size:
        raise DamageError("no index")
    for header, start, end in _records(file, index_at, size):
        if end > size:
            raise DamageError("index cut off")
        data = file.read(end - start)
        if header[b"op"] == _CONNECTION:
            _declare(storage, header, data)
        elif header[b"op"] == _CHUNK_INFO:
            counts = dict(struct.iter_unpack("<II", data))
            storage.counts.update(counts)
            first, last = (_nanoseconds(header[key]) for key in (b"start_time", b"end_time"))
            load = partial(_load, path, struct.unpack("<Q", header[b"chunk_pos"])[0], size, True)
            span = first / NS_PER_SECOND, last / NS_PER_SECOND
            storage.batches.append(Batch(*span, tuple(counts), load))
    if len(storage.batches) != _uint32(bag_header[b"chunk_count"])[0]:
        raise DamageError("index cut off")
    return storage


def _from_scan(path: Path, file: BinaryIO) -> Storage:
    storage, size, at = Storage(), written_size(file), len(MAGIC)
    for header, start, end in _records(file, at, size):
        offset, at = at, end
        if header.get(b"op") != _CHUNK:
            continue
        seen = []
        try:
            for record, data in _chunk(path, offset, size, indexed=False):
                if record[b"op"] == _CONNECTION:
                    _declare(storage, record, data)
                elif record[b"op"] == _MESSAGE:
                    seen.append((_uint32(record[b"conn"])[0], _nanoseconds(record[b"time"])))
        except DAMAGE:
            continue
        storage.add_batch(seen, partial(_load, path, offset, size, False))
        if start == end:
            break
    storage.note_cut()
    return storage


def _chunk(path: Path, offset: int, size: int, indexed: bool) -> Iterator[tuple[Fields, bytes]]:
    """The whole records of the chunk at `offset`."""
    with path.open("rb") as file:
        header, start, end = next(_records(file, offset, size), (Fields(), 0, 0))
    # The recorder fills in a chunk's length on closing it, so an open one runs to the end.
    end = size if start == end and not indexed else min(end, size)
    data = decompress(header[b"compression"].decode(), read_at(path, start, end - start))
    end = 0
    for record, start, end in _records(io.BytesIO(data), 0, len(data)):
        if end <= len(data):
            yield record, data[start:end]
    if indexed and end != _uint32(header[b"size"])[0]:
        raise DamageError("records do not fill their chunk")


def _load(
    path: Path, offset: int, size: int, indexed: bool, topics: Mapping[int, str]
) -> list[Row]:
    return [
        (topics[channel], _nanoseconds(record[b"time"]) / NS_PER_SECOND, data)
        for record, data in _chunk(path, offset, size, indexed)
        if record[b"op"] == _MESSAGE and (channel := _uint32(record[b"conn"])[0]) in topics
    ]
