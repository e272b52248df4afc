"""Each topic's sensor type. That of a twist or a pose is told from its name and its values."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kf_ros.offline.check.survey import Stream, Survey
from kf_ros.sensors import messages
from kf_ros.sensors.messages import (
    Fix,
    Heading,
    Imu,
    MagneticField,
    Odometry,
    Pose,
    Pressure,
    Twist,
)
from kf_ros.settings import Settings
from kf_ros.settings.components import DEFAULT_TOPIC
from kf_ros.settings.loading import MAX_SENSORS

_TOPIC = re.compile(r"(/[A-Za-z_]\w*)+", re.ASCII)
# What another estimator, a simulator or a controller made. To fuse it would count data twice.
_NO_SENSOR = re.compile(
    r"filtered|fused|ekf|ukf|truth|/gt(/|_|$)|_gt$|cmd|command|/odometry/(local|global|gps)$"
)
_COMMAND = re.compile(
    r"joy|teleop|key_vel|nav_vel|mux|target|setpoint|goal|desired|initial|planner"
)
_RECEIVER = re.compile(r"gps|gnss|ublox|navsat|fix(\b|_)|rtk|^/vel$")
_WHEELS = re.compile(r"wheel|encoder|controller/odom|drive|vehicle")
_SCANNER = re.compile(r"lidar|laser|scan|visual|camera|slam|icp|loam|[vl]io(\b|_)|t265|zed|rf2o")
_AIRSPEED = re.compile(r"diff|pitot|airspeed|dynamic")
_INTERMITTENT = re.compile(r"amcl|(\b|_)(april)?tags?(\b|_)|aruco|marker|fiducial|landmark")
_PAUSE, _PAUSE_INTERVALS = 2.5, 3.0  # s and usual intervals, after which the node reports silence
_STILL = 0.5  # m; AMCL speaks again after about half of this
_LEAST_SAMPLES = 5  # fewer are events, such as a pose that somebody clicked
_WHOLE = 0.9  # of the bag
# Types of which a second adds nothing: it is most often the first again, raw or converted.
_ONE_IS_ENOUGH = ("imu", "gnss_velocity", "wheel", "magnetometer", "barometer")


class Found(NamedTuple):
    """A sensor that the parameters do not name."""

    name: str
    type: str
    topic: str
    options: Mapping[str, Any]
    spare_of: str  # the topic that it probably repeats; empty if it is worth using

    @property
    def places_the_robot(self) -> bool:
        """Whether it gives a position on the Earth or in the map frame."""
        return self.type == "gnss" or (self.type == "pose" and not self.options)

    @property
    def needs_a_map(self) -> bool:
        """Whether it has no meaning in the odom frame."""
        return self.places_the_robot or self.type == "gnss_velocity"

    def parameters(self) -> dict[str, Any]:
        """The parameters that add this sensor, apart from its name in `sensors`."""
        own = {"type": self.type, "topic": self.topic, **self.options}
        return {f"{self.name}.{name}": value for name, value in own.items()}


class _Kind(NamedTuple):
    name: str
    type: str
    options: Mapping[str, Any] = {}


def discover(
    survey: Survey, settings: Settings, used: Mapping[str, str], names: Collection[str]
) -> list[Found]:
    """The sensors other than `used`, which holds topics by sensor. None is named as in `names`."""
    streams = survey.streams
    has_fixes = any(stream.message_type == messages.FIX for stream in streams.values())
    # A map that the fixes choose is no other node's map, whatever that calls its frame.
    fixed_frame = (
        settings.map_frame if settings.datum or settings.is_lone_odom or not has_fixes else None
    )
    antennas = {s.samples[0].frame for s in streams.values() if _first(s, Fix)} - {""}
    antennas -= {settings.base_link_frame}
    kinds = {
        topic: kind
        for topic, stream in streams.items()
        if topic not in used.values() and _TOPIC.fullmatch(topic)
        if (kind := _kind(topic.lower(), stream, fixed_frame, antennas))
    }
    order = list(DEFAULT_TOPIC)
    chosen = [
        (sensor.type, used[sensor.name]) for sensor in settings.sensors if sensor.name in used
    ]
    found: list[Found] = []
    taken = set(names)
    for topic in sorted(
        kinds, key=lambda t: (order.index(kinds[t].type), _rank(t, kinds[t], survey))
    ):
        if len(taken) >= MAX_SENSORS:
            break
        name, sensor_type, options = kinds[topic]
        same_type = (t for kind, t in chosen if kind == sensor_type and name != "heading")
        frames = {message.frame for message in streams[topic].samples}
        twins = (
            other
            for other in same_type
            if sensor_type in _ONE_IS_ENOUGH
            or any(m.frame in frames for m in streams[other].samples)
        )
        numbered = (name, *(f"{name}{n}" for n in range(2, MAX_SENSORS + 2)))
        name = next(name for name in numbered if name not in taken)
        found.append(Found(name, sensor_type, topic, options, next(twins, "")))
        taken.add(name)
        if kinds[topic].name != "heading":
            chosen.append((sensor_type, topic))
    return found


def base_frame(survey: Survey, settings: Settings) -> str:
    """The robot's frame: the configured one, unless /tf_static has only another."""
    if settings.base_link_frame in survey.frames:
        return settings.base_link_frame
    children = (m.child_frame for s in survey.streams.values() if (m := _first(s, Odometry)))
    usual = (f for f in sorted(survey.frames) if re.search(r"base_(link|footprint)$", f))
    candidates = (f.lstrip("/") for f in (*sorted(usual, key=lambda f: "link" not in f), *children))
    return next((f for f in candidates if f in survey.frames), settings.base_link_frame)


