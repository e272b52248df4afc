"""Decompression that gives whatever is whole in a stream that was cut off."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

from kf_ros.errors import no_room_in_tmpdir
from kf_ros.offline.bags.storage import BATCH_BYTES, DamageError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_UNPACKED = 1 << 30  # bytes of one chunk or message; a few kilobytes can claim any size
_DECOMPRESSORS = {
    "zstd": (
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd",
        "ZstdDecompressor",
    ),
    "lz4": ("lz4.frame", "LZ4FrameDecompressor"),
    "bz2": ("bz2", "BZ2Decompressor"),
}


def decompress(method: str, data: bytes) -> bytes:
    """As much as `data` holds. Raises `DamageError` if it is not of that method, or too much."""
    if method in ("", "none"):
        return data
    pieces, size = [], 0
    for piece in _unpacked(method, [data]):
        pieces.append(piece)
        if (size := size + len(piece)) > MAX_UNPACKED:
            raise DamageError("too large")
    return b"".join(pieces)


def unpack_file(source: Path, target: Path) -> None:
    """Write as much of a zstd file as can be decoded. Its format's reader notices a cut."""
    with (
        no_room_in_tmpdir(f"unpack {source.name}"),
        source.open("rb") as packed,
        target.open("wb") as plain,
        suppress(DamageError),
    ):
        # Small blocks, since the damage in one takes all of its output with it.
        plain.writelines(_unpacked("zstd", iter(partial(packed.read, 1 << 13), b"")))


def _unpacked(method: str, blocks: Iterable[bytes]) -> Iterator[bytes]:
    if method not in _DECOMPRESSORS:
        raise DamageError(f"unknown compression {method[:20]!r}")
    if (new := _python_decompressor(method)) is None:
        from kf_ros.offline.bags import system_codecs

        yield from system_codecs.unpacked(method, blocks)
        return
    decompressor = new()
    for block in blocks:
        data = block
        while data or not decompressor.needs_input:
            try:
                piece = decompressor.decompress(data, BATCH_BYTES)
            except MemoryError:
                raise
            except Exception as error:  # each library has its own
                raise DamageError(f"bad {method} data") from error
            yield piece
            data = b""
            if decompressor.eof:  # a stream may be several frames
                data, decompressor = decompressor.unused_data, new()
            elif not piece:
                break


@cache
def _python_decompressor(method: str) -> Any:
    module, name = _DECOMPRESSORS[method]
    try:
        return getattr(import_module(module), name)
    except ImportError:
        return None
