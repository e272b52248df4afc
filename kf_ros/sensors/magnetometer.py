"""sensor_msgs/MagneticField: the field along the base frame's axes, in tesla."""

from __future__ import annotations

import math

import numpy as np

from kf_ros.models import geomagnetism
from kf_ros.models.geometry import UNIT, rotate, rotation_matrix, scale
from kf_ros.models.protocol import Measurement
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import MagneticField
from kf_ros.sensors.reader import Reader
from kf_ros.settings.components import FIELD

_EARTH = (1e-5, 2e-4)  # T; the Earth's 22 to 67 µT, with room for iron on the robot
_UPRIGHT = 0.05  # rad; a missing axis that leans more takes over 2 µT from the other two
_UNITS = (("gauss", 1e-4), ("milligauss", 1e-7), ("microtesla", 1e-6), ("nanotesla", 1e-9))
_USUAL = 4.5e-5  # T


class MagnetometerReader(Reader):
    """Also notices another unit. A NaN marks the axis that a compass with two does not have."""

    def read(self, message: MagneticField, stamp: float) -> Measurement | str:
        """The field in a message."""
        factor, mount = self.sensor.field_scale, self.mount(message.frame)
        field, stated = scale(message.field, factor), message.covariance
        names: tuple[str, ...] = FIELD
        missing = [axis for axis in range(3) if math.isnan(field[axis])]
        if len(missing) == 1:
            (axis,), names = missing, FIELD[:2]
            if math.hypot(*rotate(mount.base_from_sensor, UNIT[axis])[:2]) > _UPRIGHT:
                text = (
                    f"messages skipped: their {'xyz'[axis]} is NaN, and a compass with two axes "
                    "must have both level in the base frame"
                )
                self.say("invalid_value", Level.WARNING, text)
                return "invalid_value"
            field = [0.0 if index == axis else value for index, value in enumerate(field)]
            stated = tuple(0.0 if axis in divmod(k, 3) else v for k, v in enumerate(stated))
        strength, size = math.hypot(*field), len(names)
        weakest = 0.0 if missing else _EARTH[0]  # iron can cancel the horizontal part
        if not weakest < strength < _EARTH[1]:
            return self._refusal(strength)
        if reason := self._frozen(stamp, field):
            return reason
        covariance: tuple[float, ...] = (0.0,) * size**2
        if stated[0] != -1 and any(stated):
            turn = np.array(rotation_matrix(mount.base_from_sensor))[:size] * factor
            with np.errstate(all="ignore"):
                turned = tuple((turn @ np.reshape(stated, (3, 3)) @ turn.T).flat)
            # Some drivers state it in the chip's own unit, whatever the field's.
            covariance = covariance if strength**2 < turned[0] < 1e6 else turned
        self._check_date(stamp)
        field = rotate(mount.base_from_sensor, field)[:size]
        return self._measurement(stamp, mount, names, field, (1.0,) * size, covariance)

    def _check_date(self, stamp: float) -> None:
        if self._around.earth.datum and geomagnetism.has_expired(stamp):
            text = (
                "the World Magnetic Model in this release has expired, so the declination is "
                f"extrapolated. Update kf_ros, or state {self.sensor.name}.declination"
            )
            if self.sensor.declination is None:
                self.say("magnetic_model_expired", Level.NOTE, text)

    def _refusal(self, strength: float) -> str:
        if 0.0 < strength < math.inf:
            unit, factor = min(
                _UNITS, key=lambda u: abs(math.log(strength * u[1] / _USUAL + 1e-300))
            )
            if _EARTH[0] < strength * factor < _EARTH[1]:
                text = f"the field reads {strength:.3g} and not about 5e-05 T: it is in {unit}"
                remedy = float(f"{self.sensor.field_scale * factor:.6g}")
                self.say("field_units", Level.FAULT, text, field_scale=remedy)
                return "field_units"
        text = f"messages skipped: a field of {strength:.3g} T is not the Earth's"
        self.say("invalid_value", Level.WARNING, text)
        return "invalid_value"
