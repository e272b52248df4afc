"""What the table records about one parameter, and the check of a value against it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

from kf_ros.errors import InputError
from kf_ros.settings import values

_PARSER_BY_TYPE: dict[type, Callable[[str, Any], Any]] = {
    bool: values.boolean,
    float: values.number,
    str: values.text,
}


@dataclasses.dataclass(frozen=True)
class Parameter:
    """One row of the table. `default` is written as a user would write it in YAML."""

    default: bool | float | str
    help: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    live: bool = False
    parser: Callable[[str, Any], Any] | None = None
    sensor_types: tuple[str, ...] = ()  # empty: every type
    models: tuple[str, ...] = ()  # those that use it; empty: every model
    key: str = ""  # the name in ROS, where it cannot be the field's

    def parse(self, name: str, value: Any) -> Any:
        """The checked value. Raises `InputError`, naming the parameter and what was expected."""
        result = (self.parser or _PARSER_BY_TYPE[type(self.default)])(name, value)
        if self.choices:
            result = result.lower()
            if result not in self.choices:
                raise InputError(
                    f"{name}: expected one of {', '.join(self.choices)}, got {value!r}"
                )
        if self.limits and not self.limits[0] <= result <= self.limits[1]:
            span = f"{self.limits[0]:g} to {self.limits[1]:g} {self.unit}".strip()
            raise InputError(f"{name}: expected {span}, got {result:g}")
        return result


def parameter(default: bool | float | str, help: str, **details: Any) -> Any:  # noqa: A002
    """A dataclass field that is also a row of the table."""
    return dataclasses.field(metadata={"parameter": Parameter(default, help, **details)})


def rows(group: type, prefix: str) -> Iterator[tuple[str, str, Parameter]]:
    """The field name, the full parameter name and the row of each parameter in a group."""
    for field in dataclasses.fields(group):
        if row := field.metadata.get("parameter"):
            yield field.name, prefix + (row.key or field.name), row
