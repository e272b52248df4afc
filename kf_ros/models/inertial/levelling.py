"""Take roll and pitch from the accelerometer: at the start, and whenever they are lost."""

from __future__ import annotations

import math

from kf_ros.models.geometry import UNIT, Vector, add, cross, to_euler
from kf_ros.models.inertial import resets
from kf_ros.models.inertial.bank import HEADING_LOST
from kf_ros.models.inertial.layout import MOUNT_PITCH, YAW
from kf_ros.models.inertial.sources import Rig
from kf_ros.models.inertial.state import State
from kf_ros.models.inertial.track import between

LEVEL_WAIT = 1.0  # s that the start waits for the samples
_LEVEL_OVER = 0.25  # s of them, which are averaged
_TILT_VAGUE = 0.1  # rad


class Levelling:
    """Knows since when the IMU's samples can be used."""

    def __init__(self, rig: Rig) -> None:
        self.began = -math.inf  # when the wait for the first attitude began
        self.misread_until = -math.inf  # earlier samples had a wrong mounting or scale
        self._rig = rig

    def upright(self, state: State) -> State:
        """With roll and pitch from the accelerometer, if the filter has none of its own."""
        point, bank, grid = state[:3]
        if grid.levelled and not resets.tilt_is_lost(bank):
            return state
        rig, late = self._rig, grid.started or point.stamp - self.began > LEVEL_WAIT
        force = self._vertical(state) if state.supposed.accelerometer else None
        if force and force[1] > resets.MOST_LEVELLED_SIGMA and not late:
            return state
        if grid.started and force:
            bank = resets.levelled(bank, *force)
        elif not grid.started and (force or late):
            faced = bank.sigma(YAW) < HEADING_LOST  # by a pose that came before the IMU
            upright = resets.levelled if faced else resets.facing_east
            bank = upright(bank, *(force or (UNIT[2], resets.LEVELLED_SIGMA)))
            # A wheeled robot that seems to start on a steep slope may as well have a pitched IMU.
            pitch = to_euler(bank.hypotheses[0].map_from_body)[1]
            bank = bank.widened(MOUNT_PITCH, pitch**2 * rig.wheeled)
            bank = bank.seeded(state.last_fused.pivot, False) if rig.oriented > faced else bank
        else:
            return state
        return state._replace(bank=bank, grid=grid._replace(started=True, levelled=bool(force)))

    def after_far_jump(self, before: State, state: State) -> State:
        """An update moved the filter so far that what it did to the other states is in doubt."""
        vague = max(before.bank.sigma(6), before.bank.sigma(7)) >= _TILT_VAGUE
        if not (vague and state.grid.levelled and (force := self._vertical(state))):
            return state
        bank = resets.without_velocity(resets.without_calibration(state.bank, self._rig.layout))
        bank = resets.levelled(bank, *force)
        return state.with_bank(bank.seeded(state.last_fused.pivot, False))

    def _vertical(self, state: State) -> tuple[Vector, float] | None:
        """Which way is up in the body frame, and its sigma, if the last samples show it.

        In a turn, the robot is taken to go where its nose points.
        """
        point, start = state.point, self._rig.track.at(state.point.stamp - _LEVEL_OVER)
        recent = between(start, point)
        whole = recent.covered > 0.9 * _LEVEL_OVER and start.has_force and point.has_force
        if not whole or start.stamp <= self.misread_until:
            return None
        speed, sigma = state.bank.speed()
        speed = speed if speed > 2.0 * sigma else 0.0
        up = add(recent.push, cross(recent.turn, UNIT[0]), -speed)
        unknown = math.hypot(*recent.turn[1:]) * math.hypot(0.5 * speed, sigma) / math.hypot(*up)
        return up, math.hypot(resets.LEVELLED_SIGMA, unknown)
