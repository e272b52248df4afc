"""A long live run at 1000 Hz, with parameter changes, publishers that restart, and one stall."""

from __future__ import annotations

import argparse
import itertools
import math
import signal
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from kf_ros.ros.environment import isolate
from kf_ros.ros.process import NodeProcess

if TYPE_CHECKING:
    from bench.live_load import Load
    from kf_ros.offline.simulation import Scenario

ROUND = 10.0  # s; each has one change of parameters and one restart
STALL, DOWNTIME = 2.0, 0.5  # s
CHANGES = (
    {"frequency": 50.0, "gnss.gate": 0.99999},
    {"frequency": 100.0, "gnss.R": "2 2 5"},
    {"publish_map_tf": False, "inertial.standstill": False},
    {"publish_map_tf": True, "inertial.standstill": True, "gnss.gate": 0.9999},
)


def change(source: Any, client: Any, load: Load, values: dict[str, Any]) -> bool:
    """Set parameters while the data flows. True if the node took them."""
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.parameter import Parameter

    parameters = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
    future = client.call_async(client.srv_type.Request(parameters=parameters))
    executor = SingleThreadedExecutor(context=source.context)
    executor.add_node(source)
    load.play(5.0, until=lambda: executor.spin_once(timeout_sec=0.0) or future.done())
    executor.shutdown()
    return bool(future.done() and future.result().result.successful)


def inspect(load: Load, scenario: Scenario) -> tuple[int, int, float]:
    """Of the output since the last call: its count, the unsound ones, and the sum of NEES."""
    import numpy as np

    from kf_ros.offline.simulation import truth_at
    from kf_ros.sensors import messages, wire

    output: list[Any] = [wire.decode(messages.ODOMETRY, data) for _, _, data in load.output]
    load.output.clear()
    sound = [m for m in output if math.isfinite(sum(map(sum, m[3:])))]
    if not sound:
        return len(output), len(output), 0.0
    P = np.array([m.pose_covariance for m in sound]).reshape(-1, 6, 6)
    unsound = len(output) - len(sound) + int((np.linalg.eigvalsh(P)[:, 0] <= 0.0).sum())
    error = [m.position for m in sound] - truth_at(scenario, [m.stamp for m in sound]).position
    nees = (error * np.linalg.solve(P[:, :3, :3], error[..., None])[..., 0]).sum() / 3.0
    return len(output), unsound, float(nees)


def main(argv: Sequence[str] = ()) -> None:
    """Run, and print what became of the memory, the output and every message."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600.0, help="length of the run")
    seconds = parser.parse_args(argv).seconds
    isolate()
    from rcl_interfaces.srv import SetParametersAtomically

    from bench.live_load import SENSORS, Load, rss_megabytes
    from kf_ros.offline.simulation import Scenario
    from kf_ros.ros.player import ros_node

    rounds, taken, rss, results = max(round(seconds / ROUND), 2), 0, [], []
    arguments = ["-p", "frequency:=100", "-p", f"datum:={list(Scenario.datum)}"]
    with NodeProcess(arguments) as node, ros_node("load") as source:
        client = source.create_client(SetParametersAtomically, "/fusion/set_parameters_atomically")
        load = Load(source)
        load.connect()
        scenario = load.begin(Scenario(duration=2.0 * rounds * ROUND, imu_rate=1000.0))
        for number, topic, values in zip(
            range(rounds), itertools.cycle(SENSORS), itertools.cycle(CHANGES)
        ):
            load.play(ROUND / 2)
            taken += change(source, client, load, values)
            load.restart(topic)
            load.play(DOWNTIME, mute=topic)
            load.play(ROUND / 2 - DOWNTIME)
            if number == rounds // 2 - 1:
                node.process.send_signal(signal.SIGSTOP)
                load.play(STALL)
                node.process.send_signal(signal.SIGCONT)
            rss.append(rss_megabytes(node))
            results.append(inspect(load, scenario))
        counts, log = load.account(), node.output()
        code = node.stop()
    outputs, unsound, nees = map(sum, zip(*results, strict=True))
    quarters = ", ".join(f"{rss[(rounds - 1) * quarter // 4]:.1f}" for quarter in range(5))
    print(f"{rounds * ROUND:g} s of simulated sensors over DDS, IMU 1000 Hz, one {STALL:g} s stall")
    print(f"  parameter changes taken: {taken} of {rounds}; publisher restarts: {rounds}")
    print(f"  RSS at the start and after each quarter: {quarters} MB")
    print(f"  outputs: {outputs}, not finite or not positive definite: {unsound}")
    print(f"  position NEES per axis: {nees / outputs:.2f} (1 is consistent)")
    for sensor, outcomes in counts.items():
        print(f"  {sensor}: {dict(outcomes)}")
    print(f"  said what the stall lost: {'messages were lost' in log}")
    print(f"  filter restarts: {load.status['']['restarts']}; exit code: {code}")


if __name__ == "__main__":
    main(sys.argv[1:])
