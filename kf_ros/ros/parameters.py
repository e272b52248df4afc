"""A node whose ROS parameters are the settings table."""

from __future__ import annotations

import array
import threading
from typing import Any

import numpy as np
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.exceptions import InvalidParameterTypeException
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter

from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.settings import Settings, changed, load, parameters
from kf_ros.settings.parameter import Parameter


class ConfiguredNode(Node):
    """Builds the estimator from the node's parameters, and passes changes on to it."""

    def __init__(self, name: str) -> None:
        try:
            super().__init__(name)
        except InvalidParameterTypeException as error:  # rclpy's own, such as use_sim_time
            raise InputError(str(error)) from error
        self.lock = threading.Lock()  # held by whichever thread is using the estimator
        # The public way to list overrides declares them all, and fails on an empty list.
        given = {key: _plain(value) for key, value in self._parameter_overrides.items()}
        settings = load(given)
        self.estimator = Estimator(settings)
        self._table = parameters(settings)
        shown = _effective_defaults(settings) | given
        declarations = [
            (key, _stored(key, row, shown.get(key, row.default)), _describe(row))
            for key, row in self._table.items()
        ]
        self.declare_parameters("", declarations, ignore_override=True)
        self.add_on_set_parameters_callback(self._apply)

    def set_parameters_atomically(self, parameter_list: list[Any]) -> Any:
        """Both standard services come here. It is the only hook before rclpy's checks on Humble.

        Those would refuse 30 for 30.0, and a dump that repeats the values of read-only parameters.
        """
        changes = {
            p.name: _plain(p)
            for p in parameter_list
            if not self.has_parameter(p.name) or not _same(p, self.get_parameter(p.name))
        }
        try:
            for name in changes.keys() - self._table.keys():
                if self.has_parameter(name):
                    raise InputError(f"{name}: can only be set at start-up")
            changed(self.estimator.settings, changes)
            live = [
                RosParameter(name, value=_stored(name, row, value))
                for name, value in changes.items()
                if (row := self._table.get(name)) and row.live
            ]
        except InputError as error:
            return self._refuse(error)
        if not live:
            return SetParametersResult(successful=True)
        return super().set_parameters_atomically(live)

    def _apply(self, parameter_list: list[Any]) -> Any:
        try:
            with self.lock:
                self.estimator.reconfigure({p.name: _plain(p) for p in parameter_list})
        except InputError as error:
            return self._refuse(error)
        return SetParametersResult(successful=True)

    def _refuse(self, error: InputError) -> Any:
        self.get_logger().warning(f"change refused: {error}")
        return SetParametersResult(successful=False, reason=str(error))


def _plain(parameter: Any) -> Any:
    """The value as the settings take it. ROS gives an empty list no value at all."""
    value = parameter.value
    if value is None:
        return []
    return list(value) if isinstance(value, array.array | tuple) else value


def _same(a: Any, b: Any) -> bool:
    return bool(a.type_ == b.type_ and _plain(a) == _plain(b))


def _stored(name: str, row: Parameter, value: Any) -> Any:
    """The value as ROS keeps it: a number is always a double, which rqt needs for its slider."""
    if row.parser is None:
        return row.parse(name, value)
    return "" if value == [] else value


def _effective_defaults(settings: Settings) -> dict[str, Any]:
    """Defaults that depend on other parameters."""
    return {f"{s.name}.R": np.diag(s.R).tolist() for s in settings.sensors if s.R.size}


def _describe(row: Parameter) -> Any:
    descriptor = ParameterDescriptor(
        description=f"{row.help} [{row.unit}]" if row.unit else row.help,
        additional_constraints=f"one of: {', '.join(row.choices)}" if row.choices else "",
        read_only=not row.live,
        dynamic_typing=row.parser is not None,  # a matrix is a number, a list or a string
    )
    if row.limits:
        low, high = map(float, row.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
