"""The inertial filter's order of work: predict, constrain, fuse and recover."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.models.earth import Earth
from kf_ros.models.geometry import IDENTITY, ZERO, Vector, add
from kf_ros.models.inertial import resets
from kf_ros.models.inertial.aiding import AXIS, Aiding, split_noise
from kf_ros.models.inertial.bank import HEADING_LOST, HYPOTHESES, SECTOR_SIGMA, Bank
from kf_ros.models.inertial.constraints import Constraints
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import (
    ACCEL_BIAS,
    GYRO_BIAS,
    MOUNT_PITCH,
    MOUNT_YAW,
    POSITION,
    UNKNOWN_SPEED,
    UNKNOWN_TILT,
    VELOCITY,
    YAW,
    Layout,
)
from kf_ros.models.inertial.motion import Motion
from kf_ros.models.inertial.output import Outlook
from kf_ros.models.inertial.smoothing import smoothed_states
from kf_ros.models.inertial.standstill import Evidence, Standstill
from kf_ros.models.inertial.track import Increment, Point, Track, between, jitter_between
from kf_ros.models.protocol import UNKNOWN_VARIANCE, Estimate, Innovation, Measurement
from kf_ros.settings import Settings
from kf_ros.settings.components import POSITION as POSITION_NAMES
from kf_ros.settings.components import VELOCITY as VELOCITY_NAMES

STEPS_PER_SECOND = 10  # of the covariance and the constraints, on a grid of the clock
MAX_DELAY = 1.5  # s
_LEVEL_OVER = 0.25  # s of samples, averaged for roll and pitch
_TILT_LOST = 0.4  # rad
_FRESH = 1.0  # s; how long a wheel speed or a fix counts as current
_HEIGHT_MISSING = 5.0  # s
_SLIGHT_DRIFT = 0.3  # m/s; faster drift than this, and a share of the speed, puts heading in doubt
_DRIFT_SHARE = 0.25
_REPEATED = 30.0  # s; a second loss of velocity within this time puts the calibration in doubt
_LIMITS = ((GYRO_BIAS, 0.3), (ACCEL_BIAS, 3.0), (slice(12, 15), 0.3), (slice(18, 21), 0.3))
_NO_MOTION = Increment(0.0, 0.0, ZERO, ZERO)


class Heard(NamedTuple):
    """When each kind of aid was last fused."""

    position: float = -math.inf
    height: float = -math.inf
    velocity: float = -math.inf
    wheel: float = -math.inf
    wheel_speed: float = 0.0  # averaged over a few messages
    velocity_lost: float = -math.inf


class State(NamedTuple):
    """Everything that a rewind puts back."""

    point: Point
    bank: Bank
    grid_point: Point  # of the last whole step
    next_step: int  # index on the grid
    started: bool = False  # roll and pitch have been taken from the accelerometer
    standstill: Standstill = Standstill()
    heard: Heard = Heard()
    misfit: float = 0.0  # the recent share of steps that broke the wheeled constraint


class InertialModel:
    """See `kf_ros.models.protocol.Model`. IMU samples come through `track`."""

    def __init__(
        self, settings: Settings, earth: Earth, track: Track, smoothing: bool = False
    ) -> None:
        self.state: State | None = None
        self._imu_position = ZERO  # in the base frame
        self._earth, self._track, self.smoothing = earth, track, smoothing
        self._layout = Layout(settings)
        self._wheeled = settings.platform == "wheeled"
        # With nothing that ties it to the world, the map frame is where the robot started.
        self._absolute = any(
            s.type in ("gnss", "gnss_velocity", "pose") or "yaw" in s.fuse for s in settings.sensors
        )
        self._located = any(s.type != "wheel" and "x" in s.fuse for s in settings.sensors)
        self._misread_until = -math.inf
        self._outlook: tuple[State, Outlook] | None = None
        self.reconfigure(settings)

    def reconfigure(self, settings: Settings) -> None:
        """Take new noise levels."""
        self._settings = settings
        self._motion = Motion(settings, self._layout, self.smoothing)
        self._constraints = Constraints(settings)

    def change_imu(self, position: Vector, misread: bool) -> None:
        """From now on the samples come from here. `misread` says that those so far were wrong."""
        shift, self._imu_position = add(position, self._imu_position, -1.0), position
        state = self.state
        if state is None or not state.started:
            return
        bank = resets.without_calibration(resets.shifted(state.bank, shift), self._layout)
        if misread:
            # The filter coasts until the old samples are out of the average that levels it.
            self._misread_until = self._track.end
            bank = resets.without_velocity(bank).widened(POSITION, UNKNOWN_VARIANCE * self._located)
        self.state = state._replace(bank=bank, started=not misread, standstill=Standstill())

    @property
    def time(self) -> float:
        """The time of the state."""
        return self.state.point.stamp if self.state else -math.inf

    def advance(self, horizon: float) -> None:
        """Take every whole step up to `horizon`."""
        if self.state is None:
            if self._track.start > horizon:
                return
            self.state = self._first_state(self._track.start)
        while (stamp := self.state.next_step / STEPS_PER_SECOND) <= horizon:
            self.state = self._whole_step(self._predicted(self.state, stamp))

    def predict_to(self, stamp: float) -> None:
        """Move the state to `stamp`."""
        self.advance(stamp)
        self.state = self._predicted(self.state or self._first_state(stamp), stamp)

    def fuse(self, measurement: Measurement, gate: float) -> Innovation:
        """Update with a sensor's measurement."""
        assert self.state
        state = self.state
        if "x" in measurement.components and math.isinf(state.heard.position):
            return self.anchor(measurement, 0.0)
        if "z" in measurement.components and math.isinf(state.heard.height):
            state = state._replace(bank=self._moved_to(state.bank, measurement.only("z")))
        bank, innovation = self._updated(state, measurement, gate)
        if not innovation.accepted and any(slow := split_noise(measurement)[1]):
            # A receiver's slow error steps when a satellite comes or goes. Its covariance covers
            # that, so such a fix is no outlier.
            first = self._layout.wander[measurement.sensor.name]
            widened = state._replace(bank=state.bank.widened(slice(first, first + 3), 1.0))
            retried = self._updated(widened, measurement, gate)
            if retried[1].accepted and max(slow) > 0.0:
                bank, innovation = retried
        self.state = self._noted(state._replace(bank=bank), measurement, innovation)
        return innovation

    def anchor(self, measurement: Measurement, drift: float) -> Innovation:
        """Take the measurement's word."""
        assert self.state
        state, names = self.state, measurement.components
        bank, heard = state.bank, state.heard
        if "yaw" in names:
            if compass := self._layout.compass.get(measurement.sensor.name):
                bank = bank.widened(compass, 100.0 * math.pi**2)
            else:
                bank = resets.facing(bank, measurement.z[names.index("yaw")])
        if "roll" in names or "pitch" in names:
            bank = bank.widened(slice(6, 8), UNKNOWN_TILT**2)
        if any(name.startswith("w") for name in names):
            bank = bank.widened(GYRO_BIAS, self._layout.prior[GYRO_BIAS, GYRO_BIAS].diagonal())
        if any(name in VELOCITY_NAMES for name in names):
            bank = bank.widened(VELOCITY, UNKNOWN_SPEED**2).widened(slice(6, 8), 0.02**2)
        if "x" in names or "y" in names:
            if math.isinf(heard.position) and measurement.stamp - heard.velocity > _FRESH:
                bank = bank.widened(VELOCITY, UNKNOWN_SPEED**2)  # rest was only assumed
            if drift:
                bank, heard = self._doubted(state._replace(bank=bank), drift)
        elif "z" in names:
            bank = bank.widened(VELOCITY.stop - 1, drift**2)
        state = state._replace(bank=self._moved_to(bank, measurement), heard=heard)
        if names != ("z",):
            state = state._replace(standstill=Standstill())
        bank, innovation = self._updated(state, measurement, math.inf)
        self.state = self._noted(state._replace(bank=bank), measurement, innovation)
        return innovation

    def estimate_at(self, stamp: float) -> Estimate | None:
        """The base frame at `stamp`."""
        state = self.state
        if state is None or (
            not state.started and state.point.stamp - self._track.start < 1.0 and len(self._track)
        ):
            return None
        if self._outlook is None or self._outlook[0] is not state:
            anchored = not self._located or math.isfinite(state.heard.position)
            self._outlook = (state, self._outlook_from(state.bank, state.point, anchored))
        point = self._track.at(stamp) if state.started else state.point._replace(stamp=stamp)
        return self._outlook[1].at(point)

    def smoothed(self, stamps: Sequence[float]) -> Iterator[Estimate]:
        """Estimates that use later data too."""
        if self.state is None:
            return
        states = smoothed_states(self.state.bank, self.state.point)
        times = [point.stamp for point, _ in states]
        current, outlook = -1, None
        for stamp in stamps:
            index = max(bisect_right(times, stamp) - 1, 0)
            if outlook is None or index != current:
                current, (point, bank) = index, states[index]
                anchored = bank.P[0, 0, 0] < UNKNOWN_VARIANCE / 2
                outlook = self._outlook_from(bank, point, bool(anchored))
            yield outlook.at(self._track.at(stamp))

    def report(self) -> dict[str, float | str]:
        """The calibration that the filter has found."""
        if self.state is None:
            return {}
        x, layout = self.state.bank.hypotheses[0].x, self._layout
        report: dict[str, float | str] = {
            "heading_hypotheses": len(self.state.bank.hypotheses),
            "standstill": str(self.state.standstill.still).lower(),
        }
        for name, states in (("gyro_bias", GYRO_BIAS), ("accel_bias", ACCEL_BIAS)):
            report |= {
                f"{name}_{axis}": value for axis, value in zip("xyz", x[states], strict=True)
            }
        if self._wheeled:
            # The state is the base in the IMU's frame; users know the IMU in the base frame.
            report |= {"mount_pitch": -x[MOUNT_PITCH], "mount_yaw": -x[MOUNT_YAW]}
            report["constraint_misfit"] = self.state.misfit
        for name, state in layout.delay.items():
            report[f"{name}.delay"] = x[state]
            report[f"{name}.delay_sigma"] = math.sqrt(self.state.bank.P[0, state, state])
        report |= {f"{name}.scale": 1.0 + x[state] for name, state in layout.wheel_scale.items()}
        return report

    def _first_state(self, stamp: float) -> State:
        point = self._track.at(stamp)
        bank = Bank([Hypothesis(self._layout.initial, IDENTITY)], self._layout.prior[None])
        if not self._located:
            bank = bank.reset(POSITION, 0.0)
        return State(point, bank, point, math.floor(stamp * STEPS_PER_SECOND) + 1)

    def _gravity(self, bank: Bank) -> Vector:
        return self._earth.gravity(bank.hypotheses[0].x[POSITION])

    def _predicted(self, state: State, stamp: float) -> State:
        if stamp <= state.point.stamp:
            return state
        point = self._track.at(stamp)
        # Until it is known which way is down, the samples cannot be used.
        end = point if state.started else state.point._replace(stamp=stamp)
        bank = self._motion.predict(state.bank, state.point, end, self._gravity(state.bank))
        return State(point, bank, *state[2:])

    def _whole_step(self, state: State) -> State:
        point = state.point
        bank, started = self._kept_in_bounds(state)
        standstill, misfit = state.standstill, state.misfit
        if started:
            step, jitter = between(state.grid_point, point), jitter_between(state.grid_point, point)
            if self._settings.inertial.standstill:
                standstill = standstill.observed(step, jitter, self._evidence(state, bank))
            else:
                standstill = Standstill()
            if standstill.still:
                bank, held = self._constraints.at_rest(bank, step, jitter)
                standstill = standstill if held else standstill.refuted()
            if state.standstill.still and not standstill.still:
                bank = self._constraints.released(bank)
            if self._wheeled and not standstill.still:
                bank, misfit = self._constraints.rolling(bank, step, self._imu_position, misfit)
            heard = state.heard
            if point.stamp - heard.height > _HEIGHT_MISSING > point.stamp - heard.position:
                bank = self._constraints.level_flight(bank)
            bank = self._heading_tended(bank)
        return State(
            point, bank, point, state.next_step + 1, started, standstill, state.heard, misfit
        )

    def _kept_in_bounds(self, state: State) -> tuple[Bank, bool]:
        """Level the filter at its start, and restart whatever has left the linear range."""
        bank, P = state.bank, state.bank.P
        x = bank.hypotheses[0].x
        lost = max(P.item(0, 3, 3), P.item(0, 4, 4), P.item(0, 5, 5)) > (3 * UNKNOWN_SPEED) ** 2
        if lost or max(map(abs, x[VELOCITY])) > 100 * UNKNOWN_SPEED:
            bank = resets.without_velocity(bank)
        if any(max(map(abs, x[states])) > limit for states, limit in _LIMITS) or any(
            abs(x[state]) > MAX_DELAY + 0.5 for state in self._layout.delay.values()
        ):
            bank = resets.without_calibration(bank, self._layout)
        if state.started and max(P.item(0, 6, 6), P.item(0, 7, 7)) < _TILT_LOST**2:
            return bank, True
        force = self._mean_force(state.point)
        if force is None:
            return bank, state.started
        if state.started:
            return resets.levelled(bank, force), True
        bank = resets.facing_east(bank, force)
        return (bank.seeded() if self._absolute else bank), True

    def _mean_force(self, point: Point) -> Vector | None:
        recent = between(self._track.at(point.stamp - _LEVEL_OVER), point)
        whole = recent.covered > 0.9 * _LEVEL_OVER and any(recent.push)
        return recent.push if whole and point.stamp - _LEVEL_OVER > self._misread_until else None

    def _heading_tended(self, bank: Bank) -> Bank:
        if not self._absolute:
            return bank
        yaw_variance = bank.P.item(0, YAW, YAW)
        if yaw_variance > HEADING_LOST**2:
            speed = math.hypot(*bank.hypotheses[0].x[VELOCITY])
            sigma = math.sqrt(yaw_variance) if len(bank.hypotheses) == 1 else 1e3
            return resets.searching(bank.widened(VELOCITY, speed**2), self._layout, sigma)
        if len(bank.hypotheses) == 1:
            return bank
        bank = bank.thinned(self._wheeled)
        if len(bank.hypotheses) == HYPOTHESES and yaw_variance < (0.7 * SECTOR_SIGMA) ** 2:
            weights = bank.weights(self._wheeled)
            if max(weights) < 2.0 * min(weights):
                # No hypothesis is favoured, so what each thinks it learnt of yaw was only noise.
                return bank.widened(YAW, SECTOR_SIGMA**2 - yaw_variance)
        return bank

    def _evidence(self, state: State, bank: Bank) -> Evidence:
        x, P, heard = bank.hypotheses[0].x, bank.P, state.heard
        turn_sigmas = 0.0
        if state.standstill.steady_for:
            turn_sigmas = self._constraints.turn_sigmas(bank, state.standstill)
        return Evidence(
            math.hypot(*x[VELOCITY]),
            math.sqrt(max(P.item(0, 3, 3), P.item(0, 4, 4))),
            turn_sigmas,
            abs(heard.wheel_speed) if state.point.stamp - heard.wheel < _FRESH else None,
            math.isfinite(max(heard.position, heard.velocity)),
        )

    def _updated(self, state: State, m: Measurement, gate: float) -> tuple[Bank, Innovation]:
        recent, gravity = _NO_MOTION, ZERO
        if state.started and (delay := self._layout.delay.get(m.sensor.name)):
            span = min(max(state.bank.hypotheses[0].x[delay], 0.1), MAX_DELAY)
            recent = between(self._track.at(state.point.stamp - span), state.point)
            gravity = self._gravity(state.bank)
        aiding = Aiding(m, self._layout, self._imu_position, state.point.rate, recent, gravity)
        return state.bank.updated(aiding.against(state.bank), gate, m.sensor.type == "wheel")

    def _moved_to(self, bank: Bank, m: Measurement) -> Bank:
        for name, value in zip(m.components, m.z, strict=True):
            if name in POSITION_NAMES:
                bank = resets.with_values(bank, AXIS[name], [value], UNKNOWN_VARIANCE)
        return bank

    def _doubted(self, state: State, drift: float) -> tuple[Bank, Heard]:
        """Fixes moved away at `drift` m/s, so more than the position was wrong."""
        bank = state.bank.widened(VELOCITY, (2.0 * drift) ** 2)
        speed = math.hypot(*bank.hypotheses[0].x[VELOCITY])
        if drift < _SLIGHT_DRIFT + _DRIFT_SHARE * speed or not state.started:
            return bank.widened(slice(6, 8), 0.01**2).widened(
                YAW, (drift / (speed + 1)) ** 2
            ), state.heard
        if state.point.stamp - state.heard.velocity_lost < _REPEATED:
            bank = resets.without_calibration(bank, self._layout)
        force = self._mean_force(state.point)
        if force and state.point.stamp - state.heard.velocity_lost < _REPEATED:
            bank = resets.levelled(bank, force)
        else:
            bank = bank.widened(slice(6, 8), resets.LEVELLED_SIGMA**2)
        bank = resets.searching(bank.widened(VELOCITY, speed**2), self._layout)
        return bank, state.heard._replace(velocity_lost=state.point.stamp)

    def _noted(self, state: State, m: Measurement, innovation: Innovation) -> State:
        """Remember what this measurement says about being aided, and about standing still."""
        heard, standstill, bank, names = state.heard, state.standstill, state.bank, m.components
        if m.sensor.type == "wheel" and names[0] in VELOCITY_NAMES:
            gain = min((m.stamp - heard.wheel) / 0.3, 1.0)
            speed = heard.wheel_speed + gain * (m.z[0] - heard.wheel_speed) if m.z[0] else 0.0
            heard = heard._replace(wheel=m.stamp, wheel_speed=speed)
        if innovation.accepted:
            if "x" in names:
                heard = heard._replace(position=m.stamp)
            if "z" in names or "vz" in names:
                heard = heard._replace(height=m.stamp)
            if "vx" in names:
                heard = heard._replace(velocity=m.stamp)
        if standstill.still and names[:1] in (("x",), ("vx",)):
            sigmas = (innovation.residual / np.sqrt(innovation.S.diagonal())).tolist()
            standstill = standstill.with_fix(sigmas[0], sigmas[1] if len(names) > 1 else 0.0)
            if not standstill.still:
                bank = self._constraints.released(bank, crept=True)
        return State(state.point, bank, *state[2:5], standstill, heard, state.misfit)

    def _outlook_from(self, bank: Bank, point: Point, anchored: bool) -> Outlook:
        earlier = self._track.at(point.stamp - 1.0)
        covered = point.covered - earlier.covered
        samples_per_square_second = (point.count - earlier.count) / covered**2 if covered else 0.0
        rate_variance = [
            jitter * samples_per_square_second + self._settings.inertial.gyro**2 + 1e-12
            for jitter in jitter_between(earlier, point)[:3]
        ]
        gravity = self._gravity(bank)
        return Outlook(
            self._settings, bank, point, self._imu_position, gravity, rate_variance, anchored
        )
