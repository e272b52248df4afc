"""A node whose ROS parameters are the settings table."""

from __future__ import annotations

import array
import dataclasses
import sys
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.exceptions import InvalidParameterTypeException
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter

from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.ros.parameter_files import ignored_files
from kf_ros.ros.qos import QosOverrides
from kf_ros.settings import Settings, changed, load, parameters
from kf_ros.settings.parameter import Parameter


class ConfiguredNode(Node):
    """Builds the estimator from the node's parameters, and passes changes on to it."""

    def __init__(self, name: str) -> None:
        self._qos = QosOverrides({})  # rclpy makes a publisher before it reads the parameters
        try:
            super().__init__(name)
        except InvalidParameterTypeException as error:  # rclpy's own, such as use_sim_time
            raise InputError(str(error)) from error
        self.lock = threading.Lock()  # held by whichever thread is using the estimator
        # The public way to list overrides declares them all, and fails on an empty list.
        given = {key: _plain(value) for key, value in self._parameter_overrides.items()}
        self.ignored_files = ignored_files(sys.argv, self.get_fully_qualified_name(), given)
        self._qos = QosOverrides(given)
        self._shown: dict[str, Any] = {}  # start-up parameters that a service has changed since
        settings = load(given)
        self.estimator = Estimator(settings)
        self._table = parameters(settings)
        shown = _effective_defaults(settings) | given
        declarations = [
            (key, _stored(key, row, shown.get(key, row.default)), _describe(row))
            for key, row in self._table.items()
        ]
        for key in self._qos.names:
            fixed = ParameterDescriptor(description="A QoS policy of one topic.", read_only=True)
            declarations.append((key, given[key], fixed))
        self.declare_parameters("", declarations, ignore_override=True)
        self.add_on_set_parameters_callback(self._apply)

    def create_publisher(self, kind: Any, topic: str, qos: Any, **options: Any) -> Any:
        """As rclpy's, with `qos_overrides`."""
        qos = self._qos.applied(self.resolve_topic_name(topic), "publisher", qos)
        return super().create_publisher(kind, topic, qos, **options)

    def create_subscription(
        self, kind: Any, topic: str, callback: Any, qos: Any, **options: Any
    ) -> Any:
        """As rclpy's, with `qos_overrides`."""
        qos = self._qos.applied(self.resolve_topic_name(topic), "subscription", qos)
        return super().create_subscription(kind, topic, callback, qos, **options)

    def unused_qos(self, subscribed_later: Iterable[str]) -> dict[str, str]:
        """A complaint about each of `qos_overrides` that has no effect, by its name."""
        return self._qos.unused(map(self.resolve_topic_name, subscribed_later))

    def show(self, name: str, value: Any) -> None:
        """Let a start-up parameter follow what a service has done, so that a dump is true."""
        self._shown[name] = value
        descriptor = self.describe_parameter(name)
        descriptor.read_only = False  # rclpy has no other way to tell the node from its clients
        try:
            super().set_parameters_atomically([RosParameter(name, value=value)])
        finally:
            descriptor.read_only = True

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
                if self.has_parameter(name) or name.startswith("qos_overrides."):
                    raise InputError(f"{name}: can only be set at start-up")
            settings = self.estimator.settings
            changed(dataclasses.replace(settings, given={**settings.given, **self._shown}), changes)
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
        changes = {p.name: _plain(p) for p in parameter_list if p.name not in self._shown}
        try:
            if changes:
                with self.lock:
                    self.estimator.reconfigure(changes)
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
    noise = {f"{s.name}.R": np.diag(s.R).tolist() for s in settings.sensors if s.R.size}
    return {"world_frame": settings.world_frame, **noise}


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
