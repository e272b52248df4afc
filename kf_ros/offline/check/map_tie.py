"""The `datum` and `map_yaw` that put a SLAM map on the Earth, from its poses and the fixes.

East and north are complex numbers here. The model is

    fix = origin + exp(i map_yaw) (position + exp(i yaw) lever)

where the lever arm from the pose's frame to the antenna is fitted too, near its stated value.
"""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_ros.models.earth import Datum
from kf_ros.offline import table
from kf_ros.offline.check.discovery import discover
from kf_ros.offline.check.survey import Survey
from kf_ros.offline.evaluation.errors import Level
from kf_ros.offline.evaluation.tracks import Track
from kf_ros.offline.outages import is_map_position
from kf_ros.offline.sources import read_events, stamp_of
from kf_ros.sensors.messages import Fix, Odometry, Pose
from kf_ros.settings import SensorSettings, Settings, load
from kf_ros.settings.loading import MAX_ALTITUDE, is_on_earth
from kf_ros.settings.values import MAX_POSITION, Array

_LEAST_PAIRS = 12
_MOST_PAIRS = 2000
_BLOCKS = 6  # of time, each left out in turn: errors that last a while fool a plain sigma
_DELAYS = np.arange(0.0, 0.8, 0.05)  # s by which the fixes may be stamped late
_LEVER_SIGMA = 0.5  # m
_UNSTATED_SIGMA = 1.5  # m, of a fix without a covariance
_MAP_SIGMA = 0.1  # m; no map is truer than a cell or two
_FITS = 3.0  # times the expected residual
_KNOWN_YAW = math.radians(3.0)  # of sigma
_REWEIGHTINGS = 4


class Tie(NamedTuple):
    """The fit. Its sigmas leave out an error that all the fixes share."""

    pose_topic: str
    fix_topic: str
    pairs: int
    datum: tuple[float, float, float] = (math.nan,) * 3
    map_yaw: float = math.nan
    yaw_sigma: float = math.nan
    residual: float = math.nan  # m, the median distance of a fix from its pose
    expected: float = math.nan  # m, by the fixes' covariance
    centre: complex = 0j  # of the poses, in the map
    radius: float = 0.0  # m, their RMS distance from it

    @property
    def holds(self) -> bool:
        """Whether the tracks have one shape, from which the yaw is observable."""
        return self.residual < _FITS * self.expected and self.yaw_sigma < _KNOWN_YAW

    @property
    def parameters(self) -> dict[str, Any]:
        """`datum` and `map_yaw`, rounded to 1 mm and to 1 mm in 100 m."""
        latitude, longitude, altitude = self.datum
        datum = [round(latitude, 8), round(longitude, 8), round(altitude, 3)]
        return {"datum": datum, "map_yaw": round(self.map_yaw, 5)}

    @property
    def text(self) -> str:
        """How well the two fit, or why they cannot be tied."""
        topics = f"{self.pose_topic} and {self.fix_topic}"
        untied = f"{topics} do not tie the map to the Earth:"
        advice = "Record a longer loop where both are good"
        if self.pairs < _LEAST_PAIRS:
            return f"{untied} only {self.pairs} poses have a fix at their time. {advice}"
        if self.residual >= _FITS * self.expected:
            return (
                f"{untied} at best they lie {self.residual:.2f} m apart, where the fixes state "
                f"{self.expected:.2f} m. The map is warped, the pose drifts, or the fixes are poor"
            )
        sigma = math.degrees(self.yaw_sigma)
        if not self.holds:
            return f"{untied} the drive gives map_yaw only to {min(sigma, 180):.0f}°. {advice}"
        return (
            f"{topics} tie the map to the Earth: its x axis is {math.degrees(self.map_yaw):.1f}° "
            f"± {sigma:.1f}° from east, and {self.pairs} poses then lie {self.residual:.2f} m from "
            "their fixes"
        )

    def misplacement(self, datum: Datum) -> float:
        """The RMS distance by which another datum moves the track; 0 if the fit allows that."""
        ours = Datum(*self.datum, self.map_yaw)
        points = self.centre + self.radius * np.array([1, 1j, -1, -1j])
        moved = [
            complex(*datum.to_map(*ours.to_geodetic((p.real, p.imag, 0.0)))[:2]) for p in points
        ]
        distance = float(np.sqrt(np.mean(np.abs(moved - points) ** 2)))
        allowed = _FITS * math.hypot(self.expected, self.yaw_sigma * self.radius)
        return distance if distance > allowed else 0.0

    def figures(self) -> dict[str, Any]:
        """The fit as plain data, for JSON."""
        return {
            "holds": self.holds,
            **self.parameters,
            "yaw_sigma_deg": math.degrees(self.yaw_sigma),
            "residual_m": self.residual,
            "pairs": self.pairs,
        }


