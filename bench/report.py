"""The size of `evaluate --report`, and how long it takes to open, for ever longer bags."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

from bench import browser
from bench.replay import KF_ROS, SHORT, cost

HOUR = 3600  # s
TARGETS = {"size": 15.0, "opening": 3.0}  # MB and s, for an hour
ROUNDS = 3  # of opening; the fastest counts
SENSORS = ("--wheel-rate", 50, "--gnss-velocity-rate", 5, "--outage", 100, 10)
OPTIONS = ("-p", "sensors:=imu gnss gnss_velocity wheel", "-p", "datum:=[47.4,8.5,450.0]")


def opening(report: Path) -> tuple[float, float]:
    """Seconds until the plots on screen are drawn: by the clock, and of the page's own CPU."""
    with browser.blank_page() as page:
        start = time.perf_counter()
        browser.open_report(page, report)
        page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        wall = time.perf_counter() - start
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable")
        metrics = session.send("Performance.getMetrics")["metrics"]
        return wall, next(m["value"] for m in metrics if m["name"] == "ProcessTime")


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
                wall, cpu = map(min, zip(*(opening(report) for _ in range(ROUNDS)), strict=True))
                print(f"{line}, and opens in {wall:.2f} s wall, {cpu:.2f} s CPU")
            else:
                print(f"{line}; opening it is skipped, since {browser.MISSING}")
    print(f"at most {TARGETS['size']:g} MB and {TARGETS['opening']:g} s for an hour")


if __name__ == "__main__":
    main()
