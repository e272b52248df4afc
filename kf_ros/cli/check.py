"""`kf_ros check`."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from kf_ros.cli import options
from kf_ros.cli.printing import Result, show, show_results, show_table
from kf_ros.offline.check import DEFAULT_SPAN, check, configure
from kf_ros.offline.parallel import over_bags
from kf_ros.offline.parameter_file import parameter_file

_COLUMNS = {
    "topic": "topic",
    "type": "type",
    "messages": "messages",
    "sensor": "sensor",
    "rate_hz": "Hz",
    "gaps": "gaps",
    "longest_interval_s": "longest s",
    "stamp_age_s": "stamp age s",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="YAML",
        help="find the sensors, try each choice by replay, and write the best parameter file",
    )
    parser.add_argument(
        "--span",
        type=options.positive,
        default=DEFAULT_SPAN,
        metavar="S",
        help="measure drift on at most this many seconds of the bag (default: %(default)g)",
    )
    options.add_force(parser)
    options.add_bag_options(parser)
    parser.epilog = (
        "The exit status is 1 if a fault is found; with -o, only if the file does not mend it."
    )


def run(arguments: argparse.Namespace) -> int:
    """Print each bag's topics and findings."""
    given = dict(options.settings_from(arguments).given)
    spare_core = len(arguments.bags) == 1 and arguments.jobs != 1
    common = {"span": arguments.span, "spare_core": spare_core}
    tasks = [partial(check, bag.absolute(), given, **common) for bag in arguments.bags]
    if arguments.output:
        inputs = options.inputs_of(arguments)
        write = partial(configure, inputs=inputs, overwrite=arguments.force, **common)
        outputs = options.for_each_bag(arguments.output, arguments.bags)
        pairs = zip(arguments.bags, outputs, strict=True)
        tasks = [partial(write, bag.absolute(), given, output) for bag, output in pairs]
    results = over_bags(tasks, arguments.jobs, arguments.scheduler)
    return show_results(arguments.bags, results, arguments.json, _show)


def _show(result: Result) -> None:
    topics = [topic | {"type": topic["type"].rpartition("/")[2]} for topic in result["topics"]]
    show_table([list(_COLUMNS.values()), *([t.get(key) for key in _COLUMNS] for t in topics)])
    show()
    for note in result["notes"]:
        if f"{note}." not in result["verdict"]:
            show(note)
    calibration = result["calibration"]
    for name, sensor in result["sensors"].items():
        rest = "".join(f", {count} {why}" for why, count in sensor["rejected"].items())
        if f"{name}.delay_sigma" in calibration:
            delay, sigma = calibration[f"{name}.delay"], calibration[f"{name}.delay_sigma"]
            rest += f"; stamped {delay:.2f} ± {sigma:.2f} s late"
        show(f"{name}: {sensor['accepted']} accepted{rest}")
    for finding in result["findings"]:
        show()
        first, last = (f"{finding[key]:.0f}" for key in ("first_s", "last_s"))
        when = f"at {first} s" if first == last else f"from {first} to {last} s"
        show(f"{finding['level'].upper()} {finding['text']} (seen {when})")
        if finding["remedy"]:
            for line in parameter_file(finding["remedy"]).splitlines():
                show(line)
    show()
    *sentences, conclusion = result["verdict"]
    if "output" in result:
        for line in parameter_file(result["parameters"], result["reasons"]).splitlines():
            show(line)
        show()
    for sentence in sentences:
        show(sentence)
    if "output" in result:
        show(f"Wrote {result['output']}. With it: {conclusion.lower()}")
        if result["faults"]:
            show("The file does not mend what is marked FAULT above.")
    else:
        show(conclusion)
        if result["faults"] > 1:
            show("One fault can cause others: mend the first and check again, or use -o.")
