"""Feed IMU samples to the inertial model: one IMU drives it, and any others stand by."""

from __future__ import annotations

import math

from kf_ros.estimator.channel import Channel
from kf_ros.estimator.tally import ACCEPTED
from kf_ros.estimator.timeline import REACH, Timeline
from kf_ros.models.geometry import Vector
from kf_ros.models.inertial.layout import MAX_DELAY
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.track import HOLD, Track
from kf_ros.models.protocol import Mount
from kf_ros.sensors.findings import Level
from kf_ros.sensors.imu import ImuReader
from kf_ros.sensors.messages import Imu
from kf_ros.settings.components import ANGLES

MAX_IMU_RATE = 4000  # Hz, sustained over the history
_IMU_WAIT = 0.5  # s that other measurements wait for the IMU to catch up, which spares rewinds
_FAIL_OVER = 0.15  # s without samples
_ORIENTATION_PERIOD = 0.19  # s; an IMU's orientation is filtered, so faster samples add nothing
_GRACE = 0.2  # s at the start, for the IMU that is listed first


class ImuFeed:
    """Owns the track of one run of the filter."""

    def __init__(
        self,
        model: InertialModel,
        track: Track,
        timeline: Timeline,
        history: float,
        first: str,
    ) -> None:
        self._model, self._track, self._timeline, self._first = model, track, timeline, first
        self._keep = history + MAX_DELAY + 1.0  # s
        self._capacity = MAX_IMU_RATE * (self._keep + 1.5)
        self.driver: Channel | None = None
        self._received = -math.inf  # when a sample last came
        self._mount: Mount | None = None
        self._first_offer = math.inf
        self._oriented: dict[str, float] = {}

    def horizon(self, now: float) -> float:
        """How far the filter may go."""
        end = self._track.end
        return now if end > now or now - self._received > _IMU_WAIT else max(end, now - _IMU_WAIT)

    def forget(self) -> None:
        """Drop the samples that no rewind needs."""
        time = self._model.time
        self._track.forget(time - self._keep - REACH - 2.0, time - self._keep)

    def imu_changed(self, channel: Channel) -> None:
        """What was learnt of this IMU no longer holds, because its samples are scaled anew."""
        if channel is self.driver:
            self._mount = None

    def take(self, channel: Channel, message: Imu, stamp: float) -> str:
        """Use one message. Gives its outcome."""
        reader = channel.reader
        assert isinstance(reader, ImuReader)
        sample = reader.sample(message, stamp)
        oriented = bool(channel.sensor.fuse) and self._take_orientation(channel, message, stamp)
        if isinstance(sample, str):
            return ACCEPTED if oriented else sample
        rate, force, mount = sample
        if (screened := reader.screen.take(stamp, rate, force)) is None:
            return self._use(channel, mount, stamp, rate, force, oriented)
        if screened.dropped and channel is self.driver:
            channel.tally.outcomes[ACCEPTED] -= 1
            channel.tally.outcomes["spike"] += 1
        if screened.missed and channel is self.driver:
            self._track.add_shock(stamp, *screened.missed)
        outcome = screened.reason or (ACCEPTED if channel is self.driver else "standby")
        for passed in screened.samples:
            outcome = self._use(channel, mount, *passed, oriented)
        if outcome == "all_zero" and set(channel.sensor.fuse).intersection(ANGLES):
            return ACCEPTED  # it carries only a heading
        return ACCEPTED if oriented and screened.reason else outcome

    def _use(
        self,
        channel: Channel,
        mount: Mount,
        stamp: float,
        rate: Vector,
        force: Vector,
        oriented: bool,
    ) -> str:
        if channel is not self.driver or mount is not self._mount:
            if channel is not self.driver and not self._may_drive(channel, stamp):
                return ACCEPTED if oriented else "standby"
            self._hand_over(channel, mount)
        track, self._received = self._track, channel.tally.last_received
        interval = stamp - track.end
        if track.recent >= self._capacity:
            return "overflow"
        if interval <= 0.0 and track.has(stamp):
            return "duplicate"
        if interval > HOLD and track.size:
            text = f"no samples for {interval:.2f} s, during which the filter coasted"
            channel.reader.say("gap", Level.WARNING, text)
        state = self._model.state
        if state and stamp <= state.point.stamp and not self._timeline.rewind(stamp):
            return "too_late"
        return ACCEPTED if track.add(stamp, rate, force) else "too_late"

    def _may_drive(self, channel: Channel, stamp: float) -> bool:
        if self.driver:
            return stamp - self._track.end > _FAIL_OVER
        self._first_offer = min(self._first_offer, stamp)
        return channel.sensor.name == self._first or stamp - self._first_offer > _GRACE

    def _hand_over(self, channel: Channel, mount: Mount) -> None:
        if self.driver and channel is not self.driver:
            text = f"takes over from {self.driver.sensor.topic}, which stopped"
            channel.reader.say("fail_over", Level.WARNING, text)
        # Another IMU sits on the same robot, so the attitude still holds. The same IMU, turned or
        # scaled anew, has been misread so far.
        misread = channel is self.driver and (
            self._mount is None or self._mount.base_from_sensor != mount.base_from_sensor
        )
        self._model.change_imu(mount.position, misread)
        if self.driver:
            self._timeline.commit()
        self.driver, self._mount = channel, mount

    def _take_orientation(self, channel: Channel, message: Imu, stamp: float) -> bool:
        name, tally = channel.sensor.name, channel.orientation_tally
        if not set(channel.sensor.fuse).intersection(ANGLES):
            return False
        if abs(stamp - self._oriented.get(name, -math.inf)) < _ORIENTATION_PERIOD:
            return False
        self._oriented[name] = stamp
        tally.received += 1
        read = channel.reader.read(message, stamp)
        if not isinstance(read, str):
            angles = read.only(ANGLES)
            if not any(message.acceleration):  # no compass, but two antennas
                angles = angles._replace(true_north=True)
            read = self._timeline.add(angles, tally) if angles.z else "no_orientation"
        if read:
            tally.outcomes[read] += 1
        return not read