def pause_reason(survey: Survey, topic: str) -> str:
    """Why the pauses of a pose topic are normal. Empty if it has none, or one that is a dropout."""
    stream = survey.streams[topic]
    if _INTERMITTENT.search(topic.lower()):
        return "By its name, it is published only in motion or only with a marker in view"
    if len(stream.received) < 2:
        return ""
    intervals = np.diff([survey.bag.start, *stream.received, survey.bag.end])
    pauses = np.flatnonzero(intervals > max(_PAUSE, _PAUSE_INTERVALS * np.median(intervals)))
    inner = [k for k in pauses if 0 < k < len(stream.received)]
    if len(inner) > 1:
        return f"It pauses {len(inner)} times, for up to {intervals[inner].max():.0f} s"
    for k in inner:
        before = [m for at, m in stream.timed_samples if at <= stream.received[k - 1]][-1]
        after = next((m for at, m in stream.timed_samples if at >= stream.received[k]), None)
        places = [m.position for m in (before, after) if isinstance(m, Pose | Odometry)]
        if len(places) == 2 and math.dist(*places) < _STILL:
            return "It pauses while the robot stands still"
    return ""


def _first(stream: Stream, kind: type) -> Any:
    return next((m for m in stream.samples[:1] if isinstance(m, kind)), None)


def _rank(topic: str, kind: _Kind, survey: Survey) -> tuple[Any, ...]:
    """A sort key that puts the best of several topics of one type first."""
    stream, bag = survey.streams[topic], survey.bag
    dead = all(isinstance(m, Fix) and m.status == -1 for m in stream.samples)
    partial = dead or stream.received[-1] - stream.received[0] < _WHOLE * (bag.end - bag.start)
    unusual = not topic.endswith(f"/{DEFAULT_TOPIC[kind.type]}")
    return bool(kind.options), dead, partial, unusual, "raw" in topic, -len(stream.received)


def _kind(
    topic: str, stream: Stream, fixed_frame: str | None, antennas: Collection[str]
) -> _Kind | None:
    samples: Sequence[Any] = stream.samples
    if not samples:  # nothing can be decoded, which must come out as these two sensors' fault
        name = {messages.IMU: "imu", messages.FIX: "gnss"}.get(stream.message_type)
        return _Kind(name, name) if name else None
    first = samples[0]
    if _NO_SENSOR.search(topic.replace("unfiltered", "")) and not isinstance(first, Imu):
        return None
    if isinstance(first, Imu):
        moves = any(np.nan_to_num([m.angular_velocity + m.acceleration for m in samples]).flat)
        return _Kind("imu", "imu") if moves else _Kind("heading", "imu", {"fuse": "yaw"})
    if isinstance(first, Fix):
        return _Kind("gnss", "gnss")
    if isinstance(first, MagneticField):
        return _Kind("magnetometer", "magnetometer")
    if isinstance(first, Pressure):
        return None if _AIRSPEED.search(topic) else _Kind("barometer", "barometer")
    if _COMMAND.search(topic) or len(samples) < _LEAST_SAMPLES:
        return None
    from_receiver = bool(_RECEIVER.search(topic)) or first.frame in antennas
    if isinstance(first, Heading):  # any other is an IMU's own orientation again
        is_heading = from_receiver or "heading" in topic
        return _Kind("heading", "pose", {"fuse": "yaw"}) if is_heading else None
    if isinstance(first, Twist):
        return _kind_of_twist(topic, samples, from_receiver)
    if from_receiver:  # the fixes again, in metres
        return None
    if isinstance(first, Odometry) and _rolls(topic, samples):
        return _Kind("wheel", "wheel")
    if first.frame.lstrip("/") == fixed_frame:
        return _Kind("pose", "pose")
    return _Kind("odometry", "pose", {"differential": True})


def _kind_of_twist(topic: str, samples: Sequence[Twist], from_receiver: bool) -> _Kind | None:
    _, sideways, upwards = _varying([m.linear for m in samples])
    if _WHEELS.search(topic) and not _RECEIVER.search(topic):
        return _Kind("wheel", "wheel")
    if from_receiver:  # a speed alone has no direction
        return _Kind("gnss_velocity", "gnss_velocity") if sideways else None
    # Only a measurement has a covariance, and only wheels know nothing but the forward speed.
    measured = any(samples[0].covariance) or "odom" in topic
    return _Kind("wheel", "wheel") if measured and not sideways and not upwards else None


def _rolls(topic: str, samples: Sequence[Odometry]) -> bool:
    """Whether odometry is from wheels: it has a twist, with no sideways or upward speed."""
    forwards, sideways, upwards = _varying([m.linear for m in samples])
    moves = any(_varying([m.position for m in samples]))
    if _SCANNER.search(topic) or (moves and not forwards):
        return False
    return bool(_WHEELS.search(topic)) or not (sideways or upwards)


def _varying(vectors: Sequence[Sequence[float]]) -> list[bool]:
    values = np.nan_to_num(vectors)
    return [bool(differs) for differs in (values != values[0]).any(axis=0)]
