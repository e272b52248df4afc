"""sensor_msgs/NavSatFix: the antenna's position in the map frame."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.models.earth import Datum
from kf_ros.models.geometry import Vector, add, rotate
from kf_ros.models.protocol import Measurement
from kf_ros.sensors.epochs import Epochs
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import Fix
from kf_ros.sensors.reader import Reader, Surroundings
from kf_ros.sensors.scatter import Scatter
from kf_ros.settings import SensorSettings
from kf_ros.settings.components import POSITION
from kf_ros.settings.loading import MAX_ALTITUDE, is_on_earth
from kf_ros.settings.values import MAX_POSITION

_STATUS_UNKNOWN = -2
_FAR_FROM_DATUM = 3e5  # m; here the map's plane is 3° off the horizon
_LIMITS = (MAX_POSITION,) * 3
_NO_COVARIANCE = (0.0,) * 9

_DATUM_FIXES = 3  # that agree; two serve when they are this far apart:
_DATUM_SPAN = 0.9  # s
_DATUM_SPEED = 100.0  # m/s; fixes further apart than this allows do not agree
_DATUM_SIGMA = 30.0  # m; fixes worse than this make a datum only after:
_DATUM_PATIENCE = 10.0  # s

_SMOOTHER = 0.8  # of the scatter
_MARGIN = 2.0  # of the scatter, which is a rough measure
_UNSTATED = 1.8  # scatter over stated variance
_OVERCONFIDENT = 4.0  # scatter over stated variance
_HARMLESS_SCATTER = 0.05**2  # m²


class GnssReader(Reader):
    """Also chooses the datum, when no parameter gives one."""

    def __init__(self, sensor: SensorSettings, surroundings: Surroundings) -> None:
        super().__init__(sensor, surroundings)
        self.scatter = Scatter()
        self._epochs, self._scatter_on_the_beat = Epochs(), Scatter()
        self._altitude: float | None = None
        self._candidate: tuple[float, Datum] | None = None
        self._agreeing = 0

    def read(self, message: Fix, stamp: float) -> Measurement | str:
        """The position of a fix."""
        if reason := self._refusal(message):
            return reason
        has_altitude = abs(message.altitude) <= MAX_ALTITUDE
        if has_altitude:
            self._altitude = message.altitude
        covariance: Sequence[float] = (
            message.covariance if message.covariance_type else _NO_COVARIANCE
        )
        datum = self._around.earth.datum or self._choose_datum(message, stamp, covariance[0])
        if datum is None:
            return "before_datum"
        altitude = datum.origin[2] if self._altitude is None else self._altitude
        position = datum.to_map(message.latitude, message.longitude, altitude)
        self._around.position = position
        if (distance := math.hypot(*position)) > _FAR_FROM_DATUM:
            text = f"fixes are {distance / 1e3:.0f} km from the datum, where the map is not level"
            here = [round(message.latitude, 6), round(message.longitude, 6), round(altitude, 1)]
            self._around.findings.say(None, "far_from_datum", Level.FAULT, text, datum=here)
        values = (position[0], position[1], position[2] if has_altitude else math.nan)
        mount = self.mount(message.frame)
        covariance = self._in_map_axes(covariance)
        measurement = self._measurement(stamp, mount, POSITION, values, _LIMITS, covariance)
        if isinstance(measurement, str):
            return measurement
        scatter, regular = self.scatter, self._scatter_on_the_beat
        epoch = self._epochs.on_the_beat(stamp)
        scatter.add(stamp, position, measurement.R.item(0))
        regular.add(epoch, position, measurement.R.item(0))
        self._around.speed = scatter.speed
        # Stamps that are true but irregular would only get worse.
        if regular.known and regular.horizontal < _SMOOTHER * scatter.horizontal:
            scatter, measurement = regular, measurement._replace(stamp=epoch)
        return self._with_scatter(measurement, scatter)

    def _refusal(self, fix: Fix) -> str:
        on_earth = is_on_earth(fix.latitude, fix.longitude)
        # Receivers without a solution send exact zeros, some with a valid status.
        located = on_earth and (fix.latitude != 0.0 or fix.longitude != 0.0 or self._is_at_zero())
        if fix.status < 0 and not (fix.status == _STATUS_UNKNOWN and located):
            self.say("no_fix", Level.WARNING, "the receiver reports that it has no fix")
            return "no_fix"
        if not located:
            text = f"latitude {fix.latitude:g} and longitude {fix.longitude:g} are not a position"
            self.say("invalid_value", Level.WARNING, text)
            return "invalid_value"
        if fix.status == _STATUS_UNKNOWN and not self.sensor.accept_unknown_status:
            text = "fixes have coordinates but their status is -2 (unknown), so they are skipped"
            self.say("unknown_status", Level.FAULT, text, accept_unknown_status=True)
            return "unknown_status"
        return ""

    def _is_at_zero(self) -> bool:
        """Simulators do put their world at latitude and longitude zero."""
        datum = self._around.earth.datum
        return datum is not None and max(map(abs, datum.origin[:2])) < 0.1

    def _choose_datum(self, fix: Fix, stamp: float, variance: float) -> Datum | None:
        place = (fix.latitude, fix.longitude, self._altitude or 0.0)
        sigma = math.sqrt(variance) if 0.0 < variance < math.inf else 0.0
        if self._candidate:
            since, datum = self._candidate
            reach = _DATUM_SPEED * abs(stamp - since) + 5.0 * max(sigma, 3.0)
            if math.hypot(*datum.to_map(*place)) <= reach:
                self._agreeing += 1
                enough = self._agreeing >= _DATUM_FIXES or stamp - since >= _DATUM_SPAN
                if enough and (sigma < _DATUM_SIGMA or stamp - since >= _DATUM_PATIENCE):
                    self._around.earth.datum = self._under_the_start(datum, place, fix.frame)
                return self._around.earth.datum
        self._candidate, self._agreeing = (stamp, self._around.earth.datum_at(*place)), 1
        return None

    def _under_the_start(self, datum: Datum, place: Vector, frame: str) -> Datum:
        """The datum, moved so that a fix at `place` agrees with a pose that the user gave."""
        if self._around.base is None:
            return datum
        position, orientation = self._around.base
        antenna = add(position, rotate(orientation, self.mount(frame).position))
        origin = datum.to_geodetic(add(datum.to_map(*place), antenna, -1.0))
        return self._around.earth.datum_at(*origin)

    def _with_scatter(self, m: Measurement, measured: Scatter) -> Measurement:
        scatter = [
            measured.vertical if name == "z" else measured.horizontal for name in m.components
        ]
        stated = m.R.diagonal().tolist()
        excess = [
            (s - measured.motion - _HARMLESS_SCATTER) / v
            for s, v in zip(scatter, stated, strict=True)
        ]
        if max(excess) > _OVERCONFIDENT and measured.known:
            worst = excess.index(max(excess))
            text = (
                f"fixes scatter by {math.sqrt(scatter[worst]):.2g} m in {m.components[worst]}, "
                f"but their covariance says {math.sqrt(stated[worst]):.2g} m"
            )
            honest = [round(max(s, v, 1e-4), 4) for s, v in zip(scatter, stated, strict=True)]
            remedy = {"R": honest, "force_R": True} if m.components == self.sensor.fuse else {}
            self.say("overconfident", Level.WARNING, text, **remedy)
        white = [min(_MARGIN * s, v) for s, v in zip(scatter, stated, strict=True)]
        if max(excess) > _UNSTATED and self.sensor.correlation_time and not self.sensor.force_R:
            # The covariance plainly leaves this noise out, so it comes on top.
            extra = [
                s * (e > _UNSTATED and measured.typical(name == "z") > _UNSTATED * v)
                for name, s, e, v in zip(m.components, scatter, excess, stated, strict=True)
            ]
            white = [e or w for e, w in zip(extra, white, strict=True)]
            return m._replace(R=m.R + np.diag(extra), scatter=scatter, white=white)
        return m._replace(scatter=scatter, white=white) if measured.known else m
