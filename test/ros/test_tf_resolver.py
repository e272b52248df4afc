"""Any tree of static and moving edges, judged by a look-up of the test's own. It needs no ROS."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_ros.estimator import Estimate
from kf_ros.ros.tf_resolver import Resolver
from kf_ros.sensors.findings import Findings, Level
from kf_ros.sensors.messages import Transform
from kf_ros.sensors.mounts import Mounts
from kf_ros.settings import load

STEP, START = 0.1, 1000.0  # s


def matrix(position=(0.0, 0.0, 0.0), orientation=(0.0, 0.0, 0.0, 1.0)):
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_quat(orientation).as_matrix(), position
    return pose


class Link(NamedTuple):
    """Another node's edge. A moving one slides and turns steadily, and comes `lag` late."""

    parent: str
    child: str
    static: bool = False
    position: tuple = (0.3, 0.0, 0.2)
    turn: tuple = (0.0, 0.0, 1.0)
    speed: float = 0.0
    lag: float = 0.0

    def at(self, stamp):
        travel = 0.0 if self.static else self.speed * (stamp - START)
        rotation = Rotation.from_rotvec(self.turn) * Rotation.from_euler("z", 0.1 * travel)
        place = np.add(self.position, (travel, 0.0, 0.0))
        return Transform(stamp, self.parent, self.child, tuple(place), tuple(rotation.as_quat()))


class Robot:
    def __init__(self, **parameters):
        self.settings = load(parameters)
        self.resolver, self.findings, self.now = Resolver(self.settings), Findings(), START

    def run(self, links, seconds=0.5):
        self.links, tree = links, self.resolver.tree
        tree.add_static([k.at(0.0) for k in links if k.static], self.now, replace=True)
        for _ in range(round(seconds / STEP)):
            self.now = self.findings.now = now = self.now + STEP
            for link in links:
                tree.add_moving([] if link.static else [link.at(now - link.lag)], now)
            height, tilt = (0.0, 0.0) if self.settings.two_d_mode else (4.0, 0.2)
            turned = Rotation.from_euler("ZY", (2.0, tilt)).as_quat()
            self.estimate = Estimate(now, (50.0, -9.0, height), turned, *[None] * 5, True, True)
            local = self.estimate._replace(position=(1.0, 2.0, 0.0), orientation=(0, 0, 0, 1.0))
            self.ours = self.resolver.edges(
                self.estimate, self.resolver.follow(local, self.settings)
            )
            self.resolver.review(now, self.settings, self.findings)
        return self

    def in_map(self, frame):
        edges = {t.child_frame: t for t in [k.at(self.now) for k in self.links] + self.ours}
        pose = np.eye(4)
        for _ in range(len(edges) + 1):
            if frame == "map":
                return pose
            frame, pose = edges[frame].frame, matrix(*edges[frame][3:]) @ pose
        raise AssertionError("a loop")

    def misfit(self):
        return np.abs(self.in_map("base_link") - matrix(*self.estimate[1:3])).max()

    def said(self, level=Level.FAULT):
        return {f.code: str(f) for f in self.findings.active() if f.level == level}


def random_link(rng, parent, child, **fixed):
    place, turn = tuple(rng.normal(0.0, 2.0, 3)), tuple(rng.normal(0.0, 1.0, 3))
    drawn = {"static": rng.random() < 0.5, "position": place, "turn": turn}
    return Link(parent, child, **(drawn | {"speed": rng.normal(0.0, 0.3)} | fixed))


@pytest.mark.parametrize("seed", range(60))
def test_a_sound_tree_composes_to_the_estimate(seed):
    rng = np.random.default_rng(seed)
    driver = seed % 2
    chain = [*["odom"] * driver, *(f"above_{n}" for n in range(rng.integers(5))), "base_link"]
    links = [random_link(rng, *pair) for pair in pairwise(chain)]
    frames = [*chain, "map", "odom"]
    for number in range(rng.integers(6)):
        links.append(random_link(rng, str(rng.choice(frames)), f"joint_{number}"))
        frames.append(links[-1].child)
    links += [random_link(rng, "earth", "map")] * rng.integers(2)
    links = [links[index] for index in rng.permutation(len(links))]
    robot = Robot(publish_odom_tf=bool(not driver or rng.integers(2))).run(links)
    assert robot.misfit() < 1e-9
    assert len(robot.ours) == 2 - driver
    assert not {t.child_frame for t in robot.ours} & {link.child for link in links}
    assert not robot.said()


