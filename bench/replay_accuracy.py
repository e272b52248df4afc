"""Drift in outages on real recordings, and how much of it smoothing and wheels remove."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from bench.replay import RECORDINGS
from kf_ros.estimator import Estimator
from kf_ros.offline import outages, replay, table
from kf_ros.offline.bags import Bag
from kf_ros.offline.sources import Sources
from kf_ros.offline.trace import record
from kf_ros.settings import load

SCORER = RECORDINGS.parent / "score_outages.py"
# Recording, platform, target, and the best that robot_localization 3.6.0 reached, all in metres
# and with the first outage after 30 s. robot_localization is not run here.
CASES = (
    ("rtk_drive", "wheeled", 1.8, 19.7),
    ("rtk_drive", "generic", 3.2, 19.7),
    ("comma2k19_highway", "wheeled", 2.5, 13.8),
    ("x8_fixedwing", "generic", 12.0, 45.4),
)
FIRSTS = (30, 45)  # s to the first outage
SMOOTHING_TARGET = 5.0
HUSKY_MOUNTING = ("-p", "imu.mount_xyz:=0 -0.3 0.52", "-p", "imu.mount_rpy:=1.5708 0 -1.5708")


def scores() -> None:
    """By the scorer that comes with the recordings, which shares no code with kf_ros."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    columns = "".join(f"  first {first} s (over sigma)" for first in FIRSTS)
    print(f"{'RMS drift, m':28}{columns}  target  robot_localization (recorded)")
    for name, platform, target, rival in CASES:
        line = f"{name + ' ' + platform:28}"
        for first in FIRSTS:
            command = [sys.executable, str(SCORER), str(RECORDINGS / name / "bag")]
            command += ["--first", str(first), "--", "-p", f"platform:={platform}"]
            done = subprocess.run(
                command,
                capture_output=True,
                text=True,
                env=os.environ | {"PATH": path},
                check=False,
            )
            if done.returncode:
                raise SystemExit(done.stderr)
            score = json.loads(done.stdout)
            line += f"{score['outage_rms_m']:12.2f}{score['error_over_sigma']:13.2f}"
        print(f"{line}{target:8.1f}{rival:20.1f}", flush=True)


def smoothing_gain() -> None:
    """The worst distance from any withheld fix of rtk_drive."""
    settings = load()
    with Bag(RECORDINGS / "rtk_drive" / "bag") as bag:
        events = list(Sources(bag, settings).events())
    trace = record(settings, events, 2.0)
    fixes = outages.fixes_of(trace)
    assert fixes
    windows = outages.windows(trace, fixes, 10.0, 30.0, 60.0)
    since = np.subtract.outer(fixes.t, windows.starts)
    inside = ((since >= 0.0) & (since < windows.length - 0.1)).any(axis=1)
    worst = []
    for estimate in (replay.filtered, replay.smoothed):
        estimator = Estimator(settings, smoothing=estimate is replay.smoothed)
        pieces = estimate(estimator, outages.withheld(events, settings, windows), 50.0)
        rows = np.vstack([table.tabulate(piece.estimates) for piece in pieces])
        position = table.interpolate(fixes.t[inside], rows[:, table.T], rows[:, table.POSITION])
        worst.append(np.hypot(*(position[:, :2] - fixes.position[inside]).T).max())
    print(
        f"rtk_drive, worst in an outage: filtered {worst[0]:.2f} m, smoothed {worst[1]:.2f} m,"
        f" {worst[0] / worst[1]:.1f} times less (at least {SMOOTHING_TARGET:g})"
    )


def wheels_gain() -> None:
    """On the Husky, with nothing but its mounting configured."""
    command = [sys.executable, "-m", "kf_ros.cli.main", "evaluate", "--json", "--outage", "30"]
    command += [str(RECORDINGS / "husky_parking_ros1" / "test1.bag"), *HUSKY_MOUNTING]
    for platform in ("generic", "wheeled"):
        line = f"husky_parking_ros1 {platform}, 30 s outages:"
        for sensors in ("imu gnss", "imu gnss wheel"):
            options = ["-p", f"platform:={platform}", "-p", f"sensors:={sensors}"]
            done = subprocess.run(command + options, capture_output=True, text=True, check=True)
            drift = json.loads(done.stdout)["outages"]
            line += f"  {sensors} {drift['rms_m']:.1f} m ({drift['error_over_sigma']:.2f})"
        print(line, flush=True)


def main() -> None:
    """Print the figures."""
    if not RECORDINGS.is_dir():
        print(f"accuracy: skipped, since {RECORDINGS} is absent (KF_ROS_RECORDINGS)")
        return
    if SCORER.is_file():
        scores()
    else:
        print(f"drift in outages: skipped, since {SCORER} is absent")
    smoothing_gain()
    wheels_gain()


if __name__ == "__main__":
    main()
