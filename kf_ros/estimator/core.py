"""The estimator that the node and replay both drive."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from kf_ros.errors import InputError
from kf_ros.estimator import snapshots, start
from kf_ros.estimator.channel import Channel
from kf_ros.estimator.inertial_run import InertialRun
from kf_ros.estimator.planar import flattened
from kf_ros.estimator.review import Review
from kf_ros.estimator.tally import Tally
from kf_ros.estimator.timeline import Observer, Timeline
from kf_ros.estimator.world import World
from kf_ros.models.earth import Datum, Earth
from kf_ros.models.geometry import Vector
from kf_ros.models.protocol import Estimate, Measurement, Model
from kf_ros.sensors import wire
from kf_ros.sensors.clock import SensorClock
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.messages import Fix, Imu, Message, Pose, Values
from kf_ros.sensors.motion import Motion
from kf_ros.sensors.mounts import Mounts
from kf_ros.sensors.reader import Surroundings
from kf_ros.sensors.values import read_values
from kf_ros.settings import Settings, changed
from kf_ros.settings.loading import check_datum, check_utm
from kf_ros.settings.values import Array

CLOCK_JUMP = 30.0  # s forwards between two ticks; nothing that the filter knows survives this
CLOCK_SLIP = 0.5  # s backwards; less is waited out, since NTP steps clocks by that much
_REVIEW_PERIOD = 1.0  # s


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
        self.run = 0  # counts the fresh starts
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
        self._start_afresh()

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
            if self._feed and isinstance(message, Imu):
                outcome = self._feed.take(channel, message, stamp)
            else:
                reader = channel.reader
                read: Measurement | str
                if isinstance(message, Values):
                    read = read_values(reader, message, stamp)
                else:
                    read = reader.read(message, stamp)
                outcome = read if isinstance(read, str) else self._timeline.add(read, tally)
                if self._inertial and isinstance(message, Fix) and not isinstance(read, str):
                    self._inertial.saw_fix(read)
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
        estimate = self._estimate(now, self._feed.horizon(now) if self._feed else now)
        if now >= self._next_review:
            self._look_around(now, estimate)
        return self._world.output(estimate, now, self.run)

    @property
    def is_parked(self) -> bool:
        """Whether the robot is seen to stand, so that its pose would hold over a restart."""
        return self._surroundings.motion.is_parked and not self._world.is_paused

    def report(self) -> dict[str, float | str]:
        """The model's own values, for diagnostics."""
        return self._inertial.report() if self._inertial else self._model.report()

    def acceleration(self) -> tuple[Vector, Array] | None:
        """The latest one in the base frame, without gravity, and its covariance."""
        return self._inertial.model.acceleration() if self._inertial else None

    def snapshot(self) -> dict[str, Any] | None:
        """Plain data from which `resume` goes on after a restart. None without an estimate."""
        if self._latest is None:
            return None
        learnt = {}
        if run := self._inertial:
            learnt = snapshots.calibration_of(run.model, run.has_turned_the_imu)
            if not self._world.start.defines_odom:  # which begins anew at each start
                learnt |= snapshots.pose_of(run.model, self._latest, run.has_turned_the_imu)
        return snapshots.taken(self.settings, self.earth, learnt, self.is_parked)

    def resume(self, snapshot: Mapping[str, Any]) -> None:
        """Start from a `snapshot`, before any message. Raises `InputError` if it is malformed."""
        self._world.start.learnt = snapshots.resume(
            snapshot, self.settings, self.earth, self.findings
        )
        if self._inertial:
            self._world.start.hand_to(self._inertial.model)
        self._datum_is_given = self.earth.datum is not None

    def smoothed(self, stamps: Sequence[float]) -> Iterator[Estimate]:
        """Estimates at ascending stamps of this run, from all its data. Needs `smoothing`."""
        for estimate in self._model.smoothed(stamps):
            yield flattened(estimate) if self.settings.two_d_mode else estimate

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
            if rescaled and self._feed:
                self._feed.imu_changed(self.channels[new.name])
        self.settings = settings

    def reset(self) -> None:
        """Forget the state, and go back to `initial_pose`. The datum stays, so the map does."""
        self._world.forget()
        self._restart()

    def toggle(self, on: bool) -> bool:
        """Pause or go on. False if it is so already.

        A pause holds the output and skips all messages. The filter then starts again from the held
        pose with its calibration, and its sensors tell it whether the robot was moved meanwhile.
        """
        world, run = self._world, self._inertial
        if on != world.is_paused:
            return False
        world.is_paused = not on
        if not on:
            world.hold()
            return True
        self.findings.withdraw(None, "paused")
        if run:
            world.start.learnt = snapshots.calibration_of(run.model, run.has_turned_the_imu)
            self._restart()
        elif pose := world.held_pose:
            with suppress(InputError):  # the model has no position
                self.set_pose(pose)
        return True

    def _restart(self) -> None:
        self._timeline.close("reset")
        if self._inertial:
            self._inertial.accusations.close(self._now)
        self.run += 1
        self._start_afresh()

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
        self._start_over()

    def set_pose(self, pose: Pose) -> None:
        """Put the base frame here, facing this way, now. Raises `InputError` for no such pose."""
        if pose.frame.lstrip("/") not in ("", self.settings.world_frame):
            raise InputError(f"a pose must be in {self.settings.world_frame}, not in {pose.frame}")
        if not math.isfinite(self._now):
            raise InputError("a pose cannot be set before the clock runs")
        if (measurement := self._world.place(pose, self._now)) is None:
            return
        while self._timeline.add(measurement, Tally(), forced=True) == "duplicate":
            measurement = measurement._replace(stamp=measurement.stamp + 1e-5)

    def _start_over(self) -> None:
        """Restart with nothing learnt, and without a jump of a frame that the start defined."""
        self._world.carry_on()
        self._world.start.learnt = {}
        self._restart()

    def _start_afresh(self) -> None:
        clocks: list[SensorClock] = []
        for channel in self.channels.values():
            channel.restart(clocks)
            clocks.append(channel.clock)
        self._model, self._timeline, self._inertial = self._assemble()
        self._feed = self._inertial.feed if self._inertial else None
        self._latest: Estimate | None = None
        self._review: Review | None = None
        self._next_review = -math.inf
        self._surroundings.motion = Motion()
        self._world.begin_run(self._inertial.model if self._inertial else None)

    def _assemble(self) -> tuple[Model, Timeline, InertialRun | None]:
        settings = self.settings
        if settings.model != "inertial":
            from kf_ros.models.linear import create  # brings scipy.linalg, and its 26 MB

            model = create(settings, smoothing=self._smoothing)
            return model, Timeline(model, settings.history, self._observer), None
        run = InertialRun(settings, self.earth, self._smoothing, self._observer, self.exclusions)
        return run.model, run.timeline, run

    def _estimate(self, now: float, horizon: float) -> Estimate | None:
        try:
            self._timeline.run(horizon)
            estimate = (self._inertial or self._model).estimate_at(now)
            if estimate and (offset := self._timeline.main.contest.yaw_offset):
                estimate = estimate._replace(yaw_corrected=estimate.yaw_corrected + offset)
            if estimate is None or _is_finite(estimate):
                self._latest = estimate
                if estimate:
                    self._surroundings.motion.add(estimate)
                return estimate
            cause = "its state is no longer finite"
        except (ArithmeticError, ValueError) as error:  # numpy's LinAlgError is a ValueError
            cause = str(error)
        self._start_over()
        self.findings.say(None, "diverged", Level.FAULT, f"the filter starts afresh: {cause}")
        return None

    def _look_around(self, now: float, estimate: Estimate | None) -> None:
        self._next_review = now + _REVIEW_PERIOD
        self._timeline.forget()
        run, contest = self._inertial, self._timeline.main.contest
        if run:
            start.review(run.model, self.findings)
            run.review(now, self.findings)
        self._review = self._review or Review(self.findings, list(self.channels.values()), now)
        imu = run.feed.driver if run else None
        self._review.run(
            now,
            estimate,
            self._model.report(),
            lambda name: not run or run.accusations.may_blame(contest, name, now),
            imu,
        )
        if anchoring := contest.leader.anchoring:
            self._review.re_anchored(anchoring)

    def _follow_clock(self, now: float) -> None:
        before = self._now
        if before - CLOCK_SLIP <= now <= before:
            return
        self._now = self.findings.now = now
        if math.isfinite(before):
            self._published = -math.inf
            if not self._datum_is_given and now < before:
                self.earth.datum = None
            if now < before:  # a bag or a simulation has begun again
                self._world.forget()
            self._world.carry_on()
            self._restart()
            self.findings.deactivate()
            text = f"the clock jumped by {now - before:+.1f} s, so the filter starts afresh"
            self.findings.say(None, "clock_jump", Level.WARNING, text)


def _is_finite(estimate: Estimate) -> bool:
    """A NaN anywhere in a prediction has reached the velocity in the base frame, or a variance."""
    _, (x, y, z), _, _, (forward, _, _), _, pose, twist, *_ = estimate
    return math.isfinite(x + y + z + forward + pose.item(0) + twist.item(0))
