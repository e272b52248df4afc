"""What is believed of a magnetometer's states before the robot has turned. Fields are in µT.

At rest, iron on the robot cannot be told from another heading. But iron also changes the field's
strength and dip, so these are compared with the World Magnetic Model's. A disagreement is either
iron or a field that is not the Earth's, such as a simulator's, and widens the priors of both.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_ros.models.geometry import ZERO, Vector, add, dot

CALIBRATED = 1.5  # µT; the iron that a calibration leaves
KNOWN_IRON = 3.0  # µT of sigma; with more, a reading gives no heading to steer by
UNCALIBRATED = 30.0  # µT; the iron of a magnetometer as it was mounted
ANY_FIELD = 20.0  # µT about the first reading, where there is no model to ask
ANY_DECLINATION = 0.09  # rad about true north; most simulators, and most places where people live
MODEL_DECLINATION = 0.04  # rad; the model's error, local anomalies, and a mounting by eye
_MODEL_FIELD = 1.5  # µT; the same, and the sensor's scale error
_OTHER_LEVEL = 10.0  # µT by which the horizontal field differs between places on Earth
_UNSEEN_FIELD = 50.0  # µT, along an axis that neither the sensor nor the model gives
_READING = 1.0  # µT; one reading's noise, and the error of the tilt that levels it
_TOLERANCE = 2.0  # sigmas of disagreement that say nothing against a compass
_UNSEEN_IRON = 3.0  # times the disagreement; iron across the field turns it, and hardly shows


class Prior(NamedTuple):
    """Values and their sigmas."""

    value: Sequence[float]
    sigma: Sequence[float]


class Reading(NamedTuple):
    """A field along the base frame's axes, with None for an axis that is not measured."""

    field: Sequence[float | None]
    vertical: Vector  # the unit vector that points up, in the base frame

    def levelled(self, iron: Vector, up: float) -> tuple[float, float]:
        """Its horizontal and upward parts without `iron`. Missing axes make the latter `up`."""
        pairs = list(zip(self.field, iron, self.vertical, strict=True))
        field: Vector = [0.0 if value is None else value - own for value, own, _ in pairs]
        missing = [share * (value is None) for value, _, share in pairs]
        if (weight := dot(missing, missing)) > 0.25:  # a missing axis is within 60° of vertical
            field = add(field, missing, (up - dot(field, self.vertical)) / weight)
        up = dot(field, self.vertical)
        return math.sqrt(max(dot(field, field) - up**2, 0.0)), up


def iron_prior(reading: Reading, model: Vector | None, learnt: Prior, unchecked: float) -> Prior:
    """The hard iron: what was `learnt` from turns or a saved state, or else none.

    Its sigma grows with the disagreement that remains. Without a model, none has `unchecked`.
    """
    doubt = max(learnt.sigma[:2])
    if model is None:
        return learnt if doubt < UNCALIBRATED else Prior(ZERO, [unchecked] * 3)
    iron = learnt if doubt < KNOWN_IRON else Prior(ZERO, [CALIBRATED] * 3)
    more = _disagreement(reading, model, iron)
    return Prior(iron.value, [math.hypot(sigma, more) for sigma in iron.sigma])


def field_prior(reading: Reading, model: Vector | None, iron: Prior) -> Prior:
    """The Earth's horizontal and upward field."""
    if model is None:
        level, up = reading.levelled(iron.value, 0.0)
        unseen = None in reading.field
        return Prior(
            (max(level, _READING), up), (ANY_FIELD, _UNSEEN_FIELD if unseen else ANY_FIELD)
        )
    doubt = _disagreement(reading, model, Prior(iron.value, [CALIBRATED] * 3))
    sigma = math.hypot(_MODEL_FIELD, doubt)
    return Prior((math.hypot(*model[:2]), model[2]), (min(sigma, _OTHER_LEVEL), sigma))


def declination_prior(model: Vector, field: Prior, dated: bool) -> Prior:
    """The model's declination, if the stamps are a date and the field agrees with the model.

    Otherwise the field may be a simulator's, and the prior reaches from true north to the model's.
    """
    angle, level = math.atan2(model[0], model[1]), math.hypot(*model[:2])
    if dated and field.sigma[0] <= _MODEL_FIELD:
        return Prior([angle], [max(MODEL_DECLINATION, 0.5 * _MODEL_FIELD / level)])
    return Prior([angle / 2], [math.hypot(ANY_DECLINATION, angle / 2)])


def _disagreement(reading: Reading, model: Vector, iron: Prior) -> float:
    """The sigma of further iron, from how far the reading's strength and dip are off the model."""
    seen, expected = reading.levelled(iron.value, model[2]), (math.hypot(*model[:2]), model[2])
    excess = 0.0
    for a, b, sigma in zip(seen, expected, (max(iron.sigma[:2]), iron.sigma[2]), strict=True):
        excess += max((a - b) ** 2 - _TOLERANCE**2 * (sigma**2 + _READING**2), 0.0)
    return min(_UNSEEN_IRON * math.sqrt(excess), UNCALIBRATED)