@pytest.mark.parametrize("seed", range(150))
def test_any_graph_is_completed_or_its_fault_is_said_and_never_made_worse(seed):
    rng = np.random.default_rng(seed)
    frames = ["map", "odom", "base_link", "base_footprint", "a", "b"]
    pairs = {tuple(map(str, rng.choice(frames, 2, False))) for _ in range(rng.integers(1, 6))}
    links = [random_link(rng, *pair) for pair in sorted(pairs)]
    robot = Robot().run(links)
    for edge in robot.ours:
        parents = {link.parent for link in links if link.child == edge.child_frame}
        assert not parents or edge.frame in parents
    if faults := robot.said():
        assert any(
            link.parent in text and link.child in text for link in links for text in faults.values()
        )
    else:
        assert robot.misfit() < 1e-9
        assert Counter(link.child for link in links)["base_link"] <= 1


@pytest.mark.parametrize("top", ["odom", "wheel_odom"])
def test_late_edges_are_met_at_their_own_times(top):
    links = [Link(top, "base_footprint", lag=0.25), Link("base_footprint", "base_link", lag=0.03)]
    if top != "odom":  # its motion, since the robot of these tests stands still
        links[0] = links[0]._replace(speed=1.0)
    assert Robot().run(links, 1.5).misfit() < 0.01


@pytest.mark.parametrize(
    ("links", "code", "words"),
    [
        (
            [Link("base_footprint", "base_link", True), Link("odom", "base_link")],
            "tf_two_parents",
            "base_footprint → base_link on /tf_static and odom → base_link on /tf",
        ),
        ([Link("a", "base_link", True), Link("b", "base_link", True)], "tf_two_parents", "a → "),
        ([Link("a", "base_link"), Link("base_link", "a")], "tf_loop", "base_link → a → base_link"),
        ([Link("map", "base_link")], "publish_odom_tf_conflict", "map → base_link"),
        ([Link("world", "odom", True)], "publish_map_tf_conflict", "world → odom"),
        ([Link("odom", "map")], "publish_map_tf_conflict", "odom → map"),
        ([Link("w", "map"), Link("w", "base_link")], "publish_odom_tf_conflict", "w → map"),
    ],
)
def test_a_tree_that_cannot_be_mended_is_a_fault_that_names_the_frames(links, code, words):
    assert words in Robot().run(links).said()[code]


def test_map_alone_is_a_fault_while_nothing_joins_odom_to_the_base():
    robot = Robot(publish_odom_tf=False).run([Link("odom", "base_footprint")], 6.0)
    assert (
        "odom to base_link (odom leads only to base_footprint)" in robot.said()["odom_tf_missing"]
    )
    assert not robot.run([*robot.links, Link("base_footprint", "base_link")], 6.0).said()


@pytest.mark.parametrize("before", [Link("odom", "base_link"), Link("map", "odom")])
def test_the_tree_follows_a_driver_that_was_put_right(before):
    after = [
        Link("odom", "base_footprint", position=(9, 9, 0)),
        Link("base_footprint", "base_link"),
    ]
    robot = Robot().run([before]).run(after, 9.0)
    assert robot.misfit() < 1e-9
    assert not robot.said()


def test_a_footprint_that_nothing_joins_to_the_base_is_said():
    robot = Robot().run([Link("odom", "base_footprint")], 6.0)
    assert robot.misfit() < 1e-9
    assert "nothing joins it to base_link" in robot.said(Level.WARNING)["footprint_apart"]


def test_a_later_static_parent_replaces_the_earlier():
    robot = Robot().run([Link("a", "base_link", True)]).run([Link("b", "base_link", True)])
    assert robot.ours[1][1:3] == ("odom", "b")
    assert not robot.said()


def test_a_driver_that_stops_keeps_its_edge_and_is_said():
    robot = Robot().run([Link("odom", "base_link")]).run([], 5.0)
    assert len(robot.ours) == 1
    assert "it has stopped" in robot.said(Level.WARNING)["odom_tf_stale"]


