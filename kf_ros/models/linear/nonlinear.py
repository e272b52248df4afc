"""A user's Python class as a model: loading it, checking it, and linearising it."""

from __future__ import annotations

import importlib
import importlib.util
import math
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kf_ros import kalman
from kf_ros.errors import InputError
from kf_ros.models.linear.matrices import QUANTUM
from kf_ros.models.linear.system import System, View, measured, required
from kf_ros.settings import Settings, values
from kf_ros.settings.values import Array

_NAME = "nonlinear.class"
_MAX_STEP = 0.05  # s of integration, unless the class says otherwise
_STEP_LIMITS = (1e-4, 10.0)
_STEPS_AT_ONCE = 2  # so that no tick of an outage repeats the work of the last


class NonlinearSystem(System):
    """dx/dt = derivative(x, u) + w, integrated by Runge-Kutta with numerical Jacobians."""

    def __init__(self, settings: Settings, model: Any = None) -> None:
        """`model` is the user's object, if it is loaded already."""
        own = settings.nonlinear
        self.model = _load(own.source) if model is None else model
        self._label = type(self.model).__name__
        if not callable(getattr(self.model, "derivative", None)):
            raise InputError(f"{_NAME}: {self._label} needs a method derivative(self, x, u)")
        name = f"{_NAME}: {self._label}.states"
        super().__init__(settings, name, values.names(name, getattr(self.model, "states", ())))
        name = f"{_NAME}: {self._label}.max_step"
        self._max_step = values.number(name, getattr(self.model, "max_step", _MAX_STEP))
        if not _STEP_LIMITS[0] <= self._max_step <= _STEP_LIMITS[1]:
            raise InputError(f"{name}: expected {_STEP_LIMITS[0]:g} to {_STEP_LIMITS[1]:g} s")
        self.quantum, self.longest_step = QUANTUM, _STEPS_AT_ONCE * self._max_step
        n, size = len(self.states), len(self.names)
        self._identity, self._Q = np.eye(size), np.zeros((size, size))
        Q = required("nonlinear.Q", own.Q, n)
        self._Q[:n, :n] = values.covariance("nonlinear.Q", Q, n, definite=False)

        self._modelled: set[str] = set()  # the sensors for which `measure` says something
        self.set_prior("nonlinear", own.x0, np.ones(1))  # the default P0 needs checked sensors
        for sensor in settings.sensors:
            given = self._measure(self.x0, sensor.name) if measured(sensor) else {}
            others = [name for name in measured(sensor) if name not in given]
            self.check_namesakes(sensor, others, f"return it from {self._label}.measure")
            if given:
                self._modelled.add(sensor.name)
                self.observe(self.view(sensor.name, sensor.fuse), self.x0)
        self.set_prior("nonlinear", own.x0, own.P0)
        self.rates(self.x0)
        # Beside x0, since a product of two states has no slope where both are zero.
        rate, F = self.rates(self.x0 + np.linspace(0.01, 0.02, size))
        self.moving = set(np.flatnonzero(F.any(axis=1) | (rate != 0)).tolist())

    def move(self, x: Array, quanta: int) -> tuple[Array, Array, Array]:
        """The state after this much time, with the A and Q of that step."""
        steps = math.ceil(quanta * self.quantum / self._max_step)
        identity = self._identity
        A, Q, dt = identity, 0.0 * identity, quanta * self.quantum / max(steps, 1)
        for _ in range(steps):
            k1 = self._derivative(x)
            k2 = self._derivative(x + 0.5 * dt * k1)
            k3 = self._derivative(middle := x + 0.5 * dt * k2)
            k4 = self._derivative(x + dt * k3)
            F = kalman.numerical_jacobian(self._derivative, middle) * (0.5 * dt)
            half = identity + F + F @ F @ (identity / 2 + F / 6)
            whole = half @ half
            # Simpson's rule, which is exact for white acceleration.
            noise = self._Q + 4.0 * half @ self._Q @ half.T + whole @ self._Q @ whole.T
            x = x + dt / 6.0 * (k1 + 2.0 * (k2 + k3) + k4)
            A, Q = whole @ A, kalman.propagate(Q, whole, noise * (dt / 6.0))
        return x, A, Q

    def observe(self, view: View, x: Array) -> tuple[Array, Array]:
        """What a sensor should measure in state x, and H."""
        if view.sensor not in self._modelled:
            H = self.picking(view.components)
            return H.dot(x), H

        def expected(x: Array) -> Array:
            known = {**dict(zip(self.states, x, strict=False)), **self._measure(x, view.sensor)}
            result = [known.get(name) for name in view.components]
            return self._numbers("measure", result, view.components)

        return expected(x), kalman.numerical_jacobian(expected, x, angles=view.angles)

    def rates(self, x: Array) -> tuple[Array, Array]:
        """dx/dt and its Jacobian."""
        return self._derivative(x), kalman.numerical_jacobian(self._derivative, x)

    def _derivative(self, x: Array) -> Array:
        rate = np.zeros(len(x))
        result = self._call("derivative", x)
        rate[: len(self.states)] = self._numbers("derivative", result, self.states)
        return rate

    def _measure(self, x: Array, sensor: str) -> Mapping[str, Any]:
        result = self._call("measure", x, sensor) if hasattr(self.model, "measure") else None
        if result is not None and not isinstance(result, Mapping):
            raise InputError(
                f"{_NAME}: {self._label}.measure must return a dict from components to values, "
                f"not a {type(result).__name__}"
            )
        return result or {}

    def _call(self, method: str, x: Array, *more: str) -> Any:
        n = len(self.states)
        arguments = x[:n].copy(), x[n:].copy(), *more
        return _guarded(f"{self._label}.{method}", getattr(self.model, method), *arguments)

    def _numbers(self, method: str, result: Any, names: tuple[str, ...]) -> Array:
        try:
            numbers = np.asarray(result, dtype=float)
            if numbers.shape == (len(names),) and math.isfinite(sum(numbers.tolist())):
                return numbers
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(
            f"{_NAME}: {self._label}.{method} must give a finite number for each of "
            f"{' '.join(names)}, got {' '.join(repr(result).split())[:80]}"
        )


def _load(source: str) -> Any:
    where, _, name = source.rpartition(":")
    if not where or not name.isidentifier():
        raise InputError(
            f"{_NAME}: expected package.module:Class or path/to/file.py:Class, got {source!r}"
        )
    if where.endswith(".py") or "/" in where:
        path = Path(where).expanduser().absolute()
        if not path.is_file():
            raise InputError(f"{_NAME}: there is no file {path}")
        module = _guarded(f"loading {where}", _import_file, path)
    else:
        module = _guarded(f"importing {where}", importlib.import_module, where)
    if not isinstance(found := getattr(module, name, None), type):
        raise InputError(f"{_NAME}: {where} has no class {name}")
    return _guarded(f"{name}()", found)


def _import_file(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(f"_kf_ros_model_{path.stem}", path)
    if spec is None or spec.loader is None:
        raise ImportError("its name must end in .py")
    # Dataclasses look their module up by its name.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _guarded(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Run the user's code, and turn whatever it raises into one line."""
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        ours = frame.filename == __file__ or frame.filename.startswith("<")
        place = "" if ours else f" ({Path(frame.filename).name}, line {frame.lineno})"
        text = " ".join(str(error).split())[:200]
        raise InputError(f"{_NAME}: {what} raised {type(error).__name__}: {text}{place}") from error
