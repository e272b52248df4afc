"""Play a bag into the fusion node, on the bag's clock, and stop when it ends."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare


def generate_launch_description():
    fusion = PathJoinSubstitution([FindPackageShare("kf_ros"), "launch", "fusion.launch.py"])
    play = [ExecutableInPackage("kf_ros", "kf_ros"), "play", LaunchConfiguration("bag")]
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A rosbag2 folder, .mcap, .db3 or .bag."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Speed of playback."),
            # params_file passes through.
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(fusion),
                launch_arguments={"use_sim_time": "true"}.items(),
            ),
            ExecuteProcess(
                cmd=[*play, "--rate", LaunchConfiguration("rate")],
                name="play",
                output="screen",
                on_exit=Shutdown(reason="the bag has ended"),
            ),
        ]
    )
