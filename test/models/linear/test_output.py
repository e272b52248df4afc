"""The frames of the published covariance, and of odom."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_ros import kalman
from kf_ros.estimator.odom import OdomFrame
from kf_ros.models.geometry import to_euler
from kf_ros.models.linear.matrices import LinearSystem
from kf_ros.models.linear.output import Output
from kf_ros.settings import load
from models.linear.driving import TRACKER, Run, pose


def test_the_covariances_agree_with_finite_differences():
    model = {
        "linear.states": "vz yaw x wx roll vy z wy pitch y vx wz",
        "linear.A": 0,
        "linear.Q": 1,
    }
    output = Output(LinearSystem(load(TRACKER | model)))
    random = np.random.default_rng(0)
    x, root = random.uniform(-1, 1, 12), random.normal(size=(12, 12))
    P = root @ root.T
    estimate = output.estimate(0.0, x, P, 0.0)

    def published(x):
        near = output.estimate(0.0, x, P, 0.0)
        turn = Rotation.from_quat(near.orientation) * Rotation.from_quat(estimate.orientation).inv()
        return [*near.position, *turn.as_rotvec(), *near.velocity_base, *near.angular_velocity]

    J = kalman.numerical_jacobian(published, x)
    assert np.allclose(estimate.pose_covariance, (J @ P @ J.T)[:6, :6], atol=1e-6)
    assert np.allclose(estimate.twist_covariance, (J @ P @ J.T)[6:, 6:], atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [{"linear.states": "yaw wz"}, {"linear.states": "yaw", "linear.A": 0.0, "linear.Q": 0.01}],
)
def test_odom_turns_with_the_robot_and_not_with_a_re_anchoring(model):
    messages = [pose(k / 10, 0.0, yaw=0.01 * k + 2.5 * (k > 100)) for k in range(201)]
    steady_turn = {"pose.fuse": "yaw", "pose.R": 1e-4, "linear.Q": [0.0, 1e-4]}
    run = Run(TRACKER | steady_turn | model, messages)
    odom = OdomFrame()
    yaws = [to_euler(odom.follow(e, 0).orientation)[2] for e in run.estimates.values()]
    assert to_euler(run.last.orientation)[2] == pytest.approx(4.5 - 2 * np.pi, abs=0.01)
    assert np.abs(np.diff(yaws)).max() < 0.02
    assert yaws[-1] > 1.4
