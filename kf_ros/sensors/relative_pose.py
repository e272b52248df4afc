"""A pose with `differential`: the speed and turn rate that lead from one message to the next."""

from __future__ import annotations

import math

from kf_ros.models.geometry import (
    Quaternion,
    Vector,
    add,
    from_rotation_vector,
    inverse,
    multiply,
    scale,
    to_rotation_vector,
    unrotate,
)
from kf_ros.models.protocol import Measurement
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import Heading, Odometry, Pose
from kf_ros.sensors.mounts import unit_quaternion
from kf_ros.sensors.reader import MAX_RATE, MAX_SPEED, Reader, Surroundings
from kf_ros.settings import SensorSettings
from kf_ros.settings.components import ANGLES, POSITION, RATES, VELOCITY
from kf_ros.settings.values import MAX_POSITION

_RATE_OF = dict(zip(POSITION + ANGLES, VELOCITY + RATES, strict=True))
_LIMITS = (MAX_SPEED,) * 3 + (MAX_RATE,) * 3
NO_COVARIANCE = (0.0,) * 36  # an odometry's own is that of its whole way, not of one step
_JUMP, _HARDEST = 2.0, 20.0  # m/s or rad/s from one step to the next, and more for each second
_LONGEST = 2.0  # s between two poses


class PoseSteps:
    """Speed and turn rate between successive poses, along the moving frame's own axes."""

    def __init__(self) -> None:
        self._last: tuple[float, str, Vector, Quaternion] | None = None
        self._motion: Vector | None = None

    def step(
        self, stamp: float, frame: str, position: Vector, orientation: Quaternion
    ) -> tuple[Vector, float] | str:
        """The six rates and the seconds that they are the mean of, or why there are none."""
        if self._last and -_LONGEST < stamp - self._last[0] <= 0.0:
            return "duplicate" if stamp == self._last[0] else "too_late"
        last, self._last = self._last, (stamp, frame, position, orientation)
        if last is None or last[1] != frame or not 0.0 < stamp - last[0] < _LONGEST:
            return "first_pose"
        dt, turn = stamp - last[0], to_rotation_vector(multiply(inverse(last[3]), orientation))
        halfway = multiply(last[3], from_rotation_vector(turn, 0.5))
        way = unrotate(halfway, add(position, last[2], -1.0))
        motion = (*scale(way, 1.0 / dt), *scale(turn, 1.0 / dt))
        before, self._motion = self._motion, motion
        if (
            before
            and max(abs(a - b) for a, b in zip(motion, before, strict=True)) > _JUMP + _HARDEST * dt
        ):
            self._motion = None
            return "first_pose"  # of a frame that has restarted or jumped
        return motion, dt


class RelativePoseReader(Reader):
    """Both are along the sensor's own axes, so its frame may lie anywhere."""

    def __init__(self, sensor: SensorSettings, surroundings: Surroundings) -> None:
        super().__init__(sensor, surroundings)
        self._steps = PoseSteps()

    def read(self, message: Pose | Odometry | Heading, stamp: float) -> Measurement | str:
        """The motion since the message before."""
        mount = self.mount(message.child_frame if isinstance(message, Odometry) else "")
        position = (0.0,) * 3 if isinstance(message, Heading) else message.position
        orientation = unit_quaternion(message.orientation)
        if orientation is None or not math.hypot(*position) <= MAX_POSITION:
            text = (
                "messages skipped: a differential pose needs a finite position and an orientation"
            )
            self.say("invalid_value", Level.WARNING, text)
            return "invalid_value"
        step = self._steps.step(stamp, message.frame, position, orientation)
        if isinstance(step, str):
            return step
        if reason := self._frozen(stamp, (*position, *orientation)):
            return reason
        motion, dt = step
        if isinstance(message, Heading):
            motion = (math.nan,) * 3 + tuple(motion[3:])
        m = self._measurement(stamp, mount, POSITION + ANGLES, motion, _LIMITS, NO_COVARIANCE)
        if isinstance(m, str):
            return m
        return m._replace(components=tuple(_RATE_OF[name] for name in m.components), lag=dt / 2)
