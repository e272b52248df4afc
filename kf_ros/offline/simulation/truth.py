"""Where the simulated base frame really is, and how it moves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from kf_ros.offline.simulation.earth import Array
from kf_ros.offline.simulation.scenario import Scenario
from kf_ros.offline.simulation.trajectories import MOTIONS

_STEP = 2e-3  # s; of central differences, where truncation and rounding are both far below noise


class Truth(NamedTuple):
    """The base frame, one row for each time."""

    position: Array  # in the map frame
    velocity_map: Array
    orientation: Array  # map-from-base, (x, y, z, w)
    velocity_base: Array
    angular_velocity: Array  # in the base frame


class Kinematics(NamedTuple):
    """All that a sensor on the vehicle can feel, one row for each time."""

    position: Array
    velocity_map: Array
    acceleration_map: Array
    rotation_map_from_base: Rotation
    velocity_base: Array
    angular_velocity: Array
    angular_acceleration: Array


def kinematics(scenario: Scenario, elapsed: Array) -> Kinematics:
    """The motion at these seconds since the start, which are finer than stamps can be."""
    move, heading = MOTIONS[scenario.trajectory], scenario.initial_heading
    position, velocity, rotation = move(elapsed, heading, scenario.datum)
    _, velocity_before, rotation_before = move(elapsed - _STEP, heading, scenario.datum)
    _, velocity_after, rotation_after = move(elapsed + _STEP, heading, scenario.datum)
    base_from_map = rotation.inv()
    turn_back = (base_from_map * rotation_before).as_rotvec()
    turn_on = (base_from_map * rotation_after).as_rotvec()
    return Kinematics(
        position=position,
        velocity_map=velocity,
        acceleration_map=(velocity_after - velocity_before) / (2 * _STEP),
        rotation_map_from_base=rotation,
        velocity_base=base_from_map.apply(velocity),
        angular_velocity=(turn_on - turn_back) / (2 * _STEP),
        angular_acceleration=(turn_on + turn_back) / _STEP**2,
    )


def truth_at(scenario: Scenario, times: ArrayLike) -> Truth:
    """The truth at `times`, on the clock of the stamps. A single time gives a single row."""
    elapsed = np.asarray(times, dtype=float).ravel() - scenario.start
    if not elapsed.size:
        return Truth(*(np.empty((0, width)) for width in (3, 3, 4, 3, 3)))
    k = kinematics(scenario, elapsed)
    orientation = k.rotation_map_from_base.as_quat()
    return Truth(k.position, k.velocity_map, orientation, k.velocity_base, k.angular_velocity)
