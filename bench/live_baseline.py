"""An rclpy node with empty callbacks: what the fusion node's CPU is compared with."""

from __future__ import annotations

import sys
from contextlib import suppress


def main() -> None:
    """Spin until Ctrl-C, with a timer of the frequency in the first argument."""
    import rclpy
    from rclpy.executors import ExternalShutdownException
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import Imu, NavSatFix

    rclpy.init()
    node = rclpy.create_node("baseline")
    node.create_subscription(Imu, "imu/data", lambda _: None, qos_profile_sensor_data)
    node.create_subscription(NavSatFix, "gps/fix", lambda _: None, qos_profile_sensor_data)
    node.create_timer(1.0 / float(sys.argv[1]), lambda: None)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
