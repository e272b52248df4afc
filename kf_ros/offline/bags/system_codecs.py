"""zstd and LZ4 from the system's C libraries. rosdep has those, and no Python binding of them."""

from __future__ import annotations

import ctypes
from collections.abc import Iterable, Iterator
from ctypes import byref, c_size_t, c_void_p
from functools import cache

from kf_ros.offline.bags.storage import DamageError

_PIECE = 1 << 17  # bytes; zstd's largest block
_LZ4_VERSION = 100


class _Buffer(ctypes.Structure):
    """ZSTD_inBuffer and ZSTD_outBuffer."""

    _fields_ = (("data", c_void_p), ("size", c_size_t), ("position", c_size_t))


class _Zstd:
    def __init__(self) -> None:
        self._library = library = _library("zstd")
        library.ZSTD_createDStream.restype = c_void_p
        library.ZSTD_decompressStream.restype = c_size_t
        self._context = c_void_p(library.ZSTD_createDStream())
        if not self._context:
            raise MemoryError

    def step(self, source: int, size: int, target: int) -> tuple[int, int]:
        """Decode from one address to another. Gives the bytes that were read and written."""
        read, written = _Buffer(source, size, 0), _Buffer(target, _PIECE, 0)
        code = self._library.ZSTD_decompressStream(self._context, byref(written), byref(read))
        if self._library.ZSTD_isError(c_size_t(code)):
            raise DamageError("bad zstd data")
        return read.position, written.position

    def close(self) -> None:
        self._library.ZSTD_freeDStream(self._context)


class _Lz4:
    def __init__(self) -> None:
        self._library = library = _library("lz4")
        library.LZ4F_decompress.restype = c_size_t
        self._context = c_void_p()
        library.LZ4F_createDecompressionContext(byref(self._context), _LZ4_VERSION)
        if not self._context:
            raise MemoryError

    def step(self, source: int, size: int, target: int) -> tuple[int, int]:
        """Decode from one address to another. Gives the bytes that were read and written."""
        read, written = c_size_t(size), c_size_t(_PIECE)
        code = self._library.LZ4F_decompress(
            self._context, c_void_p(target), byref(written), c_void_p(source), byref(read), None
        )
        if self._library.LZ4F_isError(c_size_t(code)):
            raise DamageError("bad lz4 data")
        return read.value, written.value

    def close(self) -> None:
        self._library.LZ4F_freeDecompressionContext(self._context)


def unpacked(method: str, blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The contents of a stream of any number of frames, a piece at a time."""
    if method not in ("zstd", "lz4"):
        raise DamageError(f"this Python has no {method}")
    codec = _Zstd() if method == "zstd" else _Lz4()
    target = ctypes.create_string_buffer(_PIECE)
    try:
        for block in blocks:
            source = ctypes.create_string_buffer(block, len(block))
            at = written = 0
            while at < len(block) or written == _PIECE:
                start = ctypes.addressof(source) + at
                read, written = codec.step(start, len(block) - at, ctypes.addressof(target))
                at += read
                yield ctypes.string_at(target, written)
    finally:
        codec.close()


@cache
def _library(name: str) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(f"lib{name}.so.1")
    except OSError as error:
        raise ModuleNotFoundError(str(error), name=name) from error
