"""A simulated robot for situations from the field, and the verdicts that they share."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from kf_ros.models.geometry import to_euler
from kf_ros.offline.simulation import truth_at
from kf_ros.offline.simulation.trajectories import MOTIONS, Laps, on_wheels
from kf_ros.sensors.findings import Level
from support.driving import drive, scenario

RTK = {"gnss_horizontal_sigma": 0.015, "gnss_vertical_sigma": 0.03}
METRE_FIXES = {"gnss_horizontal_sigma": 0.2, "gnss_vertical_sigma": 0.4, "gnss_markov_sigma": 1.5}
_SENSORS = {  # by the rate that turns each on: its name, and what a user must say of it
    "imu_rate": ("imu", {}),
    "gnss_rate": ("gnss", {"gnss.mount_xyz": "0 0 0"}),
    "gnss_velocity_rate": ("gnss_velocity", {}),
    "wheel_rate": ("wheel", {}),
    "pose_rate": ("pose", {}),
    "magnetometer_rate": ("magnetometer", {}),
    "barometer_rate": ("barometer", {}),
    "relative_pose_rate": ("odometry", {"odometry.type": "pose", "odometry.differential": True}),
    "gnss_heading_rate": ("heading", {"heading.type": "pose", "heading.fuse": "yaw"}),
}


def _carrying(t):
    """It drives, stops, is lifted and carried 4 m to its left from 18 to 26 s, and drives on."""

    def between(start, end):
        rise, fall = np.clip(t - start, 0, 1), np.clip(end - t, 0, 1)
        return np.sin(np.pi / 2 * rise) ** 2 * np.sin(np.pi / 2 * fall) ** 2

    forward, up = (
        0.5 * (between(2, 16) + between(28, 60)),
        0.5 * (between(18, 20) - between(24, 26)),
    )
    return np.column_stack([forward, 0.8 * between(19, 25), up, 0 * t, 0 * t, 0 * t])


# fmt: off
MOTIONS.update(
    # It bends from 8 to 12 s, turns on the spot from 20 to 24 s, and bends again from 34 to 40 s.
    yard=on_wheels([
        (2, 0, 0, 0), (1, 0.6, 0, 0), (5, 0.6, 0, 0), (4, 0.6, 70, 0), (7, 0.6, 0, 0), (1, 0, 0, 0),
        (4, 0, -170, 0), (1, 0.6, 0, 0), (9, 0.6, 0, 0), (6, 0.6, 90, 0), (19, 0.6, 0, 0),
        (1, 0, 0, 0),
    ]),
    # It stands from 16 to 26 s, and reverses from then to 36 s.
    blocked=on_wheels([
        (2, 0, 0, 0), (1, 0.4, 0, 0), (5, 0.4, 0, 0), (4, 0.4, 70, 0), (3, 0.4, 0, 0), (1, 0, 0, 0),
        (10, 0, 0, 0), (1, -0.3, 0, 0), (8, -0.3, 0, 0), (1, 0, 0, 0), (1, 0.4, 0, 0),
        (22, 0.4, 60, 0), (1, 0, 0, 0),
    ]),
    # A car, which slows smoothly from 26 s and crawls from 32 to 42 s.
    easing=on_wheels([
        (3, 0, 0, 0), (5, 9, 0, 0), (6, 7, 80, 0), (6, 10, -60, 0), (6, 9, 0, 0), (6, 1.5, 0, 0),
        (10, 1.5, 0, 0), (6, 8, 0, 0), (8, 0, 0, 0),
    ]),
    # Each change of speed takes a fifth of a second.
    abrupt=on_wheels([
        (2, 0, 0, 0), (0.2, 0.5, 0, 0), (18, 0.5, 0, 0), (0.2, 0, 0, 0), (4, 0, 150, 0),
        (0.2, 0.5, 0, 0), (8, 0.5, 0, 0), (0.2, 0, 0, 0),
    ]),
    # It spins at up to 340°/s from 16 to 18 s.
    whirl=on_wheels([
        (2, 0, 0, 0), (1, 1, 0, 0), (5, 1, 0, 0), (4, 1, 70, 0), (3, 1, 0, 0), (1, 0, 0, 0),
        (2, 0, 360, 0), (1, 1, 0, 0), (20, 1, 90, 0), (1, 0, 0, 0),
    ]),
    # Out and back, with a half turn at each end. From 32 s it stands as it began.
    docking=on_wheels([
        (2, 0, 0, 0), (1, 0.8, 0, 0), (9, 0.8, 0, 0), (1, 0, 0, 0), (4, 0, 180, 0), (1, 0.8, 0, 0),
        (9, 0.8, 0, 0), (1, 0, 0, 0), (4, 0, -180, 0), (8, 0, 0, 0),
    ]),
    carried=Laps(60.0, _carrying),
)
# fmt: on


def robot(trajectory="yard", **fields):
    """With a consumer IMU that shakes in motion, wheels and RTK, unless `fields` says otherwise."""
    quiet = {"gyro_noise": 2e-4, "accel_noise": 3e-3, "vibration_sigma": 0.15}
    wheels = {"wheel_rate": 10.0, "wheel_sigma": 0.015, "wheel_scale": 1.01}
    return scenario(**{"trajectory": trajectory, **quiet, **wheels, **RTK, **fields})


def run(simulated, stream=None, given=None, **how):
    """Drive it on wheels, with every sensor that it has, and check that the output is sound."""
    parameters, names = {"platform": "wheeled"}, []
    for rate, (name, own) in _SENSORS.items():
        if getattr(simulated, rate):
            names.append(name)
            parameters |= own
    result = drive(simulated, stream, **how, **parameters | {"sensors": names} | (given or {}))
    result.assert_sound()
    return result


def forward(change):
    """A change of the wheels' speed."""
    return lambda m: m._replace(linear=(change(m.linear[0]), 0.0, 0.0))


