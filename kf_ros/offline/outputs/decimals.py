"""Tables as text. Python's `%` alone takes more than twice as long."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from kf_ros.settings.values import Array

_SPECIFIER = re.compile(r"(%\.\d+[fg]|%d)")
_LARGEST = 1e15  # a double holds every integer up to here
_BLANK = 0
_FOUR_DIGITS = (np.arange(10**4)[:, None] // [1000, 100, 10, 1] % 10 + ord("0")).astype(np.uint8)


def formatted(row: str, values: Array) -> str:
    """Every row of `values` in the format `row`. Its `%.Nf` columns are spelt out by numpy."""
    blocks, left_over = [], []
    for index, part in enumerate(_SPECIFIER.split(row)):
        column = values[:, index // 2] if index % 2 else None
        if column is not None and part.endswith("f") and (np.abs(column) < _LARGEST).all():
            blocks += _fixed(column, int(part[2:-1]))
            continue
        left_over += [index // 2] * (index % 2)
        blocks.append(np.tile(np.frombuffer(part.encode(), np.uint8), (len(values), 1)))
    text: str = np.hstack(blocks).tobytes().replace(bytes([_BLANK]), b"").decode()
    return text % tuple(values[:, left_over].ravel().tolist())


def _fixed(column: Array, decimals: int) -> list[Any]:
    """The characters of the sign, the whole part, the point and the decimals."""
    fraction, whole = np.modf(np.abs(column))
    carry, fraction = np.divmod(np.rint(fraction * 10**decimals).astype(np.int64), 10**decimals)
    whole = whole.astype(np.int64) + carry
    width = len(str(whole.max(initial=0)))
    digits = _digits(whole, width)
    digits[:, :-1][whole[:, None] < 10 ** np.arange(width - 1, 0, -1)] = _BLANK
    sign = np.where(np.signbit(column), ord("-"), _BLANK).astype(np.uint8)[:, None]
    return [sign, digits, np.full_like(sign, ord(".")), _digits(fraction, decimals)]


def _digits(numbers: Any, count: int) -> Any:
    """The last `count` digits of each number."""
    groups = numbers[:, None] // 10 ** np.arange((count - 1) // 4 * 4, -1, -4) % 10**4
    return _FOUR_DIGITS.take(groups, 0).reshape(len(numbers), 4 * groups.shape[1])[:, -count:]
