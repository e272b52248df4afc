"""`kf_ros evaluate`."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from kf_ros.cli import options
from kf_ros.cli.options import positive
from kf_ros.cli.printing import Result, say, say_findings, show, show_results, show_table
from kf_ros.errors import InputError
from kf_ros.offline.evaluation import Request, evaluate, verdict
from kf_ros.offline.evaluation.errors import ALIGNMENTS
from kf_ros.offline.evaluation.measure import DEFAULT_OUTAGE
from kf_ros.offline.parallel import over_bags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's options."""
    add = parser.add_argument
    add("--truth", metavar="TOPIC|CSV|TUM", help="where the robot really was")
    add("--compare", action="append", default=[], metavar="TOPIC", help="another estimate")
    add("--align", choices=ALIGNMENTS, default="none", help="fit a shift, or a turn and a shift")
    add(
        "--outage",
        type=positive,
        nargs="?",
        const=DEFAULT_OUTAGE,
        metavar="S",
        help=f"withhold GNSS this long (default: {DEFAULT_OUTAGE:g}, or not at all with --truth)",
    )
    for name, text in (("first", "from the first fix to an outage"), ("period", "between outages")):
        default = getattr(Request, f"outage_{name}")
        text_with_default = f"{text} (default: {default:g})"
        add(f"--outage-{name}", type=positive, default=default, metavar="S", help=text_with_default)
    add("--report", type=Path, metavar="FILE.html", help="write a page with plots")
    add("--plot", type=Path, metavar="FILE.png", help="write a plot of the track and its error")
    add("--export-tum", type=Path, metavar="NAME", help="write NAME.estimate.tum, NAME.truth.tum")
    options.add_force(parser)
    options.add_bag_options(parser)
    limits = parser.add_argument_group("limits", "Exits with 1 if one is not met.")
    for name, text in verdict.LIMITS.items():
        flag = f"--max-{name.replace('_', '-')}"
        limits.add_argument(flag, type=positive, metavar="X", help=text.replace("%", "%%"))


def run(arguments: argparse.Namespace) -> int:
    """Print each bag's figures."""
    given, bags = dict(options.settings_from(arguments).given), arguments.bags
    limits = {n: x for n in verdict.LIMITS if (x := getattr(arguments, f"max_{n}")) is not None}
    if not arguments.truth and limits.keys() & {"rmse", "heading_error"}:
        raise InputError("--max-rmse and --max-heading-error need --truth; --max-drift does not")

    def output(template: Path | None, index: int) -> Path | None:
        return options.for_each_bag(template, bags)[index] if template else None

    def reference(word: str, index: int) -> str:
        if "{bag}" in word:
            return str(output(Path(word), index))
        return str(Path(word).absolute()) if Path(word).is_file() else word

    tasks = [
        partial(
            evaluate,
            bag.absolute(),
            given,
            Request(
                arguments.truth and reference(arguments.truth, index),
                tuple(reference(word, index) for word in arguments.compare),
                arguments.align,
                arguments.outage,
                arguments.outage_first,
                arguments.outage_period,
                limits,
            ),
            report=output(arguments.report, index),
            plot=output(arguments.plot, index),
            tum_prefix=output(arguments.export_tum, index),
            inputs=options.inputs_of(arguments),
            overwrite=arguments.force,
        )
        for index, bag in enumerate(bags)
    ]
    results = over_bags(tasks, arguments.jobs, arguments.scheduler)
    return show_results(bags, results, arguments.json, _show)


def _show(result: Result) -> None:
    say_findings(result)
    for sentence in result["verdict"]:
        show(sentence)
    for table in verdict.tables(result):
        show()
        show_table(table)
    for output in result["outputs"]:
        say(f"wrote {output}")
