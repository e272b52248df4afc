"""robot_localization's parameter files, in the form of ROS 2 or of ROS 1."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kf_ros.offline.importing.nodes import has_inputs, is_navsat
from kf_ros.settings.files import Sections, Warn, read_ros1, read_sections

_STATES = 15  # in a `_config`


def read(paths: Sequence[Path], warn: Warn) -> Sections:
    """Each node's parameters by its name; later files win. Raises `InputError`.

    A launch file of ROS 1 loads top-level parameters into a node that the file does not name. They
    go by the file's name, or amend those before them if they describe no node by themselves.
    """
    sections: Sections = {}
    unnamed = ""  # the last section of top-level parameters
    for path in paths:
        flat = read_ros1(path, warn)
        for node, given in (read_sections(path, warn) if flat is None else _ros1(flat)).items():
            name = node if node == "/**" else node.lstrip("/")
            if not name:
                if not unnamed or _is_another_node(given, sections[unnamed]):
                    unnamed = str(path) if path.stem in sections else path.stem
                name = unnamed
            sections.setdefault(name, {}).update(given)
    return sections


def _ros1(flat: dict[str, Any]) -> Sections:
    sections: Sections = {}
    for key, value in flat.items():
        *node, name = (part for part in key.replace(".", "/").split("/") if part != "<<")
        if name.endswith("_config") and isinstance(value, list):
            value.extend([False] * (_STATES - len(value)))  # as ROS 1's filter pads a short one
        sections.setdefault("/".join(node), {})[name] = value
    return sections


def _is_another_node(given: dict[str, Any], before: dict[str, Any]) -> bool:
    if is_navsat(given) or is_navsat(before):
        return has_inputs(given) or has_inputs(before)
    return has_inputs(given) and "world_frame" in given
