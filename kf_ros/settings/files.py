"""Read parameter files and `name:=value` pairs the way ROS does."""

from __future__ import annotations

import codecs
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from kf_ros.errors import InputError
from kf_ros.settings.parameter import rows
from kf_ros.settings.table import Settings

_NODE_NAME = "fusion"
_SECTION = "ros__parameters"
_MAX_DEPTH = 16  # of nested keys; also ends an alias that contains itself
_MAX_PARAMETERS = 10_000

# ROS's own scalar rules. PyYAML's differ: it reads 1e-3 as text, and y as text.
_BOOLEANS = {
    spelling: value
    for value, words in ((True, "y yes true on"), (False, "n no false off"))
    for word in words.split()
    for spelling in (word, word.upper(), word.title())
}
_FLOAT = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.?(inf|nan))", re.IGNORECASE | re.ASCII)
_INTEGERS = (
    (re.compile(r"[-+]?0[xX][0-9a-fA-F]{1,16}"), 16),
    (re.compile(r"[-+]?0[0-7]{0,21}"), 8),
    (re.compile(r"[-+]?[1-9][0-9]{0,18}"), 10),
)

# What only robot_localization takes: a filter's inputs and noise, and navsat_transform's own.
_FOREIGN = re.compile(
    r"(odom|imu|pose|twist)\d+(_config)?|(process_noise|initial_estimate)_covariance"
    r"|magnetic_declination_radians|wait_for_datum|zero_altitude|use_odometry_yaw"
    r"|broadcast_(utm|cartesian)_transform|publish_filtered_gps"
)
_SHARED = {"frequency", "two_d_mode", "datum", "transform_time_offset"}
_SHARED |= {"map_frame", "odom_frame", "base_link_frame", "world_frame"}
_OURS_ALONE = {name for _, name, _ in rows(Settings, "")} - _SHARED
_OF_ANY_NODE = ("use_sim_time", "qos_overrides")

Warn = Callable[[str], None]
Sections = dict[str, dict[str, Any]]
_Nodes = dict[str, tuple[str, yaml.Node]]  # by dotted key: its place for a message, and its value


def read_text(path: Path) -> str:
    """A text file as editors and spreadsheets save it: UTF-8, or UTF-16 or -32, marked or not."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    # Names and numbers are ASCII, so a legacy code page can only have touched comments and titles.
    return re.sub(r"\r\n?", "\n", data.decode(encoding, errors="replace"))


def read_sections(path: Path, warn: Warn) -> Sections:
    """Each section of a ROS parameter file by its node's key, with parameters by dotted names."""
    sections: Sections = {}
    nodes = _read_nodes(path, warn)
    if _is_ros1(nodes) and any(_FOREIGN.fullmatch(key.split(".")[-1]) for key in nodes):
        raise InputError(_convert_it(path))
    for key, (where, written) in nodes.items():
        value = _value(written, where)
        if isinstance(value, list) and {type(item) for item in value} in ({int, float}, {list}):
            warn(f"{where}: ROS refuses nested lists, and 0 beside 0.5; put the list in quotes")
        node, found, name = key.partition(f".{_SECTION}.")
        if not found:
            raise InputError(f"{path}: {key} must stand under '/**:' and then '{_SECTION}:'")
        sections.setdefault(node, {})[name] = value
    return sections


def read_ros1(path: Path, warn: Warn) -> dict[str, Any] | None:
    """The values of a file in ROS 1's form, by their dotted keys. None for one in ROS 2's.

    A value that ROS 2 has no type for, such as a list of mappings, is None.
    """
    warnings: list[str] = []
    nodes = _read_nodes(path, warnings.append)
    if not _is_ros1(nodes):
        return None
    for warning in warnings:
        warn(warning)
    flat = dict.fromkeys(nodes)
    for key, (where, written) in nodes.items():
        with suppress(InputError):
            flat[key] = _value(written, where)
    return flat


