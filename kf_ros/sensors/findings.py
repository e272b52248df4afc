"""What is wrong with the data, in words: for the log, for diagnostics and for `kf_ros check`."""

from __future__ import annotations

import enum
from collections.abc import Mapping
from typing import Any, NamedTuple

from kf_ros.settings import SensorSettings

_ACTIVE_FOR = 5.0  # s after it was last seen


class Level(enum.IntEnum):
    """How much a finding matters."""

    NOTE = 0  # worth knowing; nothing is wrong
    WARNING = 1  # passing, or worked around
    FAULT = 2  # the estimate suffers until it is mended


class Finding(NamedTuple):
    """One cause. `text` names the topic, and `remedy` holds the parameters that mend it."""

    sensor: str  # empty for the filter as a whole
    code: str
    level: Level
    text: str
    remedy: Mapping[str, Any]
    first_seen: float
    last_seen: float

    def __str__(self) -> str:
        pairs = ", ".join(f"{name}: {as_yaml(value)}" for name, value in self.remedy.items())
        return f"{self.text}. Set {pairs}" if pairs else self.text


def as_yaml(value: Any) -> str:
    """A remedy's value, as it is typed in a parameter file."""
    return str(value).lower() if isinstance(value, bool) else str(value)


class Findings:
    """The latest finding of each kind for each sensor."""

    def __init__(self) -> None:
        self.now = 0.0
        self._latest: dict[tuple[str, str], Finding] = {}
        self._before_reset: set[tuple[str, str]] = set()

    def say(
        self, sensor: SensorSettings | None, code: str, level: Level, text: str, /, **remedy: Any
    ) -> None:
        """Record a finding, or renew it. The names in `remedy` are the sensor's own parameters."""
        key = (sensor.name if sensor else "", code)
        if sensor:
            text = f"{sensor.topic}: {text}"
            remedy = {f"{sensor.name}.{name}": value for name, value in remedy.items()}
        first_seen = self._latest[key].first_seen if key in self._latest else self.now
        self._latest[key] = Finding(*key, level, text, remedy, first_seen, self.now)
        self._before_reset.discard(key)

    def began(self, sensor: SensorSettings | None, code: str, stamp: float) -> None:
        """Date a finding back to when its cause began."""
        finding = self._latest[key := (sensor.name if sensor else "", code)]
        self._latest[key] = finding._replace(first_seen=min(stamp, finding.first_seen))

    def withdraw(self, sensor: SensorSettings | None, code: str) -> None:
        """Take back a finding, for which a better explanation has turned up."""
        self._latest.pop((sensor.name if sensor else "", code), None)

    def deactivate(self) -> None:
        """End all findings, because the clock that they were seen by has jumped."""
        self._before_reset = set(self._latest)

    def active(self) -> list[Finding]:
        """Those seen in the last few seconds."""
        return [
            finding
            for key, finding in self._latest.items()
            if self.now - finding.last_seen < _ACTIVE_FOR and key not in self._before_reset
        ]

    def all(self) -> list[Finding]:
        """Every one ever seen, in order of first appearance."""
        return list(self._latest.values())
