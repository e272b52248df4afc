"""`kf_ros import`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kf_ros.cli import options
from kf_ros.cli.printing import Result, printable, say, show, show_json
from kf_ros.errors import InputError
from kf_ros.offline.atomic import atomic_output
from kf_ros.offline.importing import convert
from kf_ros.offline.parameter_file import parameter_file
from kf_ros.settings import load
from kf_ros.settings.files import read_override, read_sections


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's options."""
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="YAML", help="robot_localization's; later ones win")
    add("-o", "--output", required=True, type=Path, metavar="YAML", help="the parameter file")
    add(
        "--node",
        action="append",
        default=[],
        metavar="NAME",
        help="convert only this node, where the files hold several robots; may be repeated",
    )
    add(
        "-p",
        "--param",
        action="append",
        default=[],
        metavar="NAME:=VALUE",
        help="one of our parameters, to write as well",
    )
    options.add_force(parser)
    add("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    """Write our parameters, and list what to check and what is left out."""
    sections: dict[str, dict[str, Any]] = {}
    for path in arguments.files:
        for node, given in read_sections(path, say).items():
            sections.setdefault(node.lstrip("/") if node != "/**" else node, {}).update(given)
    overrides = dict(map(read_override, arguments.param))
    try:
        result = convert(sections, [name.lstrip("/") for name in arguments.node])
        result["parameters"] |= overrides
        unknown = load(result["parameters"]).unknown
    except InputError as error:
        raise InputError(f"{', '.join(map(str, arguments.files))}: {error}") from error
    if complaints := [unknown[name] for name in overrides if name in unknown]:
        raise InputError(complaints[0])

    account = list(_account(result))
    text = "# Written by kf_ros import from robot_localization's parameters.\n"
    text += parameter_file(result["parameters"])
    text += "\n" + "".join(f"# {printable(line)}\n" for line in account)
    with atomic_output(
        arguments.output, inputs=arguments.files, overwrite=arguments.force
    ) as draft:
        draft.write_text(text, "utf-8")
    if arguments.json:
        show_json({"output": str(arguments.output), **result})
    else:
        for line in account:
            show(line)
        say(f"wrote {arguments.output}")
    return 0


def _account(result: Result) -> Iterator[str]:
    yield f"Converted {', '.join(result['nodes'])}. Sensors: {result['parameters']['sensors']}"
    by_reason: dict[str, dict[str, None]] = {}
    for entry in result["left_out"]:
        by_reason.setdefault(entry["reason"], {})[entry["parameter"]] = None
    left_out = [f"{', '.join(names)}: {reason}" for reason, names in by_reason.items()]
    for title, lines in (("To check:", result["notes"]), ("No counterpart:", left_out)):
        if lines:
            yield title
            yield from (f"- {line}" for line in lines)
