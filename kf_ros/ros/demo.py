"""Run the real node on a simulated drive, over DDS."""

from __future__ import annotations

from collections.abc import Callable

from kf_ros.errors import InputError
from kf_ros.offline.simulation import Scenario, simulate
from kf_ros.ros.lockstep import Lockstep
from kf_ros.ros.player import ros_node
from kf_ros.ros.process import NodeProcess
from kf_ros.sensors import messages, wire

_INPUTS = {"/imu/data": messages.IMU, "/gps/fix": messages.FIX}
_OUTPUT = "/odometry/filtered"


def drive(
    scenario: Scenario, progress: Callable[[float], None]
) -> tuple[list[messages.Odometry], list[messages.Fix]]:
    """What the node published, and the fixes that it was given."""
    sent = [event for event in simulate(scenario) if event[1] in _INPUTS]
    given = ["use_sim_time:=true", "platform:=wheeled", f"datum:={list(scenario.datum)}"]
    arguments = [word for pair in given for word in ("-p", pair)]
    with NodeProcess(arguments) as process, ros_node("kf_ros_demo") as node:
        link = Lockstep(node, _INPUTS, {_OUTPUT: messages.ODOMETRY}, process.failure)
        link.start(scenario.start)
        rows = ((topic, received, wire.encode(message)) for received, topic, message in sent)
        link.play(rows, lambda now: progress((now - scenario.start) / scenario.duration))
        link.settle()
    heard = [wire.decode(messages.ODOMETRY, data) for data in link.heard[_OUTPUT]]
    if not heard:
        raise InputError(f"the node published nothing on {_OUTPUT}")
    return (
        [message for message in heard if isinstance(message, messages.Odometry)],
        [message for _, _, message in sent if isinstance(message, messages.Fix)],
    )
