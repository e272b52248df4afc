import pytest
import yaml

from kf_ros.offline.parameter_file import parameter_file
from kf_ros.settings import load
from kf_ros.settings.files import read_parameters
from support.ros_parameters import read_by_ros

PARAMETERS = {
    "model": "linear",
    "sensors": ["gnss"],
    "map_frame": "y",
    "frequency": 20,
    "inertial.Q.gyro_bias": 1e-05,
    "gnss.force_R": True,
    "gnss.R": [1, 0.5, 2e-7],
    "linear.states": "x vx",
    "linear.A": [[0, 1], [0, 0]],
    "linear.B": [],
}
STORED = PARAMETERS | {"linear.A": "[[0, 1], [0, 0]]", "linear.B": ""}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "p.yaml").write_text(parameter_file(PARAMETERS))
    return tmp_path / "p.yaml"


def test_replay_and_plain_yaml_read_the_same_values(path):
    assert read_parameters(path, pytest.fail) == STORED
    assert yaml.safe_load(path.read_text()) == {"/**": {"ros__parameters": STORED}}
    assert load(STORED).linear.A.tolist() == PARAMETERS["linear.A"]


def test_ros_reads_the_same_values(path):
    assert read_by_ros(path) == STORED
