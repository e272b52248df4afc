"""A sensor's measurement against each hypothesis: residuals, H and R."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from kf_ros.models.geometry import UNIT, Vector, add, dot, rotate, wrap
from kf_ros.models.inertial.bank import Bank, Linearized
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import MOUNT_PITCH, MOUNT_YAW, YAW, Layout
from kf_ros.models.inertial.observations import Reading, View
from kf_ros.models.inertial.track import Increment
from kf_ros.models.protocol import Innovation, Measurement
from kf_ros.settings.components import ANGLES, POSITION, RATES, VELOCITY
from kf_ros.settings.values import Array

AXIS = {
    name: axis for group in (POSITION, ANGLES, VELOCITY, RATES) for axis, name in enumerate(group)
}

# The share of a fix's variance that is taken as new in each fix: twice what was measured, since the
# measure is rough, and never so little that rounding or the receiver's own filter would show.
_SCATTER_MARGIN = 2.0
_MIN_WHITE_SHARE = 0.03
_HEIGHT_TIME = 1.0  # s, in which the height may move by the slow error's sigma
_RECEIVER_SMEAR = 0.05  # s; a receiver's own filter blurs its velocity over about this long
_ACCURATE = 0.05**2  # m²; below this, timing and antenna sway outweigh the receiver's slow error


def linearized(
    hypotheses: Sequence[Hypothesis],
    read: Callable[[Hypothesis], Sequence[Reading]],
    z: Sequence[float],
    R: Array,
) -> Linearized:
    """Stack what `read` expects under each hypothesis, against the measured values `z`."""
    flat: list[float] = []
    for h in hypotheses:
        for measured, (expected, row) in zip(z, read(h), strict=True):
            flat += row
            flat.append(measured - expected)
    table = np.array(flat).reshape(len(hypotheses), len(z), -1)
    return Linearized(table[:, :, -1], table[:, :, :-1], R[None])


def with_heading_doubt(seen: Linearized, bank: Bank) -> Linearized:
    """Add the variance of velocity error times yaw error, which H cannot express.

    It matters for a speed along the robot's own axes while both are still uncertain.
    """
    P = bank.P
    doubt = max(P.item(0, 3, 3), P.item(0, 4, 4)) * P.item(0, YAW, YAW)
    if doubt < 1e-4:
        return seen
    return seen._replace(R=seen.R + doubt * np.eye(seen.R.shape[-1]))


def split_noise(m: Measurement) -> tuple[Array, list[float]]:
    """The white part of a fix's covariance, and the sigma of each component's slow error."""
    if m.sensor.type != "gnss" or not m.sensor.correlation_time:
        return m.R, [0.0] * len(m.z)
    variances = m.R.diagonal().tolist()
    if m.scatter is None:  # not measured yet: allow for both
        return m.R, [math.sqrt(variance) for variance in variances]
    shares = [
        min(1.0, max(_SCATTER_MARGIN * scatter / variance, _MIN_WHITE_SHARE, _ACCURATE / variance))
        for scatter, variance in zip(m.scatter, variances, strict=True)
    ]
    roots = np.sqrt(shares)
    slow = [math.sqrt((1.0 - s) * v) for s, v in zip(shares, variances, strict=True)]
    return m.R * roots * roots[:, None], slow


class Aiding:
    """The readings of one measurement."""

    def __init__(
        self,
        m: Measurement,
        layout: Layout,
        imu_position: Vector,
        raw_rate: Vector,
        recent: Increment | None,
        gravity: Vector,
    ) -> None:
        """`recent` is the motion during the sensor's delay."""
        self._m, self._layout = m, layout
        self._lever = add(m.mount.position, imu_position, -1.0)
        self._raw_rate, self._recent, self._gravity = raw_rate, recent, gravity
        self._R, self._slow_sigmas = split_noise(m)

    def with_height_loosened(self, bank: Bank, seconds: float) -> Bank:
        """Let the height follow a receiver whose error is slow, over the time since its last fix.

        Such heights wander far more than stated. A slow robot on wheels would take that for a
        slope, and the slope for a pitched IMU.
        """
        m = self._m
        if m.scatter is None or m.components[-1] != "z" or not self._slow_sigmas[-1]:
            return bank
        return bank.widened(2, self._slow_sigmas[-1] ** 2 * min(seconds / _HEIGHT_TIME, 1.0))

    def fused(self, bank: Bank, gate: float, shows_heading: bool) -> tuple[Bank, Innovation]:
        """The bank after this measurement; unchanged if it fails the gate."""
        seen = linearized(bank.hypotheses, self.read, self._m.z, self._R)
        if self._m.sensor.type == "gnss_velocity" and self._recent and self._recent.covered > 0.0:
            push = rotate(bank.hypotheses[0].map_from_body, self._recent.push)
            acceleration = math.hypot(*add(self._gravity, push, 1.0 / self._recent.covered))
            smear = (_RECEIVER_SMEAR * acceleration) ** 2
            seen = seen._replace(R=seen.R + smear * np.eye(len(self._m.z)))
        if in_base := self._m.sensor.type == "wheel":
            seen = with_heading_doubt(seen, bank)
            # Forward speed depends on the mounting only through sideways and upward speed, which
            # on wheels is vibration. Following that would bend the mounting.
            seen.H[:, :, MOUNT_PITCH : MOUNT_YAW + 1] = 0.0
        updated, innovation = bank.updated(seen, gate, in_base, shows_heading)
        if innovation.accepted or not any(self._slow_sigmas):
            return updated, innovation
        # A receiver's slow error steps when a satellite comes or goes. Its stated covariance covers
        # that, so such a fix is no outlier.
        first = self._layout.wander[self._m.sensor.name]
        stepped = bank.widened(slice(first, first + 3), 1.0).updated(
            seen, gate, False, shows_heading
        )
        return stepped if stepped[1].accepted else (bank, innovation)

    def read(self, h: Hypothesis) -> list[Reading]:
        """What `h` expects for each component."""
        view = View(h, self._raw_rate)
        if self._m.sensor.type == "wheel":
            return [self._wheel(h, view, name) for name in self._m.components]
        if self._m.sensor.type in ("gnss", "gnss_velocity"):
            return self._gnss(h, view)
        return [
            self._position(view, name) if name in POSITION else self._angle(h, view, name, measured)
            for name, measured in zip(self._m.components, self._m.z, strict=True)
        ]

    def _gnss(self, h: Hypothesis, view: View) -> list[Reading]:
        """The antenna as it was a delay ago."""
        name = self._m.sensor.name
        delay_state, wander = self._layout.delay[name], self._layout.wander.get(name)
        delay = h.x[delay_state]
        if wander is None:  # a velocity
            weights, slopes = (0.0, 1.0, -delay), (0.0, 0.0, -1.0)
        else:
            weights, slopes = (1.0, -delay, 0.5 * delay * delay), (0.0, -1.0, delay)
        axes = [AXIS[component] for component in self._m.components]
        motions = view.along_map_axes(axes, self._lever, weights, self._recent, self._gravity)
        readings = []
        for axis, (motion, row), slow_sigma in zip(axes, motions, self._slow_sigmas, strict=True):
            value, row[delay_state] = dot(motion, weights), dot(motion, slopes)
            if wander is not None:
                value += slow_sigma * h.x[wander + axis]
                row[wander + axis] = slow_sigma
            readings.append((value, row))
        return readings

    def _position(self, view: View, component: str) -> Reading:
        ((motion, row),) = view.along_map_axes([AXIS[component]], self._lever, UNIT[0])
        return motion[0], row

    def _wheel(self, h: Hypothesis, view: View, component: str) -> Reading:
        direction = rotate(self._m.mount.base_from_sensor, UNIT[AXIS[component]])
        if component in RATES:
            return view.base_rate(direction)
        state = self._layout.wheel_scale[self._m.sensor.name]
        factor = 1.0 + h.x[state]
        speed, row = view.base_velocity(direction, self._lever)
        row = [factor * slope for slope in row]
        row[state] = speed
        return factor * speed, row

    def _angle(self, h: Hypothesis, view: View, component: str, measured: float) -> Reading:
        angle, row = view.angle(AXIS[component])
        if component == "yaw" and (state := self._layout.compass.get(self._m.sensor.name)):
            angle += h.x[state]
            row[state] = 1.0
        return measured - wrap(measured - angle), row
