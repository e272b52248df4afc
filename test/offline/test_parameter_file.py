import pytest
import yaml

from kf_ros.offline.parameter_file import parameter_file
from kf_ros.settings import load
from kf_ros.settings.files import read_parameters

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
    rclpy = pytest.importorskip("rclpy")
    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(path)], context=context)
    try:
        node = rclpy.create_node(
            "fusion", context=context, automatically_declare_parameters_from_overrides=True
        )
        values = {name: node.get_parameter(name).value for name in STORED}
        node.destroy_node()
    finally:
        rclpy.shutdown(context=context)
    assert values | {"gnss.R": list(values["gnss.R"])} == STORED
