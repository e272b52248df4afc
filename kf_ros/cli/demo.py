"""`kf_ros demo`: the real node on a simulated drive with an outage."""

from __future__ import annotations

import argparse
from itertools import count
from pathlib import Path

from kf_ros.cli.printing import say, show, show_json
from kf_ros.errors import InputError
from kf_ros.offline.atomic import atomic_output
from kf_ros.offline.demo_plot import Comparison
from kf_ros.offline.progress import progress_bar
from kf_ros.offline.simulation import Scenario
from kf_ros.ros.environment import isolate, require_ros

_DURATION = 100.0  # s
_OUTAGE = (50.0, 15.0)  # s from the start, and s long: it covers braking and a right-angle turn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="PNG", help="the plot (default: a free demo*.png)")
    add("--seed", type=int, default=0, help="seed of the simulated noise (default: %(default)s)")
    add("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    """Drive, print the errors and save the plot."""
    scenario = Scenario(duration=_DURATION, outages=(_OUTAGE,), seed=arguments.seed, truth_rate=0.0)
    path = arguments.output or _free_name()
    if path.suffix.lower() != ".png":
        raise InputError(f"cannot write {path}: the plot is a .png")
    if path.exists():
        raise InputError(f"{path} exists: name another file with -o")
    require_ros()
    isolate()
    from kf_ros.ros.demo import drive

    if not arguments.json:
        say(f"Playing a simulated {_DURATION:g} s drive into fusion_node over DDS...")
    with atomic_output(path) as draft, progress_bar("driving") as progress:
        comparison = Comparison(scenario, *drive(scenario, progress))
        comparison.save(draft)
    figures = comparison.figures()
    if arguments.json:
        show_json({**figures, "plot": str(path)})
        return 0
    show(f"{'Horizontal error':34}{'kf_ros':>9}{'raw GNSS':>11}")
    for label, key in (
        ("RMS, with fixes", "rmse"),
        (f"worst, in {_OUTAGE[1]:g} s without fixes", "outage_error"),
    ):
        show(f"  {label:32}{figures[f'filter_{key}']:7.2f} m{figures[f'gnss_{key}']:9.2f} m")
    show(f"The plot is {path}")
    return 0


def _free_name() -> Path:
    names = (Path(f"demo-{number}.png" if number > 1 else "demo.png") for number in count(1))
    return next(path for path in names if not path.exists())
