"""The options that the commands on bags share."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import Any

from kf_ros.cli.printing import say
from kf_ros.errors import InputError
from kf_ros.settings import Settings, load
from kf_ros.settings.files import read_override, read_parameters


def add_bag_options(parser: argparse.ArgumentParser, other_inputs: str = "") -> None:
    """Declare the bags, the parameters, `--json`, and where the work runs."""
    add = parser.add_argument
    kinds = f"rosbag2 folder, .mcap, .db3 or .bag{other_inputs}"
    add("bags", nargs="+", type=Path, metavar="BAG", help=kinds)
    add(
        "--params-file",
        action="append",
        default=[],
        type=Path,
        metavar="YAML",
        help="the node's parameter file; may be repeated, and later files override earlier ones",
    )
    add_param(parser, "set one parameter; overrides the files")
    add("--json", action="store_true", help="print the result as JSON")
    add("-j", "--jobs", type=count, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="work on this Dask cluster instead")


def add_param(parser: argparse.ArgumentParser, meaning: str) -> None:
    """Declare `-p`, which may be repeated."""
    parser.add_argument(
        "-p", "--param", action="append", default=[], metavar="NAME:=VALUE", help=meaning
    )


def add_force(parser: argparse.ArgumentParser) -> None:
    """Declare `--force`."""
    parser.add_argument("--force", action="store_true", help="replace an output that exists")


def settings_from(arguments: argparse.Namespace) -> Settings:
    """The checked parameters. A file may serve other nodes too, so its unknown names only warn."""
    given: dict[str, Any] = {}
    for path in arguments.params_file:
        given |= read_parameters(path, say)
    overrides = dict(map(read_override, arguments.param))
    settings = load(given | overrides)
    for name in overrides:
        if name in settings.unknown:
            raise InputError(settings.unknown[name])
    for complaint in settings.unknown.values():
        say(f"warning: {complaint}")
    return settings


def inputs_of(arguments: argparse.Namespace) -> list[Path]:
    """The files that no output may replace."""
    return [path.absolute() for path in (*arguments.bags, *arguments.params_file)]


def for_each_bag(template: Path, bags: list[Path]) -> list[Path]:
    """One path for each bag, with `{bag}` replaced by a name that tells it from the others."""
    if len(bags) > 1 and "{bag}" not in str(template):
        raise InputError(f"with several bags, put {{bag}} in {template} to stand for each name")
    places = [bag.resolve() for bag in bags]
    places = [place.parent if place.name == "metadata.yaml" else place for place in places]
    parts = [(*p.parts[1:-1], p.name if p.is_dir() else p.stem) for p in places]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["_".join(part[-depth:]) for part in parts]
        if len(set(names)) == len(names):
            return [Path(str(template).replace("{bag}", name)).absolute() for name in names]
    raise InputError("two of the bags have the same name, so their outputs would too")


def count(word: str) -> int:
    """An argument that is a whole number above zero."""
    if not word.isdecimal() or not int(word):
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, got {word!r}")
    return int(word)


def positive(word: str) -> float:
    """An argument that is a finite number above zero."""
    try:
        if 0.0 < float(word) < math.inf:
            return float(word)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number above 0, got {word!r}")
