"""All that the estimator keeps for one sensor."""

from __future__ import annotations

from collections.abc import Sequence

from kf_ros.estimator.tally import Tally
from kf_ros.sensors.barometer import BarometerReader
from kf_ros.sensors.clock import SensorClock
from kf_ros.sensors.gnss import GnssReader
from kf_ros.sensors.gnss_velocity import GnssVelocityReader
from kf_ros.sensors.imu import ImuReader
from kf_ros.sensors.magnetometer import MagnetometerReader
from kf_ros.sensors.pose import PoseReader
from kf_ros.sensors.reader import Reader, Surroundings
from kf_ros.sensors.relative_pose import RelativePoseReader
from kf_ros.sensors.wheel import WheelReader
from kf_ros.settings import SensorSettings

_READERS: dict[str, type[Reader]] = {
    "imu": ImuReader,
    "gnss": GnssReader,
    "gnss_velocity": GnssVelocityReader,
    "wheel": WheelReader,
    "pose": PoseReader,
    "magnetometer": MagnetometerReader,
    "barometer": BarometerReader,
}


class Channel:
    """A sensor's clock, reader and counts."""

    def __init__(self, sensor: SensorSettings, surroundings: Surroundings, history: float) -> None:
        self.sensor = sensor
        self.tally = Tally()
        # The inertial model uses an IMU's samples and its orientation apart, so each is counted.
        self.orientation_tally = Tally()
        self._surroundings, self._history = surroundings, history
        self.restart([])

    def restart(self, clocks: Sequence[SensorClock]) -> None:
        """Forget the messages so far, but not their counts. `clocks` are those of all sensors."""
        self.clock = SensorClock(self._surroundings.findings, self._history, clocks)
        kind = RelativePoseReader if self.sensor.differential else _READERS[self.sensor.type]
        self.reader = kind(self.sensor, self._surroundings)

    def reconfigure(self, sensor: SensorSettings) -> None:
        """Take new live parameters."""
        self.sensor = self.reader.sensor = sensor