def read_parameters(path: Path, warn: Warn) -> dict[str, Any]:
    """The parameters that a ROS parameter file holds for the node, by their dotted names."""
    warnings: list[str] = []  # held back, so that a refusal is the only line
    sections = read_sections(path, warnings.append)
    ours = [node for node in sections if re.split(r"[/.]", node)[-1] in (_NODE_NAME, "*", "**")]
    if not ours and len(sections) == 1:
        ours = list(sections)
        only = f"{path}: these parameters reach the node only if it is named {ours[0]}; use /**"
        warnings.append(only)
    if refusal := foreign_file(path, sections, ours):
        raise InputError(refusal)
    if not ours:
        keys = ", ".join(sections) or "nothing"
        raise InputError(f"{path}: no parameters for /** or {_NODE_NAME}, only for {keys}")
    for warning in warnings:
        warn(warning)
    return {name: value for node in ours for name, value in sections[node].items()}


def foreign_file(path: Path, sections: Sections, applying: Iterable[str]) -> str:
    """A refusal, if the file is robot_localization's and its `applying` sections add nothing."""
    if not any(map(_is_foreign, sections.values())):
        return ""
    if any(is_meant_for_us(sections[node]) for node in applying):
        return ""
    return _convert_it(path)


def _convert_it(path: Path) -> str:
    return (
        f"{path} holds robot_localization's parameters: convert it with "
        f"kf_ros import {shlex.quote(str(path))} -o fusion.yaml"
    )


def is_meant_for_us(section: Mapping[str, Any]) -> bool:
    """Whether a section sets a parameter that kf_ros has and robot_localization has not."""
    names = {name for name in section if name.split(".")[0] not in _OF_ANY_NODE}
    ours = _OURS_ALONE if _is_foreign(section) else _OURS_ALONE | _SHARED
    return any(name in ours or "." in name for name in names)  # none of theirs has a dot


def _is_foreign(section: Mapping[str, Any]) -> bool:
    return any(map(_FOREIGN.fullmatch, section))


def read_override(pair: str) -> tuple[str, Any]:
    """The name and value in `name:=value`."""
    name, found, value = pair.partition(":=")
    if not found or not name.strip():
        raise InputError(f"-p {pair}: expected name:=value")
    node = _compose(value, f"-p {name}")
    return name.strip(), "" if node is None else _value(node, f"-p {name}")


def _compose(source: str, where: str) -> yaml.Node | None:
    try:
        node: yaml.Node | None = yaml.compose(source, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f" line {error.problem_mark.line + 1}:" if error.problem_mark else ""
        raise InputError(f"{where}:{line} not valid YAML: {error.problem}") from error
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{where}: not valid YAML: {str(error).splitlines()[0]}") from error
    return node


def _read_nodes(path: Path, warn: Warn) -> _Nodes:
    flat: _Nodes = {}
    _flatten(_compose(read_text(path), str(path)), (), flat, str(path), warn)
    return flat


def _is_ros1(nodes: _Nodes) -> bool:
    return not any(_SECTION in key.split(".") for key in nodes)


def _flatten(
    node: yaml.Node | None, keys: tuple[str, ...], flat: _Nodes, path: str, warn: Warn
) -> None:
    if not isinstance(node, yaml.MappingNode):
        raise InputError(f"{path}: expected '/**:', then '{_SECTION}:', then parameters")
    if len(keys) > _MAX_DEPTH or len(flat) > _MAX_PARAMETERS:
        raise InputError(f"{path}: too large or too deeply nested for a parameter file")
    for key, child in node.value:
        here = (*keys, str(key.value))
        if isinstance(child, yaml.MappingNode):
            _flatten(child, here, flat, path, warn)
            continue
        where = f"{path}: line {key.start_mark.line + 1}: {key.value}"
        name = ".".join(here)
        if name in flat:
            warn(f"{where} is set twice; the later value counts")
        flat[name] = (where, child)


def _value(node: yaml.Node, where: str, depth: int = 0) -> Any:
    if isinstance(node, yaml.SequenceNode) and depth < 2:
        return [_value(item, where, depth + 1) for item in node.value]
    if not isinstance(node, yaml.ScalarNode):
        raise InputError(f"{where}: expected a value or a list")
    word: str = node.value
    if node.style:
        return word
    if word in _BOOLEANS:
        return _BOOLEANS[word]
    for pattern, base in _INTEGERS:
        if pattern.fullmatch(word):
            return int(word, base)
    if _FLOAT.fullmatch(word):
        return float(re.sub(r"\.(?=[iInN])", "", word))
    return word
