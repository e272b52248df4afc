"""sensor_msgs/FluidPressure: the altitude at which the standard atmosphere has that pressure."""

from __future__ import annotations

from kf_ros.models.protocol import Measurement
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import Pressure
from kf_ros.sensors.reader import Reader
from kf_ros.settings.values import MAX_POSITION

_SEA_LEVEL = 101_325.0  # Pa
_HEIGHT, _EXPONENT = 44_330.77, 0.190263  # m; of the troposphere
_AIR = (2e4, 1.15e5)  # Pa; from 12 km up to the deepest mine
_UNITS = (("hectopascals", 100.0), ("kilopascals", 1e3), ("bars", 1e5))


class BarometerReader(Reader):
    """Also notices another unit."""

    def read(self, message: Pressure, stamp: float) -> Measurement | str:
        """The pressure altitude in a message."""
        factor = self.sensor.pressure_scale
        pressure = message.pressure * factor
        if not _AIR[0] < pressure < _AIR[1]:
            return self._refusal(pressure)
        if reason := self._frozen(stamp, (pressure,)):
            return reason
        ratio = (pressure / _SEA_LEVEL) ** _EXPONENT
        slope = _HEIGHT * _EXPONENT * ratio / pressure * factor
        altitude, variance = _HEIGHT * (1.0 - ratio), message.variance * slope * slope
        mount = self.mount(message.frame)
        return self._measurement(
            stamp, mount, ("altitude",), (altitude,), (MAX_POSITION,), (variance,)
        )

    def _refusal(self, pressure: float) -> str:
        for unit, factor in _UNITS:
            if _AIR[0] < pressure * factor < _AIR[1]:
                text = f"the pressure reads {pressure:.4g} and not about 1e5 Pa: it is in {unit}"
                remedy = self.sensor.pressure_scale * factor
                self.say("pressure_units", Level.FAULT, text, pressure_scale=remedy)
                return "pressure_units"
        text = f"messages skipped: {pressure:.4g} Pa is not the air's pressure"
        self.say("invalid_value", Level.WARNING, text)
        return "invalid_value"
