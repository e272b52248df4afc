"""earth → map and map → utm on /tf_static, sent anew whenever the datum changes."""

from __future__ import annotations

from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from kf_ros.estimator import Estimator
from kf_ros.estimator.earth_frames import earth_edges
from kf_ros.models.earth import Datum
from kf_ros.ros.tf_resolver import Resolver
from kf_ros.sensors import wire
from kf_ros.sensors.findings import Level
from kf_ros.sensors.messages import Transform

_KEPT = 8  # of our own last messages, by which they are known when they come back


class EarthTf:
    """Leaves out an edge that would give a frame a second parent, or close a loop."""

    def __init__(
        self, node: Any, message_class: Any, estimator: Estimator, resolver: Resolver
    ) -> None:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publisher = node.create_publisher(message_class, "/tf_static", latched)
        self._estimator, self._resolver = estimator, resolver
        self._datum: Datum | None = None
        self._wanted: list[Transform] = []
        self._published: list[Transform] = []
        self._sent: list[list[tuple[Any, ...]]] = []

    def is_ours(self, transforms: list[Transform]) -> bool:
        """Whether a message of /tf_static came from here."""
        return [transform[1:] for transform in transforms] in self._sent

    def update(self, now: float) -> None:
        """Publish the edges if they have changed, and say what is in the way of any."""
        settings, findings = self._estimator.settings, self._estimator.findings
        datum = self._estimator.earth.datum
        asked = settings.publish_earth_tf + settings.publish_utm_tf
        if datum and (datum is not self._datum or len(self._wanted) < asked):
            wanted = earth_edges(settings, datum, now, findings)  # renews its finding
            self._wanted = wanted if datum is not self._datum else self._wanted
            self._datum = datum
        edges = []
        for edge in self._wanted:
            if objection := self._resolver.objection(edge):
                name = (
                    "publish_utm_tf" if edge.frame == settings.world_frame else "publish_earth_tf"
                )
                findings.say(None, f"{name}_conflict", Level.FAULT, objection, **{name: False})
            else:
                edges.append(edge)
        if edges != self._published:
            self._published = edges
            self._sent = [*self._sent[1 - _KEPT :], [edge[1:] for edge in edges]]
            self._publisher.publish(wire.encode_transforms(edges))
