"""The stories, on a node that fusion.launch.py starts."""

import tempfile
import unittest

import pytest

pytest.importorskip("launch_testing", reason="launch_testing comes only with a ROS installation")
import launch_testing
import launch_testing.actions
import launch_testing.asserts
from ament_index_python import PackageNotFoundError, get_package_share_directory
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

from kf_ros.ros.player import ros_node
from support.rig import START, Rig, write_parameters
from support.scenarios import STORIES

try:
    LAUNCH_FILE = get_package_share_directory("kf_ros") + "/launch/fusion.launch.py"
except PackageNotFoundError:
    pytest.skip("kf_ros is not built and sourced: run `colcon test`", allow_module_level=True)


@pytest.mark.launch_test
@launch_testing.parametrize("story", list(STORIES))
def generate_test_description(story):
    folder = tempfile.TemporaryDirectory()
    path = write_parameters(folder.name, STORIES[story].config, STORIES[story].parameters)
    arguments = {"params_file": str(path), "use_sim_time": "true"}
    fusion = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(LAUNCH_FILE), launch_arguments=arguments.items()
    )
    return LaunchDescription([fusion, launch_testing.actions.ReadyToTest()]), {"folder": folder}


class TestStory(unittest.TestCase):
    def test_story(self, story):
        with ros_node("rig") as node:
            rig = Rig(node)
            rig.start(START)
            STORIES[story].tell(rig)


@launch_testing.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_node_exits_cleanly(self, proc_info, folder):
        folder.cleanup()
        launch_testing.asserts.assertExitCodes(proc_info, process="fusion_node")
