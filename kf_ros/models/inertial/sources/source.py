"""What the filter asks of a source."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from kf_ros.models.earth import Earth
from kf_ros.models.faults import Fault
from kf_ros.models.geometry import ZERO, Vector, add, scale, unrotate
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import POSITION, Layout
from kf_ros.models.inertial.motion import strapdown, usable_increment
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.track import Increment, Track
from kf_ros.models.inertial.update import Linearized
from kf_ros.models.inertial.view import Reading, View
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings import SensorSettings, Settings, components
from kf_ros.settings.values import Array

AXIS = {
    name: axis
    for group in (components.POSITION, components.ANGLES, components.VELOCITY, components.RATES)
    for axis, name in enumerate(group)
}
SHORTEST_SPAN = 0.1  # s of IMU samples, over which vibration averages out

Report = dict[str, float | str]
Expectation = Callable[[Hypothesis], Sequence[Reading]]


@dataclasses.dataclass
class Rig:
    """What all sources know of the robot."""

    settings: Settings
    layout: Layout
    track: Track
    earth: Earth
    imu_position: Vector = ZERO  # in the base frame
    oriented: bool = False  # a sensor ties the heading to the world

    @property
    def wheeled(self) -> bool:
        """The platform rolls on the ground."""
        return self.settings.platform == "wheeled"

    def lever(self, m: Measurement) -> Vector:
        """From the IMU to a sensor, in the base frame."""
        return add(m.mount.position, self.imu_position, -1.0)

    def gravity(self, state: State) -> Vector:
        """Where the robot is."""
        return self.earth.gravity(state.bank.x[POSITION])

    def mean_force(self, state: State, first: float, last: float = 0.0) -> Vector | None:
        """The raw specific force from `first` to `last` seconds ago, in today's body frame."""
        now = state.point
        start = self.track.at(now.stamp - first)
        end = self.track.at(now.stamp - last) if last else now
        covered = end.covered - start.covered
        if covered <= 0.0 or not (state.usable(end)[1] and start.has_force):
            return None
        return scale(unrotate(now.track_from_body, add(end.push, start.push, -1.0)), 1.0 / covered)

    def mean_rate(self, state: State, first: float, last: float = 0.0) -> Vector | None:
        """The raw angular velocity from `first` to `last` seconds ago."""
        now = state.point
        end = self.track.at(now.stamp - last) if last else now
        turned = usable_increment(state, self.track.at(now.stamp - first), end)
        return scale(turned.turn, 1.0 / turned.covered) if turned.covered > 0.0 else None

    def views_before(self, state: State, lag: float) -> Callable[[Hypothesis], View]:
        """Each hypothesis as it was `lag` seconds ago, with the mean turn rate around then."""
        now, invariant = state.point, state.invariant
        rate = self.mean_rate(state, max(2.0 * lag, 0.05))
        if not lag:
            return lambda h: View(h, rate)
        dt, covered, sensed, turn, push = usable_increment(
            state, self.track.at(now.stamp - lag), now
        )
        back = Increment(-dt, -covered, -sensed, scale(turn, -1.0), scale(push, -1.0))
        gravity = self.gravity(state)

        def view(h: Hypothesis) -> View:
            position, velocity, attitude, *_ = strapdown(h, back, gravity, invariant)
            return View(Hypothesis([*position, *velocity, *h.x[6:]], attitude), rate)

        return view


