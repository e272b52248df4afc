"""The node held to a share of one core: its rate, lag, losses and findings, and its recovery.

The simulated car has an IMU at 200 Hz, fixes and wheels. It starts with an unknown heading, and its
wheels report the wrong way for a while. The node is stopped whenever it has used up its share, as
cpulimit does, so its DDS threads are held too.
"""

from __future__ import annotations

import argparse
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bench import live_load
from kf_ros.offline.simulation import Scenario, truth_at
from kf_ros.ros.environment import isolate
from kf_ros.ros.player import ros_node
from kf_ros.ros.process import NodeProcess
from kf_ros.sensors import messages, wire

WHEELS = "/wheel/odom"
FREQUENCY = 50.0  # Hz
HELD, FREE = 45.0, 15.0  # s with the limit, and then without it
FAULT = (25.0, 33.0)  # s since the start
_LOOK = 0.002  # s between looks at the node's CPU time
_CREDIT = 0.02  # s of wall time for which an unused share is kept


class Limit(threading.Thread):
    """Holds a process to `share` of a core, for as long as the context lasts."""

    def __init__(self, node: NodeProcess, share: float) -> None:
        super().__init__(daemon=True)
        self._node, self._share, self._ended = node, share, threading.Event()

    def __enter__(self) -> None:
        self.start()

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        self.join()

    def run(self) -> None:
        """Stop the process while it is in debt."""
        process = self._node.process
        cpu_clock = (~process.pid << 3) | 2  # as clock_getcpuclockid gives it
        used, then, debt = time.clock_gettime(cpu_clock), time.monotonic(), 0.0
        while not self._ended.wait(_LOOK):
            using, now = time.clock_gettime(cpu_clock), time.monotonic()
            debt = max(debt + using - used - self._share * (now - then), -self._share * _CREDIT)
            used, then = using, now
            process.send_signal(signal.SIGSTOP if debt > 0.0 else signal.SIGCONT)
        process.send_signal(signal.SIGCONT)


class Car(live_load.Load):
    """Also notes every finding that the diagnostics show."""

    def __init__(self, node: Any) -> None:
        self.findings: set[str] = set()
        super().__init__(node)

    def begin(self, scenario: Scenario) -> Scenario:
        """With the wheels' fault."""
        scenario = super().begin(scenario)
        self._events = _with_fault(self._events, scenario.start)
        return scenario

    def collect(self) -> None:
        """Take what the node has published."""
        super().collect()
        self.findings |= self.active()

    def active(self) -> set[str]:
        """The codes in the last diagnostics, each after its sensor's name."""
        return {
            f"{sensor} {key.removeprefix('finding.')}".strip()
            for sensor, values in self.status.items()
            for key in values
            if key.startswith("finding.")
        }


def _with_fault(events: Iterable[Any], start: float) -> Iterator[Any]:
    for received, topic, message in events:
        if topic == WHEELS and FAULT[0] < received - start < FAULT[1]:
            yield received, topic, message._replace(linear=(-message.linear[0], 0.0, 0.0))
        else:
            yield received, topic, message


def describe(output: list[tuple[float, Any, bytes]], scenario: Scenario, seconds: float) -> str:
    """Rate, lag and error of some outputs. The lag is the age of each as the next comes."""
    if len(output) < 2:
        return "no output"
    odometry: list[Any] = [wire.decode(messages.ODOMETRY, data) for _, _, data in output]
    stamps = np.array([message.stamp for message in odometry])
    lag = np.array([arrived for arrived, _, _ in output])[1:] - stamps[:-1]
    offsets = [message.position for message in odometry] - truth_at(scenario, stamps).position
    error = np.sqrt(np.mean(offsets[:, 0] ** 2 + offsets[:, 1] ** 2))
    return (
        f"{len(output) / seconds:4.1f} Hz, lag {1e3 * np.median(lag):.0f} ms and at most "
        f"{1e3 * lag.max():.0f} ms, error {error:.2f} m"
    )


def measure(share: float) -> None:
    """Print one run."""
    given = {"frequency": FREQUENCY, "platform": "wheeled", "sensors": "imu gnss wheel"}
    given["datum"] = list(Scenario.datum)
    arguments = [word for name, value in given.items() for word in ("-p", f"{name}:={value}")]
    with NodeProcess(arguments) as process, ros_node("car") as node:
        car = Car(node)
        car.connect()
        scenario = car.begin(Scenario(duration=HELD + FREE + 5, imu_rate=200.0, wheel_rate=20.0))
        print(f"{share:g} of a core")
        with Limit(process, share):
            for third in range(3):
                car.output.clear()
                car.play(HELD / 3)
                span = f"{third * HELD / 3:.0f} to {(third + 1) * HELD / 3:.0f} s"
                print(f"  {span + ':':12}{describe(car.output, scenario, HELD / 3)}")
        car.play(FREE - 3.0)
        car.output.clear()
        car.play(3.0)
        print(f"  {'set free:':12}{describe(car.output, scenario, 3.0)}")
        print(f"  findings: {_listed(car.findings)}; at the end: {_listed(car.active())}")
        for sensor, counts in car.account().items():
            print(f"  {sensor}: {', '.join(f'{n} {name}' for name, n in counts.items())}")


def _listed(codes: set[str]) -> str:
    return ", ".join(sorted(codes)) or "none"


def main() -> None:
    """A fifth of a core, a twentieth, and less than the node can live on."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shares", nargs="*", type=float, default=[0.2, 0.05, 0.02])
    shares = parser.parse_args().shares
    isolate()
    live_load.SENSORS[WHEELS] = ("wheel", messages.ODOMETRY)
    for share in shares:
        measure(share)


if __name__ == "__main__":
    main()
