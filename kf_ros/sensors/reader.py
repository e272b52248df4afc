"""What the readers of all sensor types share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kf_ros.models.earth import Earth
from kf_ros.models.geometry import (
    ZERO,
    Quaternion,
    Vector,
    from_yaw,
    multiply,
    rotation_matrix,
    to_euler,
)
from kf_ros.models.protocol import Measurement, Mount
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.freezing import Freezing
from kf_ros.sensors.motion import Motion
from kf_ros.sensors.mounts import Mounts
from kf_ros.sensors.noise import UNUSED_VARIANCE, choose_noise
from kf_ros.settings import SensorSettings, Settings

# Values beyond these come from a broken driver, not from a robot.
MAX_SPEED = 1e3  # m/s
MAX_RATE = 100.0  # rad/s
MAX_FORCE = 2e3  # m/s²
_ZERO = 1e-9
_FROZEN_AFTER = 1.0  # s


@dataclass
class Surroundings:
    """What readers know beyond their own messages."""

    earth: Earth
    mounts: Mounts
    findings: Findings
    settings: Settings  # as at the start, so only for what is not live
    motion: Motion = field(default_factory=Motion)
    base: tuple[Vector, Quaternion] | None = None  # its pose before a datum, if the user gave one
    position: Vector = ZERO  # of the last fix
    speed: float = 0.0  # by the last fixes alone; never more than the true speed by much


def in_map(sensor: SensorSettings, orientation: Quaternion, map_yaw: float) -> Quaternion:
    """A sensor's orientation with its yaw counted anticlockwise from the map's x axis."""
    turn = sensor.yaw_offset - map_yaw
    if sensor.clockwise:
        turn += math.pi / 2 - 2.0 * to_euler(orientation)[2]
    return multiply(from_yaw(turn), orientation)


class Reader:
    """Checks one sensor's messages. A `str` in place of a measurement is why there is none."""

    def __init__(self, sensor: SensorSettings, surroundings: Surroundings) -> None:
        self.sensor = sensor
        self._around = surroundings
        self._frame, self._version = "", -1  # of the last look-up
        self._mount = Mount()
        self._freezing = Freezing(_FROZEN_AFTER)

    def read(self, message: Any, stamp: float) -> Measurement | str:
        """The measurement in a message that was measured at `stamp`."""
        raise NotImplementedError

    @property
    def map_yaw(self) -> float:
        """The angle from east to the map's x axis."""
        return self._around.earth.map_yaw

    def stated_yaw(self) -> float | None:
        """The base frame's latest yaw by this sensor's word, if it has one."""
        return None

    def say(self, code: str, level: Level, text: str, /, **remedy: Any) -> None:
        """Record a finding about this sensor."""
        self._around.findings.say(self.sensor, code, level, text, **remedy)

    def withdraw(self, code: str) -> None:
        """Take back a finding about this sensor."""
        self._around.findings.withdraw(self.sensor, code)

    def mount(self, frame: str) -> Mount:
        """The pose of `frame` in the base frame; the same object for as long as it holds."""
        mounts = self._around.mounts
        if frame != self._frame or mounts.version != self._version:
            self._frame, self._version = frame, mounts.version
            if (mount := mounts.of(self.sensor, frame)) != self._mount:
                self._mount = mount
            given = self.sensor.mount_xyz or self.sensor.mount_rpy
            if not given and self.sensor.type in ("imu", "gnss") and mounts.is_cut_off(frame):
                name = self.sensor.name
                text = (
                    f"/tf_static does not join its frame {frame!r} to the base frame, so it is "
                    f"taken to sit there; {name}.mount_xyz and {name}.mount_rpy can place it"
                )
                self.say("unknown_frame", Level.NOTE, text)
        return self._mount

    def _in_map_axes(self, covariance: Sequence[float]) -> Sequence[float]:
        """A 3x3 covariance along east, north and up, turned by `map_yaw`."""
        yaw, c = self._around.earth.map_yaw, covariance
        if not yaw or (c[0] == c[4] and not any(c[1:4]) and not c[5]):
            return covariance
        if not (min(c[0], c[4]) > 0.0 and sum(map(abs, c[:8])) < UNUSED_VARIANCE):
            return covariance  # a marker or a fault, which a turn would hide
        turn = np.array(rotation_matrix(from_yaw(-yaw)))
        return [*(turn @ np.reshape([*c[:8], 0.0], (3, 3)) @ turn.T).ravel().tolist()[:8], c[8]]

    def _frozen(self, stamp: float, reading: Sequence[float]) -> str:
        """The reason to skip a reading that has stopped changing, or nothing. Zeros are a stop."""
        if not (self._freezing.is_frozen(stamp, reading) and max(map(abs, reading)) > _ZERO):
            return ""
        self.say("frozen", Level.WARNING, "it repeats one reading bit for bit, which is skipped")
        return "frozen"

    def _measurement(
        self,
        stamp: float,
        mount: Mount,
        names: tuple[str, ...],
        values: Sequence[float],
        limits: Sequence[float],
        covariance: Sequence[float],
    ) -> Measurement | str:
        """Keep the fused components that are within their limits, with a sound covariance."""
        sensor = self.sensor
        usable = tuple([abs(value) <= limit for value, limit in zip(values, limits, strict=True)])
        noise = choose_noise(sensor, names, tuple(covariance), usable)
        broken = (
            []
            if all(usable)
            else [
                name
                for name, ok in zip(names, usable, strict=True)
                if not ok and name in sensor.fuse
            ]
        )
        if broken:
            text = f"{', '.join(broken)} skipped: not finite, or beyond any plausible value"
            self.say("invalid_value", Level.WARNING if broken != ["z"] else Level.NOTE, text)
        if not noise.components:
            if broken:
                return "invalid_value"
            text = f"every fused component has a variance of {UNUSED_VARIANCE:g} or more"
            self.say("unmeasured", Level.WARNING, text, force_R=True)
            return "unmeasured"
        if noise.fault:
            text = f"its covariance {noise.fault}, so {sensor.name}.R is used"
            self.say("bad_covariance", Level.FAULT, text, force_R=True)
        elif not noise.stated:
            self.say(
                "no_covariance", Level.NOTE, f"no covariance given, so {sensor.name}.R is used"
            )
        z = [values[index] for index in noise.indices]
        return Measurement(stamp, sensor, noise.components, z, noise.R, mount)
