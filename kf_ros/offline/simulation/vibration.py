"""The shaking that an IMU feels on top of the base frame's motion."""

from __future__ import annotations

import math

import numpy as np

from kf_ros.offline.simulation.earth import Array
from kf_ros.offline.simulation.scenario import Scenario, generator
from kf_ros.offline.simulation.truth import Kinematics

_TYPICAL = {"mower": 0.25, "multirotor": 1.5}  # m/s², on each axis
_AXES = np.array([0.04] * 3 + [1.0] * 3)  # rad/s and m/s², for each m/s² of vibration
_ROTORS = np.array([79.0, 82.0, 84.5, 87.0])  # Hz; each a little different, so that they beat
_ROTOR_SWING, _SWING_PERIOD = 3.0, 7.0  # Hz and s, as the controller varies the thrust
_TONAL = 0.8  # share of a multirotor's variance that is at the rotors' frequencies
_FULL_SPEED, _FULL_TURN = 0.2, 0.4  # m/s and rad/s at which the ground shakes a vehicle fully
_FULL_HEIGHT = 0.05  # m at which a multirotor has left the ground


class Vibration:
    """White while a vehicle moves. A multirotor in the air has tones, which sampling aliases."""

    def __init__(self, scenario: Scenario) -> None:
        given = scenario.vibration_sigma
        self.sigma = _TYPICAL.get(scenario.trajectory, 0.0) if given is None else given
        self._has_rotors = scenario.trajectory == "multirotor"
        self._random = generator(scenario, "vibration")
        self._phases = self._random.uniform(0.0, math.tau, (len(_ROTORS), len(_AXES)))

    def at(self, elapsed: Array, k: Kinematics) -> Array:
        """Rows of angular velocity and specific force."""
        shaking = self._random.normal(size=(len(elapsed), len(_AXES)))
        if self._has_rotors:
            activity = k.position[:, 2] / _FULL_HEIGHT
            shaking = math.sqrt(1 - _TONAL) * shaking + math.sqrt(_TONAL) * self._tones(elapsed)
        else:
            activity = np.linalg.norm(k.velocity_map, axis=1) / _FULL_SPEED
            activity += np.abs(k.angular_velocity[:, 2]) / _FULL_TURN
        return np.asarray(self.sigma * np.clip(activity, 0.0, 1.0)[:, None] * _AXES * shaking)

    def _tones(self, elapsed: Array) -> Array:
        """With a variance of 1 on each axis."""
        swing = _ROTOR_SWING * _SWING_PERIOD * np.sin(math.tau * elapsed / _SWING_PERIOD)
        angles = math.tau * np.outer(elapsed, _ROTORS) + swing[:, None]
        tones = np.sin(angles[:, :, None] + self._phases).sum(axis=1)
        return np.asarray(tones * math.sqrt(2 / len(_ROTORS)))
