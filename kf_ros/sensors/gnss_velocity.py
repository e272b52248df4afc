"""A receiver's Doppler velocity: a twist whose linear part is east, north and up."""

from __future__ import annotations

from kf_ros.models.protocol import Measurement
from kf_ros.sensors.messages import Twist
from kf_ros.sensors.reader import MAX_SPEED, Reader
from kf_ros.settings.components import VELOCITY

_LIMITS = (MAX_SPEED,) * 3


class GnssVelocityReader(Reader):
    """Turns the velocity from the axes at the antenna to those at the datum."""

    def read(self, message: Twist, stamp: float) -> Measurement | str:
        """The antenna's velocity in the map frame."""
        if reason := self._frozen(stamp, message.linear):
            return reason
        east, north, up = self._around.earth.local_axes(self._around.position)
        ve, vn, vu = (v if abs(v) <= MAX_SPEED else 0.0 for v in message.linear)
        velocity = [
            ve * e + vn * n + vu * u if abs(v) <= MAX_SPEED else v
            for v, e, n, u in zip(message.linear, east, north, up, strict=True)
        ]
        c = message.covariance
        linear = self._in_map_axes((*c[0:3], *c[6:9], *c[12:15]))
        mount = self.mount(message.frame)
        return self._measurement(stamp, mount, VELOCITY, velocity, _LIMITS, linear)
