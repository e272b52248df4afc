"""What other nodes may ask of the filter, under robot_localization's names and types."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from rclpy.serialization import serialize_message
from std_srvs.srv import Empty

from kf_ros.errors import InputError
from kf_ros.models.earth import Datum
from kf_ros.models.geometry import Vector, to_euler
from kf_ros.ros.inputs import message_class
from kf_ros.ros.parameters import ConfiguredNode
from kf_ros.ros.pose_setter import PoseSetter
from kf_ros.sensors import messages, wire
from kf_ros.sensors.findings import Level
from kf_ros.sensors.mounts import unit_quaternion
from kf_ros.settings.loading import is_on_earth
from kf_ros.settings.values import MAX_POSITION

_NOWHERE = (math.nan,) * 3
_NAV2_SERVICE = "/fromLL"  # Nav2's waypoint follower calls this name, whatever its namespace


class Services:
    """Only `toggle` can report a failure, so a refusal is said, and a point is NaN."""

    def __init__(self, node: ConfiguredNode, setter: PoseSetter) -> None:
        self._node, self._estimator = node, node.estimator
        self._offer(Empty, "reset", lambda *_: self._estimator.reset())
        for topic, take in (("set_pose", setter.set_pose), ("initialpose", setter.initial_pose)):
            callback = partial(self._guarded, topic, partial(_with_pose, take))
            node.create_subscription(PoseWithCovarianceStamped, topic, callback, 1)
        offers = [
            ("FromLL", "fromLL", self._from_ll),
            ("FromLLArray", "fromLLArray", self._from_ll_array),  # absent from older releases
            ("ToLL", "toLL", self._to_ll),
            ("SetDatum", "datum", self._set_datum),
            ("SetPose", "set_pose", lambda request, _: _with_pose(setter.set_pose, request.pose)),
            ("ToggleFilterProcessing", "toggle", self._toggle),
        ]
        if node.resolve_service_name("fromLL") != node.resolve_service_name(_NAV2_SERVICE):
            offers.append(("FromLL", _NAV2_SERVICE, self._from_ll_if_alone))
        for type_name, name, handler in offers:
            if service_class := message_class(f"robot_localization/srv/{type_name}"):
                self._offer(service_class, name, handler)
            elif name == "fromLL":
                text = (
                    "robot_localization is not installed, so the services of its types are off: "
                    "fromLL, fromLLArray, toLL, datum, set_pose and toggle"
                )
                self._estimator.findings.say(None, "no_services", Level.NOTE, text)

    def _offer(self, service_class: Any, name: str, handler: Callable[[Any, Any], None]) -> None:
        def serve(request: Any, response: Any) -> Any:
            self._guarded(name, handler, request, response)
            return response

        self._node.create_service(service_class, name, serve)

    def _guarded(self, name: str, handler: Callable[..., None], *arguments: Any) -> None:
        with self._node.lock:
            try:
                handler(*arguments)
            except InputError as error:
                code = f"{name.lstrip('/')}_refused"
                self._estimator.findings.say(None, code, Level.WARNING, f"{name}: {error}")

    def _datum(self) -> Datum:
        if self._estimator.earth.datum is None:
            raise InputError(
                "there is no datum yet, so the answer is NaN; wait for a fix, or set datum"
            )
        return self._estimator.earth.datum

    def _to_map(self, place: Any) -> Vector:
        datum = self._datum()
        altitude = datum.origin[2] if math.isnan(place.altitude) else place.altitude
        latitude, longitude = place.latitude, place.longitude
        if not is_on_earth(latitude, longitude, altitude):
            where = f"{latitude:g}°, {longitude:g}°, {altitude:g} m"
            raise InputError(f"{where} is no place on Earth, so the answer is NaN")
        x, y, z = datum.to_map(latitude, longitude, altitude)
        return x, y, 0.0 if self._estimator.settings.two_d_mode else z

    def _from_ll(self, request: Any, response: Any) -> None:
        response.map_point = _point(_NOWHERE)
        response.map_point = _point(self._to_map(request.ll_point))

    def _from_ll_if_alone(self, request: Any, response: Any) -> None:
        """The caller of the shared name may be another robot's, whose map is not ours."""
        node, response.map_point = self._node, _point(_NOWHERE)
        shared, servers = node.resolve_service_name(_NAV2_SERVICE), 0
        for name, namespace in node.get_node_names_and_namespaces():
            try:
                servers += shared in dict(node.get_service_names_and_types_by_node(name, namespace))
            except RuntimeError:  # it has just left
                continue
        if servers > 1:
            own = node.resolve_service_name("fromLL")
            raise InputError(f"several nodes serve it, so the answer is NaN; remap it to {own}")
        self._from_ll(request, response)

    def _from_ll_array(self, request: Any, response: Any) -> None:
        response.map_points = [_point(_NOWHERE) for _ in request.ll_points]
        refusal = None
        for index, place in enumerate(request.ll_points):
            try:
                response.map_points[index] = _point(self._to_map(place))
            except InputError as error:
                refusal = error
        if refusal:
            raise refusal

    def _to_ll(self, request: Any, response: Any) -> None:
        place, point = response.ll_point, request.map_point
        place.latitude, place.longitude, place.altitude = _NOWHERE
        position = (point.x, point.y, point.z)
        if not math.hypot(*position) <= MAX_POSITION:
            raise InputError(f"{position} is no place on Earth, so the answer is NaN")
        place.latitude, place.longitude, place.altitude = self._datum().to_geodetic(position)

    def _set_datum(self, request: Any, _: Any) -> None:
        place, turn = request.geo_pose.position, request.geo_pose.orientation
        orientation = unit_quaternion((turn.x, turn.y, turn.z, turn.w))
        roll, pitch, yaw = to_euler(orientation) if orientation else (0.0, 0.0, None)
        self._estimator.set_datum(place.latitude, place.longitude, place.altitude, yaw)
        self._node.show("datum", [place.latitude, place.longitude, place.altitude])
        self._node.show("map_yaw", self._estimator.earth.map_yaw)
        if math.hypot(roll, pitch) > 1e-3:
            text = "datum: its roll and pitch are ignored, since the map frame is always level"
            self._estimator.findings.say(None, "datum_turned", Level.WARNING, text)

    def _toggle(self, request: Any, response: Any) -> None:
        response.status = self._estimator.toggle(request.on)


def _with_pose(take: Callable[[messages.Pose], None], message: Any) -> None:
    pose = wire.decode(messages.POSE, serialize_message(message))
    assert isinstance(pose, messages.Pose)
    take(pose)


def _point(position: Vector) -> Any:
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)
