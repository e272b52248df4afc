"""End-to-end stories, each playing a recorded simulated bag into a node that is already running.

They run twice: on a node that fusion.launch.py started, and on one that is a plain subprocess.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from kf_ros.estimator import Estimator
from kf_ros.models.earth import Datum
from kf_ros.offline.bags import Bag, BagWriter
from kf_ros.offline.replay import ticks
from kf_ros.offline.simulation import Scenario, truth_at
from kf_ros.sensors import wire
from kf_ros.settings import load
from kf_ros.settings.files import read_parameters
from support.rig import (
    CONFIG,
    DATUM,
    FILTERED,
    FIX,
    GPS,
    HAS_TF,
    IMU,
    LOCAL,
    SENSORS,
    START,
    between,
    column,
    rows_of,
)

PERIOD = 0.02  # s, of the shipped frequency


class Story(NamedTuple):
    config: str
    parameters: dict
    tell: Callable


def recorded(rows):
    """The rows, after a trip through a bag."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bag.db3")
        with BagWriter(path) as writer:
            for topic, received, data in rows:
                writer.write(topic, SENSORS[topic], received, data)
        with Bag(path) as bag:
            return list(bag.messages(SENSORS))


def replayed(rows, config, parameters):
    """What replay gives for the same rows, by the number of the tick."""
    settings = load(read_parameters(CONFIG / config, print) | parameters)
    names = {"/" + sensor.topic: sensor.name for sensor in settings.sensors}
    events = [
        (received, names[topic], wire.decode(SENSORS[topic], data))
        for topic, received, data in rows
        if topic in names
    ]
    estimates = ticks(Estimator(settings), events, settings.frequency)
    return {tick_of(estimate): estimate for estimate in estimates}


def tick_of(message):
    return round((message.stamp - START) / PERIOD)


def horizontal_error(scenario, output):
    truth = truth_at(scenario, START + column(output, "stamp"))
    return np.hypot(*(column(output, "position") - truth.position).T[:2])


def assert_keeps_its_rate(output, since):
    stamps = column(output, "stamp")
    assert stamps[0] <= since
    assert np.diff(stamps).min() > 0
    # A node that is starved for seconds skips ticks to catch up.
    assert np.mean(np.abs(np.diff(stamps) - PERIOD) < 1e-5) > 0.99
    assert len(stamps) > 0.85 * (stamps[-1] - stamps[0]) / PERIOD


def assert_tf_composes(rig, base="base_link", within=1e-6):
    """map → odom → base is odometry/filtered, wherever all three share a stamp."""
    filtered = {tick_of(m): m for m in rig.messages(FILTERED)}
    lower = {tick_of(t): t for t in rig.transforms("odom", base)}
    upper = [t for t in rig.transforms("map", "odom") if tick_of(t) in lower.keys() & filtered]
    assert len(upper) > 0.8 * len(filtered)
    lower, filtered = ([each[tick_of(t)] for t in upper] for each in (lower, filtered))
    turn = Rotation.from_quat(column(upper, "rotation"))
    position = column(upper, "translation") + turn.apply(column(lower, "translation"))
    rotation = turn * Rotation.from_quat(column(lower, "rotation"))
    assert np.abs(position - column(filtered, "position")).max() < within
    misfit = rotation * Rotation.from_quat(column(filtered, "orientation")).inv()
    assert misfit.magnitude().max() < within


