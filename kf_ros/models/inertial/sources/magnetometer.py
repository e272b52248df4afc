"""A magnetometer: the Earth's field in the robot's axes, plus iron that turns with the robot."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.models.geometry import add, cross, dot, rotate
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import Block
from kf_ros.models.inertial.sources.source import Expectation, Report, Rig, Source, Trust
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.view import Reading, View
from kf_ros.models.protocol import Measurement
from kf_ros.settings import SensorSettings
from kf_ros.settings.components import FIELD
from kf_ros.settings.values import Array

_MICROTESLA = 1e-6  # the unit of the states, which keeps the covariance well conditioned
_IRON_SIGMA = 1.5  # µT; what a calibration leaves
_UNKNOWN_IRON = 50.0  # µT
_IRON_WALK = 0.02  # µT/√s; currents and loads change
_FIELD_SIGMA = 20.0  # µT, about the first reading
_FIELD_WALK = 0.02  # µT/√s
_DECLINATION_SIGMA = 0.09  # rad, where none is given
_GIVEN_DECLINATION_SIGMA = 0.02  # rad
_LEVEL_ENOUGH = 0.08  # rad; a steep field turns an error of tilt into twice that of heading
_TIMING = 0.1  # s; readings are filtered, and stamped less well than the IMU's
_DISTORTION = 0.03  # of the field; soft iron and scale errors, which have no states


class Magnetometer(Source):
    """All three axes are fused, so a disturbance shows in strength and dip as well as heading."""

    trust = Trust.HEADING
    period = 0.19
    has_offset = True

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        super().__init__(sensor, rig)
        given = sensor.declination
        sigma = _DECLINATION_SIGMA if given is None else _GIVEN_DECLINATION_SIGMA
        self._iron = rig.layout.add(Block(_IRON_SIGMA, 3, walk=_IRON_WALK))
        declination = rig.layout.add(Block(sigma, value=given or 0.0))
        self._declination, self.calibration = declination.start, [self._iron, declination]
        self._field = rig.layout.add(Block(_FIELD_SIGMA, 2, walk=_FIELD_WALK))  # level, and up

    def shows_heading(self, names: Sequence[str]) -> bool:
        """Always."""
        return True

    def screen(self, state: State, m: Measurement) -> tuple[State, str]:
        """The first reading under a known attitude gives the field's strength and dip."""
        bank = state.bank
        if bank.x[self._field.start]:
            return state, ""
        tilted = state.grid.levelled and max(bank.sigma(6), bank.sigma(7)) > _LEVEL_ENOUGH
        if tilted or not state.grid.started:
            return state, "before_start"
        return self._with_field(state, m), ""

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = R' field + iron."""
        view_of = self.rig.views_before(state, m.lag)
        axes = [FIELD.index(name) for name in m.components]

        def read(h: Hypothesis) -> list[Reading]:
            view, (level, up), angle = view_of(h), h.x[self._field], h.x[self._declination]
            north = (math.sin(angle), math.cos(angle), 0.0)
            # Were it free to turn negative, facing the opposite way would fit just as well.
            field, sign = (
                (abs(level) * north[0], abs(level) * north[1], up),
                math.copysign(1, level),
            )
            readings = []
            for axis in axes:
                along = view.axes[axis]
                row = view.rotation(cross(along, field))
                row[self._iron.start + axis] = 1.0
                row[self._field] = sign * dot(along, north), along[2]
                row[self._declination] = along[0] * field[1] - along[1] * field[0]
                value = dot(along, field) + h.x[self._iron.start + axis]
                readings.append((_MICROTESLA * value, [_MICROTESLA * slope for slope in row]))
            return readings

        return read

    def noise(self, state: State, m: Measurement) -> Array:
        """With distortion, timing, and the shortening of a field whose heading is still vague."""
        level, up = state.bank.x[self._field]
        swing = _TIMING * math.hypot(*state.point.rate)
        extra = (_DISTORTION**2 + swing**2) * (level**2 + up**2)
        extra += 0.5 * (level * min(state.bank.P.item(0, 8, 8), 1.0)) ** 2
        R: Array = m.R + extra * _MICROTESLA**2 * np.eye(len(m.z))
        return R

    def hidden(self, state: State) -> tuple[int, ...]:
        """At rest, iron and declination cannot be told from the heading."""
        if state.grid.manoeuvre.turning or state.grid.manoeuvre.felt:
            return ()
        return tuple(range(self._iron.start, self._iron.stop)) if state.at_rest else ()

    def offset_explains(self, state: State, m: Measurement) -> bool:
        """A field of the usual strength is more likely the Earth's, seen under a wrong attitude."""
        x = state.bank.x
        if m.components != FIELD:
            return True
        strength = math.dist([value / _MICROTESLA for value in m.z], x[self._iron])
        return abs(strength / math.hypot(*x[self._field]) - 1.0) > 2.0 * _DISTORTION

    def opened(self, state: State, m: Measurement) -> State:
        """With nothing known of the iron, which the next turns show anew."""
        return state.with_bank(state.bank.widened(self._iron, _UNKNOWN_IRON**2))

    def report(self, state: State) -> Report:
        """The declination, and the hard iron in tesla."""
        values = self._with_sigma(state.bank, "declination", self._declination)
        for index, axis in enumerate("xyz", self._iron.start):
            iron = self._with_sigma(state.bank, f"iron_{axis}", index)
            values |= {key: _MICROTESLA * float(value) for key, value in iron.items()}
        return values

    def _with_field(self, state: State, m: Measurement) -> State:
        given = dict(zip(m.components, m.z, strict=True))
        reading = [given.get(name, 0.0) / _MICROTESLA for name in FIELD]
        view = View(state.bank.hypotheses[0], None)
        east, north, up = rotate(view.map_from_base, add(reading, state.bank.x[self._iron], -1.0))
        field = [math.hypot(east, north), up]
        return state.with_bank(state.bank.with_values(self._field, field, _FIELD_SIGMA**2))
