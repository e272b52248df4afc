"""sensor_msgs/MagneticField: the field along the base frame's axes, in tesla."""

from __future__ import annotations

import math

import numpy as np

from kf_ros.models.geometry import rotate, rotation_matrix, scale
from kf_ros.models.protocol import Measurement
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import MagneticField
from kf_ros.sensors.reader import Reader
from kf_ros.settings.components import FIELD

_EARTH = (1e-5, 2e-4)  # T; the Earth's 22 to 67 µT, with room for iron on the robot
_UNITS = (("gauss", 1e-4), ("milligauss", 1e-7), ("microtesla", 1e-6), ("nanotesla", 1e-9))
_USUAL = 4.5e-5  # T
_LIMITS = (1.0,) * 3
_NO_COVARIANCE = (0.0,) * 9


class MagnetometerReader(Reader):
    """Also notices another unit."""

    def read(self, message: MagneticField, stamp: float) -> Measurement | str:
        """The field in a message."""
        factor, mount = self.sensor.field_scale, self.mount(message.frame)
        field = scale(message.field, factor)
        strength = math.hypot(*field)
        if not _EARTH[0] < strength < _EARTH[1]:
            return self._refusal(strength)
        if reason := self._frozen(stamp, field):
            return reason
        covariance: tuple[float, ...] = _NO_COVARIANCE
        if message.covariance[0] != -1 and any(message.covariance):
            turn = np.array(rotation_matrix(mount.base_from_sensor)) * factor
            with np.errstate(all="ignore"):
                covariance = tuple((turn @ np.reshape(message.covariance, (3, 3)) @ turn.T).flat)
            # Some drivers state it in the chip's own unit, whatever the field's.
            covariance = _NO_COVARIANCE if strength**2 < covariance[0] < 1e6 else covariance
        field = rotate(mount.base_from_sensor, field)
        return self._measurement(stamp, mount, FIELD, field, _LIMITS, covariance)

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
