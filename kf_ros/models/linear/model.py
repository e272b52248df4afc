"""The filter that runs a user's model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  # the library would load it on first use, and stall that tick

from kf_ros import kalman
from kf_ros.errors import InputError
from kf_ros.models.faults import Fault, Price, Wakes, of_a_reference, parts
from kf_ros.models.geometry import scale, wrap
from kf_ros.models.linear.gains import check_steady_state
from kf_ros.models.linear.history import History, Step
from kf_ros.models.linear.matrices import LinearSystem
from kf_ros.models.linear.nonlinear import NonlinearSystem
from kf_ros.models.linear.output import Output
from kf_ros.models.linear.steady import Cadence, Steady, Usage
from kf_ros.models.linear.system import INPUT_VARIANCE, System, View
from kf_ros.models.protocol import UNKNOWN_VARIANCE, Estimate, Innovation, Measurement
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

INPUT_HOLD = 2.0  # s; a control input that is not renewed for this long becomes unknown
_PUSH_TIME = 1.0  # s over which an update's step is spread, for a position that has no rate
_YAW_UNKNOWN = 1.0  # rad²; an update from this variance finds the heading, and is no turn
_GIVING_UP = 1e6  # times the variance that would explain a residual
_WRONG = Price(12.0, 1.0)  # of a sensor that keeps failing its gate


class State(NamedTuple):
    """`step` stays behind `time` until a measurement is accepted."""

    time: float
    step: Step
    cadence: Cadence = Cadence()
    usage: Usage = Usage()


@lru_cache(maxsize=2)
def _first_system(settings: Settings) -> System:
    """Cached, so that a fresh start cannot fail on a file that has changed since start-up."""
    return NonlinearSystem(settings) if settings.model == "nonlinear" else _linear(settings)


def _linear(settings: Settings, cause: str = "") -> LinearSystem:
    system = LinearSystem(settings)
    if settings.steady_state:
        check_steady_state(system, cause)
    return system


class UserModel:
    """A Kalman filter, extended where the model is nonlinear. See `Model` for the methods."""

    def __init__(self, settings: Settings, smoothing: bool) -> None:
        self.state: State | None = None
        self._smoothing, self._horizon = smoothing, -math.inf
        self._steady: Steady | None = None
        self._adopt(_first_system(settings))
        self._history = History(len(self._system.names)) if smoothing else None
        self.faults = [
            fault.of(sensor.name, {})
            for sensor in settings.sensors
            for part, _, _ in parts(tuple(n for n in sensor.fuse if n not in sensor.control))
            for fault in of_a_reference((part,), _WRONG, Wakes.ON_REJECTION)
            if sensor.gate < 1.0
        ]
        self.suspects = {fault.source for fault in self.faults}

    @property
    def time(self) -> float:
        return self.state.time if self.state else -math.inf

    @property
    def next_step(self) -> float:
        return -math.inf

    def assumptions(self, stamp: float, reach: bool) -> Iterable[Measurement]:
        (self._predict_to if reach else self._advance)(stamp)
        return ()

    def gathered(self, measurement: Measurement) -> Measurement:
        return measurement

    def screen(self, measurement: Measurement) -> str:
        return ""

    def strain(self, measurement: Measurement, components: Sequence[str]) -> float:
        return 0.0

    def suppose(self, faults: Iterable[Fault], onset: Fault | None) -> None:
        """Its faults loosen nothing."""

    def _advance(self, horizon: float) -> None:
        self._horizon = horizon
        if self.state and (step := self._coast(self.state.step, horizon)) is not self.state.step:
            self.state = self.state._replace(time=max(step.stamp, self.state.time), step=step)

    def _predict_to(self, stamp: float) -> None:
        if self.state is None:
            system = self._system
            heard = {sensor.name: stamp for sensor in system.settings.sensors if sensor.control}
            self.state = State(stamp, Step(stamp, 0.0, system.x0, system.P0, heard))
        else:
            _, step, cadence, usage = self.state
            self.state = State(stamp, self._coast(step, stamp), cadence, usage)

    @np.errstate(all="ignore")
    def fuse(self, measurement: Measurement, gate: float) -> Innovation:
        assert self.state is not None
        time, step, cadence, usage = self.state
        m, system, steady = measurement, self._system, self._steady
        view = system.view(m.sensor.name, m.components)
        quanta, lag = step.until(time, system.quantum)
        slot = steady.expected(cadence, m, quanta) if steady else None
        if view.input_rows:
            # An input counts even if the rest of its message is rejected.
            step = self._moved(step, time, with_covariance=slot is None or self._smoothing)
            step = self._with_inputs(step, view, m.z, m.R, with_covariance=slot is None)
            quanta = 0
        x, A, Q = system.move(step.x, quanta)
        residual, H = self._residual(view, m, x)
        if slot:
            dx, P, S = slot.K.dot(residual), slot.P, slot.S
            nis = residual.dot(slot.S_inverse).dot(residual)
        elif view.rows:
            P = kalman.propagate(step.P, A, Q)
            dx, P, _, S, nis = kalman.correct(P, residual, H, view.noise(m.R))
        else:
            dx, P, S, nis = 0.0 * x, step.P, m.R, 0.0
        if not math.isfinite(nis):
            raise OverflowError("the state grew without bound; the model is unstable")
        innovation = _innovation(view, m, bool(nis <= gate), residual, float(nis), S)
        if innovation.accepted:
            if steady:
                before = cadence
                cadence, P = steady.follow(cadence, m, slot, P)
                usage = usage.after("" if slot else steady.why_full(before, cadence, time))
            self.state = State(time, self._next(step, time, lag, x, P, A, Q, dx), cadence, usage)
        elif view.input_rows:
            step = self._with_inputs(self._moved(self.state.step, time), view, m.z, m.R)
            self.state = State(time, step, cadence._replace(slot=None), usage)
        return innovation

    @np.errstate(all="ignore")
    def anchor(self, measurement: Measurement, drift: float) -> Innovation:
        assert self.state is not None
        time, step, cadence, usage = self.state
        m, system, n = measurement, self._system, len(self._system.states)
        view = system.view(m.sensor.name, m.components)
        step = self._moved(step, time)
        residual, H = self._residual(view, m, step.x)
        R = view.noise(m.R)
        if not view.rows:
            return _innovation(view, m, True, residual, 0.0, R)
        *_, S, nis = kalman.correct(step.P, residual, H, R)
        # Forget as process noise would: in what is measured and, if that drifts, in its rate.
        Q = np.zeros_like(step.P)
        spread = np.linalg.pinv(H[:, :n]) * np.sqrt(_GIVING_UP * (residual**2 + S.diagonal()))
        Q[:n, :n] = spread @ spread.T
        if drift:
            spread = np.linalg.pinv((H @ system.rates(step.x)[1])[:, :n]) * drift
            Q[:n, :n] += spread @ spread.T
        dx, P, *_ = kalman.correct(step.P + Q, residual, H, R)
        link = self._link(step, np.eye(len(P)), Q, dx)
        yaw = self._output.yaw
        turned = step.yaw_corrected + (0.0 if yaw is None else dx.item(yaw))
        step = step._replace(x=step.x + dx, P=P, yaw_corrected=turned, link=link)
        self.state = State(time, step, cadence.upset("the filter was re-anchored"), usage)
        return _innovation(view, m, True, residual, float(nis), S)

    @np.errstate(all="ignore")
    def estimate_at(self, stamp: float) -> Estimate | None:
        if self.state is None:
            return None
        step = self._coast(self.state.step, stamp)
        x, A, Q = self._system.move(step.x, step.until(stamp, self._system.quantum)[0])
        return self._estimate(stamp, step, x, kalman.propagate(step.P, A, Q))

    def reconfigure(self, settings: Settings) -> None:
        old = self._system
        if isinstance(old, NonlinearSystem):
            self._adopt(NonlinearSystem(settings, old.model))
            return
        given, before = settings.given, old.settings.given
        cause = [name for name in given if name not in before or given[name] is not before[name]]
        system = _linear(settings, ", ".join(name for name in cause if name != "steady_state"))
        if system.names != old.names:
            raise InputError(
                "linear.G: expected as many columns as before, since each has coloured noise"
            )
        self._adopt(system)

    def report(self) -> dict[str, float | str]:
        report: dict[str, float | str] = {"filter": "full", "filter_reason": "steady_state is off"}
        if self._steady:
            cadence = self.state.cadence if self.state else Cadence()
            reason = self._steady.hindrance(cadence, self._horizon)
            report["filter"] = "full" if reason else "steady_state"
            report["filter_reason"] = reason or "the sensors keep their schedule"
            report |= self.state.usage.shares() if self.state else {}
        if self._system.doubt:
            report["looks_discrete"] = self._system.doubt
        if self.state:
            step = self.state.step
            for name, value in zip(self._system.states, step.x.tolist(), strict=False):
                report[f"state/{name}"] = value
        return report

    def smoothed(self, stamps: Sequence[float]) -> Iterator[Estimate]:
        if not self._history:
            raise RuntimeError("the model was created without smoothing")
        if self.state:
            for stamp, step, x, P in self._history.smooth(self._system, self.state.step, stamps):
                yield self._estimate(stamp, step._replace(yaw_corrected=0.0), x, P)

    def _adopt(self, system: System) -> None:
        self._system, self._output = system, Output(system)
        wanted = system.settings.steady_state
        if not (wanted and isinstance(system, LinearSystem)):
            self._steady = None
        elif not (self._steady and self._steady.serves(system)):
            self._steady = Steady(system)

    def _estimate(self, stamp: float, step: Step, x: Array, P: Array) -> Estimate:
        pushed = scale(step.pushed, math.exp(min(0.0, step.stamp - stamp) / _PUSH_TIME))
        return self._output.estimate(stamp, x, P, step.yaw_corrected, pushed)

    def _residual(self, view: View, m: Measurement, x: Array) -> tuple[Array, Array]:
        expected, H = self._system.observe(view, x)
        z = m.z if len(view.rows) == len(m.z) else [m.z[row] for row in view.rows]
        residual = np.array(z) - expected
        for row in view.angles:
            residual[row] = wrap(residual[row])
        return residual, H

    def _next(
        self,
        step: Step,
        stamp: float,
        lag: float,
        x: Array,
        P: Array,
        A: Array,
        Q: Array,
        dx: Array,
    ) -> Step:
        """The step after a motion (A, Q) that gave x, and a correction dx that left P."""
        output, turned, pushed = self._output, step.yaw_corrected, step.pushed
        yaw = output.yaw
        # Where the model has no rate for a state, its updates are the only sign of motion.
        if yaw is not None and (output.yaw_moves or step.P.item(yaw, yaw) > _YAW_UNKNOWN):
            turned += dx.item(yaw)
        if output.pushed:
            pushed = list(scale(pushed, math.exp((step.stamp - stamp) / _PUSH_TIME)))
            for axis, state in output.pushed.items():
                if step.P.item(state, state) < UNKNOWN_VARIANCE:
                    pushed[axis] += dx.item(state) / _PUSH_TIME
        link = self._link(step, A, Q, dx)
        return Step(stamp, lag, x + dx, P, step.heard, turned, pushed, link)

    def _link(self, step: Step, A: Array, Q: Array, dx: Array) -> int:
        return self._history.link(step, self._system, A, Q, dx) if self._history else step.link

    def _moved(self, step: Step, stamp: float, with_covariance: bool = True) -> Step:
        quanta, lag = step.until(stamp, self._system.quantum)
        x, A, Q = self._system.move(step.x, quanta)
        P = kalman.propagate(step.P, A, Q) if with_covariance else step.P
        return self._next(step, stamp, lag, x, P, A, Q, np.zeros(len(x)))

    def _with_inputs(
        self, step: Step, view: View, z: Sequence[float], R: Array, with_covariance: bool = True
    ) -> Step:
        x, P, link = step.x.copy(), step.P, step.link
        for state, row in zip(view.input_states, view.input_rows, strict=True):
            x[state] = z[row]
        if with_covariance or self._smoothing:
            A, Q = view.with_inputs(np.eye(len(x)), np.zeros_like(P), R)
            P = kalman.propagate(P, A, Q)
            link = self._link(step, A, Q, 0.0 * x)
        heard = {**step.heard, view.sensor: step.stamp}
        return Step(step.stamp, step.lag, x, P, heard, step.yaw_corrected, step.pushed, link)

    def _coast(self, step: Step, stamp: float) -> Step:
        """Take the steps that fall due before `stamp` without any message."""
        system = self._system
        while True:
            due = step.stamp + system.longest_step
            expiry = min(step.heard.values()) + INPUT_HOLD if step.heard else math.inf
            if min(due, expiry) >= stamp:
                return step
            with np.errstate(all="ignore"):
                step = self._moved(step, min(due, expiry))
                for sensor in system.settings.sensors:
                    if step.heard.get(sensor.name, math.inf) + INPUT_HOLD <= step.stamp:
                        view, count = system.view(sensor.name, sensor.control), len(sensor.control)
                        unknown = INPUT_VARIANCE * np.eye(count)
                        step = self._with_inputs(step, view, [0.0] * count, unknown)


def _innovation(
    view: View, m: Measurement, accepted: bool, residual: Array, nis: float, S: Array
) -> Innovation:
    """A component that is not measured has no residual."""
    if len(view.rows) == len(m.z):
        return Innovation(accepted, residual.tolist(), nis, S)
    whole, whole_S = np.zeros(len(m.z)), m.R
    if view.rows:
        whole[view.rows], whole_S = residual, np.diag(m.R.diagonal())
        whole_S[np.ix_(view.rows, view.rows)] = S
    return Innovation(accepted, whole.tolist(), nis, whole_S)
