"""The trajectory as CSV, TUM or GeoJSON, written a piece at a time."""

from __future__ import annotations

from typing import TextIO

import numpy as np

from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.models.spool import Spool
from kf_ros.offline import table
from kf_ros.offline.outputs.decimals import formatted
from kf_ros.offline.replay import Piece
from kf_ros.settings.components import ANGLES, POSITION, VELOCITY
from kf_ros.settings.values import Array

# Each column and its format.
_CSV = {
    "t": "%.6f",
    **dict.fromkeys(("lat", "lon"), "%.9f"),
    "alt": "%.4f",
    **dict.fromkeys(POSITION + VELOCITY, "%.4f"),
    **dict.fromkeys(ANGLES, "%.6f"),
    **dict.fromkeys(("sigma_x", "sigma_y", "sigma_z", "sigma_yaw"), "%.5g"),
    **dict.fromkeys(("heading_ready", "anchored"), "%d"),
}
_PLACE = ("lat", "lon", "alt")
_STATE = "%.10g"  # a model's own state may be of any size
_FLATTENED = ("z", "vz", "roll", "pitch")  # by `two_d_mode`
_GEOJSON_PERIOD = 0.1  # s between points; maps draw no finer


def tum_lines(times: Array, position: Array, orientation: Array) -> str:
    """Lines of `t x y z qx qy qz qw`."""
    row = "%.6f" + " %.4f" * 3 + " %.8f" * 4 + "\n"
    return formatted(row, np.column_stack([times, position, orientation]))


class TextOutput:
    """Writes to a file that is open in a scratch folder."""

    def __init__(self, file: TextIO, estimator: Estimator) -> None:
        self._file, self._earth = file, estimator.earth

    def write(self, piece: Piece) -> None:
        """Add these estimates."""
        raise NotImplementedError

    def finish(self) -> None:
        """Write whatever had to wait for the end."""


class TumOutput(TextOutput):
    """The format of evo and the TUM benchmark."""

    def write(self, piece: Piece) -> None:
        """Add these estimates."""
        rows = table.tabulate(piece.estimates)
        self._file.write(
            tum_lines(rows[:, table.T], rows[:, table.POSITION], rows[:, table.ORIENTATION])
        )


class CsvOutput(TextOutput):
    """Rows from before there is a datum wait on disk, to get their latitude and longitude."""

    def __init__(self, file: TextIO, estimator: Estimator) -> None:
        super().__init__(file, estimator)
        self._spool: Spool | None = None
        self._places: list[int] = []
        self._is_flat = estimator.settings.two_d_mode
        self._formats: dict[str, str] = {}
        self._extra: list[int] = []  # which of the states' values and sigmas get a column

    def write(self, piece: Piece) -> None:
        """Add these estimates."""
        if not self._formats:
            self._write_header([name for name, _, _ in piece.estimates[0].states])
        rows = table.tabulate(piece.estimates)
        if self._extra:
            states = [[n for _, *pair in e.states for n in pair] for e in piece.estimates]
            rows = np.hstack([rows, np.array(states)[:, self._extra]])
        if self._earth.datum:
            self.finish()
            self._write(rows)
        else:
            self._spool = self._spool or Spool("keep the rows from before the datum")
            self._places.append(self._spool.put(rows))

    def finish(self) -> None:
        """Write the rows that wait."""
        if self._spool:
            for place in self._places:
                self._write(self._spool.get(place))
            self._spool, self._places = None, []

    def _write_header(self, states: list[str]) -> None:
        """A state that the usual columns hold is not repeated, and a namesake gets a prefix."""
        formats = self._formats = dict(_CSV)
        for index, state in enumerate(states):
            name = state
            if state in POSITION + VELOCITY + ANGLES and not (
                self._is_flat and state in _FLATTENED
            ):
                formats[name] = _STATE
            else:
                while name in formats or f"sigma_{name}" in formats:
                    name = f"state_{name}"
                formats[name] = _STATE
                self._extra.append(2 * index)
            if f"sigma_{name}" not in formats:
                formats[f"sigma_{name}"] = _CSV["sigma_x"]
                self._extra.append(2 * index + 1)
        self._file.write(",".join(formats) + "\n")

    def _write(self, rows: Array) -> None:
        datum = self._earth.datum
        place = datum.track_to_geodetic(*rows[:, table.POSITION].T) if datum else ()
        columns = [
            rows[:, table.T],
            *place,
            rows[:, table.POSITION],
            rows[:, table.VELOCITY],
            table.euler_angles(rows[:, table.ORIENTATION]),
            rows[:, table.SIGMA],
            rows[:, [table.SIGMA_YAW, table.HEADING_READY, table.ANCHORED]],
            rows[:, table.WIDTH :],
        ]
        formats = self._formats if datum else self._formats | dict.fromkeys(_PLACE, "")
        self._file.write(formatted(",".join(formats.values()) + "\n", np.column_stack(columns)))


class GeoJsonOutput(TextOutput):
    """One line for each run of the filter, through the rows whose place on Earth is known."""

    def __init__(self, file: TextIO, estimator: Estimator) -> None:
        super().__init__(file, estimator)
        self._run: int | None = None
        self._last = (0.0, "")  # the time and text of the last point
        file.write('{"type": "FeatureCollection", "features": [')

    def write(self, piece: Piece) -> None:
        """Add these estimates."""
        rows = table.tabulate(piece.estimates)
        rows = rows[rows[:, table.ANCHORED] > 0]
        if not self._earth.datum or not len(rows):
            return
        _, sparse = np.unique(np.floor(rows[:, table.T] / _GEOJSON_PERIOD), return_index=True)
        rows = rows[np.union1d(sparse, [len(rows) - 1])]
        lat, lon, alt = self._earth.datum.track_to_geodetic(*rows[:, table.POSITION].T)
        points = formatted("[%.8f,%.8f,%.3f] ", np.column_stack([lon, lat, alt])).split()
        if piece.run != self._run:
            if self._run is not None:
                self._file.write(self._end_of_line() + ",")
            self._run, self._start, self._points = piece.run, rows[0, table.T], 0
            self._file.write('\n{"type": "Feature", "geometry": {"type": "LineString", ')
            self._file.write('"coordinates": [\n')
        self._file.write((",\n" if self._points else "") + ",\n".join(points))
        self._points += len(points)
        self._last = (rows[-1, table.T], points[-1])

    def finish(self) -> None:
        """Close the last line."""
        if self._run is None:
            raise InputError("GeoJSON needs a place on Earth, but there is no usable fix or datum")
        self._file.write(self._end_of_line() + "\n]}\n")

    def _end_of_line(self) -> str:
        end, point = self._last
        second = f",{point}" if self._points == 1 else ""  # a line needs two points
        return f'{second}]}}, "properties": {{"start": {self._start:.6f}, "end": {end:.6f}}}}}'
