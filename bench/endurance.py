"""Hours of simulated driving with outages, clock jumps and sensor restarts."""

from __future__ import annotations

import argparse
import math
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from kf_ros.estimator import Estimate, Estimator
from kf_ros.offline.simulation import Scenario, simulate, truth_at
from kf_ros.sensors.messages import Message
from kf_ros.settings import load

SENSORS = {"/imu/data": "imu", "/gps/fix": "gnss", "/wheel/odom": "wheel"}
HOUR = 3600.0
OUTPUT_RATE = 10.0  # Hz
CLOCK_JUMPS = (-500.0, 1000.0, -3.0)  # s, in turn, at the half of each hour
SILENCES = {"imu": (1000.0, 3.0), "gnss": (1600.0, 40.0), "wheel": (2800.0, 20.0)}  # start, length
SETTLING = 30.0  # s after a fresh start that the consistency figure leaves out


def clock_offset(elapsed: float) -> float:
    """How far the robot's clock has jumped by now."""
    jumps = int(elapsed / HOUR + 0.5)
    return sum(CLOCK_JUMPS[k % len(CLOCK_JUMPS)] for k in range(jumps))


def events(scenario: Scenario) -> Iterator[tuple[float, float, str, Message]]:
    """True time, the robot's time, sensor and message. Each driver restarts once an hour."""
    for received, topic, message in simulate(scenario):
        elapsed, name = received - scenario.start, SENSORS[topic]
        start, length = SILENCES[name]
        if not start <= elapsed % HOUR < start + length:
            offset = clock_offset(elapsed)
            yield received, received + offset, name, message._replace(stamp=message.stamp + offset)


def consistency(scenario: Scenario, samples: list[tuple[float, Estimate]]) -> str:
    """Horizontal error, and the normalised squared error of pose and of twist (1 is honest)."""
    truth = truth_at(scenario, np.array([t for t, _ in samples]))

    def column(name: str) -> np.ndarray:
        return np.array([getattr(estimate, name) for _, estimate in samples])

    turn = Rotation.from_quat(column("orientation")) * Rotation.from_quat(truth.orientation).inv()
    pose = np.hstack([column("position") - truth.position, turn.as_rotvec()])
    twist = np.hstack(
        [
            column("velocity_base") - truth.velocity_base,
            column("angular_velocity") - truth.angular_velocity,
        ]
    )
    pose_nees, twist_nees = (
        np.mean(error * np.linalg.solve(column(name), error[..., None])[..., 0])
        for error, name in ((pose, "pose_covariance"), (twist, "twist_covariance"))
    )
    rms = math.sqrt(np.mean(pose[:, 0] ** 2 + pose[:, 1] ** 2))
    return f"error {rms:.2f} m RMS, NEES pose {pose_nees:.2f} twist {twist_nees:.2f}"


def rss_megabytes() -> float:
    """Of this process, simulator included."""
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def main(argv: Sequence[str] = ()) -> None:
    """Print one line for each simulated hour."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=8)
    hours = parser.parse_args(argv).hours
    outages = tuple((start, 30.0) for start in np.arange(300.0, hours * HOUR, 600.0).tolist())
    scenario = Scenario(
        duration=hours * HOUR + 1.0,
        outages=outages,
        gnss_latency=0.1,
        wheel_rate=5.0,
        wheel_scale=1.02,
        # The default walks would take the biases beyond any real IMU's within hours.
        gyro_bias_walk=2e-5,
        accel_bias_walk=3e-4,
        truth_rate=0.0,
    )
    given = {"sensors": " ".join(SENSORS.values()), "platform": "wheeled"}
    estimator = Estimator(load(given | {"datum": list(scenario.datum)}))
    sent: Counter[str] = Counter()
    samples: list[tuple[float, Estimate]] = []
    due = settled = scenario.start
    hour, run, outputs, not_finite, began = 1, -1, 0, 0, time.process_time()
    print(f"{hours} simulated hours: IMU 100 Hz, fixes 5 Hz and 0.1 s late, wheels 5 Hz")
    for true_time, now, name, message in events(scenario):
        estimator.receive(name, message, now)
        sent[name] += 1
        if true_time < due:
            continue
        due = true_time + 1.0 / OUTPUT_RATE - 1e-4
        estimate = estimator.tick(now)
        if estimator.run != run:
            run, settled = estimator.run, true_time + SETTLING
        if estimate:
            outputs += 1
            not_finite += not all(np.isfinite(field).all() for field in estimate[1:8])
            if true_time > settled and outputs % 50 == 0:
                samples.append((true_time, estimate))
        if true_time - scenario.start >= hour * HOUR:
            print(f"  hour {hour}: {consistency(scenario, samples)}, RSS {rss_megabytes():.0f} MB")
            hour, samples = hour + 1, []
    estimator.finish()
    seconds = time.process_time() - began
    print(f"  {outputs} outputs, {not_finite} not finite, {run} fresh starts, {seconds:.0f} s CPU")
    for name, channel in estimator.channels.items():
        uncounted = sent[name] - channel.tally.outcomes.total()
        print(
            f"  {name}: {sent[name]} sent, {dict(+channel.tally.outcomes)}, {uncounted} uncounted"
        )


if __name__ == "__main__":
    main(sys.argv[1:])
