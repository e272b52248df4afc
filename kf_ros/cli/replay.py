"""`kf_ros replay`."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from kf_ros.cli import options
from kf_ros.cli.printing import Result, say, say_findings, show_results
from kf_ros.offline.outputs import export
from kf_ros.offline.parallel import over_bags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument(
        "-o",
        "--output",
        action="append",
        required=True,
        type=Path,
        metavar="OUT",
        help=".csv, .tum, .geojson, .mcap, .db3, or no extension for a bag folder; may be repeated",
    )
    parser.add_argument(
        "--smooth", action="store_true", help="run a smoother, so that each row uses later data too"
    )
    options.add_force(parser)
    options.add_bag_options(parser, ", or measurements as .csv")


def run(arguments: argparse.Namespace) -> int:
    """Write each bag's trajectory."""
    given = dict(options.settings_from(arguments).given)
    outputs = [options.for_each_bag(output, arguments.bags) for output in arguments.output]
    tasks = [
        partial(
            export,
            bag.absolute(),
            given,
            paths,
            smooth=arguments.smooth,
            inputs=options.inputs_of(arguments),
            overwrite=arguments.force,
        )
        for bag, *paths in zip(arguments.bags, *outputs, strict=True)
    ]
    results = over_bags(tasks, arguments.jobs, arguments.scheduler)
    return show_results(arguments.bags, results, arguments.json, _show, heading=say)


def _show(result: Result) -> None:
    say_findings(result)
    for name, sensor in result["sensors"].items():
        if sensor["received"]:
            rest = "".join(f", {n} {why}" for why, n in sensor["rejected"].items())
            counts = f"{sensor['received']} messages, {sensor['accepted']} accepted{rest}"
            say(f"{name} ({sensor['topic']}): {counts}")
    report = result["calibration"]
    if "steady_state_share" in report:
        say(f"steady_state: {report['steady_state_share']:.1%} of the steps took a constant gain")
        reasons = {k.partition("/")[2]: v for k, v in report.items() if k.startswith("full_share/")}
        for reason in sorted(reasons, key=lambda reason: -reasons[reason]):
            say(f"  {reasons[reason]:.1%} did not: {reason}")
    say(f"{result['conclusion']} Drift was not measured: check and evaluate do that.")
    say(f"wrote {result['rows']} rows to {', '.join(result['outputs'])}")
