"""The inertial filter's order of work: predict, constrain, fuse and publish."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence

from kf_ros.models.earth import Earth
from kf_ros.models.geometry import IDENTITY, ZERO, Vector, add
from kf_ros.models.inertial import recovery, resets
from kf_ros.models.inertial.aiding import Aiding
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.constraints import Constraints
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import MAX_DELAY, POSITION, Layout
from kf_ros.models.inertial.motion import Motion
from kf_ros.models.inertial.output import Outlook
from kf_ros.models.inertial.report import report
from kf_ros.models.inertial.smoothing import smoothed_states
from kf_ros.models.inertial.state import FRESH, Grid, State
from kf_ros.models.inertial.track import Point, Track, between
from kf_ros.models.protocol import UNKNOWN_VARIANCE, Estimate, Innovation, Measurement
from kf_ros.settings import Settings

# A whole step judges the motion and applies the constraints. It joins a measurement's own
# prediction where one comes at about the right time, which halves the work with fixes at 10 Hz.
_SHORTEST_STEP, _LONGEST_STEP = 0.07, 0.13  # s
_LEVEL_OVER = 0.25  # s of samples, averaged for roll and pitch
_LEVEL_WAIT = 1.0  # s that output waits for them


class InertialModel:
    """See `kf_ros.models.protocol.Model`. IMU samples come through `track`."""

    def __init__(
        self, settings: Settings, earth: Earth, track: Track, smoothing: bool = False
    ) -> None:
        self.state: State | None = None
        self.smoothing = smoothing
        self._earth, self._track, self._layout = earth, track, Layout(settings)
        self._imu_position = ZERO  # in the base frame
        self._wheeled = settings.platform == "wheeled"
        # With no sensor that ties them to the world, the map's origin and its x axis are the
        # robot's at the start.
        self._located = any("x" in sensor.fuse for sensor in settings.sensors)
        self._oriented = self._located or any(
            sensor.type == "gnss_velocity" or "yaw" in sensor.fuse for sensor in settings.sensors
        )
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
        if misread:  # the filter coasts until they are out of the average that levels it
            self._misread_until = self._track.end
        state = self.state
        if state is None or not state.grid.levelled:
            return
        bank = resets.without_calibration(resets.shifted(state.bank, shift), self._layout)
        grid = state.grid
        if misread:
            bank = resets.without_velocity(bank).widened(POSITION, UNKNOWN_VARIANCE * self._located)
            grid = Grid(grid.point)
        self.state = State(state.point, bank, grid, heard=state.heard)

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
        while (stamp := self.state.grid.point.stamp + _LONGEST_STEP) <= horizon:
            self.state = self._whole_step(self._predicted(self.state, stamp))

    def predict_to(self, stamp: float) -> None:
        """Move the state to `stamp`."""
        self.advance(stamp)
        self.state = self._predicted(self.state or self._first_state(stamp), stamp)
        if stamp - self.state.grid.point.stamp >= _SHORTEST_STEP:
            self.state = self._whole_step(self.state)

    def fuse(self, measurement: Measurement, gate: float) -> Innovation:
        """Update with a sensor's measurement."""
        assert self.state
        state, names = self.state, measurement.components
        if math.isinf(state.heard.position) and ("x" in names or "y" in names):
            return self.anchor(measurement, 0.0)
        if math.isinf(state.heard.height) and "z" in names:
            state = state._replace(bank=recovery.moved_to(state.bank, measurement.only(["z"])))
        return self._update(state, measurement, gate)

    def anchor(self, measurement: Measurement, drift: float) -> Innovation:
        """Take the measurement's word."""
        assert self.state
        force = self._mean_force(self.state.point)
        state = recovery.opened_to(self.state, measurement, drift, self._layout, force)
        return self._update(state, measurement, math.inf)

    def estimate_at(self, stamp: float) -> Estimate | None:
        """The base frame at `stamp`."""
        state = self.state
        if state is None:
            return None
        if state.grid.levelled:
            point = self._track.at(stamp)
        elif 0.0 <= stamp - self._track.start < _LEVEL_WAIT:
            return None
        else:
            point = state.point._replace(stamp=stamp, rate=ZERO)
        if self._outlook is None or self._outlook[0] is not state:
            anchored = not self._located or math.isfinite(state.heard.position)
            self._outlook = (state, self._outlook_from(state.bank, state.point, anchored))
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
                anchored = bank.P.item(0) < UNKNOWN_VARIANCE / 2
                outlook = self._outlook_from(bank, point, anchored)
            yield outlook.at(self._track.at(stamp))

    def report(self) -> dict[str, float | str]:
        """The calibration that the filter has found."""
        return report(self.state, self._layout, self._wheeled) if self.state else {}

    def _first_state(self, stamp: float) -> State:
        point = self._track.at(stamp)
        bank = Bank([Hypothesis(self._layout.initial, IDENTITY)], self._layout.prior[None])
        if not self._located:
            bank = bank.reset(POSITION, 0.0)
        return State(point, bank, Grid(point))

    def _gravity(self, bank: Bank) -> Vector:
        return self._earth.gravity(bank.hypotheses[0].x[POSITION])

    def _predicted(self, state: State, stamp: float) -> State:
        start, bank, grid, standstill, heard = state
        if stamp <= start.stamp:
            return state
        point = self._track.at(stamp)
        # Until it is known which way is down, the samples cannot be used.
        end = point if grid.levelled else start._replace(stamp=stamp)
        bank = self._motion.predict(bank, start, end, self._gravity(bank), grid)
        return State(point, bank, grid, standstill, heard)

    def _whole_step(self, state: State) -> State:
        point, bank, grid, standstill, heard = state
        bank, levelled = recovery.within_range(bank, self._layout), grid.levelled
        if (not levelled or recovery.tilt_is_lost(bank)) and (force := self._mean_force(point)):
            bank = resets.levelled(bank, force) if levelled else self._started(bank, force)
            levelled = True
        if not levelled:
            return State(point, bank, Grid(point), standstill, heard)
        state = State(point, bank, grid, standstill, heard)
        state = self._constraints.applied(state, self._imu_position, self._gravity(bank))
        if self._oriented and (not state.standstill.still or state.grid.steps % 10 == 0):
            tracked = point.stamp - heard.position < 2.0 * FRESH
            bank = recovery.heading_tended(state.bank, self._wheeled, tracked)
            return state if bank is state.bank else state._replace(bank=bank)
        return state

    def _started(self, bank: Bank, force: Vector) -> Bank:
        bank = resets.facing_east(bank, force)
        for compass in self._layout.compass.values():
            bank = resets.with_values(bank, compass, [0.0], self._layout.prior[compass, compass])
        return bank.seeded() if self._oriented else bank

    def _mean_force(self, point: Point) -> Vector | None:
        recent = between(self._track.at(point.stamp - _LEVEL_OVER), point)
        whole = recent.covered > 0.9 * _LEVEL_OVER and any(recent.push)
        return recent.push if whole and point.stamp - _LEVEL_OVER > self._misread_until else None

    def _update(self, state: State, m: Measurement, gate: float) -> Innovation:
        point, bank, grid, standstill, heard = state
        recent, gravity = None, ZERO
        if grid.levelled and (delay := self._layout.delay.get(m.sensor.name)):
            span = min(max(bank.hypotheses[0].x[delay], _LONGEST_STEP), MAX_DELAY)
            recent, gravity = (
                between(self._track.at(point.stamp - span), point),
                self._gravity(bank),
            )
        rolling = not standstill.still and (self._wheeled or m.stamp - heard.wheel < FRESH)
        shows_heading = (
            grid.manoeuvre.felt
            or "yaw" in m.components
            or (
                rolling
                and not (self._wheeled and bank.only_direction_is_open and m.sensor.type != "wheel")
            )
        )
        aiding = Aiding(m, self._layout, self._imu_position, point.rate, recent, gravity)
        if self._wheeled:
            bank = aiding.with_height_loosened(bank, m.stamp - heard.height)
        bank, innovation = aiding.fused(bank, gate, shows_heading)
        far = math.hypot(*innovation.residual) > recovery.FAR_OFF
        if far and innovation.accepted and grid.levelled:
            bank = recovery.after_far_jump(state.bank, bank, self._layout, self._mean_force(point))
        if standstill.still and m.components[0] in ("x", "vx"):
            bank, standstill = self._constraints.questioned(bank, standstill, innovation)
        self.state = State(point, bank, grid, standstill, heard.after(m, innovation.accepted))
        return innovation

    def _outlook_from(self, bank: Bank, point: Point, anchored: bool) -> Outlook:
        variance = self._track.rate_variance(point, self._settings.inertial.gyro**2)
        platform, gravity = self._settings.platform, self._gravity(bank)
        return Outlook(platform, bank, point, self._imu_position, gravity, variance, anchored)
