"""Findings as log lines, and the health of each sensor and of the filter on /diagnostics."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from kf_ros.estimator import Estimate, Estimator
from kf_ros.estimator.tally import ACCEPTED, Tally
from kf_ros.models.global_frames import utm_zone
from kf_ros.ros.inputs import Inputs
from kf_ros.sensors import wire
from kf_ros.sensors.findings import Finding, Level

_REPEAT = 30.0  # s of wall time between two log lines about one cause
_STATUS = {
    Level.NOTE: DiagnosticStatus.OK,
    Level.WARNING: DiagnosticStatus.WARN,
    Level.FAULT: DiagnosticStatus.ERROR,
}


class Diagnostics:
    """One status for each sensor, and one for the filter."""

    def __init__(self, node: Any, estimator: Estimator, inputs: Inputs) -> None:
        self._estimator, self._inputs, self._logger = estimator, inputs, node.get_logger()
        self._explain = inputs.explain
        self._name = f"{node.get_namespace()}/{node.get_name()}".lstrip("/")
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._logged: dict[tuple[str, str], tuple[float, Finding]] = {}

    def log(self) -> None:
        """Log new findings, and now and then those that go on. A note is logged once."""
        now, active = time.monotonic(), self._estimator.findings.active()
        for finding in self._estimator.findings.all():
            key = (finding.sensor, finding.code)
            then, logged = self._logged.get(key, (-math.inf, None))
            if logged and (finding is logged or now - then < _REPEAT or finding not in active):
                continue
            self._logged[key] = (math.inf if finding.level == Level.NOTE else now, finding)
            # rclpy ties a severity to the line that logs it.
            if finding.level == Level.FAULT:
                self._logger.error(self._explain(finding))
            elif finding.level == Level.WARNING:
                self._logger.warning(self._explain(finding))
            else:
                self._logger.info(self._explain(finding))

    def publish(
        self, now: float, estimate: Estimate | None, timing: Mapping[str, float | str]
    ) -> None:
        """Publish the present state. `timing` holds the node's own values."""
        if not self._publisher.get_subscription_count():
            return
        report = dict(self._estimator.report())
        findings = self._estimator.findings.active()
        message = DiagnosticArray()
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = divmod(wire.nanoseconds(now), 10**9)
        for name, channel in self._estimator.channels.items():
            values: dict[str, Any] = {"topic": channel.sensor.topic, **_counts(channel.tally)}
            values |= {"rate": channel.tally.rate, "latency": channel.tally.latency}
            if (counted := self._inputs.counts_losses(name)) is not None:
                values["losses_counted"] = counted
            if channel.orientation_tally.received:
                counts = _counts(channel.orientation_tally)
                values |= {f"orientation.{key}": value for key, value in counts.items()}
            for key in [key for key in report if key.startswith(f"{name}.")]:
                values[key.partition(".")[2]] = report.pop(key)
            if channel.tally.outcomes[ACCEPTED]:  # one's own model doubts no sensor
                values.setdefault("status", "used")
            summary = "ok" if channel.tally.received else "no message yet"
            own = [finding for finding in findings if finding.sensor == name]
            summary = summary if channel.sensor.enabled else "disabled"
            message.status.append(self._status(name, summary, values, own))
        values = {**self._state(estimate), **report, **timing}
        own = [finding for finding in findings if not finding.sensor]
        message.status.append(self._status("", _progress(estimate), values, own))
        self._publisher.publish(message)

    def _state(self, estimate: Estimate | None) -> dict[str, Any]:
        datum = self._estimator.earth.datum
        values: dict[str, Any] = {
            "anchored": bool(estimate and estimate.anchored),
            "heading_ready": bool(estimate and estimate.heading_ready),
            "datum": "{:.9f} {:.9f} {:.3f}".format(*datum.origin) if datum else "",
            "map_yaw": self._estimator.earth.map_yaw,
            "restarts": self._estimator.run,
        }
        if datum and self._estimator.settings.publish_utm_tf:
            latitude, longitude, _ = datum.origin
            values["utm_zone"] = (
                f"{utm_zone(latitude, longitude)} {'south' if latitude < 0 else 'north'}"
            )
        if estimate:
            for name, index in (("x", 0), ("y", 1), ("z", 2), ("yaw", 5)):
                values[f"sigma_{name}"] = abs(estimate.pose_covariance.item(index, index)) ** 0.5
        return values

    def _status(
        self, sensor: str, summary: str, values: Mapping[str, Any], findings: list[Finding]
    ) -> Any:
        findings = sorted(findings, key=lambda finding: -finding.level)
        texts = {f"finding.{finding.code}": self._explain(finding) for finding in findings}
        level = findings[0].level if findings else Level.NOTE
        message = next(iter(texts.values())) if level else summary
        if not level and values.get("status") in ("doubted", "excluded"):
            level, message = Level.WARNING, values["status"]
        return DiagnosticStatus(
            level=_STATUS[level],
            name=f"{self._name}: {sensor}" if sensor else self._name,
            message=message,
            hardware_id=sensor or "none",
            values=[KeyValue(key=k, value=_text(v)) for k, v in {**values, **texts}.items()],
        )


def _counts(tally: Tally) -> dict[str, float]:
    return {
        "received": tally.received,
        "accepted": tally.outcomes[ACCEPTED],
        "waiting": tally.waiting,
        **{f"rejected.{reason}": count for reason, count in tally.rejected.items()},
        "nis": tally.nis,
    }


def _progress(estimate: Estimate | None) -> str:
    if estimate is None:
        return "waiting for data"
    if not estimate.anchored:
        return "dead reckoning: the position in the map is unknown"
    return "ok" if estimate.heading_ready else "the heading is not known yet"


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)