class _Pairs(NamedTuple):
    """Poses, and the fixes of the same times."""

    position: Level
    heading: Level  # of length 1, or 0 for a pose without an orientation
    fix: Level
    variance: Array  # of the distance between the two

    def only(self, rows: NDArray[np.intp]) -> _Pairs:
        return _Pairs(self.position[rows], self.heading[rows], self.fix[rows], self.variance[rows])


def find(survey: Survey, settings: Settings) -> Tie | None:
    """The fit of the first receiver and the first pose in the map frame. None without both."""
    topics = {s.name: "/" + s.topic.lstrip("/") for s in settings.sensors}
    topics = {name: topic for name, topic in topics.items() if topic in survey.streams}
    # Under a datum, discovery takes a pose in the map frame for what it is.
    others = discover(survey, load({**settings.given, "datum": "0 0 0"}), topics, topics)
    sensors = [sensor for sensor in settings.sensors if sensor.name in topics]
    for found in others:
        sensors += load({"sensors": found.name, **found.parameters()}).sensors
        topics[found.name] = found.topic
    receiver = next((sensor for sensor in sensors if sensor.type == "gnss"), None)
    in_map = (
        sensor
        for sensor in filter(is_map_position, sensors)
        for sample in survey.streams[topics[sensor.name]].samples[:1]
        if sample.frame.lstrip("/") in ("", settings.map_frame)
    )
    if receiver is None or (pose := next(in_map, None)) is None:
        return None
    key = topics[pose.name], topics[receiver.name]
    if key not in survey.ties:
        survey.ties[key] = _tie(survey, settings, pose, receiver, *key)
    tie: Tie = survey.ties[key]
    return tie


