"""The pose that users see in the world frame, through starts, pauses and `set_pose`."""

from __future__ import annotations

import numpy as np

from kf_ros.errors import InputError
from kf_ros.estimator.odom import LoneOdom
from kf_ros.estimator.planar import flattened
from kf_ros.estimator.start import Start
from kf_ros.models.geometry import ZERO, Vector, from_yaw, to_euler
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.protocol import Estimate, Measurement
from kf_ros.sensors.messages import Pose
from kf_ros.sensors.motion import uncorrected_yaw
from kf_ros.sensors.pose import PoseReader
from kf_ros.sensors.reader import Surroundings
from kf_ros.settings import load

_START_WAIT = 1.5  # s for the first fixes or the first heading, before output starts without them
_EXACT = tuple(1e-6 * np.eye(6).ravel())  # m² and rad², of a pose that defines the odom frame


class World:
    """Turns the filter's estimates into the output. It outlasts the filter's runs."""

    def __init__(self, surroundings: Surroundings) -> None:
        self.start = Start(surroundings.settings)
        self.is_paused = False
        self.is_plain = False  # the pose and the velocity of each estimate go out as they are
        self._around = surroundings
        self._model: InertialModel | None = None
        self._lone: LoneOdom | None = None
        self._last: Estimate | None = None
        self._held: Estimate | None = None  # the output from a pause until the filter runs again
        self._extra_correction = 0.0  # rad; keeps odom from turning where a held output ends
        self._first_stamp: float | None = None  # of this run's estimates

    def begin_run(self, model: InertialModel | None) -> None:
        """Give the start to a new filter. None stands for a model of the user's own."""
        start, self._model, self._first_stamp = self.start, model, None
        self._extra_correction, self.is_plain = 0.0, False
        self._around.base = (start.pose.position, from_yaw(start.pose.yaw)) if start.pose else None
        if model:
            start.hand_to(model)
        if start.defines_odom and start.pose:
            self._lone = LoneOdom(start.oriented, start.has_height)
            self._lone.frame.place(start.pose.position, start.pose.yaw)

    def output(self, estimate: Estimate | None, now: float, run: int) -> Estimate | None:
        """What to publish at `now`, for the filter's estimate if it has one."""
        if estimate is None or self._is_starting(estimate):
            return self._held and self._held._replace(stamp=now)
        if self._lone:
            estimate = self._lone.follow(estimate, run)
        if self._held:
            self._extra_correction = uncorrected_yaw(estimate) - uncorrected_yaw(self._held)
        if self._extra_correction:
            corrected = estimate.yaw_corrected + self._extra_correction
            estimate = estimate._replace(yaw_corrected=corrected)
        if self._around.base:
            self._around.base = (estimate.position, estimate.orientation)
        self._last = flattened(estimate) if self._around.settings.two_d_mode else estimate
        self._held = None
        has_started = self._first_stamp is not None and now - self._first_stamp >= _START_WAIT
        self.is_plain = has_started and self._last is estimate and not self.start.pose
        return self._last

    def forget(self) -> None:
        """Let the next run begin as the first one did."""
        self.start.begin_again()
        self._last = self._held = None

    def carry_on(self) -> None:
        """Let the next run go on from the last output, if a start pose defined its frame."""
        if self._last and not self._held:
            self.start.learnt = {}
            if self.start.pose:
                self.start.carry_on(self._last)

    def hold(self) -> None:
        """Repeat the last output, at rest, until the next run has an estimate."""
        if self._last and not self._held:
            self.start.carry_on(self._last)
            self._held = self._last._replace(
                velocity_map=ZERO, velocity_base=ZERO, angular_velocity=ZERO, heading_ready=False
            )

    @property
    def held_pose(self) -> Pose | None:
        """The pose of the held output."""
        if self._held is None:
            return None
        held, covariance = self._held, tuple(self._held.pose_covariance.ravel().tolist())
        return Pose(held.stamp, "", tuple(held.position), tuple(held.orientation), covariance)

    def place(self, pose: Pose, now: float) -> Measurement | None:
        """Take a pose that the user sets. Raises `InputError` if it has no usable x and y.

        Gives the measurement to force on the filter, or None if its coming start takes the pose.
        """
        start, model = self.start, self._model
        pose = pose._replace(covariance=_EXACT) if self._lone else pose
        measurement = as_measurement(pose, now, self._around)
        if self._lone:  # a sensor would pull back what it measures
            free = ["z"] * (not start.has_height) + ["yaw"] * (not start.oriented)
            measurement = measurement.only(["x", "y", *free])
        position, yaw = position_and_yaw(measurement, self._held or self._last)
        if self._lone:
            self._lone.frame.place(position, yaw)
        if self._held:
            corrected = yaw - uncorrected_yaw(self._held)
            self._held = self._held._replace(
                position=position, orientation=from_yaw(yaw), yaw_corrected=corrected
            )
        if not (self.is_paused or (model and start.is_unapplied(model))):
            return measurement
        start.pose = start.stated(position, yaw)
        if not self.is_paused:
            self.begin_run(model)
        return None

    def _is_starting(self, estimate: Estimate) -> bool:
        if self._first_stamp is None:
            self._first_stamp = estimate.stamp
        if estimate.stamp - self._first_stamp >= _START_WAIT:
            return False
        pending = self._model is not None and self.start.is_pending(self._model, estimate)
        return pending or _awaits_position(estimate)


def as_measurement(pose: Pose, now: float, surroundings: Surroundings) -> Measurement:
    """The usable ones of its x, y, z and yaw. Raises `InputError` without an x and a y."""
    given = {"sensors": "set_pose", "set_pose.type": "pose", "set_pose.fuse": "x y z yaw"}
    reader = PoseReader(load(given).sensors[0], surroundings)
    measurement = reader.read(pose._replace(frame=""), now)
    if isinstance(measurement, str) or not {"x", "y"} <= set(measurement.components):
        raise InputError("a pose needs a finite position with a usable covariance")
    return measurement


def position_and_yaw(measurement: Measurement, present: Estimate | None) -> tuple[Vector, float]:
    """Those of the measurement. What it lacks stays as in `present`."""
    values = {"z": 0.0, "yaw": 0.0}
    if present:
        values = {"z": present.position[2], "yaw": to_euler(present.orientation)[2]}
    values.update(zip(measurement.components, measurement.z, strict=True))
    return (values["x"], values["y"], values["z"]), values["yaw"]


def _awaits_position(estimate: Estimate) -> bool:
    if estimate.anchored:
        return False
    names = [name for name, _, _ in estimate.states]
    return not names or not {"x", "y", "z"}.isdisjoint(names)
