"""The checks that need more than one message, or the filter's opinion. They run once a second."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from kf_ros.estimator.calibration import Calibration
from kf_ros.estimator.channel import Channel
from kf_ros.estimator.integrity.explanation import Anchoring
from kf_ros.estimator.tally import ACCEPTED
from kf_ros.models.protocol import Estimate
from kf_ros.sensors.clock import OTHER_EPOCH, SAME_CLOCK
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.imu import ImuReader

_NEVER_STARTED = 3.0  # s
_SILENT = 2.5  # s, or this many of the sensor's usual intervals if that is longer:
_SILENT_INTERVALS = 3.0
_MEMORY = 0.8  # of the recent counts, per second
_MANY = 0.2  # of the recent messages
_INCONSISTENT = 5.0  # mean NIS of a component
_UNITS = {"x": "m", "y": "m", "z": "m", "vx": "m/s", "yaw": "rad"}
_RUNNING_OFF = 2.0  # m/s; faster than the error of a sound IMU grows
_REPEATED_JUMPS = 3  # re-anchorings within:
_JUMP_MEMORY = 60.0  # s

_MISFIT = 0.3


class Review:
    """Turns counts and estimates into findings."""

    def __init__(self, findings: Findings, channels: Sequence[Channel], start: float) -> None:
        self._findings, self._channels, self._start = findings, channels, start
        self._counted = {c.sensor.name: c.tally.outcomes.copy() for c in channels}
        self._recent: dict[str, dict[str, float]] = {c.sensor.name: {} for c in channels}
        self._interval: dict[str, float] = {}
        self._nis: dict[str, float] = {}
        self._heard: dict[str, tuple[float, int]] = {}
        self._jumps: dict[str, list[float]] = {}
        self._calibrations = {c.sensor.name: Calibration(c, findings) for c in channels}

    def run(
        self,
        now: float,
        estimate: Estimate | None,
        report: Mapping[str, float | str],
        may_blame: Callable[[str], bool],
        imu: Channel | None,
    ) -> None:
        """Look at every sensor, and at the model's `report`. `imu` is the one that drives it."""
        enabled = [channel for channel in self._channels if channel.sensor.enabled]
        for channel in self._channels:
            channel.tally.measure_rate(now)
        for channel in enabled:
            if self._is_alive(channel, now):
                trusted, calibration = (
                    may_blame(channel.sensor.name),
                    self._calibrations[channel.sensor.name],
                )
                self._rejections(channel, trusted)

                calibration.review(estimate, report, trusted)
                if (
                    imu
                    and isinstance(imu.reader, ImuReader)
                    and calibration.turns_against(imu.reader.rate[2])
                ):
                    text = f"its gyro turns against {channel.sensor.topic}: one has the wrong sign"
                    imu.reader.say("turns_against", Level.FAULT, text)
        self._clocks([c for c in enabled if now - c.tally.last_received < _SILENT])
        if cause := report.get("looks_discrete"):
            remedy = {"linear.continuous": False}
            self._findings.say(None, "looks_discrete", Level.WARNING, str(cause), **remedy)
        if float(report.get("constraint_misfit", 0.0)) > _MISFIT:
            text = (
                "the robot often moves sideways or upwards: either the IMU's mounting is wrong "
                "(imu.mount_rpy), or it is not a wheeled platform"
            )
            self._findings.say(None, "not_wheeled", Level.FAULT, text, platform="generic")

    def re_anchored(self, anchoring: Anchoring, *, witnessed: bool) -> None:
        """Say once that the filter gave in to a sensor. That is named only if a sound prediction
        has `witnessed` its jump, and the filter has not drifted from it."""
        measurement, jump, drifted = anchoring.measurement, anchoring.size, anchoring.fault.drifts
        sensor, now = measurement.sensor, measurement.stamp
        if now <= self._jumps.get(sensor.name, [-math.inf])[-1]:
            return
        ran_off = sensor.type == "gnss" and anchoring.growth > _RUNNING_OFF
        jumped = witnessed and (ran_off or not drifted) and not anchoring.after_outage
        named = sensor if jumped else None
        if named and ran_off:
            text = (
                f"fixes moved by {jump:.0f} m, but the IMU measured no such motion: the receiver "
                "is at fault, whatever its status says"
            )
            self._findings.say(sensor, "glitch", Level.FAULT, text)
        unit = _UNITS.get(measurement.components[0], "(in its own units)")
        text = (
            f"its {', '.join(measurement.components)} kept disagreeing with the filter, which "
            f"moved by {jump:.3g} {unit} to follow it: "
        )
        cause = "the filter had drifted" if witnessed else "no sound IMU could tell which was wrong"
        text = f"{text}the sensor jumped" if named else f"{sensor.topic}: {text}{cause}"
        self._findings.say(named, "re_anchored", Level.WARNING, text)
        jumps = [t for t in self._jumps.get(sensor.name, []) if now - t < _JUMP_MEMORY]
        self._jumps[sensor.name] = jumps = [*jumps[-_REPEATED_JUMPS:], now]
        if len(jumps) >= _REPEATED_JUMPS:
            text = (
                "it contradicts the filter again and again: it is at fault, or the IMU's units or "
                "mounting are wrong. Do not trust the estimate until this ends"
            )
            self._findings.say(
                named, "contradicts", Level.FAULT, text if named else f"{sensor.topic}: {text}"
            )

    def _is_alive(self, channel: Channel, now: float) -> bool:
        sensor, tally = channel.sensor, channel.tally
        if not tally.received:
            if now - self._start > _NEVER_STARTED:
                text = f"no message has arrived; check {sensor.name}.topic"
                level = Level.NOTE if sensor.intermittent else Level.FAULT
                channel.reader.say("never_started", level, text)
            return False
        then, count = self._heard.get(sensor.name, (math.inf, 0))
        if tally.received > count:
            if tally.last_received > then:
                interval = (tally.last_received - then) / (tally.received - count)
                self._interval[sensor.name] = min(interval, 2 * self._interval.get(sensor.name, 5))
            self._heard[sensor.name] = (tally.last_received, tally.received)
        silence = now - max(tally.last_received, self._start)
        if silence > max(_SILENT, _SILENT_INTERVALS * self._interval.get(sensor.name, 0.0)):
            if not sensor.intermittent:
                channel.reader.say("silent", Level.WARNING, f"no message for {silence:.0f} s")
            return False
        return True

    def _rejections(self, channel: Channel, trusted: bool) -> None:
        name, say = channel.sensor.name, channel.reader.say
        new: Counter[str] = channel.tally.outcomes - self._counted[name]
        self._counted[name] = channel.tally.outcomes.copy()
        old = self._recent[name]
        recent = self._recent[name] = {k: _MEMORY * old.get(k, 0.0) + new[k] for k in {*old, *new}}
        total = sum(recent.values())

        def many(*reasons: str) -> bool:
            if new.keys().isdisjoint(reasons):
                return False
            return sum(recent.get(reason, 0.0) for reason in reasons) > max(_MANY * total, 2.5)

        # Twice in a row, which leaves the challengers time to find another cause.
        nis_before, self._nis[name] = self._nis.get(name, 0.0), channel.tally.nis * trusted
        if not trusted:
            recent["outlier"] = recent["outlier_height"] = 0.0
            channel.tally.nis = min(channel.tally.nis, 1.0)
        elif many("outlier", "outlier_height", "excluded"):
            text = (
                "many messages are rejected or left out: the sensor is at fault, or its covariance "
                f"is too small ({name}.R and {name}.force_R)"
            )
            say("outliers", Level.WARNING, text)
        elif min(channel.tally.nis, nis_before) > _INCONSISTENT and new[ACCEPTED]:
            text = (
                f"it differs from the filter by {math.sqrt(channel.tally.nis):.1f} times what the "
                f"covariances allow ({name}.R and {name}.force_R)"
            )
            say("inconsistent", Level.WARNING, text)
        if many("frozen") and channel.sensor.type in ("gnss", "pose"):
            text = "it repeats one position bit for bit while the robot moves, which is skipped"
            say("frozen", Level.WARNING, text)
        if many("all_zero") and recent["all_zero"] > total / 2:  # free fall reads the same
            say(
                "all_zero",
                Level.FAULT,
                "gyro and accelerometer read exactly zero, and are not used",
            )
        if many("duplicate"):
            text = "many messages repeat a stamp, and are skipped"
            say("duplicates", Level.WARNING, text, use_receipt_time=True)
        if many("too_late", "future_stamp"):
            text = "many stamps are in the future or older than `history`, and are skipped"
            say("bad_stamps", Level.FAULT, text, use_receipt_time=True)
        if new["overflow"]:
            say("overflow", Level.WARNING, f"{new['overflow']} messages came too fast to be kept")

    def _clocks(self, channels: Sequence[Channel]) -> None:
        shifts = [channel.clock.shift for channel in channels]
        if not any(shifts):
            return
        if all(shifts) and max(shifts) - min(shifts) < SAME_CLOCK:
            text = (
                f"every sensor's stamps are {_offset(shifts[0])} this clock, and are shifted to "
                "it. If a bag or a simulator is playing, it must publish /clock"
            )
            self._findings.say(None, "sim_time", Level.WARNING, text, use_sim_time=True)
            return
        for channel in channels:
            if shift := channel.clock.shift:
                text = f"its clock is {_offset(shift)} this one, so its stamps are shifted, roughly"
                if 0.0 < shift < OTHER_EPOCH:
                    text += ". If the messages really arrive this late, raise `history` instead"
                total = round(channel.sensor.time_offset + shift, 3)
                channel.reader.say("clock_offset", Level.FAULT, text, time_offset=total)


def _offset(shift: float) -> str:
    return f"{abs(shift):.2f} s {'behind' if shift > 0 else 'ahead of'}"
