"""A measurement that comes as named components, as a row of a CSV file has it."""

from __future__ import annotations

import numpy as np

from kf_ros.models.protocol import Measurement
from kf_ros.sensors.messages import Values
from kf_ros.sensors.reader import Reader


def read_values(reader: Reader, message: Values, stamp: float) -> Measurement:
    """The numbers as they are, with the sensor's R and its mounting by the parameters."""
    sensor = reader.sensor
    rows = [sensor.fuse.index(name) for name in message.components]
    R = sensor.R if len(rows) == len(sensor.R) else sensor.R[np.ix_(rows, rows)]
    return Measurement(stamp, sensor, message.components, message.values, R, reader.mount(""))
