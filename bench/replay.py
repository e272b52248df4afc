"""Time `kf_ros replay` beside only deserialising, and at ten times the length, also smoothed."""

from __future__ import annotations

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

REPOSITORY = Path(__file__).resolve().parent.parent
RECORDINGS = Path(os.environ.get("KF_ROS_RECORDINGS") or REPOSITORY.parent / "shared/recordings")
ROUNDS = 5  # taken in turn; the fastest of each counts
SHORT = 550  # s of simulated data, as long as rtk_drive
TARGETS = {"baseline": 3.0, "length": 11.0, "smoother_mb": 300.0}

DESERIALISE = """
from pathlib import Path
from rosbags.highlevel import AnyReader
with AnyReader([Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""
KF_ROS = """
from kf_ros.cli.main import main
if status := main():
    sys.exit(status)
"""
# Not getrusage: a child's peak there starts at its parent's.
USAGE = """
for file, key in (("status", "VmHWM:"), ("io", "wchar:")):
    print(open(f"/proc/self/{file}").read().split(key)[1].split()[0])
"""


class Cost(NamedTuple):
    """Of a whole process."""

    cpu: float  # s
    wall: float  # s
    peak: float  # MB
    written: float  # bytes

    def __str__(self) -> str:
        return f"{self.cpu:6.2f} s CPU {self.wall:6.2f} s wall {self.peak:4.0f} MB"


def cost(program: str, *arguments: object) -> Cost:
    """Run Python source in a process of its own."""
    command = [sys.executable, "-c", f"import sys{program}{USAGE}", *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled once
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise SystemExit(done.stderr)
    peak, written = map(int, done.stdout.split()[-2:])
    return Cost(sum(after[:2]) - sum(before[:2]), wall, peak / 1024, written)


def against_baseline(output: Path) -> None:
    """On rtk_drive, at 50 rows a second."""
    bag = RECORDINGS / "rtk_drive" / "bag"
    if not bag.is_dir():
        print(f"replay of rtk_drive: skipped, since {bag} is absent (KF_ROS_RECORDINGS)")
        return
    rounds = [
        (cost(DESERIALISE, bag), cost(KF_ROS, "replay", bag, "-o", output, "--force"))
        for _ in range(ROUNDS)
    ]
    baseline, replay = map(min, zip(*rounds, strict=True))
    print(f"rtk_drive, rosbags alone {baseline}")
    print(f"rtk_drive, kf_ros replay {replay}")
    print(f"  {replay.cpu / baseline.cpu:.2f} times the CPU (at most {TARGETS['baseline']:g})")


def simulated(folder: Path) -> dict[int, Path]:
    """A drive, and one ten times as long, by their seconds."""
    bags = {duration: folder / f"{duration}.mcap" for duration in (SHORT, 10 * SHORT)}
    for duration, bag in bags.items():
        cost(KF_ROS, "simulate", "-o", bag, "--duration", duration, "--truth-rate", 0)
    return bags


def against_length(bags: dict[int, Path], output: Path) -> None:
    """Time and memory of the filter."""
    costs = []
    for duration, bag in bags.items():
        # As long in all for each, so that a machine whose speed drifts treats them alike.
        runs = [
            cost(KF_ROS, "replay", bag, "-o", output, "--force")
            for _ in range(10 * SHORT // duration)
        ]
        costs.append(Cost(*map(statistics.mean, zip(*runs, strict=True))))
        print(f"{duration:5d} s simulated, replay {costs[-1]}")
    short, long = costs
    print(
        f"  {long.cpu / short.cpu:.2f} times the CPU (at most {TARGETS['length']:g}), "
        f"{long.peak / short.peak:.2f} times the memory"
    )


def smoother(bags: dict[int, Path], output: Path) -> None:
    """The smoother's memory and temporary files, with the inertial model and with a linear one."""
    linear = ("--params-file", REPOSITORY / "config" / "constant_velocity.yaml")
    for model, options in (("inertial", ()), ("linear", linear)):
        for duration, bag in bags.items():
            run = cost(KF_ROS, "replay", bag, "-o", output, "--force", "--smooth", *options)
            print(
                f"{duration:5d} s simulated, --smooth, {model:8} {run} "
                f"(at most {TARGETS['smoother_mb']:g} MB), "
                f"{(run.written - output.stat().st_size) / 1e9:.2f} GB of temporary files"
            )


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("baseline", "length", "smoother"))
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "trajectory.csv")
        if only in (None, "baseline"):
            against_baseline(output)
        bags = {} if only == "baseline" else simulated(Path(folder))
        if only in (None, "length"):
            against_length(bags, output)
        if only in (None, "smoother"):
            smoother(bags, output)


if __name__ == "__main__":
    main()
