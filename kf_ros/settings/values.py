"""Turn what a user typed into a value of the right type, or say what was expected."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kf_ros.errors import InputError

Array = NDArray[np.float64]

MAX_STATES = 64  # bounds every matrix, so that a tick stays well under a millisecond
MAX_POSITION = 2e7  # m; anything further is not on Earth
MAX_ANGLE = 6.3  # rad; anything larger was typed in degrees
_MAX_MATRIX_TEXT = 32 * MAX_STATES**2  # characters
_MAX_MAGNITUDE = 1e30  # products of a few such numbers still fit in a float


def _refuse(name: str, expected: str, value: Any) -> InputError:
    shown = repr(value)
    return InputError(f"{name}: expected {expected}, got {shown[:60]}{'...' * (len(shown) > 60)}")


def boolean(name: str, value: Any) -> bool:
    """True or false."""
    if isinstance(value, bool):
        return value
    raise _refuse(name, "true or false", value)


def number(name: str, value: Any) -> float:
    """A finite number. An integer serves, since ROS reads `30` as one."""
    if isinstance(value, bool):
        raise _refuse(name, "a number", value)
    try:
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        hint = " with a decimal point" if isinstance(value, str) and "," in value else ""
        raise _refuse(name, f"a number{hint}", value) from None
    if not math.isfinite(result) or abs(result) > _MAX_MAGNITUDE:
        raise _refuse(name, f"a finite number of at most {_MAX_MAGNITUDE:g}", value)
    return result


def optional_angle(name: str, value: Any) -> float | None:
    """Radians, at most half a turn either way; or None for an empty value."""
    if isinstance(value, str) and not value.strip():
        return None
    if abs(angle := number(name, value)) > 3.15:
        raise _refuse(name, "radians", value)
    return angle


def text(name: str, value: Any) -> str:
    """A string without the blanks around it."""
    if isinstance(value, str):
        return value.strip()
    raise _refuse(name, "text", value)


def frame(name: str, value: Any) -> str:
    """A frame id. tf2 forbids the leading slash that ROS 1 allowed."""
    result = text(name, value).lstrip("/")
    if not result:
        raise _refuse(name, "a frame id", value)
    return result


def optional_frame(name: str, value: Any) -> str:
    """A frame id, or an empty string."""
    return text(name, value).lstrip("/")


def names(name: str, value: Any) -> tuple[str, ...]:
    """Distinct names, from a list or from one string such as `x y`."""
    words = re.findall(r"[^\s,\[\]]+", value) if isinstance(value, str) else value
    if not isinstance(words, list | tuple) or not all(isinstance(w, str) for w in words):
        expected = 'names in one string, such as "x y" (ROS reads a bare y or n as a boolean)'
        raise _refuse(name, expected, value)
    if len(set(words)) < len(words):
        raise _refuse(name, "each name once", value)
    for word in words:
        if not re.fullmatch(r"[A-Za-z_]\w*", word, re.ASCII):
            raise _refuse(name, "names made of letters, digits and underscores", word)
    return tuple(words)


def matrix(name: str, value: Any) -> Array | None:
    """A scalar, a flat list, or rows written as `1 0; 0 1` or `[[1, 0], [0, 1]]`.

    The result has 0, 1 or 2 dimensions, as written; `shaped` gives it its size. Empty means unset.
    """
    if isinstance(value, str):
        value = _split_matrix(name, value)
    elif isinstance(value, np.ndarray):
        value = value.tolist()
    elif isinstance(value, list) and value and all(isinstance(row, str) for row in value):
        value = _split_matrix(name, (";" if any(" " in row for row in value) else " ").join(value))
    if not isinstance(value, list | tuple):
        return np.array(number(name, value))
    if not value:
        return None
    nested = all(isinstance(row, list | tuple) for row in value)
    rows = value if nested else [value]
    if len({len(row) for row in rows}) > 1:
        raise _refuse(name, "rows of equal length", [len(row) for row in rows])
    if len(rows) * len(rows[0]) > MAX_STATES**2:
        raise InputError(f"{name}: a matrix may have at most {MAX_STATES}x{MAX_STATES} entries")
    result = np.array([[number(name, entry) for entry in row] for row in rows])
    return result if nested else result[0]


def _split_matrix(name: str, value: str) -> Any:
    if len(value) > _MAX_MATRIX_TEXT:
        raise InputError(f"{name}: a matrix may have at most {MAX_STATES}x{MAX_STATES} entries")
    if re.search(r"\d,\d", value) and re.search(r"\d[ \t]+[-+.\d]", value):
        raise _refuse(name, "numbers with a decimal point, all separated the same way", value)
    if re.fullmatch(r"\s*[-+]?\d+,\d+\s*", value):
        raise _refuse(name, "one number with a decimal point, or two with a space between", value)
    lines = re.split(r"\]\s*,?\s*\[|[;\n]", value)
    rows = [row for line in lines if (row := re.findall(r"[^\s,\[\]]+", line))]
    if len(rows) != 1:
        return rows
    return rows[0] if len(rows[0]) > 1 else rows[0][0]


def triple(name: str, value: Any) -> tuple[float, ...] | None:
    """Three numbers, from a list or a string. Empty means unset."""
    parsed = matrix(name, value)
    if parsed is None:
        return None
    if parsed.size != 3:
        raise _refuse(name, "three numbers", value)
    return tuple(parsed.ravel().tolist())


def pose(name: str, value: Any) -> tuple[float, ...] | None:
    """x, y and z in metres, then roll, pitch and yaw in radians. Empty means unset."""
    parsed = matrix(name, value)
    if parsed is None:
        return None
    if parsed.size != 6:
        raise _refuse(name, f"six numbers (x, y, z, roll, pitch, yaw), not {parsed.size}", value)
    numbers = tuple(parsed.ravel().tolist())
    if math.hypot(*numbers[:3]) > MAX_POSITION:
        raise _refuse(name, f"a position within {MAX_POSITION:g} m", value)
    if max(map(abs, numbers[3:])) > MAX_ANGLE:
        raise _refuse(name, "angles in radians", value)
    return numbers


def shaped(name: str, given: Array, rows: int, columns: int) -> Array:
    """`given` as a rows x columns matrix. In a square one, a scalar or a list is the diagonal."""
    if given.shape == (rows, columns) or (given.ndim < 2 and given.size == rows * columns):
        return given.reshape(rows, columns)
    if rows == columns and given.ndim < 2 and given.size in (1, rows):
        return np.asarray(np.eye(rows) * given)
    diagonal = f", a diagonal of {rows} or a scalar" if rows == columns > 1 else ""
    got = "x".join(map(str, given.shape)) if given.ndim == 2 else f"{given.size} number(s)"
    raise InputError(f"{name}: expected a {rows}x{columns} matrix{diagonal}, got {got}")


def covariance(name: str, given: Array, size: int, *, definite: bool) -> Array:
    """`given` as a symmetric, positive definite or semidefinite matrix."""
    result = shaped(name, given, size, size)
    if not np.allclose(result, result.T, rtol=1e-9, atol=0.0):
        raise InputError(f"{name}: expected a symmetric matrix")
    # Judge the correlations, so that variances of very different size do not hide a fault.
    scale = np.sqrt(np.abs(np.diag(result)))
    scale[scale == 0.0] = 1.0
    smallest = np.linalg.eigvalsh(result / np.outer(scale, scale))[0]
    if smallest < (1e-12 if definite else -1e-9) or result[np.diag(result) == 0.0].any():
        kind = "definite" if definite else "semidefinite"
        raise InputError(
            f"{name}: expected a positive {kind} matrix, "
            f"got one with the eigenvalue {np.linalg.eigvalsh(result)[0]:.3g}"
        )
    return (result + result.T) / 2
