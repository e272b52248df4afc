"""Why each of robot_localization's other parameters has no counterpart."""

from __future__ import annotations

import re

from kf_ros.offline.importing.nodes import INPUT, Account, Node, frame

_REASONS = {
    r".+_queue_size": "each queue holds 4000 messages",
    r".+_rejection_threshold": "every sensor has a gate already: `<name>.gate`, a probability",
    r".+_pose_use_child_frame": "an Odometry's child frame always counts",
    r".+_nodelay": "it has no effect in ROS 2",
    r"(dynamic_)?process_noise_covariance": (
        "the IMU drives the filter, and its noise is measured; `kf_ros tune` fits `inertial.Q.*`"
    ),
    r"initial_estimate_covariance": "the first data gives it",
    r"alpha|kappa|beta": "there are no sigma points",
    r"(use|stamped)_control|control_(config|timeout)|(ac|de)celeration_(limits|gains)": (
        "the IMU measures the acceleration; only your own linear model takes a control input"
    ),
    r"gravitational_acceleration": "gravity follows from the position",
    r"sensor_timeout": "output goes on, and a silent sensor is reported",
    r"transform_timeout": "nothing waits for a transform",
    r"smooth_lagged_data|predict_to_current_time|reset_on_time_jump|print_diagnostics"
    r"|publish_filtered_gps|publish_acceleration|use_local_cartesian": "it is always on",
    r"history_length": "`history` is as long already, or robot_localization did not use it",
    r"permit_corrected_publication": "late data shows in the next output, and no stamp repeats",
    r"debug(_out_file)?": "/diagnostics and `kf_ros check` say what the filter does",
    r"disabled_at_startup": "the filter runs from the start; `toggle` pauses it",
    r"invert_tf": "the robot's frame is always the child",
    r"base_link_frame_output": "the output is for base_link_frame; TF joins the top of its chain",
    r"qos_overrides\..+": "inputs are best effort, which matches any publisher",
    r"broadcast_(utm|cartesian)_transform\w*|cartesian_frame_id": "see `publish_utm_tf`",
    r"magnetic_declination_radians|yaw_offset|use_odometry_yaw": "the track gives the heading",
    r"zero_altitude": "heights are fused; `two_d_mode` publishes them as zero",
    r"frequency|delay": "each fix is fused as it comes",
}


# By the flag that switched it on: what the robot now does instead.
_LOST_SWITCHES = {
    "disabled_at_startup": (
        "the filter publishes from the start, and there is no `enable` service. `toggle` pauses "
        "it, and `reset` begins anew"
    ),
    "use_control": "commands on cmd_vel no longer move the estimate; only the sensors do",
    "invert_tf": "TF has the robot's frame as the child, and no longer as the parent",
}


def say_lost_switches(node: Node, account: Account) -> None:
    """Say what a filter's options did that nothing here does."""
    for key, text in _LOST_SWITCHES.items():
        if node.given.get(key) is True:
            account.differs(text)
    base, output = frame(node, "base_link_frame"), node.given.get("base_link_frame_output")
    if isinstance(output, str) and not f"/{base}".endswith(f"/{output.lstrip('/')}"):
        account.differs(
            f"odometry and TF are for {base}, not {output}; set `base_link_frame` to change that"
        )


def why_not(node: Node, key: str) -> str:
    """For a parameter that the conversion has not read."""
    of_input = INPUT.match(key)
    if of_input and (name := of_input.group()) not in node.given:
        return f"{name} names no topic; if a launch file sets it, write it into the file first"
    if of_input and name in node.unread:
        return "robot_localization stops at the first number that is missing, and never read it"
    if of_input and name in node.left_out:
        return "its input is left out"
    reasons = (reason for pattern, reason in _REASONS.items() if re.fullmatch(pattern, key))
    return next(reasons, "it is not known as a parameter of robot_localization")
