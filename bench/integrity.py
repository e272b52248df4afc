"""What finding a culprit costs in the longest tick and in memory, while wheels keep lying."""

from __future__ import annotations

import resource
import time

import numpy as np

from kf_ros.estimator import Estimator, garbage
from kf_ros.offline.simulation import Scenario, simulate
from kf_ros.settings import load

SENSORS = {"/imu/data": "imu", "/gps/fix": "gnss", "/wheel/odom": "wheel"}
RATE = 50.0  # Hz of the ticks
PERIOD, LIE = 60.0, (30.0, 45.0)  # s; in this part of each period the wheels say half the speed
DURATION = 600.0  # s


def main() -> None:
    """Simulated: a car with an IMU at 200 Hz, fixes at 10 Hz and wheels at 50 Hz."""
    scenario = Scenario(
        duration=DURATION, imu_rate=200.0, gnss_rate=10.0, wheel_rate=50.0, truth_rate=0.0
    )
    estimator = Estimator(load({"platform": "wheeled", "sensors": "imu gnss wheel"}))
    garbage.take_over()  # as the node does
    ticks, peaks = [], {}
    for received, topic, message in simulate(scenario):
        elapsed = received - scenario.start
        while len(ticks) / RATE < elapsed:
            before = time.thread_time()
            estimator.tick(scenario.start + len(ticks) / RATE)
            if len(ticks) % RATE == 0:
                garbage.sweep()
            ticks.append(time.thread_time() - before)
        lying = topic == "/wheel/odom" and LIE[0] <= elapsed % PERIOD < LIE[1]
        sent = message._replace(linear=(0.5 * message.linear[0], 0.0, 0.0)) if lying else message
        estimator.receive(SENSORS[topic], sent, received)
        peaks[int(4 * elapsed / (DURATION + 1))] = resource.getrusage(
            resource.RUSAGE_SELF
        ).ru_maxrss
    named = sum(name == "wheel" for name, _, _ in estimator.exclusions)
    median, high, longest = 1e3 * np.percentile(ticks, [50, 99.9, 100])
    print(f"{DURATION / PERIOD:.0f} lies, {named} exclusions of the wheels")
    print(f"CPU of a tick: median {median:.2f} ms, 99.9 % {high:.1f} ms, longest {longest:.1f} ms")
    print("peak RSS by quarter:", ", ".join(f"{peak / 1024:.0f} MB" for peak in peaks.values()))


if __name__ == "__main__":
    main()
