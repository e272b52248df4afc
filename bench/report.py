"""The size of `evaluate --report`, and how long it takes to open, for ever longer bags."""

from __future__ import annotations

import tempfile
from pathlib import Path

from bench import browser
from bench.replay import KF_ROS, SHORT, cost

HOUR = 3600  # s
TARGETS = {"size": 15.0, "opening": 3.0}  # MB and s, for an hour
ROUNDS = 5  # of opening; the fastest counts
SENSORS = ("--wheel-rate", 50, "--gnss-velocity-rate", 5, "--outage", 100, 10)
OPTIONS = ("-p", "sensors:=imu gnss gnss_velocity wheel", "-p", "datum:=[47.4,8.5,450.0]")


def main() -> None:
    """Print the figures, of simulated drives with truth and four sensors."""
    with tempfile.TemporaryDirectory() as folder:
        for duration in (SHORT, HOUR, 10 * SHORT):
            bag, report = (Path(folder, f"{duration}.{kind}") for kind in ("mcap", "html"))
            cost(KF_ROS, "simulate", "-o", bag, "--duration", duration, *SENSORS)
            made = cost(KF_ROS, "evaluate", bag, "--truth", "/truth", "--report", report, *OPTIONS)
            print(f"{duration:5d} s simulated, evaluate {made}")
            line = f"  the report has {report.stat().st_size / 1e6:.1f} MB"
            if browser.CHROMIUM:
                seconds = min(browser.seconds_to_open(report) for _ in range(ROUNDS))
                print(f"{line}, and its first screen is drawn in {seconds:.2f} s")
            else:
                print(f"{line}; opening it is skipped, since {browser.MISSING}")
    print(f"at most {TARGETS['size']:g} MB and {TARGETS['opening']:g} s for an hour")


if __name__ == "__main__":
    main()
