"""The standard parameter services, on one node."""

import pytest

pytest.importorskip("rclpy")
from rcl_interfaces.srv import DescribeParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter

from kf_ros.offline.simulation import Scenario
from kf_ros.settings import load, parameters
from kf_ros.settings.files import read_parameters
from support.rig import CONFIG, FILTERED, between, column, rows_of, running

TABLE = parameters(load())


@pytest.fixture(scope="module")
def rig():
    with running() as rig:
        yield rig


def test_shipped_file_changes_no_default():
    given = read_parameters(CONFIG / "fusion.yaml", pytest.fail)
    assert given == {name: TABLE[name].default for name in given}


def test_nav2_file_has_only_real_parameters():
    settings = load(read_parameters(CONFIG / "nav2.yaml", pytest.fail))
    assert settings.two_d_mode
    assert not settings.unknown


def test_every_parameter_is_described(rig):
    answer = rig.call(DescribeParameters, "/fusion/describe_parameters", names=list(TABLE))
    for row, descriptor in zip(TABLE.values(), answer.descriptors, strict=True):
        assert descriptor.description.startswith(row.help)
        assert descriptor.read_only != row.live
        spans = [(span.from_value, span.to_value) for span in descriptor.floating_point_range]
        assert spans == ([row.limits] if row.limits else [])


def test_defaults_are_the_real_ones(rig):
    noise, R = rig.get("inertial.Q.gyro", "gnss.R")
    assert noise == load().inertial.gyro
    assert list(R) == load().sensors[1].R.diagonal().tolist()


def test_every_value_can_be_set_back(rig):
    names = rig.call(ListParameters, "/fusion/list_parameters").result.names
    dump = [Parameter(n, value=v) for n, v in zip(names, rig.get(*names), strict=True)]
    request = [parameter.to_parameter_msg() for parameter in dump]
    results = rig.call(SetParameters, "/fusion/set_parameters", parameters=request).results
    assert len(results) > len(TABLE)
    assert [result.reason for result in results if not result.successful] == []


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"frequency": 5000}, "frequency: expected 1 to 1000 Hz"),
        ({"frequency": float("nan")}, "frequency: expected a finite number"),
        ({"frequency": None}, "frequency: expected a number"),
        ({"gnss.enabled": 1}, "gnss.enabled: expected true or false"),
        ({"gnss.R": "1 2; 2 1"}, "gnss.R: expected a 3x3 matrix"),
        ({"map_frame": "world"}, "map_frame: can only be set at start-up"),
        ({"use_sim_time": False}, "use_sim_time: can only be set at start-up"),
        ({"frequncy": 20.0}, "the nearest is frequency"),
    ],
)
def test_bad_change_is_refused_as_a_whole(rig, change, reason):
    before = rig.get("gnss.gate")
    assert reason in rig.set({"gnss.gate": 0.9, **change})
    assert rig.get("gnss.gate") == before


def test_changes_take_effect_and_keep_the_state(rig):
    rows = rows_of(Scenario(duration=8.0))
    rig.run(between(rows, -1.0, 4.0))
    assert rig.set({"frequency": 20, "gnss.enabled": False, "gnss.R": [1, 1, 4]}) == ""
    assert repr(rig.get("frequency")) == "[20.0]"
    rig.run(between(rows, 4.0, 8.0))
    stamps = column(rig.messages(FILTERED), "stamp")
    assert (stamps > 5.001).sum() == 60
    assert rig.values("gnss")["rejected.disabled"] == "20"
    assert rig.values()["restarts"] == "0"