@pytest.mark.parametrize("lag", [-60.0, 999.0])
def test_a_driver_on_another_clock_is_followed_and_said(lag):
    robot = Robot().run([Link("odom", "base_link", lag=lag)])
    assert robot.misfit() < 1e-9
    assert "odom_tf_stale" in robot.said(Level.WARNING)


def test_what_tf2_would_refuse_is_left_out():
    links = [Link("", "base_link"), Link("base_link", "/base_link")]
    links += [Link("odom", "base_link", position=(np.nan, 0.0, 0.0))]
    assert [t[1:3] for t in Robot().run(links).ours] == [("map", "odom"), ("odom", "base_link")]


TILTED = {"turn": (0.1, -0.2, 0.5)}


@pytest.mark.parametrize(
    ("footprint", "links"),
    [
        ("base_footprint", [Link("base_footprint", "base_link", True, **TILTED)]),
        ("base_footprint", [Link("base_link", "base_footprint", True, (0.1, 0.0, -0.13))]),
        ("ground", [Link("ground", "chassis"), Link("chassis", "base_link", True)]),
        ("ground", [Link("odom", "ground", **TILTED), Link("ground", "base_link")]),
    ],
)
def test_two_d_mode_lays_the_footprint_level_on_the_ground(footprint, links):
    robot = Robot(two_d_mode=True).run(links)
    assert np.allclose(robot.in_map(footprint)[2], (0.0, 0.0, 1.0, 0.0))
    base = robot.in_map("base_link")
    assert np.allclose([*base[:2, 3], np.arctan2(base[1, 0], base[0, 0])], (50.0, -9.0, 2.0))


def test_a_sensor_mounted_through_tf_is_placed_and_said_once_it_moves():
    findings, sensor = Findings(), load().sensors[0]
    mounts = Mounts("base_link", findings)
    mounts.add([Link("mast", "imu", True, (0.0, 0.0, 1.0)).at(0.0)])
    links = [Link("odom", "base_link", speed=1.0), Link("base_link", "wheel", speed=1.0)]
    links += [Link("base_link", "mast", speed=0.01)]
    for seconds, said in ((0.0, []), (1.0, []), (9.0, ["moving_mount"])):
        mounts.add_moving([link.at(START + seconds) for link in links], ("map", "odom"))
        assert np.allclose(mounts.of(sensor, "imu").position, (0.3, 0.0, 1.2))
        assert mounts.is_cut_off("odom")
        assert [finding.code for finding in findings.all()] == said


def test_a_lone_odom_filter_leaves_the_map_to_another_node_without_complaint():
    robot = Robot(world_frame="odom").run([Link("map", "odom")], 6.0)
    assert [(t.frame, t.child_frame) for t in robot.ours] == [("odom", "base_link")]
    assert not robot.findings.all()
    robot.run([Link("map", "odom"), Link("odom", "base_link")])
    assert not robot.ours and "fused pose" in robot.said(Level.WARNING)["odom_tf_taken"]


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize(
    ("squared", "kept"), [(1.009, True), (0.991, True), (1.011, False), (0.98, False), (0.0, False)]
)
def test_an_edge_that_tf2_drops_for_its_quaternion_is_dropped_and_named(static, squared, kept):
    robot, rotation = Robot(), (0.0, 0.0, 0.0, squared**0.5)
    edge, tree = (
        Transform(START, "base_footprint", "base_link", (0, 0, 0.2), rotation),
        robot.resolver.tree,
    )
    tree.add_static([edge] * static, START, replace=True)
    tree.add_moving([edge] * (not static), START)
    robot.run([])
    assert robot.ours[-1].child_frame == ("base_footprint" if kept else "base_link")
    said = robot.said(Level.WARNING).get("tf_not_normalized", "")
    assert ("base_footprint → base_link" in said) != kept
    robot.run([Link("base_footprint", "base_link", static)], 9.0)
    assert not robot.said(Level.WARNING)


def test_an_earth_frame_is_refused_where_it_would_spoil_the_tree():
    robot = Robot(publish_earth_tf=True, publish_utm_tf=True)
    earth, utm = (Link(*pair).at(START) for pair in (("earth", "map"), ("map", "utm")))
    assert not robot.run([]).resolver.objection(earth) + robot.resolver.objection(utm)
    robot.run([Link("utm", "map", static=True)])
    assert all("utm → map" in robot.resolver.objection(edge) for edge in (earth, utm))
