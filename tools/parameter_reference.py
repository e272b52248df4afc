"""Write docs/parameters.md from the table of parameters: python -m tools.parameter_reference."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from pathlib import Path

from kf_ros.settings import SensorSettings, Settings, load, parameters
from kf_ros.settings.components import DEFAULT_FUSE, DEFAULT_TOPIC, DEFAULT_VARIANCE
from kf_ros.settings.loading import MAX_SENSORS
from kf_ros.settings.parameter import Parameter, rows
from kf_ros.settings.values import MAX_STATES

PAGE = Path(__file__).resolve().parent.parent / "docs" / "parameters.md"

INTRODUCTION = f"""\
# Parameters

<!-- Written by `python -m tools.parameter_reference` from kf_ros/settings. Edit those. -->

The node and `kf_ros replay` take the same parameters, from the same files. A **live** parameter
can change while the node runs (`ros2 param set`, `ros2 param load`); the others are read-only. A
change is checked with all the other parameters, and a refusal names the cause and changes nothing.
A name that is unknown, or that the chosen model does not use, is warned about at start-up and
refused later.

## Writing values

| Kind | Forms |
|---|---|
| Names | One string, `x y vx vy`. A list works too, but ROS reads a bare `y` in it as a boolean. |
| Matrix | `"1 0; 0 1"`, `"[[1, 0], [0, 1]]"`, `["1 0", "0 1"]`, or a flat list, row by row. |
| Square matrix | Also its diagonal, `[1.0, 4.0]`, or one number for the whole diagonal. |
| Three numbers | A list or a string: `[0.5, 0.0, 1.0]` or `"0.5 0 1"`. |

ROS refuses nested lists, and lists that mix `0` with `0.5`: write `0.0`, or use a string. An empty
string unsets a value. A matrix has at most {MAX_STATES}x{MAX_STATES} entries, and there are at
most {MAX_SENSORS} sensors."""


def page() -> str:
    """The whole reference."""
    table = parameters(load())
    sections = [INTRODUCTION, "## General", _table((n, r) for _, n, r in rows(Settings, ""))]
    for model in ("inertial", "linear", "nonlinear"):
        own = [(name, row) for name, row in table.items() if name.startswith(f"{model}.")]
        sections += [
            f"## With `model: {model}`",
            _table((name, dataclasses.replace(row, models=())) for name, row in own),
        ]
    sections += [
        "## For each name in `sensors`",
        _table((name, row) for _, name, row in rows(SensorSettings, "<name>.")),
        "## Defaults by type of sensor",
        "R defaults to the squares of these standard deviations, in SI units.",
        _sensor_types(),
    ]
    return "\n\n".join(sections) + "\n"


def _table(entries: Iterable[tuple[str, Parameter]]) -> str:
    lines = ["| Name | Default | Values | Live | Meaning |", "|---|---|---|---|---|"]
    for name, row in entries:
        default = f"`{str(row.default).lower()}`" if row.default != "" else ""
        span = f"{row.limits[0]:g} to {row.limits[1]:g}" if row.limits else ""
        allowed = f"{span} {row.unit}".strip() or ", ".join(f"`{c}`" for c in row.choices)
        meaning = row.help
        for label, names in (("Types", row.sensor_types), ("Models", row.models)):
            meaning += f" {label}: {', '.join(names)}." if names else ""
        lines.append(f"| `{name}` | {default} | {allowed} | {'yes' * row.live} | {meaning} |")
    return "\n".join(lines)


def _sensor_types() -> str:
    lines = ["| Type | `topic` | `fuse` | Components |", "|---|---|---|---|"]
    for kind, variances in DEFAULT_VARIANCE.items():
        sigmas = ", ".join(f"`{name}` {variance**0.5:g}" for name, variance in variances.items())
        fuse = f"`{DEFAULT_FUSE[kind]}`" if DEFAULT_FUSE[kind] else ""
        lines.append(f"| `{kind}` | `{DEFAULT_TOPIC[kind]}` | {fuse} | {sigmas} |")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
