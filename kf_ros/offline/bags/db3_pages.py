"""The messages of a damaged .db3 file, taken straight from its pages.

SQLite finds rows through index pages that are often written after them, so a cut can hide megabytes
of whole messages from it. The layout is that of https://www.sqlite.org/fileformat2.html.
"""

from __future__ import annotations

import struct
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from kf_ros.offline.bags.storage import (
    BATCH_BYTES,
    DAMAGE,
    NS_PER_SECOND,
    DamageError,
    Row,
    Storage,
    read_at,
    written_size,
)

_TABLE_LEAF = 13
_INTEGER_WIDTHS = {
    1: 1,
    2: 2,
    3: 3,
    4: 4,
    5: 6,
    6: 8,
    8: 0,
    9: 0,
}  # by serial type; 9 is the number 1


class _Pages(NamedTuple):
    path: Path
    size: int  # of a page
    end: int  # of what was really written

    def read(self, offset: int, length: int) -> bytes:
        return read_at(self.path, offset, max(min(length, self.end - offset), 0))


def _page_size(path: Path) -> int:
    size = int.from_bytes(read_at(path, 16, 2), "big")
    return size if size >= 512 else 65536


def is_cut(path: Path) -> bool:
    """Whether the file is shorter than its header says, or ends within a page."""
    pages, rest = divmod(path.stat().st_size, _page_size(path))
    return rest > 0 or pages < int.from_bytes(read_at(path, 28, 4), "big")


def salvage(path: Path, storage: Storage) -> None:
    """Add every whole message on the storage's channels."""
    with path.open("rb") as file:
        pages = _Pages(path, _page_size(path), written_size(file))
    for offset in range(0, pages.end, BATCH_BYTES):
        seen = [(channel, time) for channel, time, _ in _messages(pages, offset, storage.channels)]
        storage.add_batch(seen, partial(_load, pages, offset))


def _load(pages: _Pages, offset: int, topics: Mapping[int, str]) -> list[Row]:
    found = _messages(pages, offset, topics)
    return [(topics[channel], time / NS_PER_SECOND, data) for channel, time, data in found]


def _messages(
    pages: _Pages, offset: int, wanted: Container[int]
) -> Iterator[tuple[int, int, bytes]]:
    size, data = pages.size, pages.read(offset, BATCH_BYTES)
    for start in range(0, len(data) - size + 1, size):
        page = data[start : start + size]
        count = int.from_bytes(page[3:5], "big")
        if page[0] != _TABLE_LEAF or 8 + 2 * count > size:
            continue
        for cell in struct.unpack_from(f">{count}H", page, 8):
            with suppress(*DAMAGE):  # another table's row, or one that the cut runs through
                if message := _message(pages, page, cell, wanted):
                    yield message


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 127
        if data[end] < 128:
            return value, end + 1
    raise DamageError("number too large")


def _message(
    pages: _Pages, page: bytes, at: int, wanted: Container[int]
) -> tuple[int, int, bytes] | None:
    """A cell as a row of (id, topic_id, timestamp, data), if that is what it is."""
    length, at = _varint(page, at)
    _, start = _varint(page, at)
    header_size, id_type, channel_type, time_type = page[start : start + 4]
    data_type, at = _varint(page, start + 4)
    if id_type or at != start + header_size or data_type % 2:
        return None
    numbers = []
    for serial_type in (channel_type, time_type):
        end = at + _INTEGER_WIDTHS[serial_type]
        numbers.append(1 if serial_type == 9 else int.from_bytes(page[at:end], "big", signed=True))
        at = end
    if numbers[0] not in wanted or at - start + (data_type - 12) // 2 != length:
        return None
    return numbers[0], numbers[1], _payload(pages, page, start, length)[at - start :]


def _payload(pages: _Pages, page: bytes, start: int, length: int) -> bytes:
    """A cell's bytes, of which those that do not fit are on a chain of overflow pages."""
    size = len(page)
    most, least = size - 35, (size - 12) * 32 // 255 - 23
    local = length if length <= most else least + (length - least) % (size - 4)
    local = local if local <= most else least
    payload = bytearray(page[start : start + local])
    link = page[start + local : start + local + 4]
    while len(payload) < length:
        number = int.from_bytes(link, "big")
        overflow = pages.read((number - 1) * size, size) if number else b""
        if len(overflow) < size:
            raise DamageError("overflow page missing")
        link = overflow[:4]
        payload += overflow[4:]
    return bytes(payload[:length])
