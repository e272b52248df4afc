"""`kf_ros check`."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from kf_ros.cli import options
from kf_ros.cli.printing import Result, show, show_results, show_table
from kf_ros.offline.check import check, configure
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
    """The command's options."""
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="YAML",
        help="find the sensors, apply every remedy, and write the robot's parameter file",
    )
    options.add_force(parser)
    options.add_bag_options(parser)
    parser.epilog = "Exits with 1 if it finds a fault, or with -o if one is left."


def run(arguments: argparse.Namespace) -> int:
    """Print each bag's topics and findings."""
    given = dict(options.settings_from(arguments).given)
    tasks = [partial(check, bag.absolute(), given) for bag in arguments.bags]
    if arguments.output:
        write = partial(configure, inputs=options.inputs_of(arguments), overwrite=arguments.force)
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
    faults, warnings, duration = result["faults"], result["warnings"], result["duration_s"]
    verdict = f"{faults or 'No'} fault{'s' * (faults > 1)}"
    verdict += f" and {warnings or 'no'} warning{'s' * (warnings > 1)} in {duration:.0f} s"
    if "output" in result:
        for line in parameter_file(result["parameters"], result["reasons"]).splitlines():
            show(line)
        show()
        show(f"Wrote {result['output']}. With it: {verdict[0].lower()}{verdict[1:]}.")
        if faults:
            show("No parameter that was tried mends what is marked FAULT above.")
    else:
        show(f"{verdict}.")
        if faults > 1:
            show("One can cause others, so mend the first and check again, or let -o do that.")
