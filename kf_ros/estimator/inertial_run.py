"""The inertial model with all that only it needs: its IMU's feed, integrity, and the mounting."""

from __future__ import annotations

import math
from collections import deque

from kf_ros.estimator.imu_feed import ImuFeed
from kf_ros.estimator.integrity.cover import Cover
from kf_ros.estimator.integrity.inquiry import Inquiry
from kf_ros.estimator.integrity.standing import Standing
from kf_ros.estimator.integrity.suspects import REACH
from kf_ros.estimator.mounting import CROOKED, Mounting
from kf_ros.estimator.timeline import Observer, Timeline
from kf_ros.models.earth import Earth
from kf_ros.models.geometry import inverse, multiply, to_euler
from kf_ros.models.inertial.layout import MOUNT, MOUNT_YAW
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.track import Track
from kf_ros.models.protocol import Estimate, Measurement
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.imu import ImuReader
from kf_ros.settings import Settings

_SETTLED = 0.04  # rad of sigma


class InertialRun:
    """From one fresh start to the next."""

    def __init__(
        self,
        settings: Settings,
        earth: Earth,
        smoothing: bool,
        observer: Observer | None,
        exclusions: list[tuple[str, float, float]],
    ) -> None:
        self._track = track = Track(keep_all=smoothing)
        self.model = model = InertialModel(settings, earth, track, smoothing)
        self.timeline = timeline = Timeline(model, settings.history, observer, REACH)
        self.inquiry = Inquiry(model, timeline)
        self.standing = Standing(model, timeline, self.inquiry, exclusions)
        self._cover = Cover(model, timeline, self.inquiry)
        first = next((sensor.name for sensor in settings.sensors if sensor.type == "imu"), "")
        self.feed = ImuFeed(model, track, timeline, self.inquiry, settings.history, first)
        self._mounting = Mounting(track) if settings.platform == "wheeled" else None
        self._receiver = next((s.name for s in settings.sensors if s.type == "gnss"), None)
        self._fixes: deque[Measurement] = deque(maxlen=200)
        self._mounting_sigma = 0.0

    def estimate_at(self, now: float, horizon: float) -> Estimate | None:
        """After the timeline has run to `horizon`."""
        self.inquiry.run(now, horizon)
        estimate = self.model.estimate_at(now)
        return estimate and self._cover.covering(estimate)

    def saw_fix(self, m: Measurement) -> None:
        """Keep it for the search for the IMU's mounting."""
        if self._mounting and m.sensor.name == self._receiver and m.components[:2] == ("x", "y"):
            self._fixes.append(m)

    def report(self) -> dict[str, float | str]:
        """The model's values, and the status of each source."""
        values = self.model.report()
        statuses = self.standing.statuses(self._imu)
        return values | {f"{name.strip('()')}.status": status for name, status in statuses.items()}

    def review(self, now: float, findings: Findings) -> None:
        """The work that is due once a second."""
        self.feed.forget()
        sensors = {sensor.name: sensor for sensor in self.model.rig.settings.sensors}
        self.standing.review(now, findings, sensors, self._imu)
        if self._mounting and self.feed.driver and isinstance(self.feed.driver.reader, ImuReader):
            self._review_mounting(self._mounting, self.feed.driver.reader, findings)
        start = self.model.warm_start
        if start and start.moved:
            text = f"the robot was moved by {start.moved:.1f} m, so its saved heading is dropped"
            findings.say(None, "state_dropped", Level.WARNING, text)
            self.model.warm_start = (
                None if math.isfinite(self.timeline.main.checkpoints[0].time) else start
            )

    @property
    def has_turned_the_imu(self) -> bool:
        """It uses a mounting that it found, and not the stated one."""
        reader = self.feed.driver and self.feed.driver.reader
        return isinstance(reader, ImuReader) and reader.corrected is not None

    @property
    def _imu(self) -> str | None:
        return self.feed.driver.sensor.name if self.feed.driver else None

    def _review_mounting(self, mounting: Mounting, reader: ImuReader, findings: Findings) -> None:
        while self._fixes and self._fixes[0].stamp <= self._track.end:
            m = self._fixes.popleft()
            mounting.take(m.stamp - m.sensor.delay, m.z)
        found = mounting.found
        if found and found.is_crooked and found.is_certain(mounting.distance):
            reader.correct_mount(found.base_from_body)
            self._mounting, self._mounting_sigma = Mounting(self._track), found.sigma
            self._fixes.clear()
            return
        self._cover.mounting_in_doubt = bool(found and found.is_sideways)
        if not (self.model.state and reader.latest):
            return
        bank = self.model.state.bank
        rest, sigma = inverse(bank.hypotheses[0].body_from_base()), bank.sigma(MOUNT_YAW)
        settled = len(bank.hypotheses) == 1 and sigma < _SETTLED
        if reader.corrected and not settled:  # the mounting was their cause
            findings.withdraw(None, "not_wheeled")
            findings.withdraw(None, "undecided")
        if not (reader.corrected or (settled and math.hypot(*bank.x[MOUNT]) > CROOKED)):
            return
        mounted = reader.mount(reader.latest.frame).base_from_sensor
        mounted, sigma = (
            (multiply(rest, mounted), sigma) if settled else (mounted, self._mounting_sigma)
        )
        text = (
            "the way the robot drives shows that the IMU is not mounted as stated. The filter "
            "allows for that, but must find it out at each start. The yaw below is good to "
            f"{math.degrees(sigma):.1f}°"
        )
        rpy = [round(angle, 3) + 0.0 for angle in to_euler(mounted)]
        reader.say("mounting", Level.FAULT, text, mount_rpy=rpy)
