"""Decompression that gives whatever is whole in a stream that was cut off."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from kf_ros.errors import InputError
from kf_ros.offline.bags.storage import BATCH_BYTES, DamageError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def decompress(method: str, data: bytes) -> bytes:
    """As much as `data` holds. Raises `DamageError` if it is not of that method."""
    if method in ("", "none"):
        return data
    pieces = []
    try:
        while data:  # a stream may be several frames
            decompressor = _decompressor(method)
            pieces.append(decompressor.decompress(data))
            data = decompressor.unused_data
    except (zstd.ZstdError, RuntimeError, OSError) as error:
        raise DamageError(f"bad {method} data") from error
    return b"".join(pieces)


def _decompressor(method: str) -> Any:
    if method == "zstd":
        return zstd.ZstdDecompressor()
    if method == "lz4":
        import lz4.frame  # type: ignore[import-untyped, unused-ignore]

        return lz4.frame.LZ4FrameDecompressor()
    if method == "bz2":
        import bz2

        return bz2.BZ2Decompressor()
    raise DamageError(f"unknown compression {method[:20]!r}")


def unpack_file(source: Path, target: Path) -> None:
    """Write as much of a zstd file as can be decoded. Its format's reader notices a cut."""
    try:
        with zstd.open(source) as packed, target.open("wb") as plain:
            while block := packed.read1(BATCH_BYTES):
                plain.write(block)
    except (EOFError, zstd.ZstdError):
        return
    except OSError as error:
        advice = "TMPDIR chooses another folder"
        raise InputError(
            f"cannot unpack {source} to {target}: {error.strerror} ({advice})"
        ) from error