def held(*fields):
    """A change that repeats these fields of the first message that it gets."""
    first = {}
    return lambda m: m._replace(**{f: first.setdefault(f, getattr(m, f)) for f in fields})


def yawed(change):
    """A change of a level orientation's yaw."""

    def turn(m):
        yaw = change(to_euler(m.orientation)[2])
        return m._replace(orientation=(0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)))

    return turn


def about(result, sensor, level=Level.WARNING):
    """The codes of the findings that name this sensor."""
    return {
        f.code for f in result.estimator.findings.all() if f.sensor == sensor and f.level >= level
    }


def faults(result):
    return {f.code for f in result.estimator.findings.all() if f.level == Level.FAULT}


def remedies(result, sensor):
    """All that the findings advise for this sensor."""
    found = (f for f in result.estimator.findings.all() if f.sensor == sensor)
    return {name: value for f in found for name, value in f.remedy.items()}


def over_sigma(result):
    """Each output's error in x, y, z and yaw, over its sigma."""
    sigmas = np.sqrt(np.einsum("kii->ki", result.column("pose_covariance")))
    return (result.errors[:, :6] / sigmas)[:, [0, 1, 2, 5]]


def assert_tracks(result, since, metres, degrees):
    worst = result.worst(since), math.degrees(result.worst_yaw(since))
    assert worst[0] < metres and worst[1] < degrees, f"{worst[0]:.2f} m and {worst[1]:.1f}° off"


def assert_honest(result, since):
    worst = np.abs(over_sigma(result)[result.t >= since]).max(axis=0)
    assert worst.max() < 5.0, f"x, y, z and yaw are {worst.round(1)} sigma off"


def ready_after(result):
    return result.t[result.column("heading_ready")].min(initial=np.inf)


def local_error(result, start, end):
    """The furthest that the odom frame's track strays from the true motion since `start`."""
    local = [e for e, t in zip(result.local, result.t, strict=True) if start <= t < end]
    truth = truth_at(result.scenario, [e.stamp for e in local])

    def seen_from_the_first(position, orientation):
        back = Rotation.from_euler("z", -to_euler(orientation)[2])
        return back.apply(np.subtract(position, position[0]))

    ours = seen_from_the_first([e.position for e in local], local[0].orientation)
    true = seen_from_the_first(truth.position, truth.orientation[0])
    return np.hypot(*(ours - true)[:, :2].T).max()
