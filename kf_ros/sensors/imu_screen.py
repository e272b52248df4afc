"""What an IMU's samples show about themselves: all zeros, frozen, clipped, or a lone spike."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from kf_ros.models.geometry import ZERO, Vector
from kf_ros.sensors.findings import Level
from kf_ros.sensors.freezing import Freezing

_SPIKE = 10.0  # times the usual change between samples, and at least:
_SPIKE_RATE = 1.0  # rad/s
_SPIKE_FORCE = 2.0  # m/s²
_RINGING, _RINGING_FORCE = 4.0, 1.0  # times the usual change, and m/s² more
_GAIN = 0.02  # of the usual change, per sample
_CLIP_RATE = 2.0  # rad/s; the smallest full scale of a gyro
_CLIP_FORCE = 19.0  # m/s²; and of an accelerometer
_LONGEST = 0.3  # s between two samples that are compared

_FROZEN_AFTER = 0.25  # s
_STIRRED = (0.03, 0.08)  # rad/s, and m/s² between samples; a gyro may read one value below both
_ABSENT_FOR = 2.0  # s, before it is said


class Sample(NamedTuple):
    """One that may be used. A force of `ZERO` says that there is no accelerometer."""

    stamp: float
    rate: Vector
    force: Vector


class Screened(NamedTuple):
    """What became of a sample that was not plainly sound."""

    samples: tuple[Sample, ...] = ()  # it, if not held back; and one that was held back before
    reason: str = ""  # why it is not used
    dropped: bool = False  # the one that was held back is a spike
    missed: tuple[float, float] | None = None  # how many m/s and rad the samples may have missed


class ImuScreen:
    """A sudden change is held back for one sample, to see whether it lasts."""

    def __init__(self, say: Callable[..., None]) -> None:
        self.rate_is_derived = False  # from the orientation, so its steps are no spikes
        self._say = say
        self._stamp, self._rate, self._force = -math.inf, ZERO, ZERO
        self._rate_step, self._force_step = _SPIKE_RATE, _SPIKE_FORCE  # until they are measured
        self._gyro, self._accelerometer = Freezing(_FROZEN_AFTER), Freezing(_FROZEN_AFTER)
        self._held: Sample | None = None

        self._gyro_alone = False  # it has shown a turn without any force
        self._sound_at = math.inf

    def take(self, stamp: float, rate: Vector, force: Vector) -> Screened | None:
        """None for a sample that is plainly sound."""
        turned, pushed = math.dist(rate, self._rate), math.dist(force, self._force)
        if (
            0.0 < turned < _SPIKE_RATE + _SPIKE * self._rate_step
            and 0.0 < pushed < _SPIKE_FORCE + _SPIKE * self._force_step
            and math.hypot(*force, 9.5 * math.hypot(*rate)) < _CLIP_FORCE
            and self._held is None
            and force != ZERO
        ):
            self._rate_step += _GAIN * (turned - self._rate_step)
            self._force_step += _GAIN * (pushed - self._force_step)
            self._gyro.past.append(rate)
            self._accelerometer.past.append(force)
            self._stamp = self._sound_at = stamp
            self._rate, self._force = rate, force
            return None
        if self.rate_is_derived and not any(force):
            return Screened((Sample(stamp, rate, ZERO),))
        return self._examined(Sample(stamp, rate, force))

    def _examined(self, sample: Sample) -> Screened:
        held, self._held = self._held, None
        sudden = self._is_sudden(sample)
        if held is None and not sudden:
            return self._passed(sample)
        if held and not (sudden or self._is_knock(held, sample)):
            self._say("spikes", Level.WARNING, "lone samples are far off, and are skipped")
            # It may have been real all the same.
            knock = math.dist(held.force, self._force) * abs(sample.stamp - self._stamp) / 2
            return self._passed(sample)._replace(dropped=True, missed=(knock, 0.0))
        if held is None:
            self._held = sample
            return Screened()
        first, second = self._passed(held), self._passed(sample)
        return second._replace(samples=first.samples + second.samples)

    def _is_knock(self, held: Sample, following: Sample) -> bool:
        """Whether a jolt of the accelerometer left it ringing. An error on the bus does not."""
        turned, rings = math.dist(held.rate, self._rate), math.dist(following.force, self._force)
        return (
            turned < _SPIKE_RATE + _SPIKE * self._rate_step
            and rings > _RINGING_FORCE + _RINGING * self._force_step
        )

    def _is_sudden(self, sample: Sample) -> bool:
        return abs(sample.stamp - self._stamp) < _LONGEST and (
            math.dist(sample.rate, self._rate) > _SPIKE_RATE + _SPIKE * self._rate_step
            or math.dist(sample.force, self._force) > _SPIKE_FORCE + _SPIKE * self._force_step
        )

    def _passed(self, sample: Sample) -> Screened:
        stamp, rate, force = sample
        dt, missed = min(abs(stamp - self._stamp), _LONGEST), None
        if math.isfinite(self._stamp):
            turned, pushed = math.dist(rate, self._rate), math.dist(force, self._force)
            self._rate_step += _GAIN * (turned - self._rate_step)
            self._force_step += _GAIN * (pushed - self._force_step)

            # Beyond full scale, the truth may as well be twice as large.
            clipped = (
                _clipped(force, self._force, _CLIP_FORCE),
                _clipped(rate, self._rate, _CLIP_RATE),
            )
            if any(clipped) and turned and pushed:
                missed = (clipped[0] * dt, clipped[1] * dt)
                self._say("clipped", Level.WARNING, "samples are at the end of the sensor's range")
        self._stamp, self._rate, self._force = stamp, rate, force
        self._sound_at = min(self._sound_at, stamp)
        stirred = math.hypot(*rate) > _STIRRED[0] or self._force_step > _STIRRED[1]
        gyro, accelerometer = self._gyro, self._accelerometer
        frozen = gyro.is_frozen(stamp, rate) or gyro.never_began(stamp, accelerometer)
        if frozen and stirred and (any(force) or any(rate)):
            self._say("frozen", Level.FAULT, "the gyro repeats one reading, so the IMU is not used")
            return Screened(reason="frozen")
        if not any(force):
            self._gyro_alone |= any(rate)
            if not self._gyro_alone:
                return Screened(reason="all_zero")
            if stamp - self._sound_at > _ABSENT_FOR:
                text = "the accelerometer reads zero, so only the gyro is used"
                self._say("no_accelerometer", Level.WARNING, text)
            return Screened((sample._replace(force=ZERO),))
        if accelerometer.is_frozen(stamp, force) or accelerometer.never_began(stamp, gyro):
            text = "the accelerometer repeats one reading, so only the gyro is used"
            self._say("frozen", Level.WARNING, text)
            return Screened((sample._replace(force=ZERO),))
        return Screened((sample,), missed=missed)


def _clipped(now: Vector, before: Vector, least: float) -> float:
    return max(
        (abs(a) for a, b in zip(now, before, strict=True) if a == b and abs(a) > least), default=0.0
    )
