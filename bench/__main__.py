"""Every benchmark, each in a process of its own. Name some to run only those."""

from __future__ import annotations

import argparse
import os
import platform
import subprocess
import sys

BENCHMARKS = {
    "kalman_step": "one filter step, beside filterpy",
    "league": "drift in outages on every real recording, beside other filters",
    "replay_accuracy": "how much of that drift smoothing and wheels remove",
    "campaign": "random sensor faults: who is named, and how often the output misleads",
    "sound": "random sound robots, beside their raw fixes or dead reckoning",
    "slipping": "sound robots that skid, push and bump, in a physics engine",
    "prices": "fit the prices of the faults, and report them on other seeds",
    "ablation": "what each feature of the filter wins and loses",
    "written_files": "the file from check -o on every recording, beside the league's parameters",
    "integrity": "CPU and memory on a sound robot, and while culprits are found",
    "replay": "replay's time and memory, beside rosbags alone",
    "report": "the report's size and opening time, up to an hour and a half of data",
    "live": "the node over DDS, beside a node with empty callbacks",
    "small_computer": "the node on a fifth of a core, and on a twentieth",
    "endurance": "8 simulated hours",
    "live_endurance": "10 minutes over DDS at 1000 Hz",
}


def main() -> int:
    """Gives 1 if a benchmark failed."""
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark {unknown.pop()}: choose from {', '.join(BENCHMARKS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"}
    failed = False
    for name in names:
        print(f"\n== {name}: {BENCHMARKS[name]}", flush=True)
        command = [sys.executable, "-m", f"bench.{name}"]
        failed |= bool(subprocess.run(command, env=environment, check=False).returncode)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
