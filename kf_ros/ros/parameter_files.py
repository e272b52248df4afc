"""Notice a `--params-file` that does nothing, which ROS passes over in silence."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from kf_ros.errors import InputError
from kf_ros.settings.files import Sections, foreign_file, is_meant_for_us, read_sections

_WILDCARDS = {"*": r"/\w+", "**": r"(/\w+)*"}


def ignored_files(arguments: Sequence[str], node: str, given: Collection[str]) -> list[str]:
    """A complaint about each file that gave nothing to the node of this full name.

    Raises `InputError` if robot_localization's file is all that the node has to go by.
    """
    complaints, refusals, configured = [], [], False
    for path, sections in _files(arguments).items():
        # Older releases of rclpy know fewer wildcards, so what has really arrived counts too.
        applying = [
            key
            for key, section in sections.items()
            if _matches(key, node) and not section.keys().isdisjoint(given)
        ]
        configured = configured or any(is_meant_for_us(sections[key]) for key in applying)
        if refusal := foreign_file(path, sections, applying):
            refusals.append(refusal)
        elif sections and not applying:
            complaints.append(
                f"{path} has no effect: it is for {', '.join(sections)}, and this node is {node}. "
                "The key /** applies under any name"
            )
    if refusals and not configured:
        raise InputError(refusals[0])
    return complaints + refusals


def _files(arguments: Sequence[str]) -> dict[Path, Sections]:
    files = {}
    for option, value in pairwise(arguments):
        # A pipe cannot be read twice. ROS has accepted the file, so no fault in it is ours to find.
        if option == "--params-file" and Path(value).is_file():
            with suppress(InputError):
                files[Path(value)] = read_sections(Path(value), lambda _: None)
    return files


def _matches(key: str, node: str) -> bool:
    parts = filter(None, re.split(r"[/.]", key))  # a dot joins nested keys
    pattern = "".join(_WILDCARDS.get(part, f"/{re.escape(part)}") for part in parts)
    return re.fullmatch(pattern, node) is not None
