"""Run commands in this process, on one short simulated drive."""

import json
from importlib.util import find_spec
from typing import NamedTuple

import pytest

from kf_ros.cli.main import main
from kf_ros.offline.simulation import Scenario, write_simulation

# Without rosbags, as after `rosdep install` alone, only a .db3 can be written.
BAG = "bag.mcap" if find_spec("rosbags") else "bag.db3"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    def failed_with(self, *words):
        assert self.status == 2, self.err
        (line,) = self.err.splitlines()
        return all(word in line for word in words)


@pytest.fixture
def kf_ros(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        return Outcome(main([str(word) for word in words]), *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def scenario():
    return Scenario(duration=50.0, imu_rate=50.0, outages=((25.0, 8.0),))


@pytest.fixture(scope="session")
def drive(scenario, tmp_path_factory):
    path = tmp_path_factory.mktemp("bags") / ("drive" if find_spec("rosbags") else "drive.db3")
    write_simulation(scenario, path)
    return path


@pytest.fixture(scope="session")
def datum(scenario):
    return "-p", f"datum:={list(scenario.datum)}"


@pytest.fixture
def make_bag(tmp_path):
    """Simulate, and let `edit(received, topic, message)` give the records to write instead."""
    from kf_ros.offline.bags import BagWriter
    from kf_ros.offline.simulation import simulate
    from kf_ros.sensors import messages, wire

    types = {
        messages.Imu: messages.IMU,
        messages.Fix: messages.FIX,
        messages.Twist: messages.TWIST,
        messages.Pose: messages.POSE,
        messages.Odometry: messages.ODOMETRY,
        messages.Heading: messages.QUATERNION,
        messages.MagneticField: messages.MAGNETIC_FIELD,
        messages.Pressure: messages.PRESSURE,
    }

    def make(edit=lambda *record: [record], name=BAG, **fields):
        if not name.endswith(".db3"):
            pytest.importorskip("rosbags")
        scenario = Scenario(**{"duration": 8.0, "imu_rate": 50.0} | fields)
        records = [new for record in simulate(scenario) for new in edit(*record)]
        with BagWriter(tmp_path / name) as bag:
            for received, topic, message in sorted(records, key=lambda record: record[0]):
                bag.write(topic, types[type(message)], received, wire.encode(message))
        return tmp_path / name

    return make


@pytest.fixture(scope="session")
def constant_velocity(request):
    return "--params-file", request.config.rootpath / "config" / "constant_velocity.yaml"
