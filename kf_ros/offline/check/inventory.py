"""The first draft of a robot's parameters: its frames, and the sensors that the bag has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from kf_ros.errors import InputError
from kf_ros.offline.check import map_tie
from kf_ros.offline.check.discovery import Found, base_frame, discover, pause_reason
from kf_ros.offline.check.draft import Draft
from kf_ros.offline.check.survey import Survey
from kf_ros.offline.outages import is_map_position
from kf_ros.offline.sources import Sources
from kf_ros.settings import SensorSettings, Settings, load

# Extra sensors are tried in this order, the most useful first, so that a weak one is not kept for
# a gain that a strong one would give.
_ORDER = ("wheel", "gnss", "pose", "imu", "gnss_velocity", "magnetometer", "barometer")


class Inventory:
    """`draft` uses every sensor, and `extras` names those that stay only if a trial shows a gain.

    A lone odom filter has no fixes or map poses to withhold. If the bag has some, they are the
    `reference`, which is fused for scoring alone.
    """

    def __init__(self, survey: Survey, given: Mapping[str, Any]) -> None:
        self.draft, self._survey = Draft(dict(given)), survey
        self.extras: list[str] = []
        self.remarks: list[str] = []
        self.reference: Found | None = None
        self.tie: map_tie.Tie | None = None
        settings = load(given)
        frame = base_frame(survey, settings)
        if frame != settings.base_link_frame and "base_link_frame" not in given:
            self._set({"base_link_frame": frame}, "The robot's frame in /tf_static")
        searches = "sensors" not in given and settings.model == "inertial"
        if settings.model == "inertial" and not settings.is_lone_odom:
            self._tie_map_to_earth(settings, searches)
        if searches:
            self._find_sensors()
        else:
            topics = Sources(survey.bag, settings).topics
            self._set({f"{name}.topic": topic for name, topic in topics.items()})
        self.topics = Sources(survey.bag, self.draft.settings).topics
        self._mark_pauses()
        if settings.model == "inertial":
            self._choose_world_frame(searches)

    def _set(self, changes: Mapping[str, Any], reason: str = "") -> None:
        self.draft = self.draft.changed(changes, reason)

    def _tie_map_to_earth(self, settings: Settings, searches: bool) -> None:
        self.tie = tie = map_tie.find(self._survey, settings)
        if not tie:
            return
        if not tie.holds:
            self.remarks.append(tie.text)
        elif settings.datum is None and (searches or any(map(is_map_position, settings.sensors))):
            self._set(tie.parameters, tie.text)

    def _find_sensors(self) -> None:
        settings, survey = self.draft.settings, self._survey
        given = self.draft.parameters
        named = [s for s in settings.sensors if f"{s.name}.topic" in given or not s.enabled]
        used = {s.name: "/" + s.topic.lstrip("/") for s in named}
        present = {name: topic for name, topic in used.items() if topic in survey.streams}
        unwanted = {sensor.type for sensor in named if not sensor.enabled}
        discovered = discover(survey, settings, present, list(used))
        explained = {*present.values(), *(found.topic for found in discovered)}
        if rest := [topic for topic in survey.streams if topic not in explained]:
            self.remarks.append(f"Not taken for sensors, by name or content: {', '.join(rest)}")
        added = []
        for found in (found for found in discovered if found.type not in unwanted):
            if found.spare_of:
                self.remarks.append(
                    f"{found.topic} is left out: it may only repeat {found.spare_of}"
                )
            elif settings.is_lone_odom and found.needs_a_map:
                self.remarks.append(f"{found.topic} is left out: world_frame is odom, not a map")
            else:
                self._add(found)
                added.append(found.name)
        if not (used or added):
            raise InputError(f"{survey.bag.path} has no topic that looks like a sensor's")
        self._set({"sensors": " ".join([*used, *added])})
        sensors = sorted(self.draft.settings.sensors, key=lambda s: _ORDER.index(s.type))
        essential = _essential(sensors)
        self.extras = [s.name for s in sensors if s.name in added and s.name not in essential]

    def _add(self, found: Found) -> None:
        own = found.parameters()
        if found.name == found.type:
            del own[f"{found.name}.type"]
        kind = self._survey.streams[found.topic].message_type.rpartition("/")[2]
        rate = self._survey.streams[found.topic].timing().get("rate_hz", 0.0)
        new = {name: value for name, value in own.items() if name not in self.draft.parameters}
        self._set(new, f"{kind} at {rate:.2g} Hz" if rate < 10 else f"{kind} at {rate:.0f} Hz")

    def _mark_pauses(self) -> None:
        for sensor in self.draft.settings.sensors:
            name, topic = f"{sensor.name}.intermittent", self.topics.get(sensor.name, "")
            is_open = is_map_position(sensor) and topic in self._survey.streams
            is_open = is_open and name not in self.draft.parameters
            if is_open and (reason := pause_reason(self._survey, topic)):
                self._set({name: True}, reason)

    def _choose_world_frame(self, searches: bool) -> None:
        settings = self.draft.settings
        placed = [s for s in settings.sensors if s.type == "gnss" or is_map_position(s)]
        if settings.is_lone_odom and not placed:
            in_a_map = load({**settings.given, "world_frame": settings.map_frame})
            found = discover(self._survey, in_a_map, self.topics, settings.sensor_names)
            self.reference = next((f for f in found if f.places_the_robot), None)
        elif searches and not placed and "world_frame" not in settings.given:
            reason = "Nothing places the robot in a map, so map → odom is left to AMCL or SLAM"
            self._set({"world_frame": settings.odom_frame}, reason)
        elif searches and any(sensor.type == "pose" for sensor in placed):
            self.remarks.append(
                "This file publishes map → odom. If AMCL or SLAM does too, turn its TF off, or "
                f"check again with -p world_frame:={settings.odom_frame}"
            )


def _essential(sensors: list[SensorSettings]) -> set[str]:
    """The names of the IMU, and of the best sensor that says where the robot is or goes."""
    imus = [s for s in sensors if s.type == "imu" and not s.fuse]
    aids = [s for s in sensors if s.type == "gnss"] + list(filter(is_map_position, sensors))
    aids += [s for s in sensors if s.type == "wheel" or s.differential]
    return {sensor.name for sensor in (*imus[:1], *aids[:1])} or {sensors[0].name}
