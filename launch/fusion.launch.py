"""Start the fusion node."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare


def is_set(context, argument):
    return IfCondition(LaunchConfiguration(argument)).evaluate(context)


def fusion_node(context):
    # The file goes to the node as it is. launch_ros would only warn about a missing one, and start
    # the node with its defaults.
    arguments = ["--params-file", LaunchConfiguration("params_file")]
    parameters = []
    if LaunchConfiguration("use_sim_time").perform(context):
        sim_time = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
        parameters.append({"use_sim_time": sim_time})
    if not is_set(context, "keep_state"):
        parameters.append({"state_file": ParameterValue("", value_type=str)})
    remappings = [("/tf", "tf"), ("/tf_static", "tf_static")]
    node = Node(
        package="kf_ros",
        executable="fusion_node",
        name="fusion",
        namespace=LaunchConfiguration("namespace"),
        ros_arguments=arguments,
        parameters=parameters,
        remappings=remappings if is_set(context, "remap_tf") else [],
        output="screen",
    )
    return [node]


def generate_launch_description():
    shipped = PathJoinSubstitution([FindPackageShare("kf_ros"), "config", "fusion.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "params_file", default_value=shipped, description="The node's parameters."
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                description="true: follow /clock. Unset: as params_file says, or else false.",
            ),
            DeclareLaunchArgument(
                "namespace", default_value="", description="Of the node and its topics."
            ),
            DeclareLaunchArgument(
                "remap_tf",
                default_value="false",
                description="true: /tf and /tf_static move into the namespace too, as Nav2's do.",
            ),
            DeclareLaunchArgument(
                "keep_state",
                default_value="true",
                description="false: neither read nor write the state_file of params_file.",
            ),
            OpaqueFunction(function=fusion_node),
        ]
    )
