"""A parameter file as real rclpy reads it."""

import array

import pytest


def read_by_ros(path):
    rclpy = pytest.importorskip("rclpy")
    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(path)], context=context)
    try:
        node = rclpy.create_node(
            "fusion", context=context, automatically_declare_parameters_from_overrides=True
        )
        found = {name: p.value for name, p in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
    finally:
        rclpy.shutdown(context=context)
    for name in ("use_sim_time", "start_type_description_service"):
        found.pop(name, None)
    return {name: list(v) if isinstance(v, array.array) else v for name, v in found.items()}
