"""`kf_ros evaluate`."""

from __future__ import annotations

import argparse
from contextlib import suppress
from functools import partial
from pathlib import Path

from kf_ros.cli import options
from kf_ros.cli.options import positive
from kf_ros.cli.printing import Result, say, say_findings, show, show_results, show_table
from kf_ros.errors import InputError
from kf_ros.offline.evaluation import Request, Truth, evaluate, verdict
from kf_ros.offline.evaluation.errors import ALIGNMENTS
from kf_ros.offline.evaluation.measure import DEFAULT_OUTAGE
from kf_ros.offline.evaluation.references import file_of
from kf_ros.offline.parallel import over_bags

_LARGEST = 1e11  # s or m
_NEED_TRUTH = (
    *("max_rmse", "max_height_error", "max_heading_error"),
    *("truth_time_offset", "truth_lever_arm", "rpe_distance"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add(
        "--truth",
        metavar="TOPIC|FILE",
        help="where the robot really was: a topic, CSV, TUM, RTKLIB, NMEA or GPX",
    )
    add("--truth-time-offset", type=_finite, metavar="S", help="add this to the truth's times")
    add(
        "--truth-lever-arm",
        type=_finite,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="the point that the truth tracks, such as an antenna, in the base frame",
    )
    add(
        "--trust-truth",
        action="store_true",
        help="use the truth as it is, with no check of its clock, axes or units",
    )
    add(
        "--compare",
        action="append",
        default=[],
        metavar="TOPIC",
        help="score this recorded estimate too; may be repeated",
    )
    add(
        "--align",
        choices=ALIGNMENTS,
        default="none",
        help="move the truth onto the estimate first: by a shift, or by a turn and a shift",
    )
    add(
        "--rpe-distance",
        type=positive,
        action="append",
        default=[],
        metavar="M",
        help="length for the relative pose error; may be repeated (default: 1, 10, 100 and 1000)",
    )
    add(
        "--outage",
        type=positive,
        nargs="?",
        const=DEFAULT_OUTAGE,
        metavar="S",
        help=f"withhold GNSS this long (default: {DEFAULT_OUTAGE:g}, or not at all with --truth)",
    )
    for name, text in (
        ("first", "time from the first fix to the first outage"),
        ("period", "time from one outage's start to the next"),
    ):
        default = getattr(Request, f"outage_{name}")
        text_with_default = f"{text} (default: {default:g})"
        add(f"--outage-{name}", type=positive, default=default, metavar="S", help=text_with_default)
    add(
        "--outage-passes",
        type=options.count,
        metavar="N",
        help="shifted sets of outages (default: to cover the bag, or give 100 outages)",
    )
    add("--report", type=Path, metavar="FILE.html", help="write an interactive report")
    add("--plot", type=Path, metavar="FILE.png", help="write a plot of the track and its error")
    add("--export-tum", type=Path, metavar="NAME", help="write NAME.estimate.tum, NAME.truth.tum")
    options.add_force(parser)
    options.add_bag_options(parser)
    limits = parser.add_argument_group("limits", "The exit status is 1 if one is not met.")
    for name, text in verdict.LIMITS.items():
        flag = f"--max-{name.replace('_', '-')}"
        limits.add_argument(flag, type=positive, metavar="X", help=text.replace("%", "%%"))


def run(arguments: argparse.Namespace) -> int:
    """Print each bag's figures."""
    given, bags = dict(options.settings_from(arguments).given), arguments.bags
    limits = {n: x for n in verdict.LIMITS if (x := getattr(arguments, f"max_{n}")) is not None}
    for name in _NEED_TRUTH:
        if not arguments.truth and getattr(arguments, name) not in (None, []):
            instead = "; --max-drift does not" if name.startswith("max") else ""
            raise InputError(f"--{name.replace('_', '-')} needs --truth{instead}")

    def output(template: Path | None, index: int) -> Path | None:
        return options.for_each_bag(template, bags)[index] if template else None

    def reference(word: str, index: int) -> str:
        if "{bag}" in word:
            return str(output(Path(word), index))
        found = file_of(word)
        return str(Path(word).absolute()) if found and found[0].is_file() else word

    def truth(index: int) -> Truth:
        lever_arm = tuple(arguments.truth_lever_arm or Truth.lever_arm)
        source = reference(arguments.truth, index)
        return Truth(source, arguments.truth_time_offset, lever_arm, arguments.trust_truth)

    tasks = [
        partial(
            evaluate,
            bag.absolute(),
            given,
            Request(
                truth(index) if arguments.truth else None,
                tuple(reference(word, index) for word in arguments.compare),
                arguments.align,
                tuple(arguments.rpe_distance),
                arguments.outage,
                arguments.outage_first,
                arguments.outage_period,
                arguments.outage_passes,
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


def _finite(word: str) -> float:
    with suppress(ValueError):
        if abs(float(word)) < _LARGEST:
            return float(word)
    raise argparse.ArgumentTypeError(f"expected a number, got {word!r}")


def _show(result: Result) -> None:
    say_findings(result)
    for sentence in result["verdict"]:
        show(sentence)
    for table in verdict.tables(result):
        show()
        show_table(table)
    for output in result["outputs"]:
        say(f"wrote {output}")
