"""One run of the filter, from a fresh start to the next."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from kf_ros.estimator import snapshots, start
from kf_ros.estimator.channel import Channel
from kf_ros.estimator.inertial_run import InertialRun
from kf_ros.estimator.planar import flattened
from kf_ros.estimator.review import Review
from kf_ros.estimator.timeline import Observer, Timeline
from kf_ros.models.inertial.sketch import Sketch
from kf_ros.models.protocol import Estimate, Model
from kf_ros.sensors.clock import SensorClock
from kf_ros.sensors.motion import Motion
from kf_ros.sensors.reader import Surroundings
from kf_ros.settings import Settings

_REVIEW_PERIOD = 1.0  # s


class FilterRun:
    """A model with its timeline. The channels and the surroundings begin anew with it."""

    def __init__(
        self,
        settings: Settings,
        surroundings: Surroundings,
        channels: Sequence[Channel],
        *,
        smoothing: bool,
        observer: Observer | None,
        exclusions: list[tuple[str, float, float]],
    ) -> None:
        clocks: list[SensorClock] = []
        for channel in channels:
            channel.restart(clocks)
            clocks.append(channel.clock)
        self.inertial: InertialRun | None = None
        if settings.model == "inertial":
            run = InertialRun(settings, surroundings.earth, smoothing, observer, exclusions)
            self.model: Model = run.model
            self.inertial, self.timeline = run, run.timeline
        else:
            from kf_ros.models.linear import create  # brings scipy.linalg, and its 26 MB

            self.model = create(settings, smoothing=smoothing)
            self.timeline = Timeline(self.model, settings.history, observer)
        self.feed = self.inertial.feed if self.inertial else None
        self.latest: Estimate | None = None
        self.next_review = -math.inf
        self._motion = surroundings.motion = Motion()
        self._channels, self._findings = channels, surroundings.findings
        self._is_flat = settings.two_d_mode
        # A pose's reader asks how the robot has turned, which takes every estimate.
        self._may_sketch = all(sensor.type != "pose" for sensor in settings.sensors)
        self._review: Review | None = None

    def estimate(self, now: float, horizon: float) -> Estimate | None:
        """Apply the measurements up to `horizon`, and predict to `now`.

        Raises `ArithmeticError` or `ValueError`, such as numpy's `LinAlgError`, if it has diverged.
        """
        self.timeline.run(horizon)
        estimate = (self.inertial or self.model).estimate_at(now)
        if estimate:
            if offset := self.timeline.main.contest.yaw_offset:
                estimate = estimate._replace(yaw_corrected=estimate.yaw_corrected + offset)
            # A NaN anywhere in a prediction has reached the velocity or a variance.
            _, (x, y, z), _, _, (forward, _, _), _, pose, twist, _, _, _, _ = estimate
            if not math.isfinite(x + y + z + forward + pose.item(0) + twist.item(0)):
                raise ArithmeticError("its state is no longer finite")
            self._motion.add(estimate)
        self.latest = estimate
        return estimate

    def sketch(self, now: float) -> Sketch | None:
        """`estimate`, to be worked out later. None where only that will do."""
        if not (self._may_sketch and self.inertial):
            return None
        self.timeline.run(self.inertial.feed.horizon(now))
        return self.inertial.sketch_at(now)

    def review(self, now: float) -> None:
        """The work that is due at `next_review`: forget the past, and turn counts into findings."""
        self.next_review = now + _REVIEW_PERIOD
        self.timeline.forget()
        run, contest = self.inertial, self.timeline.main.contest
        if run:
            start.review(run.model, self._findings)
            run.review(now, self._findings)
        self._review = self._review or Review(self._findings, self._channels, now)
        self._review.run(
            now,
            self.latest,
            self.model.report(),
            lambda name: not run or run.accusations.may_blame(contest, name, now),
            run.feed.driver if run else None,
        )
        if anchoring := contest.leader.anchoring:
            self._review.re_anchored(anchoring, witnessed=not (run and run.unfit_witnesses))

    def learnt(self, *, with_pose: bool) -> dict[str, Any]:
        """The calibration, and perhaps the pose, as plain data for another run to start from."""
        if (run := self.inertial) is None:
            return {}
        learnt = snapshots.calibration_of(run.model, run.has_turned_the_imu)
        if with_pose and self.latest:
            learnt |= snapshots.pose_of(run.model, self.latest, run.has_turned_the_imu)
        return learnt

    def smoothed(self, stamps: Sequence[float]) -> Iterator[Estimate]:
        """Estimates at ascending stamps, from all the data of this run. Needs `smoothing`."""
        for estimate in self.model.smoothed(stamps):
            yield flattened(estimate) if self._is_flat else estimate

    def close(self, now: float) -> None:
        """End the run, and count what still waits."""
        self.timeline.close("reset")
        if self.inertial:
            self.inertial.accusations.close(now)
