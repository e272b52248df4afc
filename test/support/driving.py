"""Drive the estimator with simulated messages, which a test may spoil on the way."""

import dataclasses
import functools

import numpy as np
from scipy.spatial.transform import Rotation

from kf_ros.estimator import Estimator
from kf_ros.estimator.odom import OdomFrame
from kf_ros.estimator.start import Start
from kf_ros.offline.simulation import Scenario, simulate, truth_at
from kf_ros.sensors.messages import Transform
from kf_ros.settings import load

SENSOR_BY_TOPIC = {
    "/imu/data": "imu",
    "/gps/fix": "gnss",
    "/gps/vel": "gnss_velocity",
    "/wheel/odom": "wheel",
    "/pose": "pose",
    "/imu/mag": "magnetometer",
    "/baro": "barometer",
    "/relative_pose": "odometry",
    "/gps/heading": "heading",
}


def scenario(**fields):
    """A short run at a low IMU rate, which keeps tests quick."""
    return Scenario(**{"duration": 40.0, "imu_rate": 50.0, "truth_rate": 0.0, **fields})


@functools.lru_cache(maxsize=16)
def messages(simulated):
    """(received, sensor name, message) in order of receipt."""
    return tuple((t, SENSOR_BY_TOPIC[topic], m) for t, topic, m in simulate(simulated))


def spoiled(simulated, sensor, change, since=0.0, until=np.inf, stream=None):
    """The messages, with `change` applied to one sensor's for a time. None removes a message."""
    result = []
    for t, name, message in stream or messages(simulated):
        hit = name == sensor and since <= t - simulated.start < until
        if (sent := change(message) if hit else message) is not None:
            result.append((t, name, sent))
    return result


def setting(**fields):
    """A change that sets fields of a message."""
    return lambda message: message._replace(**fields)


def moved_north(metres):
    """A change that moves a fix."""
    return lambda fix: fix._replace(latitude=fix.latitude + metres / 111_180.0)


@dataclasses.dataclass
class Run:
    """What the estimator made of a scenario."""

    scenario: Scenario
    estimator: Estimator
    estimates: list
    local: list

    @functools.cached_property
    def t(self):
        """Seconds since the start."""
        return np.array([e.stamp for e in self.estimates]) - self.scenario.start

    @functools.cached_property
    def errors(self):
        """Of position, rotation about the map's axes, velocity and turn rate: 12 columns."""
        truth = truth_at(self.scenario, self.t + self.scenario.start)
        turn = Rotation.from_quat(self.column("orientation"))
        return np.hstack(
            [
                self.column("position") - truth.position,
                (turn * Rotation.from_quat(truth.orientation).inv()).as_rotvec(),
                self.column("velocity_base") - truth.velocity_base,
                self.column("angular_velocity") - truth.angular_velocity,
            ]
        )

    def column(self, name):
        return np.array([getattr(e, name) for e in self.estimates])

    def worst(self, since=0.0, until=np.inf):
        """The largest horizontal error."""
        return np.hypot(*self.errors[(self.t >= since) & (self.t < until), :2].T).max()

    def worst_yaw(self, since=0.0):
        return np.abs(self.errors[self.t >= since, 5]).max()

    def nees(self):
        """The normalised squared error of pose and of twist, over its six components."""
        results = []
        for error, name in ((self.errors[:, :6], "pose"), (self.errors[:, 6:], "twist")):
            scaled = np.linalg.solve(self.column(f"{name}_covariance"), error[..., None])[..., 0]
            results.append((error * scaled).sum(axis=1) / 6)
        return results

    def counts(self, sensor):
        return self.estimator.channels[sensor].tally.outcomes

    def said(self, code):
        """The finding with this code, or None."""
        return next((f for f in self.estimator.findings.all() if f.code == code), None)

    def complaints(self):
        """The codes of all findings above a note."""
        return {f.code for f in self.estimator.findings.all() if f.level}

    def assert_sound(self):
        """Every output is finite with a true covariance, and every message is counted."""
        assert not self.said("diverged")
        for name in ("position", "orientation", "velocity_base", "angular_velocity"):
            assert np.isfinite(self.column(name)).all(), name
        for name in ("pose_covariance", "twist_covariance"):
            C = self.column(name)
            assert np.isfinite(C).all()
            np.testing.assert_allclose(C, C.swapaxes(1, 2), rtol=1e-9, atol=1e-15)
            sigmas = np.sqrt(np.einsum("kii->ki", C))
            assert np.linalg.eigvalsh(C / sigmas[:, :, None] / sigmas[:, None, :]).min() > 0, name
        for channel in self.estimator.channels.values():
            assert channel.tally.waiting == 0
            assert min(channel.tally.outcomes.values(), default=0) >= 0


def drive(simulated, stream=None, rate=10.0, at=None, transforms=(), **parameters):
    """Run the estimator. `imu__topic` stands for `imu.topic`; `at` maps seconds to actions."""
    given = {name.replace("__", "."): value for name, value in parameters.items()}
    if "datum" not in given:
        given["datum"] = list(simulated.datum)
    estimator = Estimator(load(given))
    odom = OdomFrame(follows_position=Start(estimator.settings).reckons)
    estimator.mounts.add(Transform(0.0, *transform) for transform in transforms)
    run = Run(simulated, estimator, [], [])
    actions = sorted((at or {}).items())
    ticks = 0
    for received, name, message in messages(simulated) if stream is None else stream:
        while (now := simulated.start + (ticks + 0.37) / rate) < received:
            ticks += 1
            if actions and now - simulated.start >= actions[0][0]:
                actions.pop(0)[1](estimator)
            if estimate := estimator.tick(now):
                run.estimates.append(estimate)
                run.local.append(odom.follow(estimate, estimator.run))
        if name in estimator.channels:
            estimator.receive(name, message, received)
    estimator.finish()
    return run