class Source:
    """A sensor or an assumption. Its constructor adds its states to the layout."""

    faults: ClassVar[tuple[Fault, ...]] = ()  # what can go wrong with it
    in_base: ClassVar[bool] = False  # it gives a velocity along the robot's own axes
    locates: ClassVar[bool] = False  # it gives a position, or a velocity in the map frame
    needs_attitude: ClassVar[bool] = True
    period: ClassVar[float] = 0.0  # s; messages that come faster are averaged over this long

    def __init__(self, sensor: SensorSettings, rig: Rig) -> None:
        self.sensor, self.name, self.type, self.rig = sensor, sensor.name, sensor.type, rig
        self.device = sensor.name  # sources that share one are not independent witnesses
        self.states: dict[str, slice | int] = {}  # those that its faults loosen, by name
        self.calibration: list[slice] = []  # its states that still hold after a restart

    def shows_heading(self, names: Sequence[str]) -> bool:
        """These components give the heading by themselves."""
        return "yaw" in names

    def screen(self, state: State, m: Measurement) -> tuple[State, str]:
        """Check a measurement against the source's own past. Gives a reason to skip it, or ""."""
        return state, "" if state.grid.started or not self.needs_attitude else "before_start"

    def expected(self, state: State, m: Measurement) -> Expectation:
        """For each component: what a hypothesis expects, and its row of H."""
        raise NotImplementedError

    def noise(self, state: State, m: Measurement) -> Array:
        """R."""
        return m.R

    def linearize(self, state: State, m: Measurement) -> Linearized:
        """Residuals, H and R under each hypothesis."""
        read, hypotheses = self.expected(state, m), state.bank.hypotheses
        flat: list[float] = []
        for h in hypotheses:
            for measured, (expected, row) in zip(m.z, read(h), strict=True):
                flat += row
                flat.append(measured - expected)
        table = np.fromiter(flat, float, len(flat)).reshape(len(hypotheses), len(m.z), -1)
        return Linearized(table[:, :, -1], table[:, :, :-1], self.noise(state, m))

    def hidden(self, state: State) -> tuple[int, ...]:
        """The states that the present motion cannot show, which no update may then change."""
        return ()

    def needs_reference(self, state: State) -> tuple[int, ...]:
        """The states that only positions can show. Without those they keep their values."""
        return ()

    def second_chance(
        self, state: State, m: Measurement, failed: Innovation, gate: float
    ) -> tuple[State, Linearized] | None:
        """Another reading of a measurement that failed the gate, if the source has one."""
        return None

    def after(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """Learn from a measurement, whether or not it was fused."""
        return state

    def strain(self, state: State, names: Sequence[str]) -> float:
        """How far its own states are bent to keep it in agreement, in sigmas of their prior."""
        return 0.0

    def strayed(self, state: State) -> Sequence[float] | None:
        """How far the pose may be off for its errors beyond the stated ones, if notably."""
        return None

    def opened(self, state: State, m: Measurement) -> State:
        """A state so unsure of what `m` says, that an update takes its word."""
        return state

    def report(self, state: State) -> Report:
        """What was learnt of it, by the names that diagnostics show."""
        return {}

    def _with_sigma(self, bank: Bank, key: str, state: int, offset: float = 0.0) -> Report:
        key = f"{self.name}.{key}"
        return {key: offset + bank.x[state], f"{key}_sigma": bank.sigma(state)}


class Assumption(Source):
    """What the platform cannot do. It is measured as a sensor is, and doubted as one."""

    def __init__(self, name: str, rig: Rig, gate: float = 0.9999) -> None:
        # In brackets, which no sensor's name has.
        like = rig.settings.sensors[0]
        super().__init__(dataclasses.replace(like, name=f"({name})", fuse=(), gate=gate), rig)
        self.type = name

    def propose(
        self, state: State, step: Increment, jitter: Sequence[float]
    ) -> tuple[State, Measurement | None]:
        """What is assumed at the end of a whole step."""
        raise NotImplementedError


def direct(h: Hypothesis, state: int) -> Reading:
    """A measurement of one state itself."""
    row = [0.0] * len(h.x)
    row[state] = 1.0
    return h.x[state], row


def heading_doubt(bank: Bank) -> float:
    """The variance of velocity error times yaw error, which H cannot express.

    It matters for a speed along the robot's own axes while both are still uncertain.
    """
    return bank.speed()[1] ** 2 * min(bank.P.item(0, 8, 8), math.pi)
