"""A magnetometer: the Earth's field in the robot's axes, plus iron that turns with the robot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.models import geomagnetism
from kf_ros.models.faults import WHOLE, Price, of_a_heading
from kf_ros.models.geometry import UNIT, add, cross, dot, inverse, multiply, rotate, scale, unrotate
from kf_ros.models.inertial import compass_prior
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.compass_prior import ANY_DECLINATION, ANY_FIELD, KNOWN_IRON, Prior
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import ATTITUDE, POSITION, YAW, Block
from kf_ros.models.inertial.sources.source import Expectation, Report, Rig, Source
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.view import Reading
from kf_ros.models.protocol import Measurement
from kf_ros.settings import SensorSettings
from kf_ros.settings.components import FIELD
from kf_ros.settings.values import Array

_MICROTESLA = 1e-6  # the unit of the states, which keeps the covariance well conditioned
_UNKNOWN_IRON = 50.0  # µT
_TURNED = 2.0  # µT beyond the noise; a turn of 5° changes a reading by about this
_IRON_WALK = 0.02  # µT/√s; currents and loads change
_FIELD_WALK = 0.02  # µT/√s
_GIVEN_DECLINATION_SIGMA = 0.02  # rad
_LEVEL_ENOUGH = 0.08  # rad; a steep field turns an error of tilt into twice that of heading
_TIMING = 0.1  # s; readings are filtered, and stamped less well than the IMU's
_DISTORTION = 0.03  # of the field; soft iron and scale errors, which have no states


class _Note(NamedTuple):
    placed: bool = False  # the priors were set with a datum
    z: Sequence[float] = ()  # the last reading that was not skipped


class Magnetometer(Source):
    """All three axes are fused, so a disturbance shows in strength and dip as well as heading."""

    faults = of_a_heading(WHOLE, Price(6.0, 0.3))
    period = 0.19

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        super().__init__(sensor, rig)
        given = sensor.declination
        sigma = ANY_DECLINATION if given is None else _GIVEN_DECLINATION_SIGMA
        self._iron = rig.layout.add(Block(_UNKNOWN_IRON, 3, walk=_IRON_WALK))
        declination = rig.layout.add(Block(sigma, value=given or 0.0))
        self._declination, self.calibration = declination.start, [self._iron, declination]
        self._field = rig.layout.add(Block(ANY_FIELD, 2, walk=_FIELD_WALK))  # level, and up

    def shows_heading(self, names: Sequence[str]) -> bool:
        """Always."""
        return True

    def screen(self, state: State, m: Measurement) -> tuple[State, str]:
        """Set the priors, and skip a reading that can add nothing while the iron is unknown."""
        bank, note = state.bank, state.notes.get(self.name, _Note())
        placed = self.rig.earth.datum is not None
        if not bank.x[self._field.start] or placed > note.placed:
            tilted = state.grid.levelled and max(bank.sigma(6), bank.sigma(7)) > _LEVEL_ENOUGH
            if tilted or not state.grid.started:
                return state, "before_start"
            state = state.with_bank(self._with_priors(bank, m))
        elif self._repeats_itself(bank, m, note):
            return state, "uncalibrated"
        return state.noting(self.name, _Note(placed, m.z)), ""

    def expected(self, state: State, m: Measurement) -> Expectation:
        """z = R' field + iron. R is the IMU's attitude, since most compasses share its board."""
        view_of = self.rig.views_before(state, m.lag)
        axes = [FIELD.index(name) for name in m.components]
        east, true_north, vertical = self.rig.earth.local_axes(state.bank.x[POSITION])

        def read(h: Hypothesis) -> list[Reading]:
            attitude = multiply(view_of(h).map_from_base, inverse(h.body_from_base()))
            (level, up), angle = h.x[self._field], h.x[self._declination]
            north = add(scale(true_north, math.cos(angle)), east, math.sin(angle))
            # Were it free to turn negative, facing the opposite way would fit just as well.
            field, sign = add(scale(vertical, up), north, abs(level)), math.copysign(1, level)
            readings = []
            for axis in axes:
                along, row = rotate(attitude, UNIT[axis]), [0.0] * len(h.x)
                row[ATTITUDE] = cross(along, field)
                row[self._iron.start + axis] = 1.0
                row[self._field] = sign * dot(along, north), dot(along, vertical)
                row[self._declination] = dot(row[ATTITUDE], vertical)
                value = dot(along, field) + h.x[self._iron.start + axis]
                readings.append((_MICROTESLA * value, [_MICROTESLA * slope for slope in row]))
            return readings

        return read

    def noise(self, state: State, m: Measurement) -> Array:
        """With distortion, timing, and the shortening of a field whose heading is still vague."""
        level, up = state.bank.x[self._field]
        swing = _TIMING * math.hypot(*state.point.rate)
        # Beside unknown iron the field's own states can be far too weak, so the reading counts too.
        strength = max(math.hypot(level, up), math.hypot(*m.z) / _MICROTESLA)
        extra = (_DISTORTION**2 + swing**2) * strength**2
        extra += 0.5 * (level * min(state.bank.P.item(0, 8, 8), 1.0)) ** 2
        R: Array = m.R + extra * _MICROTESLA**2 * np.eye(len(m.z))
        return R

    def hidden(self, state: State) -> tuple[int, ...]:
        """At rest, iron and declination cannot be told from the heading."""
        if state.grid.manoeuvre.turning or state.grid.manoeuvre.felt:
            return ()
        return tuple(range(self._iron.start, self._iron.stop)) if state.at_rest else ()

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

    def _repeats_itself(self, bank: Bank, m: Measurement, last: _Note) -> bool:
        """Under unknown iron every heading fits a reading, and only a turn tells them apart.

        The same reading again would only add up the hypotheses' errors of linearisation.
        """
        iron = max(bank.sigma(self._iron.start), bank.sigma(self._iron.start + 1))
        if len(bank.hypotheses) == 1 or iron < KNOWN_IRON or len(last.z) != len(m.z):
            return False
        return math.dist(m.z, last.z) < _TURNED * _MICROTESLA + 3.0 * math.sqrt(m.R.item(0))

    def _with_priors(self, bank: Bank, m: Measurement) -> Bank:
        """At the first reading under a known tilt, and again once there is a datum."""
        datum = self.rig.earth.datum
        given = {name: value / _MICROTESLA for name, value in zip(m.components, m.z, strict=True)}
        vertical = unrotate(bank.hypotheses[0].map_from_body, UNIT[2])
        reading = compass_prior.Reading([given.get(name) for name in FIELD], vertical)
        model = None
        if datum:
            latitude, longitude, altitude = datum.to_geodetic(bank.x[POSITION])
            tesla = geomagnetism.earth_field(latitude, longitude, altitude, m.stamp)
            model = scale(tesla, 1.0 / _MICROTESLA)

        # The first fix will allow the check. With no receiver, the compass is taken at its word.
        awaits_fix = any(sensor.type == "gnss" for sensor in self.rig.settings.sensors)
        unchecked = compass_prior.UNCALIBRATED if awaits_fix else compass_prior.CALIBRATED
        sigmas = [bank.sigma(index) for index in range(self._iron.start, self._iron.stop)]
        iron = compass_prior.iron_prior(
            reading, model, Prior(bank.x[self._iron], sigmas), unchecked
        )
        field = compass_prior.field_prior(reading, model, iron)
        bank = _with_prior(_with_prior(bank, self._iron, iron), self._field, field)
        # A declination that was stated, or learnt from the track, is surer than the model's.
        if model and bank.sigma(self._declination) > 0.9 * compass_prior.MODEL_DECLINATION:
            dated = geomagnetism.is_a_date(m.stamp)
            bank = self._with_declination(
                bank, compass_prior.declination_prior(model, field, dated)
            )
        return bank

    def _with_declination(self, bank: Bank, prior: Prior) -> Bank:
        """A heading that rested on the earlier declination becomes as unsure as that has moved."""
        index = self._declination
        reliance = bank.P.item(0, YAW, index) / bank.P.item(0, index, index)
        bank = bank.widened(YAW, (reliance * (prior.value[0] - bank.x[index])) ** 2)
        return _with_prior(bank, slice(index, index + 1), prior)


def _with_prior(bank: Bank, states: slice, prior: Prior) -> Bank:
    return bank.with_values(states, prior.value, np.square(prior.sigma))
