"""`kf_ros tune`."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

from kf_ros.cli import options
from kf_ros.cli.printing import Result, say, say_findings, show, show_json, show_table
from kf_ros.offline.atomic import atomic_output
from kf_ros.offline.parallel import workers
from kf_ros.offline.parameter_file import parameter_file
from kf_ros.offline.progress import progress_bar
from kf_ros.offline.tuning import DEFAULT_SPAN, tune

_FIGURES = {
    "held_out_log_likelihood": "held out: log likelihood of an innovation",
    "held_out_innovation_over_sigma": "held out: innovation over sigma",
    "held_out_drift_m": "held out: drift in outages, m",
    "drift_m": "all data: drift in outages, m",
    "drift_over_sigma": "all data: drift over sigma",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="YAML",
        help="the parameter file to write",
    )
    add(
        "--span",
        type=options.positive,
        default=DEFAULT_SPAN,
        metavar="S",
        help="seconds to use from the start of each bag (default: %(default)g)",
    )
    options.add_force(parser)
    options.add_bag_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Fit, validate, and write the starting parameters with the changes."""
    given, inputs = dict(options.settings_from(arguments).given), options.inputs_of(arguments)
    bags = [bag.absolute() for bag in arguments.bags]
    with (
        atomic_output(arguments.output, inputs=inputs, overwrite=arguments.force) as draft,
        workers(arguments.jobs, arguments.scheduler) as pool,
        progress_bar("tuning") as progress,
    ):
        result = tune(bags, given, pool, arguments.span, progress)
        changed = ", ".join(result["changes"]) or "nothing"
        # ROS refuses a file without any parameter.
        text = parameter_file(result["parameters"] or {"model": "inertial"})
        draft.write_text(f"# Written by kf_ros tune, which changed {changed}.\n{text}", "utf-8")
    for bag, error in result["failed"].items():
        say(f"kf_ros: {bag} is left out: {error}")
    if arguments.json:
        show_json({"output": str(arguments.output), **result})
    else:
        _show(result)
        say(f"wrote {arguments.output}")
    return 2 if result["failed"] else 0


def _show(result: Result) -> None:
    say_findings(result)
    rows = [[name, *row.values()] for name, row in result["fitted"].items()]
    show_table([["parameter", "start", "fitted", ""], *rows])
    show()
    figures = [
        [label, result["before"][key], result["after"][key]]
        for key, label in _FIGURES.items()
        if math.isfinite(result["before"][key])
    ]
    show_table([["", "before", "after"], *figures])