def _tie(
    survey: Survey,
    settings: Settings,
    pose: SensorSettings,
    receiver: SensorSettings,
    pose_topic: str,
    fix_topic: str,
) -> Tie:
    poses, fixes = _read(survey, pose, receiver, pose_topic, fix_topic)
    if min(len(poses), len(fixes)) < _LEAST_PAIRS:
        return Tie(pose_topic, fix_topic, 0)
    plane = Datum(*np.median(fixes[:, 1:4], axis=0).tolist())
    track = Track(fixes[:, 0], np.array([plane.to_map(*f) for f in fixes[:, 1:4]]), fixes[:, 0] * 0)
    shared = np.intersect1d(track.covers(poses[:, 0]), track.covers(poses[:, 0] + _DELAYS[-1]))
    if len(shared) < _LEAST_PAIRS:
        return Tie(pose_topic, fix_topic, len(shared))
    poses = poses[shared[:: 1 + len(shared) // _MOST_PAIRS]]
    t, position = poses[:, 0], poses[:, 1] + 1j * poses[:, 2]
    yaw = table.euler_angles(np.nan_to_num(poses[:, 4:8]))[:, 2]
    heading = np.exp(1j * yaw) * (np.ptp(yaw) > 0.0)
    variance = np.interp(t, track.t, fixes[:, 4]) + _MAP_SIGMA**2
    frame = survey.streams[fix_topic].samples[0].frame
    x, y, z = survey.mounts(settings).of(receiver, frame).position
    position += heading * complex(x, y)

    candidates = [_Pairs(position, heading, track.at(t + d).level, variance) for d in _DELAYS]
    pairs = min(candidates, key=lambda p: float(np.mean(np.log1p(_fit(p)[2] ** 2 / variance))))
    turn, origin, residuals = _fit(pairs)
    rests = (
        np.delete(np.arange(len(t)), block) for block in np.array_split(range(len(t)), _BLOCKS)
    )
    turns = [_fit(pairs.only(rest))[0] for rest in rests]
    centre = complex(np.average(position, weights=1.0 / variance))
    radius = float(np.sqrt(np.average(np.abs(position - centre) ** 2, weights=1.0 / variance)))
    good = variance <= np.median(variance)  # indoors, a receiver may go on with useless fixes
    residual = float(np.median(residuals[good]))
    # An error that changes along the whole track looks like a turn, and no block shows it.
    sigma = math.hypot(
        math.sqrt(_BLOCKS - 1) * float(np.angle(np.divide(turns, turn)).std()),
        residual / max(radius, 1e-9) / _BLOCKS,
    )

    up = float(np.median((track.at(t).position[:, 2] - np.nan_to_num(poses[:, 3]))[good])) - z
    place = (origin.real, origin.imag, up)
    east = plane.local_axes(place)[0]  # meridians converge between the track and the map's origin
    map_yaw = cmath.phase(turn / complex(east[0], east[1]))
    latitude, longitude, altitude = plane.to_geodetic(place)
    expected = math.sqrt(np.median(variance[good]))
    fit = (latitude, longitude, altitude), map_yaw, sigma, residual, expected, centre, radius
    return Tie(pose_topic, fix_topic, len(t), *fit)


def _fit(pairs: _Pairs) -> tuple[complex, complex, Array]:
    """The turn and the origin, and each pair's distance. Outliers get a Cauchy weight."""
    position, heading, fix, variance = pairs
    weights, lever = 1.0 / variance, 0j
    for _ in range(_REWEIGHTINGS):
        weights /= weights.sum()
        antenna = position + heading * lever
        spread = antenna - weights @ antenna
        turn = cmath.exp(1j * cmath.phase(weights @ (fix * spread.conj())))
        offset, facing = fix / turn - position, heading - weights @ heading
        prior = weights @ variance / _BLOCKS / _LEVER_SIGMA**2
        lever = weights @ (offset * facing.conj()) / (weights @ np.abs(facing) ** 2 + prior)
        misses = fix - turn * (position + heading * lever)
        origin = complex(weights @ misses)
        residuals = np.abs(misses - origin)
        scale = max(float(np.median(residuals**2 / variance)), 1e-6)
        weights = 1.0 / (variance + residuals**2 / (_FITS**2 * scale))
    return turn, origin, residuals


def _read(
    survey: Survey, pose: SensorSettings, receiver: SensorSettings, pose_topic: str, fix_topic: str
) -> tuple[Array, Array]:
    """Rows of t, position and orientation; and of t, place and horizontal variance."""
    poses, fixes = [], []
    for received, _, m in read_events(survey.bag, {"pose": pose_topic, "fix": fix_topic}):
        if isinstance(m, Pose | Odometry) and math.hypot(*m.position[:2]) < MAX_POSITION:
            height = m.position[2] if abs(m.position[2]) < MAX_ALTITUDE else 0.0
            turn = np.clip(m.orientation, -1.0, 1.0)
            poses.append((stamp_of(m, received, pose), *m.position[:2], height, *turn))
        elif isinstance(m, Fix) and m.status != -1 and (m.latitude or m.longitude):
            stated = m.covariance[0] + m.covariance[4]
            variance = stated if m.covariance_type and 0 < stated < 1e8 else 2 * _UNSTATED_SIGMA**2
            altitude = m.altitude if abs(m.altitude) < MAX_ALTITUDE else 0.0
            if is_on_earth(m.latitude, m.longitude):
                place = m.latitude, m.longitude, altitude
                fixes.append((stamp_of(m, received, receiver), *place, variance))
    tables = np.reshape(poses, (-1, 8)), np.reshape(fixes, (-1, 5))
    first, second = (rows[np.unique(rows[:, 0], return_index=True)[1]] for rows in tables)
    return first, second
