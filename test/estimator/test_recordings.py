"""Real recordings. They are not in the repository, so these skip without them."""

import math

import numpy as np
import pytest

from kf_ros.estimator import Estimator
from kf_ros.models.geometry import to_euler
from kf_ros.offline.bags import Bag
from kf_ros.sensors import wire
from kf_ros.settings import load

HUSKY = "husky_parking_ros1/test1.bag"
HUSKY_TOPICS = {"/imu/data": "imu", "/fix": "gnss", "/husky_velocity_controller/odom": "wheel"}
HUSKY_MOUNT = {
    "imu.mount_xyz": [0.0, -0.3, 0.52],
    "imu.mount_rpy": [math.pi / 2, 0.0, -math.pi / 2],
}
TOPICS = {"/imu/data": "imu", "/gps/fix": "gnss"}


def replay(path, topics, parameters, withheld=lambda t: False):
    """The estimator, its output at 5 Hz, and the horizontal error at each fix that was withheld."""
    estimator, estimates, errors = Estimator(load(parameters)), [], {}
    with Bag(path) as bag:
        due = bag.start
        for topic, received, data in bag.messages(list(topics)):
            name, message = topics[topic], wire.decode(bag.topics[topic].message_type, data)
            if name == "gnss" and withheld(received - bag.start):
                position = estimator.earth.datum.to_map(*message[3:6])
                errors[received - bag.start] = math.dist(estimates[-1].position[:2], position[:2])
            elif name in estimator.channels:
                estimator.receive(name, message, received)
            if received >= due:
                due += 0.2
                estimates += filter(None, [estimator.tick(received)])
    return estimator, estimates, errors


def test_husky_finds_its_heading_and_wheels_cut_its_drift(recordings):
    drift = {}
    for sensors in ("imu gnss", "imu gnss wheel"):
        given = {**HUSKY_MOUNT, "sensors": sensors}
        _, estimates, errors = replay(
            recordings / HUSKY, HUSKY_TOPICS, given, lambda t: t % 90 > 60
        )
        ends = [errors[max(t for t in errors if t < end)] for end in (90, 180, 270, 360)]
        drift[sensors] = math.sqrt(np.mean(np.square(ends)))
    assert estimates[-1].heading_ready
    assert drift["imu gnss wheel"] < drift["imu gnss"] / 2


def test_husky_without_a_mounting_is_said_to_be_on_its_side(recordings):
    estimator, _, _ = replay(recordings / HUSKY, HUSKY_TOPICS, {})
    finding = next(f for f in estimator.findings.active() if f.code == "mounting")
    assert "on its side" in finding.text


def test_gnss_glitch_is_flagged_and_the_output_stays_finite(recordings):
    estimator, estimates, _ = replay(recordings / "f450_gps_glitch/bag", TOPICS, {})
    assert all(np.isfinite([*e.position, *e.pose_covariance.ravel()]).all() for e in estimates)
    start = estimates[0].stamp
    flagged = [
        f.first_seen - start
        for f in estimator.findings.all()
        if f.code in ("outliers", "inconsistent", "re_anchored")
    ]
    glitch = next(finding for finding in estimator.findings.all() if finding.code == "glitch")
    assert glitch.first_seen - start == pytest.approx(125, abs=10)
    assert min(flagged) == pytest.approx(122, abs=10)


def test_husky_stays_level_while_its_altitude_wanders(recordings):
    given = {**HUSKY_MOUNT, "sensors": "imu gnss wheel", "platform": "wheeled"}
    _, estimates, _ = replay(recordings / HUSKY, HUSKY_TOPICS, given)
    assert np.percentile([abs(to_euler(e.orientation)[1]) for e in estimates], 95) < 0.08
