"""The inertial filter's order of work: predict, assume, fuse and publish.

It knows its sources only by their protocol, and never decides which of them to believe.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from kf_ros.models.earth import Earth
from kf_ros.models.faults import Fault
from kf_ros.models.geometry import IDENTITY, UNIT, ZERO, Vector, add
from kf_ros.models.inertial import averaging, resets, sources, supposing
from kf_ros.models.inertial.bank import Bank
from kf_ros.models.inertial.hypothesis import Hypothesis
from kf_ros.models.inertial.layout import ACCEL_BIAS, GYRO_BIAS, IMU_ERRORS, POSITION, YAW, Layout
from kf_ros.models.inertial.levelling import LEVEL_WAIT, Levelling
from kf_ros.models.inertial.motion import Motion, calibrated, usable_increment
from kf_ros.models.inertial.observability import Observer
from kf_ros.models.inertial.output import OutputPredictor
from kf_ros.models.inertial.sketch import Sketch
from kf_ros.models.inertial.smoothing import Steps
from kf_ros.models.inertial.sources import Assumption, Rig, Source
from kf_ros.models.inertial.sources.pose import Pose
from kf_ros.models.inertial.state import Grid, LastFused, State
from kf_ros.models.inertial.track import Track, jitter_between
from kf_ros.models.inertial.update import updated
from kf_ros.models.inertial.view import View
from kf_ros.models.inertial.warm_start import WarmStart
from kf_ros.models.protocol import UNKNOWN_VARIANCE, Estimate, Innovation, Measurement
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

# A whole step judges the motion and applies the assumptions. It joins a measurement's own
# prediction where one comes at about the right time, which halves the work with fixes at 10 Hz.
_SHORTEST_STEP, _LONGEST_STEP = 0.07, 0.13  # s
_SECOND_GATE = 0.55  # of the first; two wide gates would pass twice as many outliers
_FAR_OFF = 50.0  # m


class InertialModel:
    """See `kf_ros.models.protocol.Model`. IMU samples come through `track`."""

    def __init__(
        self, settings: Settings, earth: Earth, track: Track, smoothing: bool = False
    ) -> None:
        self.state: State | None = None
        self.warm_start: WarmStart | None = None
        self.rig = Rig(settings, Layout(settings), track, earth)
        self._track, self._steps = track, Steps() if smoothing else None
        self._levelling = Levelling(self.rig)
        self._predictor: tuple[Bank, OutputPredictor] | None = None
        self.reconfigure(settings)
        types = {name: source.type for name, source in self.sources.items()}
        self.faults = [
            fault.of(name, types)
            for name, source in self.sources.items()
            for fault in source.faults
            if source.sensor.gate < 1.0
        ]
        self.suspects = {fault.source for fault in self.faults}
        # With no sensor that ties them to the world, the map's origin and its x axis are the
        # robot's at the start.
        absolute = [s for s in self.sources.values() if not s.in_base]
        self.located = any("x" in s.sensor.fuse for s in absolute)
        self.rig.oriented = self.located or any(
            "vx" in s.sensor.fuse or s.shows_heading(s.sensor.fuse) for s in absolute
        )

    def reconfigure(self, settings: Settings) -> None:
        """Take new noise levels."""
        rig = self.rig
        rig.settings, rig.layout = settings, Layout(settings)
        self.sources = {source.name: source for source in sources.create(rig)}
        self._assumptions = [s for s in self.sources.values() if isinstance(s, Assumption)]
        self._observer = Observer(list(self.sources.values()), rig.layout)
        self._motion = Motion(settings, rig.layout, self._track, self._steps)

    def source_of(self, m: Measurement) -> Source:
        """The source that reads a measurement. One of no sensor is a pose that was set."""
        return self.sources.get(m.sensor.name) or Pose(
            replace(m.sensor, correlation_time=0.0), self.rig
        )

    def change_imu(self, position: Vector, misread: bool) -> None:
        """From now on the samples come from here. `misread` says that those so far were wrong."""
        shift, self.rig.imu_position = add(position, self.rig.imu_position, -1.0), position
        if misread:  # the filter coasts until they are out of the average that levels it
            self._levelling.misread_until = self._levelling.began = self._track.end
        state = self.state
        if state is None or not state.grid.started:
            return
        bank, layout = resets.shifted(state.bank, shift), self.rig.layout
        if misread:
            bank = resets.without_velocity(resets.without_calibration(bank, layout))
            bank = bank.widened(POSITION, UNKNOWN_VARIANCE * self.located)
            bank = bank.leader_only().widened(YAW, math.pi**2 * self.rig.oriented)
            self.state = State(state.point, bank, Grid(state.grid.point), state.last_fused)
        elif state.grid.levelled:
            self.state = state.with_bank(resets.forgotten(bank, layout, IMU_ERRORS))

    @property
    def time(self) -> float:
        """The time of the state."""
        return self.state.point.stamp if self.state else -math.inf

    @property
    def next_step(self) -> float:
        """When the next whole step is due, unless a measurement brings it forward."""
        return self.state.grid.point.stamp + _LONGEST_STEP if self.state else -math.inf

    def assumptions(self, stamp: float, reach: bool) -> Iterator[Measurement]:
        """Take every whole step up to `stamp`, and give what is assumed at each, to be fused.

        `reach` also takes the state to `stamp` itself.
        """
        if self.state is None:
            if self._track.start > stamp and not reach:
                return
            self.state = self._first_state(min(self._track.start, stamp))
        while (due := self.next_step) <= stamp:
            yield from self._whole_step(self._predicted(self.state, due))
        if reach:
            self.state = self._predicted(self.state, stamp)
            if stamp - self.state.grid.point.stamp >= _SHORTEST_STEP:
                yield from self._whole_step(self.state)

    def gathered(self, m: Measurement) -> Measurement | None:
        """The mean of a fast sensor's last messages. None until there are enough."""
        period = self.source_of(m).period
        if not period or self.state is None:
            return m
        self.state, mean = averaging.gathered(self.state, m, period)
        return mean

    def screen(self, m: Measurement) -> str:
        """Let the source check a measurement. Gives the reason if it is to be skipped."""
        assert self.state
        self.state, reason = self.source_of(m).screen(self.state, m)
        return reason

    def strain(self, m: Measurement, components: Sequence[str]) -> float:
        """Sigmas by which a source's own error states are bent."""
        assert self.state
        return self.source_of(m).strain(self.state, components)

    def suppose(self, faults: Iterable[Fault], onset: Fault | None) -> None:
        """Go on with what these faults loosen, and reopen what `onset` puts in doubt."""
        if self.state is None:
            return
        self.state = supposing.under(self.state, faults, self.sources)
        if onset:
            self.state = supposing.at_onset(self.state, onset, self.sources[onset.source])

    def fuse(self, measurement: Measurement, gate: float) -> Innovation:
        """Update with a screened measurement. A negative gate only compares."""
        assert self.state
        state, m, source = self.state, measurement, self.source_of(measurement)
        if gate >= 0.0:
            if math.isinf(state.last_fused.position) and (
                "x" in m.components or "y" in m.components
            ):
                return self.anchor(m, 0.0)
            if math.isinf(state.last_fused.height) and "z" in m.components:
                state = source.opened(state, m.only(["z"]))
        innovation = self._update(state, source, m, gate)
        if innovation.accepted and math.hypot(*innovation.residual) > _FAR_OFF:
            self.state = self._levelling.after_far_jump(state, self.state)
        return innovation

    def anchor(self, measurement: Measurement, drift: float) -> Innovation:
        """Take the measurement's word."""
        assert self.state
        source, state = self.source_of(measurement), self.state
        if self.warm_start and math.isinf(state.last_fused.position):
            state = self.warm_start.placed(state, measurement)
        if drift and source.locates:
            state = resets.adrift(state, drift, vertical=measurement.components == ("z",))
        return self._update(source.opened(state, measurement), source, measurement, math.inf)

    def estimate_at(self, stamp: float) -> Estimate | None:
        """The base frame at `stamp`."""
        predictor = self._predictor_for(stamp)
        return predictor.at(self._track.at(stamp)) if predictor else None

    def sketch_at(self, stamp: float) -> Sketch | None:
        """What `estimate_at` would start from, while the whole IMU drives a sound filter."""
        predictor = self._predictor_for(stamp)
        if predictor and predictor.may_be_sketched and (sample := self._track.sample_at(stamp)):
            return tuple.__new__(Sketch, (stamp, predictor, sample, None))
        return None

    def _predictor_for(self, stamp: float) -> OutputPredictor | None:
        state = self.state
        if state is None or (
            not state.grid.started and 0.0 <= stamp - self._track.start < LEVEL_WAIT
        ):
            return None
        if self._predictor is None or self._predictor[0] is not state.bank:
            anchored = not self.located or math.isfinite(state.last_fused.position)
            self._predictor = (state.bank, OutputPredictor(self.rig, state, anchored))
        return self._predictor[1]

    def acceleration(self) -> tuple[Vector, Array] | None:
        """The latest acceleration without gravity, in the base frame, and its covariance."""
        if self.state is None or not self.state.grid.started:
            return None
        state, point = self.state, self._track.at(max(self._track.end, self.time))
        view = View(state.bank.hypotheses[0], None)
        if not (state.usable(point)[1] and state.usable(point)[0]):
            return ZERO, UNKNOWN_VARIANCE * np.eye(3)
        motions = view.along_map_axes(range(3), ZERO, UNIT[2], point.force, self.rig.gravity(state))
        axes = np.array(view.axes)
        J = axes @ [row for _, row in motions]
        J[:, 8] = 0.0  # the base frame turns with the heading
        noise = self._track.sample_variance(point, self.rig.settings.inertial.accel**2)[3:]
        value = axes @ [motion[2] for motion, _ in motions]
        return value.tolist(), J @ state.bank.P[0] @ J.T + np.diag(noise)

    def smoothed(self, stamps: Sequence[float]) -> Iterator[Estimate]:
        """Estimates that use later data too."""
        if self.state is None or self._steps is None:
            return
        states = self._steps.smoothed(self.state.bank, self.state.point)
        current, following, predictor = next(states), next(states, None), None
        for stamp, point in zip(stamps, self._track.replayed(stamps), strict=True):
            while following and following[0].stamp <= stamp:
                current, following, predictor = following, next(states, None), None
            if predictor is None:
                at, bank = current
                state = State(at, bank, Grid(at, started=True, levelled=True))
                predictor = OutputPredictor(self.rig, state, bank.P.item(0) < UNKNOWN_VARIANCE / 2)
            yield predictor.at(point)

    def report(self) -> dict[str, float | str]:
        """The calibration. Biases are along the base frame's axes; angles are radians."""
        if self.state is None:
            return {}
        bank = self.state.bank
        values: dict[str, float | str] = {"heading_hypotheses": len(bank.hypotheses)}
        for name, states in (("gyro_bias", GYRO_BIAS), ("accel_bias", ACCEL_BIAS)):
            values |= {f"{name}_{a}": value for a, value in zip("xyz", bank.x[states], strict=True)}
        for source in self.sources.values():
            values |= source.report(self.state)
        return values

    def _first_state(self, stamp: float) -> State:
        point, layout, self._levelling.began = self._track.at(stamp), self.rig.layout, stamp
        bank = Bank([Hypothesis(layout.initial, IDENTITY)], np.diag(layout.variances)[None])
        return State(point, bank if self.located else bank.reset(POSITION, 0.0), Grid(point))

    def _predicted(self, state: State, stamp: float) -> State:
        if stamp <= state.point.stamp:
            return state
        point = self._track.at(stamp)
        bank = self._motion.predict(state, point, self.rig.gravity(state))
        return State(point, bank, state.grid, state.last_fused, state.notes, state.supposed)

    def _whole_step(self, state: State) -> Iterator[Measurement]:
        state = self._upright(state.with_bank(resets.within_range(state.bank, self.rig.layout)))
        point, bank, grid = state[:3]
        if not grid.started:
            self.state = state._replace(grid=Grid(point))
            return
        step, jitter = usable_increment(state, grid.point, point), jitter_between(grid.point, point)
        speed, sigma = bank.speed()
        manoeuvre = grid.manoeuvre.observed(step, calibrated(bank.x, step)[0], speed - 2.0 * sigma)
        roughness = grid.roughness.observed(step.covered, jitter)
        grid = Grid(point, grid.steps + 1, True, grid.levelled, manoeuvre, roughness)
        if self.rig.oriented and not (state.at_rest and grid.steps % 10):
            bank = resets.heading_searched(state, self.rig.wheeled)
        self.state = State(point, bank, grid, state.last_fused, state.notes, state.supposed)
        for assumption in self._assumptions:
            self.state, measurement = assumption.propose(self.state, step, jitter)
            if measurement:
                yield measurement

    def _upright(self, before: State) -> State:
        """The levelled state. Its first attitude lets a saved state take over."""
        state = self._levelling.upright(before)
        first = state.grid.started and not before.grid.started
        if first and self.warm_start and math.isinf(self._levelling.misread_until):
            return state.with_bank(self.warm_start.started(state, self.located, self.rig.oriented))
        return state

    def _update(self, state: State, source: Source, m: Measurement, gate: float) -> Innovation:
        shows = self._observer.of(state, source, m)
        bank, innovation = updated(state.bank, source.linearize(state, m), gate, shows)
        failed = not innovation.accepted and gate > 0.0
        if failed and (retry := source.second_chance(state, m, innovation, gate)):
            other, second = updated(retry[0].bank, retry[1], _SECOND_GATE * gate, shows)
            if second.accepted:
                bank, innovation = other, innovation._replace(accepted=True)
        if innovation.accepted:
            last = _after_fusing(state.last_fused, source, m, self.rig)
            state = State(state.point, bank, state.grid, last, state.notes, state.supposed)
        self.state = source.after(state, m, innovation)
        return innovation


def _after_fusing(last: LastFused, source: Source, m: Measurement, rig: Rig) -> LastFused:
    position, height, velocity, in_base, odometry, speed, standstill, pivot = last
    names, now = m.components, m.stamp
    if source.in_base and "vx" in names:
        odometry, speed = now, abs(m.z[names.index("vx")])
    if "x" in names or "y" in names:
        position, pivot = now, rig.lever(m)
    return LastFused(
        position,
        now if "z" in names or ("vz" in names and not source.in_base) else height,
        now if "vx" in names else velocity,
        now if source.in_base else in_base,
        odometry,
        speed,
        standstill,
        pivot,
    )
