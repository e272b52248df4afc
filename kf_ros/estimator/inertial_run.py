"""The inertial model with all that only it needs: its IMU's feed, integrity, and the mounting."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from kf_ros.estimator.imu_feed import ImuFeed
from kf_ros.estimator.integrity import cover
from kf_ros.estimator.integrity.accusation import Accusations
from kf_ros.estimator.integrity.distrust import Distrust
from kf_ros.estimator.lead import Lead
from kf_ros.estimator.mounting import CROOKED, Mounting
from kf_ros.estimator.timeline import Observer, Timeline
from kf_ros.models.earth import Earth
from kf_ros.models.geometry import inverse, multiply, to_euler
from kf_ros.models.inertial.bank import HEADING_READY
from kf_ros.models.inertial.layout import MOUNT, MOUNT_YAW
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.sketch import Sketch
from kf_ros.models.inertial.sources.imu import IMU
from kf_ros.models.inertial.track import Track
from kf_ros.models.protocol import Estimate, Measurement
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.imu import ImuReader
from kf_ros.settings import SensorSettings, Settings
from kf_ros.settings.values import Array

_SETTLED = 0.04  # rad of sigma
_SPREAD_PERIOD = 0.09  # s
_UPRIGHT = 0.6  # cosine of the steepest slope; a wheeled robot beyond it has its IMU misplaced
_ANY_HEADING = np.diag([0.0] * 5 + [(math.pi / 2) ** 2])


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
        self.timeline = timeline = Timeline(model, settings.history, observer)
        self.accusations = Accusations(
            exclusions, {name: s.device for name, s in model.sources.items() if s.sensor.fuse}
        )
        self._distrust = Distrust()
        self._spread: tuple[float, Array | None] = (-math.inf, None)
        self._mounting_in_doubt = False  # the track suggests that the IMU faces another way
        first = next((sensor.name for sensor in settings.sensors if sensor.type == "imu"), "")
        self.feed = ImuFeed(model, track, timeline, settings.history, first)
        self._mounting = Mounting(track) if settings.platform == "wheeled" else None
        self._receiver = next((s.name for s in settings.sensors if s.type == "gnss"), None)
        self._fixes: deque[Measurement] = deque(maxlen=200)
        self._mounting_sigma = 0.0
        self._lead = Lead(model, track)

    def estimate_at(self, now: float) -> Estimate | None:
        """The leader's estimate, with a covariance that covers the other answers."""
        if not (estimate := self._lead.estimate_at(now)):
            return None
        if (spread := self._spread_about(estimate)) is None:
            return estimate
        covariance = estimate.pose_covariance + spread
        ready = estimate.heading_ready and covariance.item(5, 5) < HEADING_READY**2
        return estimate._replace(pose_covariance=covariance, heading_ready=ready)

    def sketch_at(self, now: float) -> Sketch | None:
        """`estimate_at`, to be worked out later. None where only that will do."""
        if self._lead.matters(now) or not (sketch := self.model.sketch_at(now)):
            return None
        spread = self._spread_about(sketch)
        return sketch if spread is None else Sketch(*sketch[:3], spread)

    def _spread_about(self, estimate: Estimate | Sketch) -> Array | None:
        if not 0.0 <= estimate.stamp - self._spread[0] < _SPREAD_PERIOD:
            contest, model = self.timeline.main.contest, self.model
            corrected = contest.leader.state.bank.hypotheses[0].yaw_corrected + contest.yaw_offset
            self._distrust.follow(contest.leader, corrected, model.time)
            spread = cover.spread(contest, model, self._distrust.yaw_sigma)
            if self._mounting:
                x, y, _, _ = estimate.orientation
                if self._mounting_in_doubt or 1.0 - 2.0 * (x * x + y * y) <= _UPRIGHT:
                    spread = _ANY_HEADING if spread is None else spread + _ANY_HEADING
            self._spread = (estimate.stamp, spread)
        return self._spread[1]

    def saw_fix(self, m: Measurement) -> None:
        """Keep it for the search for the IMU's mounting."""
        if self._mounting and m.sensor.name == self._receiver and m.components[:2] == ("x", "y"):
            self._fixes.append(m)

    def report(self) -> dict[str, float | str]:
        """The model's values, and the status of each source."""
        values = self.model.report()
        contest, sources = self.timeline.main.contest, self.model.sources.keys() - {IMU}
        statuses = self.accusations.statuses(contest, sorted(sources), self._sensors)
        return values | {f"{name}.status": status for name, status in statuses.items()}

    def review(self, now: float, findings: Findings) -> None:
        """The work that is due once a second."""
        self.feed.forget()
        contest = self.timeline.main.contest
        self.accusations.review(contest, now, findings, self._sensors, self.unfit_witnesses)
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
    def unfit_witnesses(self) -> set[str]:
        """The IMU, if it has lately been at fault, fails to carry the prediction, or has its faults
        left untried for want of time."""
        state = self.model.state
        absent = IMU in self.model.sources and (self.timeline.frugal or (state and state.coasts))
        return {IMU} if absent else self._distrust.suspects

    @property
    def has_turned_the_imu(self) -> bool:
        """It uses a mounting that it found, and not the stated one."""
        reader = self.feed.driver and self.feed.driver.reader
        return isinstance(reader, ImuReader) and reader.corrected is not None

    @property
    def _sensors(self) -> dict[str, SensorSettings]:
        """The sensors, by the names of their sources."""
        sensors = {sensor.name: sensor for sensor in self.model.rig.settings.sensors}
        return sensors | ({IMU: self.feed.driver.sensor} if self.feed.driver else {})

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
        self._mounting_in_doubt = bool(found and found.is_sideways)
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
            "allows for that, but must find it out at each start. The advised yaw is accurate to "
            f"{math.degrees(sigma):.1f}°"
        )
        rpy = [round(angle, 3) + 0.0 for angle in to_euler(mounted)]
        reader.say("mounting", Level.FAULT, text, mount_rpy=rpy)
