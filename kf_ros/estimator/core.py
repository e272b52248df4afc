"""The estimator that the node and replay both drive."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from kf_ros.errors import InputError
from kf_ros.estimator import snapshots
from kf_ros.estimator.channel import Channel
from kf_ros.estimator.filter_run import FilterRun
from kf_ros.estimator.restarts import Restarts
from kf_ros.estimator.timeline import Observer, Timeline
from kf_ros.estimator.world import World
from kf_ros.models.earth import Datum, Earth
from kf_ros.models.geometry import Vector
from kf_ros.models.inertial.sketch import Sketch
from kf_ros.models.protocol import Estimate, Measurement, Model
from kf_ros.sensors import wire
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.messages import Fix, Imu, Message, Pose, Values
from kf_ros.sensors.mounts import Mounts
from kf_ros.sensors.reader import Surroundings
from kf_ros.sensors.values import read_values
from kf_ros.settings import Settings, changed
from kf_ros.settings.loading import check_datum, check_utm
from kf_ros.settings.values import Array

CLOCK_JUMP = 30.0  # s forwards between two ticks; nothing that the filter knows survives this
CLOCK_SLIP = 0.5  # s backwards; less is waited out, since NTP steps clocks by that much


class Estimator:
    """Takes messages in any order, and gives an estimate at each tick."""

    def __init__(
        self, settings: Settings, *, smoothing: bool = False, observer: Observer | None = None
    ) -> None:
        """Raises `InputError` if the settings describe no filter.

        `smoothing` keeps every step for `smoothed`. `observer` gets each measurement's verdict.
        """
        self.settings = settings
        self.findings = Findings()
        self.mounts = Mounts(settings.base_link_frame, self.findings)
        self.earth = Earth(map_yaw=settings.map_yaw)
        if settings.datum:
            self.earth.datum = self.earth.datum_at(*settings.datum)
        self.exclusions: list[tuple[str, float, float]] = []  # source, start and end
        self._datum_is_given = settings.datum is not None
        self._smoothing, self._observer = smoothing, observer
        self._surroundings = Surroundings(self.earth, self.mounts, self.findings, settings)
        self.channels = {
            sensor.name: Channel(sensor, self._surroundings, settings.history)
            for sensor in settings.sensors
        }
        self._now = self._published = self._last_received = -math.inf
        self._world = World(self._surroundings)
        self.run = -1  # counts the fresh starts, from 0 for the first run
        self._restarts = Restarts(self._new_run, self._world, self.findings)

    @property
    def present_run(self) -> FilterRun:
        """The run that is going on. A fresh start leaves it as it is, and makes another."""
        return self._restarts.run

    def receive(self, name: str, message: Message, received: float) -> None:
        """Take a message of the sensor `name`, which arrived at `received`.

        That is on the clock of `tick`, and no earlier than the last tick unless the clock jumped.
        """
        if not self._now - CLOCK_SLIP <= received <= self._now + CLOCK_JUMP:
            self._follow_clock(received)
        channel = self.channels[name]
        tally = channel.tally
        tally.received += 1
        tally.last_received = self._last_received = received
        if not channel.sensor.enabled or self._world.is_paused:
            outcome = "disabled"
        elif (stamp := channel.clock.stamp(channel.sensor, message.stamp, received)) is None:
            outcome = "future_stamp"
        elif stamp < self._now - self.settings.history:
            outcome = "too_late"
        else:
            tally.latency += 0.05 * (received - stamp - tally.latency)
            feed = self._restarts.run.feed
            if feed and isinstance(message, Imu):
                outcome = feed.take(channel, message, stamp)
            else:
                outcome = self._queue(channel, message, stamp)
        if outcome:
            tally.outcomes[outcome] += 1

    def receive_bytes(self, name: str, message_type: str, data: bytes, received: float) -> None:
        """`receive` for a message that is still in CDR."""
        try:
            message = wire.decode(message_type, data)
        except wire.WireError as error:
            self.count_lost(name, 1, "malformed", str(error))
        else:
            self.receive(name, message, received)

    def receive_static_transforms(self, data: bytes) -> None:
        """Take a /tf_static message in CDR."""
        try:
            self.mounts.add(wire.decode_transforms(data))
        except wire.WireError as error:
            self.findings.say(None, "bad_transform", Level.WARNING, f"/tf_static: {error}")

    def count_lost(self, name: str, count: int, reason: str, text: str) -> None:
        """Count messages that never got as far as `receive`, and say why."""
        channel = self.channels[name]
        channel.tally.received += count
        channel.tally.outcomes[reason] += count
        channel.reader.say(reason, Level.WARNING, text)

    def tick(self, now: float) -> Estimate | None:
        """Apply what has arrived, oldest first, and predict to `now`.

        None while there is nothing to say, or the clock has not moved on.
        """
        if not self._now <= now <= self._now + CLOCK_JUMP:
            self._follow_clock(now)
        if now <= self._published:
            return None
        self._now = self._published = self.findings.now = now
        if self._world.is_paused:
            text = "the toggle service has paused the filter: the pose is held, and data is skipped"
            self.findings.say(None, "paused", Level.WARNING, text)
            return self._world.output(None, now, self.run)
        restarts = self._restarts
        feed = restarts.run.feed
        estimate = self._estimate(now, feed.horizon(now) if feed else now)
        if now >= restarts.run.next_review:
            restarts.run.review(now)
        return self._world.output(estimate, now, self.run)

    def sketch(self, now: float) -> Sketch | Estimate | None:
        """`tick` for those who read only the pose and the velocity, later and many at a time.

        `is_parked` and `snapshot` need `tick`.
        """
        run, world = self._restarts.run, self._world
        in_step = self._published < now and self._now <= now < run.next_review
        if in_step and world.is_plain and not world.is_paused:
            self._now = self.findings.now = now
            try:
                if sketch := run.sketch(now):
                    self._published = now
                    return sketch
            except (ArithmeticError, ValueError) as error:
                self._restarts.after_divergence(now, error)
        return self.tick(now)

    @property
    def is_parked(self) -> bool:
        """Whether the robot is seen to stand, so that its pose would hold over a restart."""
        return self._surroundings.motion.is_parked and not self._world.is_paused

    def report(self) -> dict[str, float | str]:
        """The model's own values, for diagnostics."""
        return (self.present_run.inertial or self._model).report()

    def acceleration(self) -> tuple[Vector, Array] | None:
        """The latest one in the base frame, without gravity, and its covariance."""
        inertial = self.present_run.inertial
        return inertial.model.acceleration() if inertial else None

    def snapshot(self) -> dict[str, Any] | None:
        """Plain data from which `resume` goes on after a restart. None without an estimate."""
        if self.present_run.latest is None:
            return None
        # A frame that the start defines begins anew at each start.
        learnt = self.present_run.learnt(with_pose=not self._world.start.defines_odom)
        return snapshots.taken(self.settings, self.earth, learnt, self.is_parked)

    def resume(self, snapshot: Mapping[str, Any]) -> None:
        """Start from a `snapshot`, before any message. Raises `InputError` if it is malformed."""
        self._world.start.learnt = snapshots.resume(
            snapshot, self.settings, self.earth, self.findings
        )
        if inertial := self.present_run.inertial:
            self._world.start.hand_to(inertial.model)
        self._datum_is_given = self.earth.datum is not None

    def smoothed(self, stamps: Sequence[float]) -> Iterator[Estimate]:
        """Estimates at ascending stamps of this run, from all its data. Needs `smoothing`."""
        return self.present_run.smoothed(stamps)

    def finish(self) -> None:
        """Apply what is still waiting, at the end of the data, and give the observer the rest."""
        end = max(self._now, self._last_received)
        if math.isfinite(end):
            self._estimate(end, end)
        self._timeline.close("after_the_end")

    def reconfigure(self, changes: Mapping[str, Any]) -> None:
        """Change live parameters and keep the state, or raise `InputError` and change nothing."""
        settings = changed(self.settings, changes)
        self._model.reconfigure(settings)
        for old, new in zip(self.settings.sensors, settings.sensors, strict=True):
            if any(name.startswith(f"{new.name}.") for name in changes):
                self.channels[new.name].reconfigure(new)
            rescaled = (old.accel_scale, old.gyro_scale, old.gravity_removed) != (
                new.accel_scale,
                new.gyro_scale,
                new.gravity_removed,
            )
            if rescaled and (feed := self.present_run.feed):
                feed.imu_changed(self.channels[new.name])
        self.settings = settings

    def reset(self) -> None:
        """Forget the state, and go back to `initial_pose`. The datum stays, so the map does."""
        self._restarts.reset(self._now)

    def toggle(self, on: bool) -> bool:
        """Pause or go on. False if it is so already.

        A pause holds the output and skips all messages. The filter then starts again from the held
        pose with its calibration, and its sensors tell it whether the robot was moved meanwhile.
        """
        return self._restarts.toggle(on, self._now)

    def set_datum(
        self, latitude: float, longitude: float, altitude: float, yaw: float | None = None
    ) -> None:
        """Move the map frame, and start afresh in it. Raises `InputError` for no place on Earth.

        `yaw` is the new `map_yaw`; None keeps the present one.
        """
        check_datum(latitude, longitude, altitude)
        if self.settings.publish_utm_tf:
            check_utm(latitude)
        yaw = self.earth.map_yaw if yaw is None else yaw
        self.earth.datum, self._datum_is_given = Datum(latitude, longitude, altitude, yaw), True
        self._restarts.start_over(self._now)

    def set_pose(self, pose: Pose) -> None:
        """Put the base frame here, facing this way, now. Raises `InputError` for no such pose."""
        if pose.frame.lstrip("/") not in ("", self.settings.world_frame):
            raise InputError(f"a pose must be in {self.settings.world_frame}, not in {pose.frame}")
        if not math.isfinite(self._now):
            raise InputError("a pose cannot be set before the clock runs")
        self._restarts.place(pose, self._now)

    @property
    def _model(self) -> Model:
        return self._restarts.run.model

    @property
    def _timeline(self) -> Timeline:
        return self._restarts.run.timeline

    def _new_run(self) -> FilterRun:
        self.run += 1
        return FilterRun(
            self.settings,
            self._surroundings,
            list(self.channels.values()),
            smoothing=self._smoothing,
            observer=self._observer,
            exclusions=self.exclusions,
        )

    def _queue(self, channel: Channel, message: Message, stamp: float) -> str:
        """Give the timeline a message's measurement. Gives the reason if there is none."""
        run, reader = self._restarts.run, channel.reader
        read: Measurement | str
        if isinstance(message, Values):
            read = read_values(reader, message, stamp)
        else:
            read = reader.read(message, stamp)
        if isinstance(read, str):
            return read
        if run.inertial and isinstance(message, Fix):
            run.inertial.saw_fix(read)
        return run.timeline.add(read, channel.tally)

    def _estimate(self, now: float, horizon: float) -> Estimate | None:
        try:
            return self._restarts.run.estimate(now, horizon)
        except (ArithmeticError, ValueError) as error:
            self._restarts.after_divergence(self._now, error)
            return None

    def _follow_clock(self, now: float) -> None:
        before = self._now
        if before - CLOCK_SLIP <= now <= before:
            return
        self._now = self.findings.now = now
        if math.isfinite(before):
            self._published = -math.inf
            if not self._datum_is_given and now < before:
                self.earth.datum = None
            self._restarts.after_clock_jump(before, now)
