"""Which parameter files the node says that it ignores."""

import pytest

from kf_ros.errors import InputError
from kf_ros.ros.parameter_files import ignored_files

OURS, THEIRS = "{ros__parameters: {frequency: 5.0}}", "{ros__parameters: {odom0: odom}}"


@pytest.fixture
def complaints(tmp_path):
    def of(*texts, node="/rover/fusion"):
        arguments = ["--ros-args"]
        for number, text in enumerate(texts):
            (tmp_path / f"{number}.yaml").write_text(text)
            arguments += ["--params-file", str(tmp_path / f"{number}.yaml")]
        return ignored_files(arguments, node, {"frequency", "odom0"})

    return of


@pytest.mark.parametrize("key", ["/**", "/rover/fusion", "rover/fusion", "/*/fusion", "/**/fusion"])
def test_a_key_that_reaches_the_node_is_no_complaint(complaints, key):
    assert complaints(f"planner: {OURS}\n{key}: {OURS}") == []


def test_keys_may_be_nested(complaints):
    assert complaints(f"rover: {{fusion: {OURS}}}") == []


@pytest.mark.parametrize("key", ["fusion", "/*", "/other/fusion", "/rover/fusio", "ekf"])
def test_a_key_that_misses_the_node_is_named_even_beside_a_sound_file(complaints, key):
    [complaint] = complaints(f"{key}: {OURS}", f"/**: {OURS}")
    assert f"0.yaml has no effect: it is for {key}, and this node is /rover/fusion" in complaint


@pytest.mark.parametrize("key", ["/**", "ekf_filter_node"])
def test_robot_localizations_file_is_refused_unless_another_configures_the_node(complaints, key):
    with pytest.raises(InputError, match="kf_ros import"):
        complaints(f"{key}: {THEIRS}")
    [complaint] = complaints(f"{key}: {THEIRS}", f"/**: {OURS}")
    assert "kf_ros import" in complaint
