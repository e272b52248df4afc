"""The manual's models in the real node, over DDS."""

import numpy as np
import pytest

from kf_ros.offline.simulation import Scenario, truth_at
from kf_ros.sensors import messages, wire
from models.linear.driving import spring

pytest.importorskip("rclpy")

from support.rig import DATUM, FILTERED, IMU, START, between, rows_of, running


def test_the_mass_spring_damper_runs_as_its_page_says():
    sent, truth = spring(12)
    topics = {"imu": IMU, "pose": "/pose"}
    rows = [(topics[name], received, wire.encode(message)) for received, name, message in sent]
    played = {IMU: messages.IMU, "/pose": messages.POSE}
    with running(config="mass_spring_damper.yaml", played=played) as rig:
        # A pose has several types, so the node subscribes only once it has seen the publisher.
        rig.wait_until(rig.player.publishers["/pose"].get_subscription_count, "subscription")
        rig.run(between(rows, 0, 4))
        assert rig.set({"linear.Q": 0.1}) == rig.set({"steady_state": True}) == ""
        assert "linear.A: expected a 2x2 matrix" in rig.set({"linear.A": "1 2 3"})
        rig.run(between(rows, 4, 12))
        rig.next_diagnostics()
        assert rig.values()["filter"] == "steady_state"
        output = [m for m in rig.messages(FILTERED) if m.stamp > START + 2]
    errors = [(m.position[0], m.linear[0]) - truth[round(m.stamp - START, 2)] for m in output]
    assert len(errors) > 800
    variances = [(m.pose_covariance[0], m.twist_covariance[0]) for m in output]
    assert (np.max(variances, axis=0) < np.square([0.02, 0.1])).all()
    assert np.allclose(np.mean(np.square(errors) / variances, axis=0), 1, atol=0.5)


def test_the_nonlinear_example_follows_a_simulated_drive():
    scenario = Scenario(duration=20, imu_rate=25, imu_orientation=True)
    with running({"datum": DATUM}, config="constant_turn.yaml") as rig:
        rig.run(between(rows_of(scenario), 0, 20))
        assert "nonlinear.class: can only be set" in rig.set({"nonlinear.class": "os:PathLike"})
        assert rig.set({"nonlinear.Q": 0.5}) == ""
        last = rig.messages(FILTERED)[-1]
    truth = truth_at(scenario, last.stamp)
    assert np.allclose(last.position[:2], truth.position[0, :2], atol=1.5)
    assert last.linear[0] == pytest.approx(truth.velocity_base[0, 0], abs=1.5)
