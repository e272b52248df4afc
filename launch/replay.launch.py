"""Play a bag into the fusion node, on the bag's clock, and stop when either ends."""

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessExit
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare


def stop(event, context):
    if context.is_shutdown:
        return None
    if event.returncode:  # only an exception gives `ros2 launch` an exit code other than 0
        raise RuntimeError(f"{event.process_name} ended with code {event.returncode}")
    return Shutdown(reason=f"{event.process_name} has ended")


def generate_launch_description():
    fusion = PathJoinSubstitution([FindPackageShare("kf_ros"), "launch", "fusion.launch.py"])
    command = [ExecutableInPackage("kf_ros", "kf_ros"), "play", LaunchConfiguration("bag")]
    command += ["--rate", LaunchConfiguration("rate")]
    command += [["--namespace=", LaunchConfiguration("namespace")]]
    player = ExecuteProcess(cmd=command, name="play", output="screen")

    def is_ours(action):  # a launch file that includes this one has other processes too
        return action is player or (isinstance(action, Node) and action.node_package == "kf_ros")

    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A rosbag2 folder, .mcap, .db3 or .bag."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Speed of playback."),
            DeclareLaunchArgument(
                "namespace", default_value="", description="Of the node, the player and the topics."
            ),
            DeclareLaunchArgument(
                "keep_state",
                default_value="false",
                description="true: read and write state_file, which may be a real robot's.",
            ),
            RegisterEventHandler(OnProcessExit(target_action=is_ours, on_exit=stop)),
            # The other arguments pass through.
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(fusion),
                launch_arguments={"use_sim_time": "true"}.items(),
            ),
            player,
        ]
    )