def drive(rig):
    """Rate, frames, accuracy and covariance, and the same answer as replay."""
    scenario = Scenario(duration=45.0, seed=1)
    rows = recorded(rows_of(scenario))
    rig.run(rows)
    output = rig.messages(FILTERED)
    assert_keeps_its_rate(output, since=2.0)
    assert {(m.frame, m.child_frame) for m in output} == {("map", "base_link")}
    assert {(m.frame, m.child_frame) for m in rig.messages(LOCAL)} == {("odom", "base_link")}

    settled = [m for m in output if m.stamp > START + 20.0]
    truth = truth_at(scenario, START + column(settled, "stamp"))
    error = horizontal_error(scenario, settled)
    assert np.sqrt(np.mean(error**2)) < 1.0  # the fixes have 1.41 m
    assert np.abs(column(settled, "linear") - truth.velocity_base)[:, 0].mean() < 0.4
    for field in ("pose_covariance", "twist_covariance"):
        covariance = column(output, field).reshape(-1, 6, 6)
        assert np.allclose(covariance, covariance.transpose(0, 2, 1))
        assert np.linalg.eigvalsh(covariance).min() > 0
    variance = column(settled, "pose_covariance")[:, [0, 7]].sum(axis=1)
    assert 0.3 < np.sqrt(np.mean(error**2 / variance)) < 2.5

    by_tick = {tick_of(m): m for m in output}
    fix = next(m for m in reversed(rig.messages(GPS)) if tick_of(m) in by_tick)
    place = Datum(*DATUM).to_map(fix.latitude, fix.longitude, fix.altitude)
    assert np.allclose(place, by_tick[tick_of(fix)].position, atol=0.01)

    expected = replayed(rows, "fusion.yaml", {"datum": DATUM})
    twins = [expected[tick_of(m)] for m in settled]
    assert np.abs(column(settled, "position") - column(twins, "position")).max() < 0.02
    for sensor, topic in (("imu", IMU), ("gnss", FIX)):
        values = rig.values(sensor)
        assert int(values["received"]) == sum(row[0] == topic for row in rows)
        assert int(values["accepted"]) >= int(values["received"]) - 2
    assert abs(float(rig.values("imu")["rate"]) - scenario.imu_rate) < 5.0
    assert 0.3 < float(rig.values("gnss")["nis"]) < 3.0
    assert rig.values()["heading_ready"] == "true"


def gnss_returns_far_away(rig):
    """The map pose follows fixes that come back 50 m off, and the odom frame does not jump."""
    scenario = Scenario(duration=50.0, seed=2, outages=((30.0, 8.0),))
    rows = rows_of(scenario)
    for index, (topic, received, data) in enumerate(rows):
        if topic == FIX and received > START + 35.0:
            fix = wire.decode(SENSORS[FIX], data)
            moved = fix._replace(latitude=fix.latitude + 50.0 / 111_200.0)
            rows[index] = (topic, received, wire.encode(moved))
    rig.run(recorded(rows))
    output, local = rig.messages(FILTERED), rig.messages(LOCAL)
    assert abs(horizontal_error(scenario, output)[-1] - 50.0) < 4.0
    assert np.hypot(*np.diff(column(output, "position"), axis=0).T[:2]).max() > 30.0
    steps = np.linalg.norm(np.diff(column(local, "position"), axis=0), axis=1)
    assert (steps / np.diff(column(local, "stamp"))).max() < 25.0  # m/s; the car reaches 14
    if HAS_TF:
        assert_tf_composes(rig)


def steady_state(rig):
    """Constant gains equal the full filter through an outage, live switches and a bad matrix."""
    rows = recorded(rows_of(Scenario(duration=70.0, seed=3, outages=((25.1, 6.0),))))
    rig.run(between(rows, -1.0, 25.0))
    assert rig.values()["filter"] == "steady_state"
    rig.run(between(rows, 25.0, 30.0))
    assert rig.values()["filter"] == "full"
    rig.run(between(rows, 30.0, 55.0))
    assert rig.values()["filter"] == "steady_state"

    assert rig.set({"steady_state": False}) == ""
    rig.run(between(rows, 55.0, 58.0))
    assert rig.values()["filter"] == "full"
    assert "linear.A: expected a 4x4 matrix" in rig.set({"linear.A": "1 2; 3 4"})
    assert "linear.Q: expected a positive" in rig.set({"linear.Q": [0.0, 0.0, -1.0, 1.0]})
    assert rig.set({"steady_state": True}) == ""
    rig.run(between(rows, 58.0, 70.0))
    assert rig.values()["filter"] == "steady_state"

    output = rig.messages(FILTERED)
    assert_keeps_its_rate(output, since=2.0)
    full = replayed(rows, "constant_velocity_steady.yaml", {"datum": DATUM, "steady_state": False})
    twins = [full[tick_of(m)] for m in output]
    assert np.abs(column(output, "position") - column(twins, "position")).max() < 0.05
    variance = column(output, "pose_covariance")[:, 0]
    assert np.allclose(variance, column(twins, "pose_covariance")[:, 0, 0], rtol=0.03)
    stamps = column(output, "stamp")
    blind = variance[(stamps > 25.1) & (stamps < 31.0)]
    assert np.diff(blind).min() > 0
    assert blind[-1] > 50 * blind[0]


STORIES = {
    "drive": Story("fusion.yaml", {"datum": DATUM}, drive),
    "gnss_returns_far_away": Story("fusion.yaml", {"datum": DATUM}, gnss_returns_far_away),
    "steady_state": Story("constant_velocity_steady.yaml", {"datum": DATUM}, steady_state),
}
