"""Parameters as the text of a file that ROS and `--params-file` read alike."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any


def parameter_file(
    parameters: Mapping[str, Any], comments: Mapping[str, str] = {}, header: Iterable[str] = ()
) -> str:
    """A whole file. Names stay dotted, so any line can be pasted into another file by itself.

    `comments` go above the parameters of their names, and the paragraphs of `header` above all.
    """
    lines = [line for paragraph in header for line in _comment(paragraph, "")]
    lines += ["/**:", "  ros__parameters:"]
    for name, value in parameters.items():
        lines += _comment(comments.get(name, ""), "    ")
        lines.append(f"    {_name(name)}: {_value(value)}")
    return "\n".join(lines) + "\n"


def _comment(text: str, indent: str) -> list[str]:
    """Comment lines. A bag's names in them can neither end the comment nor be run by launch."""
    text = "".join(c if c.isprintable() else " " for c in text).replace("$(", "$ (")
    start = f"{indent}# "
    return textwrap.wrap(text, 100, initial_indent=start, subsequent_indent=start + "  ")


def _name(name: str) -> str:
    return name if re.fullmatch(r"\w[\w./]*", name, re.ASCII) else json.dumps(name)


def _value(value: Any) -> str:
    if isinstance(value, float):
        # YAML 1.1 takes 1e-05 for text, and ROS takes 1 for an integer.
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))
    if not isinstance(value, list | tuple):
        return json.dumps(value, ensure_ascii=False)
    if not value or any(isinstance(item, list | tuple) for item in value):
        return json.dumps(json.dumps(value) if value else "")  # ROS has no empty or nested lists
    mixed = any(isinstance(item, float) for item in value)
    return f"[{', '.join(_value(float(v) if mixed and type(v) is int else v) for v in value)}]"
