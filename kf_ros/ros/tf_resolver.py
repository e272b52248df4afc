"""Which edges complete the others' tree to map → odom → base_link (REP-105), and their poses.

This file imports without ROS.
"""

from __future__ import annotations

from kf_ros.estimator import Estimate
from kf_ros.estimator.odom import map_from_odom
from kf_ros.models import geometry
from kf_ros.ros.foreign_odom import ForeignOdom
from kf_ros.ros.tf_tree import Edge, Path, Rigid, Tree
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.messages import Transform
from kf_ros.settings import Settings

_FOOTPRINT = "base_footprint"  # REP-120's name for the base's shadow on the ground
_PATIENCE = 5.0  # s for another node to join odom to the base
_MAX_NAMED = 4  # frames in one line
_new = tuple.__new__  # builds a named tuple in half the time


class Resolver:
    """Never gives a frame a second parent, and never closes a loop."""

    def __init__(self, settings: Settings) -> None:
        self._map, self._odom = settings.map_frame, settings.odom_frame
        self._base, self._lone = settings.base_link_frame, settings.is_lone_odom
        self._footprint = "".join(self._base.rpartition("/")[:2]) + _FOOTPRINT
        utm = [settings.utm_frame] * settings.publish_utm_tf
        earth = [settings.earth_frame] * settings.publish_earth_tf
        self.tree = Tree([self._map, self._odom, self._base, self._footprint, *utm, *earth])
        self._foreign: ForeignOdom | None = None
        self._joined_at: float | None = None  # when the tree was last whole
        self._resolve(settings)

    @property
    def is_joined(self) -> bool:
        """The others' edges lead from odom to the base."""
        return self._foreign is not None

    def follow(self, local: Estimate, settings: Settings) -> Estimate:
        """`local` in the odom frame of whoever publishes it. Call it before `edges`."""
        if self._version != self.tree.version or settings is not self._settings:
            self._resolve(settings)
        return self._foreign.follow(local) if self._foreign else local

    def edges(self, estimate: Estimate, local: Estimate) -> list[Transform]:
        """Our transforms for one estimate, and for the same as `follow` gave it."""
        settings, now = self._settings, local.stamp
        if self._ground:
            ground_from_base = self._ground.predicted(now)
            estimate = _standing(estimate, ground_from_base)
            local = local if self._foreign else _standing(local, ground_from_base)
        stamp = now + settings.transform_time_offset
        edges, position, orientation = [], local.position, local.orientation
        if self._upper:
            correction = map_from_odom(estimate, position, orientation)
            edges.append(_new(Transform, (stamp, self._map, self._odom, *correction)))
        if self._lower:
            if self._below:
                top = self._fixed_top or self._below.predicted(now).inverse()
                position, orientation = Rigid(position, orientation).then(top)
            edges.append(_new(Transform, (stamp, self._odom, self._top, position, orientation)))
        return edges

    def objection(self, edge: Transform) -> str:
        """Why a further edge of ours would spoil the others' tree, in words. Empty if it fits."""
        parent, child = edge.frame, edge.child_frame
        obstacles = self.tree.above(child)[:1] or self._between(child, parent)
        return _blocked(obstacles, f"{parent} → {child}") if obstacles else ""

    def review(self, now: float, settings: Settings, findings: Findings) -> None:
        """Say how the tree is shared, and what is wrong with it."""
        self._resolve(settings)
        path = self._foreign.path if self._foreign else self._below
        # An edge that stops is still the only link there is, unless it stood in the way of ours.
        links = [edge for edge in path.to_target if edge.parent != self._map] if path else []
        self.tree.forget_silent(now, unless_alone=links)
        self._resolve(settings)
        self._say_what_others_broke(findings)
        self._say_what_blocks_ours(findings)
        self._say_how_odom_is_joined(now, findings)

    def _resolve(self, settings: Settings) -> None:
        tree, self._settings, self._version = self.tree, settings, self.tree.version
        theirs = tree.path(self._odom, self._base)
        if theirs is None:
            self._foreign = None
        elif self._foreign is None or self._foreign.path != theirs:
            self._foreign = ForeignOdom(theirs)
        lineage = tree.lineage(self._base)
        ends = [depth for depth, frame in enumerate(lineage) if frame in (self._odom, self._map)]
        self._top = top = lineage[ends[0] - 1] if ends else lineage[-1]
        self._below = below = tree.path(top, self._base) if top != self._base else None
        self._fixed_top = below.at(0.0, 0.0).inverse() if below and not below.moving else None
        self._wants_upper = settings.publish_map_tf and not self._lone
        self._upper = self._wants_upper and not self._obstacles(self._map, self._odom)
        self._lower = settings.publish_odom_tf and not theirs and not self._lower_obstacles()
        self._ground = self._from_ground() if settings.two_d_mode else None

    def _from_ground(self) -> Path | None:
        """To the base from the footprint, above or below it, or else from the top of the robot."""
        if self._footprint == self._base:
            return None
        on_robot = self._top in self.tree.lineage(self._footprint)
        return self.tree.path(self._footprint, self._base) if on_robot else self._below

    def _obstacles(self, parent: str, child: str) -> list[Edge]:
        """The others' edges with which parent → child would be a second parent, or a loop."""
        taken = self.tree.above(child)[:1]
        if taken and taken[0].parent != parent:
            return taken
        return self._between(child, parent)

    def _lower_obstacles(self) -> list[Edge]:
        through_map = self._between(self._top, self._map) if self._upper else []
        return self._obstacles(self._odom, self._top) or through_map

    def _between(self, ancestor: str, frame: str) -> list[Edge]:
        lineage = self.tree.lineage(frame)
        return self.tree.above(frame)[: lineage.index(ancestor)] if ancestor in lineage else []

    def _say_what_others_broke(self, findings: Findings) -> None:
        tree, torn = self.tree, []
        frames = [*tree.lineage(self._base), *tree.lineage(self._odom), self._footprint]
        for frame in dict.fromkeys(frames):
            if rivals := tree.rivals(frame):
                edges = " and ".join(f"{e} on {_topic(e)}" for e in rivals)
                torn.append(f"{frame} has more than one parent, since other nodes publish {edges}")
        if torn:
            text = f"/tf: {'; '.join(torn)}. Only they can mend that: a frame has one parent"
            findings.say(None, "tf_two_parents", Level.FAULT, text)
        if dropped := tree.dropped(findings.now):
            text = f"{'; '.join(dropped[:_MAX_NAMED])}. Normalise it where it is published"
            findings.say(None, "tf_not_normalized", Level.WARNING, text)
        for leaf in (self._map, self._odom, self._base):
            lineage = tree.lineage(leaf)
            if lineage[-1] in lineage[:-1]:
                loop = " → ".join(reversed(lineage))
                text = f"/tf: other nodes' transforms form a loop, {loop}"
                findings.say(None, "tf_loop", Level.FAULT, text)

    def _say_what_blocks_ours(self, findings: Findings) -> None:
        settings = self._settings
        if self._wants_upper:
            ours = f"{self._map} → {self._odom}"
            if obstacles := self._obstacles(self._map, self._odom):
                text = _blocked(obstacles, ours)
            elif rival := self.tree.above(self._odom):
                text = (
                    f"{_topic(rival[0])}: another node publishes {ours} too, so {self._odom} "
                    "jumps between the two"
                )
            else:
                text = ""
            if text:
                code = "publish_map_tf_conflict"
                findings.say(None, code, Level.FAULT, text, publish_map_tf=False)
        if settings.publish_odom_tf and not self._foreign and not self._lower:
            text = _blocked(self._lower_obstacles(), f"{self._odom} → {self._top}")
            if self._top != self._base:
                text += f", and {self._odom} does not reach {self._base}"
            findings.say(None, "publish_odom_tf_conflict", Level.FAULT, text, publish_odom_tf=False)

    def _say_how_odom_is_joined(self, now: float, findings: Findings) -> None:
        settings, say = self._settings, findings.say
        link = f"{self._odom} → {self._base}"
        path = self._foreign.path if self._foreign else self._below
        for edge in path.moving if path else ():
            if not edge.is_in_step(now):
                text = (
                    f"/tf: the other node's last {edge} is stamped {edge.stamps[-1] - now:+.1f} s "
                    "from now: it has stopped, or its clock is another"
                )
                say(None, "odom_tf_stale", Level.WARNING, text)
        if self._foreign and not self._foreign.path.moving:
            text = f"/tf_static: another node fixes {link}, so odometry/local stands still"
            say(None, "odom_tf_static", Level.WARNING, text)
        elif self._foreign and settings.publish_odom_tf:
            edge = self._foreign.path.moving[0]
            text = f"/tf: another node publishes {edge}, so this one leaves {link} to it"
            if self._lone:
                text += ", and TF does not get the fused pose. Switch off that node's TF, or ours"
            level = Level.WARNING if self._lone else Level.NOTE
            say(None, "odom_tf_taken", level, text, publish_odom_tf=False)
        apart = self._lower and self.tree.path(self._odom, self._footprint)
        unjoined = apart or not (self._foreign or settings.publish_odom_tf)
        if not (unjoined and self._upper) or self._joined_at is None:
            self._joined_at = now
        elif abs(now - self._joined_at) > _PATIENCE:
            self._say_unjoined(findings)

    def _say_unjoined(self, findings: Findings) -> None:
        if self._lower:
            text = (
                f"/tf: another node joins {self._footprint} to {self._odom}, but nothing joins it "
                f"to {self._base}, so its place in {self._map} is wrong"
            )
            findings.say(None, "footprint_apart", Level.WARNING, text)
            return
        text = f"/tf: nothing joins {self._odom} to {self._base}"
        if self._top != self._base:
            text += f" or to {self._top} above it"
        latest = self.tree.latest.items()
        if below := [child for child, t in latest if t.frame.lstrip("/") == self._odom]:
            text += f" ({self._odom} leads only to {', '.join(below[:_MAX_NAMED])})"
        text += f", so {self._map} → {self._odom} does not place the robot"
        remedy = {"publish_map_tf": False} if self._lower_obstacles() else {"publish_odom_tf": True}
        findings.say(None, "odom_tf_missing", Level.FAULT, text, **remedy)


def _standing(flat: Estimate, ground_from_base: Rigid) -> Estimate:
    """A pose of `two_d_mode`, raised and tilted so that the footprint lies level at z = 0."""
    (_, _, height), tilted = ground_from_base
    turn = geometry.to_euler(flat.orientation)[2] - geometry.to_euler(tilted)[2]
    orientation = geometry.multiply(geometry.from_yaw(turn), tilted)
    return flat._replace(position=(*flat.position[:2], height), orientation=orientation)


def _blocked(obstacles: list[Edge], ours: str) -> str:
    theirs = ", ".join(map(str, reversed(obstacles)))
    return (
        f"{_topic(obstacles[0])}: another node publishes {theirs}. With {ours} that would be no "
        "tree, so this one leaves its edge out"
    )


def _topic(edge: Edge) -> str:
    return "/tf_static" if edge.static else "/tf"
