"""The findings of a whole run, and the one verdict that `check`, `replay` and `evaluate` give."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from kf_ros.estimator import Estimator
from kf_ros.offline import replay
from kf_ros.offline.liveness import Liveness
from kf_ros.offline.sources import Event, Feed
from kf_ros.sensors.findings import Finding, Level

_SAMPLE_PERIOD = 1.0  # s


class Health:
    """Adds to the node's findings those that need the whole run.

    `span` is the first and last receipt time of the run, if that is not all of the feed.
    """

    def __init__(self, feed: Feed, span: tuple[float, float] | None = None) -> None:
        self._feed = feed
        self._start, self._end = span or (feed.start, feed.end)
        self._sensors: list[Liveness] = []

    def watched(self, estimator: Estimator, events: Iterable[Event]) -> Iterator[Event]:
        """`events`, on their way to `estimator`."""
        self._sensors = [
            Liveness(estimator.channels[name], topic) for name, topic in self._feed.topics.items()
        ]
        due = -math.inf
        for event in events:
            yield event
            if event[0] >= due:
                due = event[0] + _SAMPLE_PERIOD
                for sensor in self._sensors:
                    sensor.sample(event[0])

    def findings(self, estimator: Estimator) -> list[Finding]:
        """All findings of the finished run, the node's first."""
        start, end = self._start, self._end
        lapses = []
        for sensor in self._sensors:
            sensor.sample(end)
            lapses += sensor.findings(start, end, estimator.exclusions)
        stops = {f.sensor: f.first_seen for f in lapses if f.code == "stopped"}
        live = [
            finding
            for finding in replay.findings(estimator, self._feed)
            if finding.code != "silent" or finding.first_seen <= stops.get(finding.sensor, math.inf)
        ]
        remedy = {"sensors": " ".join(self._feed.topics)}
        for name in self._feed.missing:
            text = f"{estimator.channels[name].sensor.topic}: the bag has no messages for {name}"
            lapses.append(Finding(name, "no_topic", Level.FAULT, text, remedy, start, end))
        return live + lapses

    def summary(
        self, estimator: Estimator, findings: Sequence[Finding] | None = None
    ) -> dict[str, Any]:
        """`replay.summary` with the verdict on `findings`, which default to the run's own."""
        findings = self.findings(estimator) if findings is None else findings
        levels = [finding.level for finding in findings]
        faults, warnings = levels.count(Level.FAULT), levels.count(Level.WARNING)
        duration = self._end - self._start
        conclusion = f"{_count(faults, 'fault')} and {_count(warnings, 'warning')}".capitalize()
        return replay.summary(estimator, self._feed) | {
            "findings": [replay.describe(finding, self._feed.start) for finding in findings],
            "faults": faults,
            "warnings": warnings,
            "duration_s": duration,
            "conclusion": f"{conclusion} in {duration:.0f} s.",
        }


def _count(number: int, noun: str) -> str:
    return f"{number or 'no'} {noun}{'s' * (number > 1)}"
