"""The messages that `wire` reads, from XCDR2 and from ROS 1's form into plain CDR.

The numbers are the same bytes in all three. They differ in padding, in how a string ends, and in
the lengths that XCDR2 puts before a sequence of structures or, if delimited, before each structure.
"""

from __future__ import annotations

import struct
from functools import cache
from typing import Literal, NamedTuple

from kf_ros.sensors import messages


class _Numbers(NamedTuple):
    size: int  # bytes of each
    many: int = 1


class _Structure(NamedTuple):
    fields: tuple[_Field, ...]


class _Sequence(NamedTuple):
    item: _Structure


_Field = _Numbers | _Structure | _Sequence | Literal["text", "ros1_counter"]


def _of(*fields: _Field | int) -> _Structure:
    """A whole number stands for that many doubles."""
    return _Structure(tuple(_Numbers(8, f) if isinstance(f, int) else f for f in fields))


_HEADER = _of("ros1_counter", _of(_Numbers(4, 2)), "text")
_VECTOR, _QUATERNION = _of(3), _of(4)
_POSE, _TWIST = _of(_VECTOR, _QUATERNION), _of(_VECTOR, _VECTOR)
LAYOUTS = {
    messages.IMU: _of(_HEADER, _QUATERNION, 9, _VECTOR, 9, _VECTOR, 9),
    messages.FIX: _of(_HEADER, _of(_Numbers(1), _Numbers(2)), 12, _Numbers(1)),
    messages.TWIST: _of(_HEADER, _of(_TWIST, 36)),
    messages.BARE_TWIST: _of(_HEADER, _TWIST),
    messages.POSE: _of(_HEADER, _of(_POSE, 36)),
    messages.BARE_POSE: _of(_HEADER, _POSE),
    messages.ODOMETRY: _of(_HEADER, "text", _of(_POSE, 36), _of(_TWIST, 36)),
    messages.QUATERNION: _of(_HEADER, _QUATERNION),
    messages.MAGNETIC_FIELD: _of(_HEADER, _VECTOR, 9),
    messages.PRESSURE: _of(_HEADER, 2),
    messages.TRANSFORMS: _of(_Sequence(_of(_HEADER, "text", _POSE))),
}
# By the identifier in a message's first two bytes, less its last bit, which is the byte order.
# RTPS and XTypes number them differently.
_PLAIN, _DELIMITED = (0x06, 0x10), (0x08, 0x14)
_PARAMETER_LISTS = {0x02: "PL_CDR", 0x0A: "PL_CDR2", 0x12: "PL_CDR2"}


class WireError(ValueError):
    """The bytes are not a message of the stated type."""


def from_xcdr2(message_type: str, data: bytes) -> bytes:
    """Raises `WireError`, which names any other encoding, or `struct.error` if cut short."""
    identifier = int.from_bytes(data[:2], "big")
    kind = identifier & ~1
    if kind not in _PLAIN + _DELIMITED:
        name = _PARAMETER_LISTS.get(kind, f"{identifier:#06x}")
        raise WireError(f"its encoding is {name}; only CDR and plain or delimited XCDR2 are read")
    copier = _Copier(data, 4, "><"[identifier & 1], delimited=kind in _DELIMITED)
    return copier.copy(LAYOUTS[message_type])


def from_ros1(message_type: str, data: bytes) -> bytes:
    """Raises `struct.error` if the bytes are too few or too many."""
    copier = _Copier(data, 0, "<", ros1=True)
    result = copier.copy(LAYOUTS[message_type])
    if copier.at != len(data):
        raise struct.error("bytes are left over")
    return result


@cache
def _flat(structure: _Structure) -> tuple[_Field, ...]:
    """Without the inner structures, and with each run of doubles as one field, which is faster."""
    flat: list[_Field] = []
    for outer in structure.fields:
        for field in _flat(outer) if isinstance(outer, _Structure) else [outer]:
            last = flat[-1] if flat else None
            if isinstance(field, _Numbers) and isinstance(last, _Numbers) and field[0] == last[0]:
                flat[-1] = _Numbers(field.size, last.many + field.many)
            else:
                flat.append(field)
    return tuple(flat)


class _Copier:
    """Walks one message."""

    def __init__(
        self, data: bytes, at: int, order: str, *, ros1: bool = False, delimited: bool = False
    ) -> None:
        self.at, self._data, self._count = at, data, f"{order}I"
        self._ros1, self._delimited = ros1, delimited
        self._out = bytearray((0, order == "<", 0, 0))

    def copy(self, layout: _Structure) -> bytes:
        self._structure(layout)
        return bytes(self._out)

    def _structure(self, structure: _Structure) -> None:
        end = self._end() if self._delimited else None
        for field in structure.fields if self._delimited else _flat(structure):
            if isinstance(field, _Numbers):
                self._put(field.size, self._take(field.size, field.many))
            elif isinstance(field, _Structure):
                self._structure(field)
            elif isinstance(field, _Sequence):
                self._sequence(field.item)
            elif field == "text":
                text = self._take(1, self._length()) + b"\0" * self._ros1
                self._put(4, struct.pack(self._count, len(text)) + text)
            elif self._ros1:
                self.at += 4
        self._skip_to(end)

    def _sequence(self, item: _Structure) -> None:
        end = None if self._ros1 else self._end()
        count = self._length()
        self._put(4, struct.pack(self._count, count))
        for _ in range(count):
            self._structure(item)
        self._skip_to(end)

    def _length(self) -> int:
        return int(struct.unpack(self._count, self._take(4, 1))[0])

    def _end(self) -> int:
        length = self._length()
        return self.at + length

    def _skip_to(self, end: int | None) -> None:
        """A delimited structure may have gained fields at its end."""
        if end is not None:
            if not self.at <= end <= len(self._data):
                raise struct.error("a length does not fit its contents")
            self.at = end

    def _take(self, size: int, count: int) -> bytes:
        start = self.at if self._ros1 else self.at + -self.at % min(size, 4)
        self.at = start + size * count
        if self.at > len(self._data):
            raise struct.error("cut short")
        return bytes(self._data[start : self.at])

    def _put(self, alignment: int, data: bytes) -> None:
        self._out += bytes((4 - len(self._out)) % alignment) + data
