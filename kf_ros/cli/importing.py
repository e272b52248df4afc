"""`kf_ros import`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

from kf_ros.cli import options
from kf_ros.cli.printing import Result, printable, say, show, show_json
from kf_ros.errors import InputError
from kf_ros.offline.atomic import atomic_output
from kf_ros.offline.importing import convert, files
from kf_ros.offline.parameter_file import parameter_file
from kf_ros.settings import load
from kf_ros.settings.files import read_override


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's options."""
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="YAML",
        help="robot_localization's, from ROS 2 or ROS 1; later ones win",
    )
    add("-o", "--output", required=True, type=Path, metavar="YAML", help="the parameter file")
    add(
        "--node",
        action="append",
        default=[],
        metavar="NAME",
        help="convert only this node, where the files hold several robots; may be repeated",
    )
    options.add_param(parser, "one of our parameters, to write as well")
    options.add_force(parser)
    add("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    """Write our parameters, and list what differs, what to check and what is left out."""
    sections = files.read(arguments.files, say)
    overrides = dict(map(read_override, arguments.param))
    try:
        result = convert(sections, [name.lstrip("/") for name in arguments.node])
        result["parameters"] |= overrides
        unknown = load(result["parameters"]).unknown
    except InputError as error:
        raise InputError(f"{', '.join(map(str, arguments.files))}: {error}") from error
    if complaints := [unknown[name] for name in overrides if name in unknown]:
        raise InputError(complaints[0])

    first = list(_listed("The robot will behave differently:", result["differences"]))
    rest = list(_account(result))
    text = "# Written by kf_ros import from robot_localization's parameters.\n" + _comments(first)
    text += parameter_file(result["parameters"]) + "\n" + _comments(rest)
    with atomic_output(
        arguments.output, inputs=arguments.files, overwrite=arguments.force
    ) as draft:
        draft.write_text(text, "utf-8")
    if arguments.json:
        show_json({"output": str(arguments.output), **result})
    else:
        for line in first + rest:
            show(line)
        say(f"wrote {arguments.output}")
    return 0


def _account(result: Result) -> Iterator[str]:
    yield f"Converted {', '.join(result['nodes'])}. Sensors: {result['parameters']['sensors']}"
    by_reason: dict[str, dict[str, None]] = {}
    for entry in result["left_out"]:
        by_reason.setdefault(entry["reason"], {})[entry["parameter"]] = None
    left_out = [f"{', '.join(names)}: {reason}" for reason, names in by_reason.items()]
    yield from _listed("To check:", result["notes"][len(result["differences"]) :])
    yield from _listed("No counterpart:", left_out)


def _listed(title: str, lines: list[str]) -> Iterator[str]:
    if lines:
        yield title
        yield from (f"- {line}" for line in lines)


def _comments(lines: list[str]) -> str:
    return "".join(f"# {printable(line)}\n" for line in lines)
