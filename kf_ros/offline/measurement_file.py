"""Measurements from a CSV file: a column `t`, and `<sensor>.<component>` for each of the rest."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from kf_ros.errors import InputError
from kf_ros.models.geometry import from_euler
from kf_ros.offline.progress import Progress, no_progress
from kf_ros.offline.sheet import Sheet, words
from kf_ros.offline.sources import LONG_GAP, Event
from kf_ros.sensors.messages import Fix, Imu, Message, Values
from kf_ros.settings import SensorSettings, Settings
from kf_ros.settings.components import ACCELERATION, ANGLES, FORCE, POSITION, RATES, VELOCITY
from kf_ros.settings.values import Array

SUFFIXES = (".csv", ".tsv", ".txt")
MAX_ROWS = 20_000_000  # of output: four days at 50 Hz
_GAP = 10.0  # usual intervals, if that is more than `LONG_GAP`
_PLACE = ("lat", "lon", "alt")
_NO_COVARIANCE = (0.0,) * 9
_DEGREE = math.pi / 180
# By the words of the unit, joined.
_UNITS = {
    (*POSITION, "alt", "altitude"): {"m": 1.0, "cm": 0.01, "mm": 1e-3, "km": 1e3},
    VELOCITY: {"ms": 1.0, "kmh": 1 / 3.6},
    ACCELERATION + FORCE: {"ms2": 1.0, "g": 9.80665},
    ANGLES: {"rad": 1.0, "deg": _DEGREE, "°": _DEGREE},
    RATES: {"rads": 1.0, "degs": _DEGREE, "°s": _DEGREE},
    ("lat", "lon"): {"deg": 1.0, "°": 1.0},
    ("mx", "my", "mz"): {"t": 1.0, "ut": 1e-6, "nt": 1e-9, "gauss": 1e-4},
}


class MeasurementFile:
    """A `Feed`. Each row gives a message of every sensor that has a number in it."""

    def __init__(self, path: Path, settings: Settings) -> None:
        """Raises `InputError` for a file that could be misread, or has nothing to read."""
        self.path, self._settings = path, settings
        self.notes: list[str] = []
        self._sensors = [sensor for sensor in settings.sensors if sensor.enabled]
        self._known = {
            f"{sensor.name}.{component}": component
            for sensor in self._sensors
            for component in self._components(sensor)
        }
        missing = f"found no header with t and any of {', '.join(self._known)}"
        missing += ", which `sensors` and each one's `fuse` name"
        sheet = Sheet(path, lambda headings: any(map(self._meaning, headings)), missing)
        columns = self._columns(sheet)
        table = self._table(sheet, columns)
        self._series: list[tuple[SensorSettings, tuple[str, ...], Array]] = []
        self.topics: dict[str, str] = {}
        for sensor in self._sensors:
            self._add_series(sensor, list(columns), table)
        if not self._series:
            raise InputError(f"{path} has no row with a time and a measurement")
        self._received = np.concatenate([r[:, 0] + s.time_offset for s, _, r in self._series])
        self.start, self.end = float(self._received.min()), float(self._received.max())
        self.missing: list[str] = []  # a sensor without a column has its note
        self.long_gap = self._long_gap()

    def events(self, progress: Progress = no_progress) -> Iterator[Event]:
        """Each message as if it had been received the moment that it was measured."""
        sizes = [len(rows) for _, _, rows in self._series]
        owners, firsts = np.repeat(range(len(sizes)), sizes), np.cumsum([0, *sizes]).tolist()
        for count, index in enumerate(np.argsort(self._received, kind="stable")):
            if count % 1000 == 0:
                progress(count / len(owners))
            sensor, names, rows = self._series[owner := owners[index]]
            stamp, *values = rows[index - firsts[owner]].tolist()
            found = {name: v for name, v in zip(names, values, strict=True) if not math.isnan(v)}
            yield stamp + sensor.time_offset, sensor.name, self._message(sensor, stamp, found)

    def _drives(self, sensor: SensorSettings) -> bool:
        return sensor.type == "imu" and self._settings.model == "inertial"

    def _components(self, sensor: SensorSettings) -> tuple[str, ...]:
        if self._drives(sensor):
            return FORCE + RATES + ANGLES
        return sensor.fuse + _PLACE * (sensor.type == "gnss")

    def _meaning(self, heading: str) -> tuple[str, str] | None:
        """The known name and the unit in a heading such as `GNSS.x (m)`."""
        match = re.fullmatch(r"([^(\[]{1,200})(?:[(\[](.{0,40})[)\]])?", heading)
        if not match:
            return None
        name, unit, parts = match[1].strip(), "".join(words(match[2] or "")), words(match[1])
        alike = (known for known in self._known if words(known) == parts)
        found = name if name in self._known else next(alike, None)
        return (found, unit) if found else None

    def _columns(self, sheet: Sheet) -> dict[str, tuple[int, float]]:
        """The index of each known column, and the factor from its unit to SI."""
        columns: dict[str, tuple[int, float]] = {}
        others = []
        for index, heading in enumerate(sheet.headings):
            if meaning := self._meaning(heading):
                name, unit = meaning
                if name in columns:
                    raise sheet.same_meaning(columns[name][0], index)
                units = next((u for kind, u in _UNITS.items() if self._known[name] in kind), {})
                columns[name] = index, sheet.scale(name, unit, units)
            elif heading and index != sheet.time_index:
                others.append(heading[:40])
        if others:
            listed = ", ".join(others[:8]) + ", …" * (len(others) > 8)
            self.notes.append(f"{self.path.name}: not read, since no sensor fuses them: {listed}")
        return columns

    def _table(self, sheet: Sheet, columns: dict[str, tuple[int, float]]) -> Array:
        """The time and the known columns, with NaN for a blank."""
        flat = array("d")
        for line, cells in sheet.rows():
            flat.append(sheet.time(cells, line))
            for name, (index, scale) in columns.items():
                flat.append(sheet.number(cells[index], name, line) * scale)
        table = np.frombuffer(flat).reshape(-1, 1 + len(columns)) if flat else np.zeros((0, 1))
        if timeless := np.isnan(table[:, 0]).sum():
            self.notes.append(f"{self.path.name}: {timeless} rows lack a time, and are skipped")
            table = table[~np.isnan(table[:, 0])]
        if not len(table):
            raise InputError(f"{self.path} has no row with a time")
        if (latest := np.abs(table[:, 0]).max()) > 2**32:
            raise InputError(f"{self.path}: t reaches {latest:g}; expected seconds")
        table[:, 0] = table[:, 0].round(6)  # or 19900 ms would come a hair after the row at 19.9 s
        return table

    def _add_series(self, sensor: SensorSettings, columns: Sequence[str], table: Array) -> None:
        name = sensor.name
        found = tuple(c for c in self._components(sensor) if f"{name}.{c}" in columns)
        rows = table[:, [0, *(1 + columns.index(f"{name}.{c}") for c in found)]]
        rows = rows[~np.isnan(rows[:, 1:]).all(axis=1)]
        if not len(rows):
            self.notes.append(f"{self.path.name} has nothing for {name}: going on without it")
            return
        needed = sensor.fuse
        if self._drives(sensor) or set(found) & set(_PLACE):
            needed = FORCE + RATES if self._drives(sensor) else _PLACE[:2]
            if not set(needed) <= set(found) or set(found) & set(POSITION):
                expected = ", ".join(f"{name}.{component}" for component in needed)
                instead = "" if self._drives(sensor) else ", or else x, y and z"
                raise InputError(f"{self.path}: expected all of {expected}{instead}")
        if lacking := [f"{name}.{component}" for component in needed if component not in found]:
            self.notes.append(f"{self.path.name} has no column {', '.join(lacking)}")
        if len(np.unique(rows[:, 0])) < 0.5 * len(rows):
            raise InputError(f"{self.path}: most times repeat; save t with all its digits")
        self._series.append((sensor, found, rows))
        self.topics[name] = " ".join(f"{name}.{component}" for component in found)

    def _long_gap(self) -> float:
        """The seconds without a row that restart the filter, which grow with the usual interval."""
        intervals = np.diff(np.unique(self._received))
        gap = max(LONG_GAP, _GAP * float(np.median(intervals))) if len(intervals) else LONG_GAP
        span = float(intervals[intervals <= gap].sum())
        if span * self._settings.frequency > MAX_ROWS:
            raise InputError(
                f"{self.path} spans {span:.3g} s, which gives over {MAX_ROWS:,} rows: lower "
                "`frequency`, or name the unit of time, as in `t (ms)`"
            )
        return gap

    def _message(self, sensor: SensorSettings, stamp: float, found: dict[str, float]) -> Message:
        def some(names: Sequence[str]) -> tuple[float, ...]:
            return tuple(found.get(name, math.nan) for name in names)

        if self._drives(sensor):
            oriented = not found.keys().isdisjoint(ANGLES)
            q = tuple(from_euler(*(found.get(a, 0.0) for a in ANGLES))) if oriented else (0.0,) * 4
            unknown = _NO_COVARIANCE
            return Imu(stamp, "", q, unknown, some(RATES), unknown, some(FORCE), unknown)
        if not found.keys().isdisjoint(_PLACE):
            latitude, longitude, altitude = some(_PLACE)
            return Fix(stamp, "", 0, latitude, longitude, altitude, _NO_COVARIANCE, 0)
        return Values(stamp, "", tuple(found), tuple(found.values()))
