"""Findings about how sensors are mounted, timed and scaled, with the parameters that mend them."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping

from kf_ros.estimator.channel import Channel
from kf_ros.models.geometry import to_euler, wrap
from kf_ros.models.protocol import Estimate
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.wheel import WheelReader

_CERTAIN = 4.0  # sigmas
_LATE = 0.15  # s of estimated delay
_LATE_FOR = 8  # s
_STEADY_DELAY = 0.05  # s
_LEVER = 0.15  # m; less is not worth a word
_YAW_OFFSET = 0.15  # rad
_STEADY_OFFSET = 0.93  # length of the offsets' mean on the unit circle
_OFFSET_GAIN = 0.3  # per second
_TURN = 0.15  # rad/s
_TURN_MEMORY = 0.9  # per second of turning
_AGAINST = 2.5  # seconds of it
_TURN_SCALE = 0.15
_PARTED = 5.0  # sigmas of the fixes

Report = Mapping[str, float | str]


class Calibration:
    """Looks at one sensor, once a second."""

    def __init__(self, channel: Channel, findings: Findings) -> None:
        self._channel, self._findings = channel, findings
        self._late = (0, 0.0)  # for how many seconds, and by how much at first
        self._offsets = [0j, 0j]  # of its yaw as it is, and of its mirror image: fading means
        self._yaws: tuple[float, float] | None = None  # its last one, and the gyro's
        self._same_way = 0.0  # a fading count: up where it turns with the gyro, else down
        self._mirror_remedy: dict[str, bool | float] = {}
        self._turns = 0.0  # a fading count: up where gyro and wheels turn alike, else down

    def review(self, estimate: Estimate | None, report: Report, trusted: bool) -> None:
        """`trusted` says that no other sensor is bending the filter now."""
        self._delay(report, trusted)
        if trusted:
            self._lever(report)
            self._wheels(report)
            self._parting(report)
        if estimate and (yaw := self._channel.reader.stated_yaw()) is not None:
            self._heading(estimate, yaw)

    def turns_against(self, gyro_rate: float) -> bool:
        """These wheels keep turning one way while the gyro turns the other."""
        reader = self._channel.reader
        if isinstance(reader, WheelReader) and min(abs(reader.turn_rate), abs(gyro_rate)) > _TURN:
            self._turns = _TURN_MEMORY * self._turns + math.copysign(
                1, reader.turn_rate * gyro_rate
            )
        return self._turns < -_AGAINST

    def _value(self, report: Report, key: str) -> tuple[float, float] | None:
        key = f"{self._channel.sensor.name}.{key}"
        return (float(report[key]), float(report[f"{key}_sigma"])) if key in report else None

    def _delay(self, report: Report, trusted: bool) -> None:
        channel = self._channel
        if not (found := self._value(report, "delay")):
            return
        (delay, sigma), (seconds, first) = found, self._late
        late = abs(delay - channel.sensor.delay) > max(_LATE, _CERTAIN * sigma)
        # A sensor that misbehaves in other ways also bends the delay, but not steadily.
        steady = late and trusted and abs(delay - first) < _STEADY_DELAY and channel.tally.nis < 2.5
        self._late = (seconds + 1, first) if steady else (0, delay)
        if steady and seconds >= _LATE_FOR:
            text = (
                f"messages are stamped {abs(delay):.2f} s {'late' if delay > 0 else 'early'}; the "
                "filter allows for that, but only once it has seen enough motion"
            )
            remedy = round(min(max(delay, -0.5), 1.5), 2)
            channel.reader.say("delay", Level.FAULT, text, delay=remedy)

    def _lever(self, report: Report) -> None:
        x, y = self._value(report, "lever_x"), self._value(report, "lever_y")
        if x and y and math.hypot(x[0], y[0]) > _LEVER + _CERTAIN * (sigma := max(x[1], y[1])):
            text = (
                f"the antenna sits {x[0]:.2f} m ahead of the base frame and {y[0]:.2f} m to its "
                f"left, give or take {sigma:.2f} m; the filter learns that anew at each start"
            )
            remedy = [round(x[0], 2), round(y[0], 2), 0.0]
            self._channel.reader.say("lever_arm", Level.NOTE, text, mount_xyz=remedy)

    def _parting(self, report: Report) -> None:
        name = self._channel.sensor.name
        if float(report.get(f"{name}.parted", 0.0)) > _PARTED:
            text = (
                f"the fixes drift away from the integral of {name}, and the data cannot "
                "tell which is wrong. The estimate keeps to the fixes, and its covariance "
                "covers both"
            )
            self._findings.say(None, "undecided", Level.WARNING, text)

    def _wheels(self, report: Report) -> None:
        sensor, say = self._channel.sensor, self._channel.reader.say
        reader = self._channel.reader
        if not isinstance(reader, WheelReader) or reader.R is None:
            return
        scale = self._value(report, "turn_scale")
        if scale and abs(scale[0] - 1.0) > _TURN_SCALE + _CERTAIN * scale[1] and scale[0] > 0.0:
            text = (
                f"the wheels report {scale[0]:.2f} times the true turn, as a skid-steer base's do; "
                "the filter learns that anew at each start"
            )
            say("turn_scale", Level.NOTE, text, turn_scale=round(sensor.turn_scale / scale[0], 3))
        noises = [self._value(report, f"noise_{name}") for name in sensor.fuse]
        if all(noise and noise[1] < 0.15 * noise[0] for noise in noises):
            stated = reader.R.diagonal()
            R = [noise[0] ** 2 for noise in noises if noise]
            if len(stated) == len(R) and any(r > 4.0 * s for r, s in zip(R, stated, strict=True)):
                text = f"its measured noise, {math.sqrt(max(R)):.2g}, is over twice the stated one"
                remedy = [float(f"{2 * r:.2g}") for r in R]
                say("overconfident", Level.NOTE, text, R=remedy, force_R=True)

    def _heading(self, estimate: Estimate, yaw: float) -> None:
        reader, sensor = self._channel.reader, self._channel.sensor
        heading = to_euler(estimate.orientation)[2]
        last, self._yaws = self._yaws, (yaw, heading - estimate.yaw_corrected)
        if last:
            own, gyro = (wrap(now - before) for now, before in zip(self._yaws, last, strict=True))
            if min(abs(own), abs(gyro)) > _TURN / 2 and 0.5 < abs(own / gyro) < 2.0:
                self._same_way = _TURN_MEMORY * self._same_way + math.copysign(1.0, own * gyro)
        # With `clockwise` the other way and no offset, it would say this.
        mirrored = math.pi / 2 - (yaw - sensor.yaw_offset)
        mirrored -= 2.0 * reader.map_yaw * (sensor.type == "imu" or sensor.fuse == ("yaw",))
        known = estimate.heading_ready and estimate.anchored
        for index, value in enumerate((yaw, mirrored) * known):
            self._offsets[index] += _OFFSET_GAIN * (
                cmath.rect(1.0, heading - value) - self._offsets[index]
            )
        against = self._same_way < -_AGAINST
        offset = cmath.phase(self._offsets[against])
        least = _YAW_OFFSET + 2.0 * math.sqrt(estimate.pose_covariance[5, 5])
        steady = known and abs(self._offsets[against]) > _STEADY_OFFSET
        level = Level.FAULT if "yaw" in sensor.fuse else Level.NOTE
        if against:
            if steady or not self._mirror_remedy:
                wanted = round(offset, 3) if steady and abs(offset) > least else 0.0
                self._mirror_remedy = {"clockwise": not sensor.clockwise, "yaw_offset": wanted}
            reader.withdraw("yaw_offset")
            text = "its yaw turns against the gyro, as a compass bearing does"
            reader.say("orientation_frame", level, text, **self._mirror_remedy)
        elif steady and abs(offset) > least:
            text = f"its yaw is {math.degrees(-offset):.0f}° off the heading that the track shows"
            reader.say(
                "yaw_offset", level, text, yaw_offset=round(wrap(sensor.yaw_offset + offset), 3)
            )
