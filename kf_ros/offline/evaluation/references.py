"""The poses that an estimate is compared with, from a topic of the bag or from a file."""

from __future__ import annotations

import math
import os
from pathlib import Path

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.bags import Bag
from kf_ros.offline.evaluation.formats import QUATERNION, Columns
from kf_ros.offline.evaluation.truth_file import check_ranges, read_columns
from kf_ros.sensors import messages, wire
from kf_ros.sensors.clock import OTHER_EPOCH

_POSE_TYPES = (messages.ODOMETRY, messages.POSE, messages.BARE_POSE, messages.FIX)
_POSES = (messages.Pose, messages.Odometry)
_FARTHEST = 1e8  # m


def file_of(source: str) -> tuple[Path, str | None] | None:
    """The file that `source` names, if any, and the topic in it, as in `export.csv:/mocap`."""
    if os.path.exists(source):
        return Path(source), None
    file, colon, topic = source.rpartition(":")
    return (Path(file), topic) if colon and os.path.exists(file) else None


def read_reference(source: str, bag: Bag, notes: list[str], mendable: bool = False) -> Columns:
    """The poses of a topic or a file. `mendable` is as for `read_columns`."""
    if (topic := "/" + source.lstrip("/")) in bag.topics:
        columns = _read_topic(topic, bag, notes)
        if not mendable:
            check_ranges(topic, columns)
        return columns
    if found := file_of(source):
        middle = (bag.start + bag.end) / 2
        return read_columns(found[0], notes, topic=found[1], near=middle, mendable=mendable)
    usable = [name for name, (kind, _) in bag.topics.items() if kind in _POSE_TYPES]
    raise InputError(
        f"{source} is neither a file nor a topic; topics with poses: {', '.join(usable) or 'none'}"
    )


def _read_topic(topic: str, bag: Bag, notes: list[str]) -> Columns:
    kind, count = bag.topics[topic]
    if kind not in _POSE_TYPES:
        raise InputError(f"{topic} is {kind}; expected one of {', '.join(_POSE_TYPES)}")
    rows = []
    for _, received, data in bag.messages([topic]):
        try:
            m = wire.decode(kind, data)
        except wire.WireError:
            continue
        if isinstance(m, messages.Fix):
            if m.status >= 0 and abs(m.latitude) <= 360.0 >= abs(m.longitude):
                rows.append([received, m.stamp or received, m.latitude, m.longitude, m.altitude])
        elif isinstance(m, _POSES) and math.hypot(*m.position[:2]) < _FARTHEST:
            rows.append([received, m.stamp or received, *m.position, *m.orientation])
    if not rows:
        raise InputError(f"{topic} has no valid position")
    values = np.array(rows)
    values[:, 4:][np.abs(values[:, 4:]) > _FARTHEST] = math.nan  # a height or attitude that is none
    age = float(np.median(values[:, 0] - values[:, 1]))
    if abs(age) > OTHER_EPOCH:
        values[:, 1] += age
        notes.append(f"{topic} is stamped by another clock, and is shifted by {age:.2f} s")
    values = values[np.unique(values[:, 1], return_index=True)[1]]
    if len(values) < count:
        notes.append(f"{topic}: {count - len(values)} invalid or repeated messages are skipped")
    names = ("lat", "lon", "alt") if kind == messages.FIX else ("x", "y", "z", *QUATERNION)
    return dict(zip(("t", *names), values[:, 1:].T, strict=True))
