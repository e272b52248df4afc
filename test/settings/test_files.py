"""Parameter files mean to replay what they mean to ROS."""

from pathlib import Path

import pytest

from kf_ros.errors import InputError
from kf_ros.estimator.core import Estimator
from kf_ros.settings import load
from kf_ros.settings.files import read_override, read_parameters
from support.ros_parameters import read_by_ros

CONFIGS = sorted((Path(__file__).resolve().parents[2] / "config").glob("*.yaml"))
HEAD = "/**:\n  ros__parameters:\n"
SCALARS = [
    *("1e-3", "1E3", "1.", ".5", "-.5e+2", "+3", "30", "010", "0x1f", "08", "1_000", "1,5", ".inf"),
    *(
        "y",
        "N",
        "yes",
        "Off",
        "TRUE",
        "tRue",
        "'y'",
        '"1.0"',
        "null",
        "~",
        "1:30",
        "x y",
        "0 1; 0 0",
    ),
    *("[1, 2]", "[1.0, 1e-3]", "[x, vx]", "[y, n]", "2020-01-01"),
]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "parameters.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def typed(parameters):
    return {name: repr(value) for name, value in parameters.items()}


def test_values_are_read_as_ros_reads_them(saved):
    path = saved(HEAD + "".join(f"    p{i}: {text}\n" for i, text in enumerate(SCALARS)))
    assert typed(read_parameters(path, pytest.fail)) == typed(read_by_ros(path))


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_shipped_files_load_without_complaint_and_alike_in_ros(path):
    given = read_parameters(path, pytest.fail)
    assert not Estimator(load(given)).settings.unknown
    assert typed(given) == typed(read_by_ros(path))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_ending_gives_the_same(saved, encoding, newline):
    text = f"# m²\n{HEAD}    gnss:\n      R: 1e-2\n".replace("\n", newline)
    assert read_parameters(saved(text.encode(encoding)), pytest.fail) == {"gnss.R": 0.01}


def test_only_the_sections_for_this_node_count(saved):
    text = f"{HEAD}    a: 1\n    b: 1\n/robot/fusion:\n  ros__parameters: {{b: 2}}\n"
    text += "planner:\n  ros__parameters: {c: 3}\n"
    assert read_parameters(saved(text), pytest.fail) == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + "    a: 1\n    a: 2\n", "line 4: a is set twice"),
        (HEAD + "    a: [0, 0.5]\n", "put the list in quotes"),
        (HEAD + "    a: [[1, 0], [0, 1]]\n", "put the list in quotes"),
        ("ekf:\n  ros__parameters: {a: 1}\n", "only if it is named ekf"),
    ],
)
def test_what_ros_would_take_otherwise_is_read_with_a_warning(saved, text, words):
    warnings = []
    assert "a" in read_parameters(saved(text), warnings.append)
    assert [words in warning for warning in warnings] == [True]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "expected '/\\*\\*:'"),
        ("frequency: 30\n", "frequency must stand under"),
        (HEAD + "\ta: 1\n", "line 3: not valid YAML"),
        (HEAD + "    a: [{b: 1}]\n", "line 3: a: expected a value or a list"),
        (HEAD + "    a: &a {b: *a}\n", "too deeply nested"),
        ("a: " + "[" * 2000, "not valid YAML"),
        ("a:\n  ros__parameters: {x: 1}\nb:\n  ros__parameters: {x: 1}\n", "no parameters for"),
        (b"\x89MCAP0\r\n\x01\x00", "not valid YAML"),
    ],
    ids=lambda text: repr(text)[-20:],
)
def test_a_bad_file_gets_one_line_with_its_name(saved, text, words):
    with pytest.raises(InputError, match=f"parameters.yaml.*{words}") as caught:
        read_parameters(saved(text), pytest.fail)
    assert "\n" not in str(caught.value)


EKF = "  ros__parameters: {frequency: 30.0, odom0: odom, process_noise_covariance: [1, 0.5]}\n"
NAVSAT = "navsat:\n  ros__parameters: {magnetic_declination_radians: 0.0}\n"


@pytest.mark.parametrize(
    "text",
    [
        "ekf_filter_node:\n" + EKF,
        "/**:\n" + EKF,
        "fusion:\n" + EKF,
        NAVSAT,
        f"local:\n{EKF}global:\n{EKF}{NAVSAT}",
        f"{HEAD}    use_sim_time: true\nekf:\n{EKF}",
    ],
)
def test_robot_localizations_file_is_refused_with_the_command_that_converts_it(saved, text):
    with pytest.raises(InputError, match=r"^[^\n]*kf_ros import \S*parameters.yaml -o [^\n]*$"):
        read_parameters(saved(text), pytest.fail)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (f"{NAVSAT}{HEAD}    frequency: 5.0\n", "frequency"),
        (f"{HEAD}    odom0: odom\n    platform: wheeled\n", "platform"),
        (f"{HEAD}    imu0: {{type: imu}}\n", "imu0.type"),
    ],
)
def test_a_file_that_has_something_for_us_too_is_read(saved, text, name):
    assert name in read_parameters(saved(text), pytest.fail)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml: No such file"):
        read_parameters(tmp_path / "absent.yaml", pytest.fail)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e-3", 1e-3), ("y", True), ("0 1; 0 0", "0 1; 0 0"), ("", ""), ("[1]", [1])],
)
def test_an_override_is_read_like_a_file(text, value):
    assert read_override(f"a.b:={text}") == ("a.b", value)


def test_an_override_needs_its_colon():
    with pytest.raises(InputError, match="expected name:=value"):
        read_override("frequency=30")
