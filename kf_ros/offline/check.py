"""What is wrong with a bag's sensors: the estimator's own findings, and each topic's timing."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kf_ros.estimator import Estimator
from kf_ros.offline import replay
from kf_ros.offline.bags import Bag
from kf_ros.offline.progress import Progress, no_progress, part_of
from kf_ros.offline.sources import Event, Sources
from kf_ros.sensors import messages
from kf_ros.sensors.findings import Finding, Level
from kf_ros.settings import Settings, load
from kf_ros.settings.loading import MAX_SENSORS

_TICK_RATE = 5.0  # Hz; findings do not depend on the rate of the output
_GAP = 5.0  # usual intervals, and at least:
_SHORTEST_GAP = 0.1  # s
_LATE_START = 3.0  # s
# Twists and odometry do not say what measured them, so only a telling name attributes them.
_OUTPUT = re.compile(r"filtered|truth|cmd|/odometry/(local|global|gps)$", re.IGNORECASE)
_OF_USER_MODELS = (".H", ".D", ".R", ".fuse", ".control")
_NAMES = {
    "imu": "",
    "gnss": "",
    "gnss_velocity": r"gps|gnss|ublox|navsat|fix|^/vel$",
    "wheel": r"wheel|encoder|controller/odom|^/odom$",
}


def check(
    path: Path, given: Mapping[str, Any], *, progress: Progress = no_progress
) -> dict[str, Any]:
    """Findings and topics, as plain data. `passed` is false if a finding is a fault."""
    settings = load(given)
    with Bag(path) as bag:
        sources = Sources(bag, settings)
        others = _other_sensors(sources, settings)
        share = 0.5 if others else 1.0
        result, timing = _inspect(sources, settings, part_of(progress, 0.0, share))
        if others:
            # A second pass, so that the configured sensors are judged as the node would judge them.
            _add_others(result, timing, sources, settings, others, part_of(progress, share, 1.0))
    for name in sources.missing:
        sensor = next(sensor for sensor in settings.sensors if sensor.name == name)
        text = f"{sensor.topic}: the bag has no messages for {name}"
        remedy = {} if sensor.type == "imu" else {"sensors": " ".join(sources.topics)}
        missing = Finding(name, "no_topic", Level.FAULT, text, remedy, bag.start, bag.end)
        result["findings"].append(replay.describe(missing, bag.start))
    result["findings"].sort(key=lambda finding: -Level[finding["level"].upper()])
    topics = [
        {"topic": name, "type": kind, "messages": count, **timing.get(name, {})}
        for name, (kind, count) in bag.topics.items()
    ]
    passed = all(finding["level"] != "fault" for finding in result["findings"])
    return {"passed": passed, "duration_s": bag.end - bag.start, "topics": topics, **result}


def _inspect(
    sources: Sources, settings: Settings, progress: Progress
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    estimator = Estimator(settings)
    times = {name: (array("d"), array("d")) for name in sources.topics}

    def timed(events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            received, name, message = event
            if isinstance(message, tuple):
                times[name][0].append(received)
                times[name][1].append(message.stamp)
            yield event

    rows = sum(1 for _ in replay.ticks(estimator, timed(sources.events(progress)), _TICK_RATE))
    if not rows:
        estimator.findings.say(None, "no_estimate", Level.FAULT, "the filter gave no estimate")
    timing = {}
    for name, (received, stamps) in times.items():
        if received:
            sensor = estimator.channels[name].sensor
            timing[sources.topics[name]] = {"sensor": name, **_timing(received, stamps)}
            if (wait := received[0] - sources.bag.start) > _LATE_START:
                text = f"its first message comes {wait:.0f} s into the bag"
                estimator.findings.now = received[0]
                estimator.findings.say(sensor, "late_start", Level.WARNING, text)
    return replay.summary(estimator, sources), timing


def _timing(received: array[float], stamps: array[float]) -> dict[str, Any]:
    timing: dict[str, Any] = {"stamp_age_s": float(np.median(np.subtract(received, stamps)))}
    intervals = np.diff(received)
    if intervals.sum() > 0.0:
        # The mean, without the gaps. A median would take a driver's bursts for its rate.
        limit = max(_GAP * float(np.quantile(intervals, 0.9)), _SHORTEST_GAP)
        usual = intervals[intervals <= limit]
        timing["rate_hz"] = len(usual) / float(usual.sum()) if usual.any() else math.nan
        timing["gaps"] = len(intervals) - len(usual)
        timing["longest_interval_s"] = float(intervals.max())
    return timing


def _other_sensors(sources: Sources, settings: Settings) -> dict[str, tuple[str, str]]:
    """The type and topic of each sensor that the bag has and the parameters leave out, by name."""
    others: dict[str, tuple[str, str]] = {}
    taken = {sensor.name for sensor in settings.sensors}
    for topic, (message_type, count) in sources.bag.topics.items():
        if not count or topic in sources.topics.values() or _OUTPUT.search(topic):
            continue
        if len(taken) >= MAX_SENSORS or not re.fullmatch(r"(/[A-Za-z_]\w*)+", topic, re.ASCII):
            continue
        for kind, pattern in _NAMES.items():
            if message_type in messages.ACCEPTED_TYPES[kind] and re.search(pattern, topic.lower()):
                names = (kind, *(f"{kind}{n}" for n in range(2, MAX_SENSORS + 2)))
                name = next(name for name in names if name not in taken)
                others[name] = (kind, topic)
                taken.add(name)
                break
    return others


def _add_others(
    result: dict[str, Any],
    timing: dict[str, dict[str, Any]],
    sources: Sources,
    settings: Settings,
    others: Mapping[str, tuple[str, str]],
    progress: Progress,
) -> None:
    given = dict(settings.given)
    if settings.model != "inertial":  # a user's model has no H for them
        given = {k: v for k, v in given.items() if not k.endswith(_OF_USER_MODELS)}
        given = {k: v for k, v in given.items() if k not in ("model", "steady_state")}
    given |= {f"{name}.topic": topic for name, topic in sources.topics.items()}
    given["sensors"] = " ".join([*settings.sensor_names, *others])
    for name, (kind, topic) in others.items():
        given |= {f"{name}.type": kind, f"{name}.topic": topic}
    wider = load(given)
    if not any(sensor.type == "imu" for sensor in wider.sensors):
        result["notes"].append("the topics that no sensor reads are not checked: that needs an IMU")
        return
    more, more_timing = _inspect(Sources(sources.bag, wider), wider, progress)
    for name, (kind, topic) in others.items():
        use = {"sensors": " ".join([*settings.sensor_names, name])}
        use |= {f"{name}.type": kind, f"{name}.topic": topic}
        text = f"{topic}: looks like a {kind} sensor, which the parameters do not use"
        unused = Finding(name, "unused", Level.NOTE, text, use, sources.bag.start, sources.bag.end)
        result["findings"].append(replay.describe(unused, sources.bag.start))
        for finding in more["findings"]:
            if finding["sensor"] == name:
                # It does the estimate no harm for as long as it is not used.
                level = "warning" if finding["level"] == "fault" else finding["level"]
                remedy = finding["remedy"] and use | finding["remedy"]
                result["findings"].append(finding | {"level": level, "remedy": remedy})
        timing[topic] = more_timing.get(topic, {}) | {"sensor": f"({name})"}
