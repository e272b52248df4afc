"""Whatever arrives, the output stays sound and the filter comes back. Seeded."""

import math
import random

import pytest

from kf_ros.estimator import Estimator
from kf_ros.estimator.imu_feed import MAX_IMU_RATE
from kf_ros.estimator.timeline import MAX_ENTRIES
from kf_ros.settings import load
from support.driving import drive, messages, scenario

SIMULATED = scenario(
    duration=75.0,
    imu_rate=25.0,
    gnss_rate=2.5,
    imu_orientation=True,
    wheel_rate=5.0,
    gnss_velocity_rate=2.0,
    pose_rate=1.0,
)
SPECIAL = [0.0, -0.0, -1.0, math.nan, math.inf, -math.inf, 1e308, -1e308, 5e-324, 1e-9, 1e6]
CONFIGURATIONS = [
    {},
    {"platform": "wheeled", "sensors": "imu gnss wheel"},
    {"sensors": "imu gnss wheel gnss_velocity pose", "imu.fuse": "roll pitch yaw"},
    {"sensors": "imu gnss gnss_velocity", "gnss.mount_xyz": [0.01, 0.0, 0.0], "history": 0.5},
]


def arbitrary(generator, value, chance):
    if isinstance(value, tuple):
        return tuple(arbitrary(generator, item, chance) for item in value)
    if generator.random() > chance:
        return value
    if isinstance(value, str):
        return generator.choice(["", "/", "map", "imu_link", "\0é"])
    if isinstance(value, int):
        return generator.randint(-3, 3)
    size = generator.choice([-1, 1]) * 10 ** generator.uniform(-4, 4)
    return generator.choice([generator.choice(SPECIAL), size, value + size, value * size])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(24))
def test_garbage_leaves_a_sound_output_and_good_data_brings_it_back(seed):
    generator = random.Random(seed)
    since = generator.choice([0.0, 10.0])
    chance = generator.choice([0.01, 0.1, 0.5, 1.0])
    stream = []
    for t, name, message in messages(SIMULATED):
        if not since <= t - SIMULATED.start < 25.0:
            stream.append((t, name, message))
            continue
        for _ in range(generator.choice([0, 1, 1, 1, 3])):
            stream.append((t, name, type(message)(*arbitrary(generator, tuple(message), chance))))
    run = drive(SIMULATED, stream, rate=5.0, **CONFIGURATIONS[seed % len(CONFIGURATIONS)])
    run.assert_sound()
    assert run.t[-1] > 74.0
    assert run.worst(since=60) < 4.0
    assert run.worst_yaw(since=70) < 0.3


def test_flood_is_counted_and_memory_stays_bounded():
    estimator = Estimator(load({"sensors": "imu wheel"}))
    imu, wheel = (
        next(m for _, n, m in messages(SIMULATED) if n == name) for name in ("imu", "wheel")
    )
    count = 7 * MAX_IMU_RATE
    for k in range(count):
        stamp = SIMULATED.start + k * 1e-5
        estimator.receive("imu", imu._replace(stamp=stamp), stamp)
        estimator.receive("wheel", wheel._replace(stamp=stamp), stamp)
    for channel in estimator.channels.values():
        assert channel.tally.received == count
        assert channel.tally.outcomes["overflow"] > 0
        assert channel.tally.waiting <= MAX_ENTRIES
