"""What all formats have in common: channels, and batches of messages that are read on demand."""

from __future__ import annotations

import os
import struct
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

Row = tuple[str, float, bytes]  # topic, seconds of receipt, message
# Reads a batch's messages on the channels that the mapping has a topic name for.
Loader = Callable[[Mapping[int, str]], list[Row]]

NS_PER_SECOND = 10**9  # an integer, so that dividing by it rounds only once
BATCH_BYTES = 1 << 21  # where a format has no chunks of its own
_UNWRITTEN_RUN = 1024  # bytes; more zeros than any sensor message ends with


class DamageError(Exception):
    """Bytes that are not what the format says they should be."""


# What parsing arbitrary bytes can raise.
DAMAGE = (DamageError, struct.error, LookupError, ValueError, OverflowError)


class Channel(NamedTuple):
    """One stream of messages in one file."""

    topic: str
    message_type: str
    encoding: str


class Batch(NamedTuple):
    """Messages that are stored together, in any order, and the span of their receipt."""

    start: float
    end: float
    channels: Collection[int] | None  # None: not known without reading it
    load: Loader


@dataclass
class Storage:
    """The contents of one file. Its notes are phrased to follow the file's name."""

    channels: dict[int, Channel] = field(default_factory=dict)
    counts: Counter[int] = field(default_factory=Counter)
    batches: list[Batch] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_batch(self, seen: list[tuple[int, int]], load: Loader) -> None:
        """Add a batch whose messages were found by scanning, as (channel, nanoseconds)."""
        if seen:
            channels, times = zip(*seen, strict=True)
            self.counts.update(channels)
            span = min(times) / NS_PER_SECOND, max(times) / NS_PER_SECOND
            self.batches.append(Batch(*span, tuple(set(channels)), load))

    def note_cut(self) -> None:
        """Say that the file lacks its end."""
        whole = sum(self.counts.values())
        self.notes.append(f"is cut off or damaged: reading the {whole} messages that are whole")


def read_at(path: Path, offset: int, length: int) -> bytes:
    """Up to `length` bytes. A damaged index may ask for any amount, from anywhere."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        return file.read(min(length, size - file.seek(min(offset, size))))


def written_size(file: BinaryIO) -> int:
    """The size of a file without the run of zeros that a power loss can leave at its end."""
    size = end = file.seek(0, os.SEEK_END)
    while end:
        start = file.seek(max(end - BATCH_BYTES, 0))
        end = start + len(file.read(end - start).rstrip(b"\0"))
        if end > start:
            break
    return end if size - end >= _UNWRITTEN_RUN else size
