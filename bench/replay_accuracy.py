"""How much of the drift in outages smoothing and wheels remove, on real recordings."""

from __future__ import annotations

import json
import subprocess
import sys

import numpy as np

from bench import recordings
from kf_ros.estimator import Estimator
from kf_ros.offline import outages, replay, table
from kf_ros.offline.trace import record
from kf_ros.settings import load

SMOOTHING_TARGET = 5.0


def smoothing_gain() -> None:
    """The worst distance from any withheld fix of rtk_drive."""
    settings, events = load(), recordings.read("rtk_drive")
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
    command.append(str(recordings.RECORDINGS / recordings.CATALOGUE["husky"].path))
    for platform in ("generic", "wheeled"):
        line = f"husky {platform}, 30 s outages:"
        for aids in ((), ("wheel",)):
            given = recordings.parameters("husky", platform, aids)
            options = [f"-p{name}:={value}" for name, value in given.items()]
            done = subprocess.run(command + options, capture_output=True, text=True, check=True)
            drift = json.loads(done.stdout)["outages"]
            line += f"  {given['sensors']} {drift['rms_m']:.1f} m ({drift['error_over_sigma']:.2f})"
        print(line, flush=True)


def main() -> None:
    """Print the figures."""
    if not recordings.RECORDINGS.is_dir():
        print(f"accuracy: {recordings.ABSENT}")
        return
    smoothing_gain()
    wheels_gain()


if __name__ == "__main__":
    main()
