"""Rows of timed numbers from a text file, however a logger or a spreadsheet saved it."""

from __future__ import annotations

import codecs
import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime, timezone
from itertools import chain, islice
from pathlib import Path

from kf_ros.errors import InputError

MAX_BYTES = 256 * 2**20  # two hours of EuRoC's 17 columns at 200 Hz
HEADER_WITHIN = 100  # lines
TIME_NAMES = ("t", "time", "timestamp", "stamp", "utc", "datetime", "unixtime")
TIME_UNITS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "utc": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)

_MAX_LINE = 32 * 2**20  # characters; XML may have a single line
_MAX_ROW = 2**20  # characters
_MAX_CELL = 200  # characters; a longer one is no name and no number
_LAST_STAMP = 2**32  # s; larger times are in smaller units
_BLANK = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_ERROR = re.compile(r"#(N/A$|[A-Z/0]+[!?]$)")  # a spreadsheet's, which is no comment
_ELEMENT = re.compile(r"\[(\d+)[,;](\d+)\]")  # PlotJuggler leaves `covariance[0,1]` unquoted
_DATE = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)[T ](\d\d?):(\d\d):(\d\d)([.,]\d+)?"
    r" ?(?:Z|UTC)?(?:([-+]\d\d):?(\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
# Bytes that are not UTF-8 are taken as Latin-1, which has the ° and µ of a heading's unit.
_PLAIN = {0xDC00 + byte: byte for byte in range(128, 256)} | {ord("−"): "-", 0xFEFF: ""}
_OTHER_FILES = {
    (b"PK\3\4", b"\xd0\xcf\x11\xe0"): "is a workbook or an archive; save it as CSV",
    (b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ"): "is compressed; unpack it",
}


class NoHeaderError(InputError):
    """The first lines of a file hold no header of the wanted kind."""


def read_lines(path: Path, max_bytes: int = MAX_BYTES) -> Iterator[str]:
    """Each line with its newline, from UTF-8, -16 or -32, marked or not, or a legacy code page."""
    return limited(path, _decoded(path), max_bytes)


def limited(path: Path, lines: Iterable[str], max_bytes: int) -> Iterator[str]:
    """The lines of a file, which is refused at once if it is too large, or a pipe once it is."""
    too_large = InputError(f"{path} is larger than {max_bytes / 2**20:.0f} MB; shorten it")
    if os.path.isfile(path) and os.path.getsize(path) > max_bytes:
        raise too_large
    size = 0
    for line in lines:
        if (size := size + len(line)) > max_bytes:
            raise too_large
        yield line


def words(heading: str) -> list[str]:
    """`Time (µs)` gives `time` and `us`."""
    return re.findall(r"[a-z0-9]+|°", heading.lower().replace("μ", "u"))


def named(heading: str, names: Iterable[str], units: Iterable[str]) -> tuple[str, str] | None:
    """The name and the unit, which may be empty, in a heading such as `Lat (deg)` or `time_ns`."""
    parts = words(heading)
    if "".join(parts) in names:
        return "".join(parts), ""
    if "".join(parts[:-1]) in names and (parts[-1] in units or heading.endswith((")", "]"))):
        return "".join(parts[:-1]), parts[-1]
    return None


def is_time(heading: str) -> bool:
    """Whether this heads the column of times."""
    return named(heading, TIME_NAMES, TIME_UNITS) is not None


def unit_of_time(stamp: float) -> float:
    """The unit of times in seconds. Unix times in ms, µs and ns show theirs by their size."""
    unit = 1.0
    while stamp * unit > _LAST_STAMP and unit > 2e-9:
        unit /= 1e3
    return unit


def date_and_time(cell: str) -> float | None:
    """Unix time from year-first text, which is in UTC unless it names an offset."""
    if not (match := _DATE.fullmatch(cell)):
        return None
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    extra = int(second == 60)  # a leap second, or 59.996 rounded up
    try:
        moment = datetime(year, month, day, hour, minute, second - extra, tzinfo=timezone.utc)
    except ValueError:
        return None
    fraction, hours, minutes = (match[7] or "0").replace(",", "."), match[8] or "+0", match[9] or 0
    ahead = 3600 * int(hours) + 60 * int(f"{hours[0]}{minutes}")
    return moment.timestamp() + extra + float(fraction) - ahead


class Sheet:
    """A table below any titles, with commas, semicolons, tabs, bars or spaces between its cells.

    `headings` are as written. Everything that could be misread raises `InputError`.
    """

    def __init__(
        self,
        path: Path,
        is_header: Callable[[list[str]], bool],
        missing: str,
        lines: Iterable[str] | None = None,
        *,
        unheaded: Iterable[str] = (),
    ) -> None:
        """The header is the first line that has a time's heading and satisfies `is_header`.

        `missing` is the complaint if there is none. A file that is only numbers with spaces between
        them gets the headings `unheaded`, if it has as many columns.
        """
        self.path = path
        self._marks: dict[str, str] = {}
        numbered = enumerate(read_lines(path) if lines is None else lines, 1)
        self._lines: Iterator[tuple[int, str]] = numbered
        self._delimiter, self.headings = self._find_header(is_header, missing, list(unheaded))
        self.time_index, *others = [i for i, cell in enumerate(self.headings) if is_time(cell)]
        if others:
            raise self.same_meaning(self.time_index, others[0])
        _, unit = named(self.headings[self.time_index], TIME_NAMES, TIME_UNITS) or ("", "")
        self._time_unit = self.scale("t", unit, TIME_UNITS) if unit else None
        dates = [i for i, cell in enumerate(self.headings) if words(cell) == ["date"]]
        self._date_index = dates[0] if dates else None

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells, once. Blank rows and comments are no rows."""
        width = len(self.headings)
        for number, line in self._lines:
            if len(line) > _MAX_ROW:
                raise InputError(f"{self.path}: line {number} is too long for a row")
            cells = self._split(line, self._delimiter)
            if not any(cells) or (cells[0].startswith(("#", "%")) and not _ERROR.match(cells[0])):
                continue
            time = cells[self.time_index] if len(cells) > self.time_index else ""
            if not time[:1].isdigit() and words(time) == words(self.headings[self.time_index]):
                continue  # the header again, where two files were joined
            if any(cells[width:]):
                raise InputError(
                    f"{self.path}: line {number} has {len(cells)} fields, not {width}; "
                    "decimal commas need quotes, or semicolons between the fields"
                )
            if len(cells) < width and line.rstrip().endswith('"') and line.count('"') == 1:
                raise InputError(f"{self.path}: line {number} ends a cell of two lines; join them")
            if len(cells) < width and not line.endswith("\n"):
                raise InputError(f"{self.path}: line {number} is cut off; remove it")
            yield number, cells + [""] * (width - len(cells))

    def number(self, cell: str, name: str, line: int, expected: str = "a plain number") -> float:
        """A cell of the column `name`, with a decimal point or comma. NaN if it is blank."""
        if match := NUMBER.fullmatch(cell):
            mark = (match[2] or match[1])[0]
            if mark in ".," and mark not in self._marks:
                self._marks[mark] = f"{cell!r} in line {line}"
                if len(self._marks) > 1:  # then one of them groups thousands
                    both = " and ".join(self._marks.values())
                    raise InputError(
                        f"{self.path} has {both}; use one decimal mark, and no thousands separator"
                    )
            if math.isfinite(value := float(cell.replace(",", "."))):
                return value
        elif cell.lower() in _BLANK:
            return math.nan
        raise InputError(f"{self.path}: line {line}: {name} is {cell[:40]!r}; expected {expected}")

    def time(self, cells: list[str], line: int) -> float:
        """A row's time in seconds, from a number or a date. NaN if it is blank."""
        cell = cells[self.time_index]
        if ":" in cell:
            day = "" if self._date_index is None else cells[self._date_index]
            for text in (cell, f"{day} {cell}"):
                if (moment := date_and_time(text)) is not None:
                    return moment
        stamp = self.number(cell, "t", line, "seconds or an ISO 8601 time")
        if self._time_unit is None and stamp > 0.0:
            self._time_unit = unit_of_time(stamp)
        return stamp * (self._time_unit or 1.0)

    def scale(self, name: str, unit: str, units: Mapping[str, float]) -> float:
        """The factor to SI of `unit`, among those that the column `name` may have; 1 if empty."""
        if unit and unit not in units:
            expected = f"one of {', '.join(units)}" if units else "none"
            raise InputError(f"{self.path}: {name} is in {unit!r}; expected {expected}")
        return units.get(unit, 1.0)

    def same_meaning(self, *indices: int) -> InputError:
        """The refusal of columns of which only one can be read."""
        both = " and ".join(repr(self.headings[index]) for index in indices)
        return InputError(f"{self.path}: the columns {both} mean the same; keep one")

    def _find_header(
        self, is_header: Callable[[list[str]], bool], missing: str, unheaded: list[str]
    ) -> tuple[str, list[str]]:
        size = 0
        for number, line in islice(self._lines, HEADER_WITHIN):
            if (size := size + len(line)) > _MAX_ROW:
                raise NoHeaderError(f"{self.path}: the lines are too long for titles or a header")
            for delimiter in ",;\t| ":
                cells = self._split(_ELEMENT.sub(r"[\1:\2]", line.lstrip("#% ")), delimiter)
                if any(map(is_time, set(cells))) and is_header(cells):
                    return delimiter, cells
            cells = self._split(line, " ")
            if cells and len(cells) == len(unheaded) and all(map(NUMBER.fullmatch, cells)):
                self._lines = chain([(number, line)], self._lines)
                return " ", unheaded
        raise NoHeaderError(f"{self.path}{'' if size else ' is empty'}: {missing}")

    def _split(self, line: str, delimiter: str) -> list[str]:
        line = line.strip("\n\x1a\0")
        if '"' in line:
            line = line.strip() if delimiter == " " else line
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{self.path} is not a CSV file: {error}") from error
        else:
            cells = line.split(None if delimiter == " " else delimiter)
        if not line.isascii():
            cells = [unicodedata.normalize("NFKC", c) if len(c) < _MAX_CELL else c for c in cells]
        return [cell.strip() for cell in cells]


def _decoded(path: Path) -> Iterator[str]:
    try:
        with open(path, "rb") as file:
            start = file.peek(8)[:8]
            for marks, complaint in _OTHER_FILES.items():
                if start.startswith(marks):
                    raise InputError(f"{path} {complaint}")
            encoding = _encoding(start)
            errors = "surrogateescape" if encoding == "utf-8" else "replace"
            text = io.TextIOWrapper(file, encoding, errors)
            while line := text.readline(_MAX_LINE):
                if len(line) == _MAX_LINE:
                    raise InputError(f"{path} has a line of over {_MAX_LINE // 2**20} MB")
                yield line if line.isascii() else line.translate(_PLAIN)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _encoding(start: bytes) -> str:
    """The text's encoding, by its byte-order mark or the zero bytes of its first character."""
    if start.startswith(codecs.BOM_UTF32_LE) or start[1:4] == bytes(3):
        return "utf-32-le"
    if start.startswith(bytes(2)):
        return "utf-32-be"
    if start.startswith((codecs.BOM_UTF16_BE, b"\0")):
        return "utf-16-be"
    return "utf-16-le" if start.startswith(codecs.BOM_UTF16_LE) or start[1:2] == b"\0" else "utf-8"
