"""What the filter needs to know of a user's model, linear or not.

The state vector holds the user's states, then those of coloured noise, then the control input u.
An input's message replaces its entries, so its noise reaches the covariance without more ado.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.errors import InputError
from kf_ros.settings import SensorSettings, Settings, values
from kf_ros.settings.components import ACCELERATION, ANGLES, POSITION, RATES, VELOCITY
from kf_ros.settings.values import MAX_STATES, Array

# Where P0 is unset. A position's admits a first fix thousands of kilometres from the datum.
FAR_VARIANCE = 1e12
INPUT_VARIANCE = 1e2  # of a control input that nothing reports
_OTHER_VARIANCE = 1e4
_PLACES = (*POSITION, "altitude")
_INITIAL_VARIANCE = (
    dict.fromkeys(_PLACES, FAR_VARIANCE)
    | dict.fromkeys(ANGLES, math.pi**2)
    | dict.fromkeys(RATES + ACCELERATION, 1e2)
)


class View(NamedTuple):
    """How the components of one kind of message meet the state."""

    sensor: str
    components: tuple[str, ...]  # those that are measured
    rows: list[int]  # where they are in the message
    angles: list[int]  # which of them wrap
    input_rows: list[int]  # where the control inputs are in the message
    input_states: list[int]  # and in the state

    def noise(self, R: Array) -> Array:
        """The measured components' part of a message's covariance."""
        return R if len(self.rows) == len(R) else R[self.rows][:, self.rows]

    def with_inputs(self, A: Array, Q: Array, R: Array) -> tuple[Array, Array]:
        """The step (A, Q), followed by the replacement of this message's inputs."""
        if not self.input_rows:
            return A, Q
        A, Q, states = A.copy(), Q.copy(), self.input_states
        A[states] = Q[states] = Q[:, states] = 0.0
        for state, row in zip(states, self.input_rows, strict=True):
            Q[state, states] = R[row, self.input_rows]
        return A, Q


class System(ABC):
    """A checked model. It never changes: new parameters make a new one."""

    quantum: float  # s; time passes in whole numbers of these
    longest_step = math.inf  # s that `move` covers cheaply
    doubt = ""  # why A seems not to be what the user meant
    x0: Array
    P0: Array
    moving: Collection[int]  # the states that have a rate of change other than noise

    def __init__(self, settings: Settings, group: str, states: Sequence[str]) -> None:
        self.settings, self.states = settings, tuple(states)
        if not 1 <= len(states) <= MAX_STATES:
            raise InputError(f"{group}: expected 1 to {MAX_STATES} state names, got {len(states)}")
        for sensor in settings.sensors:
            if not sensor.fuse:
                raise InputError(
                    f"{sensor.name}.fuse: expected the components that the {settings.model} model "
                    f"uses, or no {sensor.name} in sensors"
                )
        self.inputs = tuple(f"{s.name}.{name}" for s in settings.sensors for name in s.control)
        self.names = self.states + self.inputs  # of the whole state vector
        self._views: dict[tuple[str, tuple[str, ...]], View] = {}

    @abstractmethod
    def move(self, x: Array, quanta: int) -> tuple[Array, Array, Array]:
        """The state after this much time, with the A and Q of that step."""

    @abstractmethod
    def observe(self, view: View, x: Array) -> tuple[Array, Array]:
        """What a sensor should measure in state x, and H."""

    @abstractmethod
    def rates(self, x: Array) -> tuple[Array, Array]:
        """dx/dt and its Jacobian."""

    def view(self, sensor: str, components: tuple[str, ...]) -> View:
        """The view of a message. A pose that is set by hand counts where it names a state."""
        if view := self._views.get((sensor, components)):
            return view
        listed = sensor in self.settings.sensor_names
        inputs = [i for i, name in enumerate(components) if f"{sensor}.{name}" in self.inputs]
        rows = [
            i
            for i, name in enumerate(components)
            if i not in inputs and (listed or name in self.states)
        ]
        measured = tuple(components[i] for i in rows)
        angles = [i for i, name in enumerate(measured) if name in ANGLES]
        states = [self.names.index(f"{sensor}.{components[i]}") for i in inputs]
        view = View(sensor, measured, rows, angles, inputs, states)
        self._views[sensor, components] = view
        return view

    def picking(self, components: Sequence[str]) -> Array:
        """The H that measures the states of these names."""
        return np.eye(len(self.names))[[self.states.index(name) for name in components]]

    def check_namesakes(self, sensor: SensorSettings, names: Sequence[str], remedy: str) -> None:
        """Refuse components that cannot be taken for the states of their names."""
        for name in names:
            if name not in self.states:
                raise InputError(
                    f"{sensor.name}.fuse: no state is named {name}; leave it out, or {remedy}"
                )
            turns = {"y", "vy", "yaw"}.intersection(self.states)
            if sensor.type == "wheel" and name in VELOCITY[:2] and turns:
                raise InputError(
                    f"{sensor.name}.fuse: a wheel's {name} is along the robot, but the state "
                    f"{name} is along the map; {remedy}"
                )

    def set_prior(self, group: str, x0: Array | None, P0: Array | None) -> None:
        """Take the user's x0 and P0, once `names` is complete."""
        n, size = len(self.states), len(self.names)
        self.x0, self.P0 = np.zeros(size), np.eye(size) * INPUT_VARIANCE
        if x0 is not None:
            if x0.size not in (1, n):
                raise InputError(f"{group}.x0: expected {n} numbers, got {x0.size}")
            self.x0[:n] = x0.ravel()
        if P0 is not None:
            self.P0[:n, :n] = values.covariance(f"{group}.P0", P0, n, definite=False)
            return
        variances = np.array([_INITIAL_VARIANCE.get(name, _OTHER_VARIANCE) for name in self.states])
        # A position may go by another name.
        for sensor in self.settings.sensors:
            view = self.view(sensor.name, sensor.fuse)
            for name, row in zip(view.components, self.observe(view, self.x0)[1], strict=True):
                if name in _PLACES and variances[row[:n] != 0].max(initial=0.0) < FAR_VARIANCE:
                    variances[row[:n] != 0] = FAR_VARIANCE
        self.P0[:n, :n] = np.diag(variances)


def measured(sensor: SensorSettings) -> tuple[str, ...]:
    """The components that have a row in H."""
    return tuple(name for name in sensor.fuse if name not in sensor.control)


def required(name: str, value: Array | None, size: int) -> Array:
    """`value`, unless it is unset."""
    if value is None:
        raise InputError(f"{name}: expected a {size}x{size} matrix, but it is not set")
    return value
