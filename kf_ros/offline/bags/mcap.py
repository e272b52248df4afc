"""MCAP files: by their summary where that is whole, and by scanning where it is not."""

from __future__ import annotations

import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import BinaryIO

from kf_ros.offline.bags.compression import decompress
from kf_ros.offline.bags.storage import (
    BATCH_BYTES,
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

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_CHUNK_INDEX, _STATISTICS, _DATA_END = 8, 11, 15
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_RECORD = struct.Struct("<BQH4xQ8x")  # the same, then channel and time of receipt
_FOOTER_RECORD = struct.Struct("<BQQ8xI8s")  # the same, then summary's offset, checksum and magic


def open_mcap(path: Path) -> Storage:
    """The channels and batches of an MCAP file."""
    with path.open("rb") as file:
        try:
            return _from_summary(path, file)
        except DAMAGE:
            return _from_scan(path, file)


def _records(data: bytes) -> Iterator[tuple[int, int, int]]:
    """The opcode, and where the body starts and ends, of each whole record."""
    at = 0
    while at + _RECORD.size <= len(data):
        opcode, length = _RECORD.unpack_from(data, at)
        start, at = at + _RECORD.size, at + _RECORD.size + length
        if opcode == 0 or at > len(data):
            return
        yield opcode, start, at


def _sized(data: bytes, at: int) -> tuple[bytes, int]:
    """A string or map, and where the next field starts."""
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    return data[at + 4 : end], end


def _declare(storage: Storage, schemas: dict[int, str], opcode: int, body: bytes) -> None:
    if opcode == _SCHEMA:
        schemas[struct.unpack_from("<H", body)[0]] = _sized(body, 2)[0].decode()
    elif opcode == _CHANNEL:
        channel, schema = struct.unpack_from("<HH", body)
        topic, at = _sized(body, 4)
        encoding = _sized(body, at)[0].decode()
        storage.channels[channel] = Channel(topic.decode(), schemas[schema], encoding)


def _from_summary(path: Path, file: BinaryIO) -> Storage:
    footer_at = file.seek(max(file.seek(0, os.SEEK_END) - _FOOTER_RECORD.size, 0))
    opcode, _, summary_at, checksum, magic = _FOOTER_RECORD.unpack(file.read())
    if opcode != _FOOTER or magic != MAGIC or not 0 < summary_at < footer_at:
        raise DamageError("no summary")
    file.seek(summary_at)
    summary = file.read()[: -4 - len(MAGIC)]
    if checksum and checksum != zlib.crc32(summary):
        raise DamageError("wrong checksum")

    storage, schemas, chunks = Storage(), {0: ""}, 0
    for opcode, start, end in _records(summary):
        body = summary[start:end]
        _declare(storage, schemas, opcode, body)
        if opcode == _CHUNK_INDEX:
            first, last, offset, length = struct.unpack_from("<4Q", body)
            channels = tuple(c for c, _ in struct.iter_unpack("<HQ", _sized(body, 32)[0]))
            load = partial(_load_chunk, path, offset, length)
            span = first / NS_PER_SECOND, last / NS_PER_SECOND
            if channels or last:  # a chunk may hold declarations alone
                storage.batches.append(Batch(*span, channels or None, load))
            chunks += 1
        elif opcode == _STATISTICS:
            chunks -= struct.unpack_from("<I", body, 22)[0]
            storage.counts.update(dict(struct.iter_unpack("<HQ", _sized(body, 42)[0])))
    # Every part of a summary is optional.
    if (
        chunks
        or not storage.batches
        or not storage.counts
        or storage.counts.keys() - storage.channels
    ):
        raise DamageError("incomplete summary")
    return storage


def _from_scan(path: Path, file: BinaryIO) -> Storage:
    storage, schemas, size = Storage(), {0: ""}, written_size(file)

    def survey(data: bytes) -> list[tuple[int, int]]:
        seen = []
        for opcode, start, end in _records(data):
            if opcode == _MESSAGE:
                seen.append(struct.unpack_from("<H4xQ", data, start))
            else:
                _declare(storage, schemas, opcode, data[start:end])
        return seen

    damaged, finished = False, False
    for opcode, offset, length in _stretches(file, size):
        finished = opcode == _DATA_END
        try:
            data = read_at(path, offset, length)
            if opcode == _CHUNK:
                seen = survey(_chunk_records(data))
                storage.add_batch(seen, partial(_load_chunk, path, offset, length))
            elif opcode == _MESSAGE:
                storage.add_batch(survey(data), partial(_load_loose, path, offset, length))
        except DAMAGE:
            damaged = True
    file.seek(max(size - len(MAGIC), 0))
    if damaged or not finished or file.read() != MAGIC:
        storage.note_cut()
    return storage


def _stretches(file: BinaryIO, size: int) -> Iterator[tuple[int, int, int]]:
    """Opcode, offset and length of each chunk, each run of loose messages and the data's end."""
    at = run = len(MAGIC)
    while at + _RECORD.size <= size:
        file.seek(at)
        opcode, length = _RECORD.unpack(file.read(_RECORD.size))
        end = min(at + _RECORD.size + length, size)
        if opcode == 0:
            break
        if opcode in (_CHUNK, _DATA_END):
            yield _MESSAGE, run, at - run
            yield opcode, at, end - at
            if opcode == _DATA_END:
                return
            run = end
        elif end - run > BATCH_BYTES:
            yield _MESSAGE, run, end - run
            run = end
        at = end
    yield _MESSAGE, run, at - run


def _chunk_records(chunk: bytes) -> bytes:
    """The records in a chunk. If the chunk is cut off, the last of them may be too."""
    size, checksum = struct.unpack_from("<QI", chunk, _RECORD.size + 16)
    method, at = _sized(chunk, _RECORD.size + 28)
    length = struct.unpack_from("<Q", chunk, at)[0]
    packed = chunk[at + 8 : at + 8 + length]
    data = decompress(method.decode(), packed)
    if len(packed) == length and (len(data) != size or (checksum and checksum != zlib.crc32(data))):
        raise DamageError("wrong checksum")
    return data


def _load_chunk(path: Path, offset: int, length: int, topics: Mapping[int, str]) -> list[Row]:
    chunk = read_at(path, offset, length)
    rows, whole = _rows(_chunk_records(chunk), topics)
    if not whole and _RECORD.size + _RECORD.unpack_from(chunk)[1] <= len(chunk):
        raise DamageError("records do not fill their chunk")
    return rows


def _load_loose(path: Path, offset: int, length: int, topics: Mapping[int, str]) -> list[Row]:
    return _rows(read_at(path, offset, length), topics)[0]


def _rows(data: bytes, topics: Mapping[int, str]) -> tuple[list[Row], bool]:
    """The wanted messages, and whether the records ran to the end. Replay's innermost loop."""
    rows: list[Row] = []
    at, size = 0, len(data)
    unpack, head = _MESSAGE_RECORD.unpack_from, _MESSAGE_RECORD.size
    while at + head <= size:
        opcode, length, channel, received = unpack(data, at)
        end = at + 9 + length
        if end > size or not opcode:
            return rows, False
        if opcode == _MESSAGE and channel in topics:
            rows.append((topics[channel], received / NS_PER_SECOND, data[at + head : end]))
        at = end
    return rows, True
