"""`qos_overrides.<topic>.<publisher or subscription>.<policy>`, with ROS's names and values.

rclpy's own version checks a value only as its topic is opened, which here may be minutes after the
start, and is silent about a topic that is misspelt.
"""

from __future__ import annotations

import copy
import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from rclpy import qos
from rclpy.duration import Duration

from kf_ros.errors import InputError

_PREFIX = "qos_overrides."
_CHOICES = {
    "reliability": qos.ReliabilityPolicy,
    "durability": qos.DurabilityPolicy,
    "history": qos.HistoryPolicy,
    "liveliness": qos.LivelinessPolicy,
}
_DURATIONS = ("deadline", "lifespan", "liveliness_lease_duration")
_POLICIES = (*_CHOICES, *_DURATIONS, "depth", "avoid_ros_namespace_conventions")
_MAX_DEPTH = 2**31 - 1


class QosOverrides:
    """Raises `InputError` for a value that ROS does not have."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        names = [name for name in given if name.startswith(_PREFIX)]
        self.names = [name for name in names if name.rpartition(".")[2] in _POLICIES]
        self._misspelt = set(names) - set(self.names)
        self._policies: dict[str, dict[str, Any]] = {}  # by the name up to the policy
        self._opened: set[str] = set()
        for name in self.names:
            end, _, policy = name.rpartition(".")
            self._policies.setdefault(end, {})[policy] = _parse(name, policy, given[name])

    def applied(self, topic: str, side: str, default: Any) -> Any:
        """The profile for a resolved topic. `default` is a profile or a depth."""
        end = f"{_PREFIX}{topic}.{side}"
        self._opened.add(end)
        if end not in self._policies:
            return default
        profile = qos.QoSProfile(depth=default) if isinstance(default, int) else copy.copy(default)
        for policy, value in self._policies[end].items():
            setattr(profile, policy, value)
        return profile

    def unused(self, subscribed_later: Iterable[str]) -> dict[str, str]:
        """A complaint about each unknown policy, and each topic that is not opened that way."""
        known = self._opened | {f"{_PREFIX}{topic}.subscription" for topic in subscribed_later}
        policies = {n: f"{n} is none of {', '.join(_POLICIES)}" for n in self._misspelt}
        return policies | {
            end: f"{end} is none of this node's topics; the nearest is "
            + difflib.get_close_matches(end, known, n=1, cutoff=0.0)[0]
            for end in self._policies.keys() - known
        }


def _parse(name: str, policy: str, value: Any) -> Any:
    whole = type(value) is int
    if policy in _CHOICES:
        choices = {c.name.lower(): c for c in _CHOICES[policy] if c.name != "UNKNOWN"}
        if str(value).lower() in choices:
            return choices[value.lower()]
        expected = f"one of {', '.join(choices)}"
    elif policy == "depth":
        if whole and 0 <= value <= _MAX_DEPTH:
            return value
        expected = "a whole number of messages"
    elif policy in _DURATIONS:
        if whole and value >= 0:
            return Duration(nanoseconds=value)
        expected = "a whole number of nanoseconds"
    elif isinstance(value, bool):
        return value
    else:
        expected = "true or false"
    raise InputError(f"{name}: expected {expected}, got {value!r}")
