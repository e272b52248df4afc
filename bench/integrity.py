"""What integrity costs: on a sound robot, in the worst second of a fault, and in memory.

Simulated: a car with an IMU at 200 Hz, fixes at 10 Hz and wheels at 50 Hz, and ticks at 50 Hz. Each
figure is CPU time for the messages and the ticks. Each second counts with the least of its rounds,
which takes out the machine's own noise. With `--beside`, another checkout runs in turn.
"""

from __future__ import annotations

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from kf_ros.estimator import Estimator, garbage
from kf_ros.offline.simulation import Scenario, simulate
from kf_ros.settings import load

SENSORS = {"/imu/data": "imu", "/gps/fix": "gnss", "/wheel/odom": "wheel"}
RATE = 50.0  # Hz of the ticks
PERIOD, LIE = 60.0, (30.0, 45.0)  # s; the fault is in this part of each period
_SETTLED = 25  # s, after which the heading is known

Change = Callable[[Any], Any]
FAULTS: dict[str, tuple[str, Change]] = {
    "sound": ("", lambda m: m),
    "wheels at half speed": ("wheel", lambda m: m._replace(linear=(0.5 * m.linear[0], 0.0, 0.0))),
    "fixes 30 m off": ("gnss", lambda m: m._replace(latitude=m.latitude + 2.7e-4)),
    "gyro 0.1 rad/s off": (
        "imu",
        lambda m: m._replace(
            angular_velocity=(*m.angular_velocity[:2], m.angular_velocity[2] + 0.1)
        ),
    ),
}


def measure(fault: str, duration: float) -> dict[str, Any]:
    """The CPU of each second and of each tick, and the peak memory after each quarter."""
    scenario = Scenario(
        duration=duration, imu_rate=200.0, gnss_rate=10.0, wheel_rate=50.0, truth_rate=0.0
    )
    estimator = Estimator(load({"platform": "wheeled", "sensors": "imu gnss wheel"}))
    garbage.take_over()  # as the node does
    (culprit, change), ticks, peaks = FAULTS[fault], [], {}
    seconds = [0.0] * (int(duration) + 2)
    for received, topic, message in simulate(scenario):
        elapsed, name = received - scenario.start, SENSORS[topic]
        sent = (
            change(message) if name == culprit and LIE[0] <= elapsed % PERIOD < LIE[1] else message
        )
        start = time.thread_time()
        while len(ticks) / RATE < elapsed:
            before = time.thread_time()
            estimator.tick(scenario.start + len(ticks) / RATE)
            if len(ticks) % RATE == 0:
                garbage.sweep()
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
                peaks[int(4 * elapsed / (duration + 1))] = peak
            ticks.append(time.thread_time() - before)
        estimator.receive(name, sent, received)
        seconds[int(elapsed)] += time.thread_time() - start
    return {"seconds": seconds[_SETTLED : int(duration)], "ticks": ticks, "MB": [*peaks.values()]}


def _measured_in(checkout: Path, fault: str, duration: float) -> dict[str, Any]:
    command = [sys.executable, __file__, "--measure", fault, "--duration", str(duration)]
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(
        subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    )


def main() -> None:
    """Prints a row for each fault and checkout."""
    parser = argparse.ArgumentParser("python -m bench.integrity", description=__doc__)
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="such as a release's")
    parser.add_argument("--duration", type=float, default=240.0, help="s")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=FAULTS, default=list(FAULTS), metavar="FAULT")
    parser.add_argument("--measure", choices=FAULTS, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        print(json.dumps(measure(given.measure, given.duration)))
        return
    checkouts = {"this": Path(__file__).resolve().parents[1], "beside": given.beside}
    columns = ("mean second", "median", "worst", "worst/median", "longest tick")
    print(f"{'ms':29}" + "".join(f"{column:>14}" for column in columns) + "  peak MB by quarter")
    for fault in given.only:
        runs: dict[str, list[dict[str, Any]]] = {
            name: [] for name, path in checkouts.items() if path
        }
        for name in [*runs] * given.rounds:
            runs[name].append(_measured_in(checkouts[name], fault, given.duration))
        for name, rounds in runs.items():
            seconds, ticks = (
                1e3 * np.min([r[key] for r in rounds], 0) for key in ("seconds", "ticks")
            )
            median, worst = np.median(seconds), seconds.max()
            values = seconds.mean(), median, worst, worst / median, ticks.max()
            cells = "".join(f"{value:14.1f}" for value in values)
            memory = " ".join(f"{peak:.0f}" for peak in rounds[0]["MB"])
            print(f"{fault:22}{name:7}{cells}  {memory}", flush=True)


if __name__ == "__main__":
    main()
