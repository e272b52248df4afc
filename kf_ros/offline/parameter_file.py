"""Parameters as the text of a file that ROS and `--params-file` read alike."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any


def parameter_file(parameters: Mapping[str, Any]) -> str:
    """A whole file. Names stay dotted, so any line can be pasted into another file by itself."""
    lines = [f"    {_name(name)}: {_value(value)}\n" for name, value in parameters.items()]
    return "/**:\n  ros__parameters:\n" + "".join(lines)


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
