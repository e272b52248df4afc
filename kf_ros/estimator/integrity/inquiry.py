"""Solution separation: replay the recent past without each suspect, and see who agrees then."""

from __future__ import annotations

import math
from collections import Counter, deque
from typing import NamedTuple

from kf_ros.estimator.integrity import recovery, suspects
from kf_ros.estimator.integrity.monitor import ALARM, CALM, Key
from kf_ros.estimator.integrity.orders import PROBATION, Order
from kf_ros.estimator.integrity.suspects import REACH, Alarm
from kf_ros.estimator.integrity.troubles import Troubles
from kf_ros.estimator.lane import Lane
from kf_ros.estimator.timeline import Timeline
from kf_ros.models.geometry import yaw_between
from kf_ros.models.inertial.model import InertialModel
from kf_ros.models.inertial.sources.source import Trust
from kf_ros.models.inertial.state import ImuUse

_WORK = 1200.0  # updates that may be replayed for each second of data; a tick then stays short
_SLICE = 10.0  # updates between two looks at a replay
_EVIDENCE = 0.4  # s that are waited after an alarm, so that a replay cannot pass by luck
_MUTE = 2.0  # s before an alarm that nothing explained is looked into again; doubles each time
_MAX_WAIT = 32.0  # s, of anything that doubles
_UNDECIDED = 90.0  # s, after which the ranks of trust stand
_RETRY_IMU = 8.0  # s that an excluded IMU is replayed over; and the least time between tries
_FAR_OFF, _LEAST_SIGMA = 20.0, 0.1  # stated sigmas, of at least this many metres
_ABRUPT = 3.0  # s from calm to an alarm
_IMU: Key = ("", "")  # in place of an alarm, when the IMU is tried again


class Rival(NamedTuple):
    """A replay that is as consistent as the adopted one."""

    lane: Lane
    order: Order  # its own
    chosen: Order | None  # None if the filter goes on as it was
    since: float
    abrupt: bool  # the disagreement was beyond the gate within seconds
    likely: bool  # one that rests on the IMU alone is not, while a single slip explains all


class Inquiry:
    """Runs beside the filter, a little at each tick."""

    def __init__(self, model: InertialModel, timeline: Timeline) -> None:
        self.alarm: Alarm | None = None
        self.rival: Rival | None = None
        self.yaw_offset = 0.0  # keeps `yaw_corrected` true across adoptions
        self.upsets: deque[float] = deque(maxlen=3)  # when the IMU was found to have slipped
        self.troubles = Troubles()
        self.adopted_at = -math.inf
        self.drifted_at = -math.inf  # when a source and the filter last parted, for no known cause
        self.cleared: set[str] = set()  # sources that a better explanation has freed
        self._model, self._timeline = model, timeline
        self._candidates: list[Order] | None = None
        self._trial: tuple[Lane, Order] | None = None
        self._muted: dict[Key, tuple[float, float]] = {}  # until when, and for how long
        self._strikes: Counter[Key] = Counter()
        self._retry_imu, self._imu_wait = math.inf, _RETRY_IMU
        self._now = self._horizon = -math.inf
        self._interval = 1.0  # s between the last two ticks

    def run(self, now: float, horizon: float) -> None:
        """Work on, after the filter itself has got to `horizon`."""
        # A tick that comes late gets no more work for that.
        interval = min(now - self._now, 1.0)
        budget, caught_up = _WORK * min(interval, self._interval), False
        self._now, self._interval, self._horizon = now, interval, horizon
        if rival := self.rival:
            spent, caught_up = self._timeline.run_aside(rival.lane, horizon, 0.5 * budget)
            budget -= spent
            self._weigh(rival)
        if not self.alarm:
            self._listen()
        alarm = self.alarm
        if alarm and self._candidates is None and horizon >= alarm.stamp + _EVIDENCE:
            if caught_up and self.rival and self._rival_wins(self.rival, alarm):
                return
            upsets = sum(horizon - stamp < REACH for stamp in self.upsets)
            memory = self._timeline.main.memory
            self._candidates = suspects.explanations(self._model, memory, alarm, horizon, upsets)
        while self.alarm and self._candidates is not None and budget > 0.0:
            budget -= self._try(self.alarm, self._candidates, budget)

    @property
    def other_answer(self) -> Rival | None:
        """The rival, if it is to be reckoned with."""
        return self.rival if self.rival and self.rival.likely else None

    def close(self) -> None:
        """Drop what is under way, because the past that it replays no longer holds."""
        for lane in (self._trial and self._trial[0], self.rival and self.rival.lane):
            if lane:
                self._timeline.drop(lane)
        self.alarm = self.rival = self._candidates = self._trial = None

    def _listen(self) -> None:
        for key, score in self._timeline.main.memory.uneasy.items():
            if (
                score.level > ALARM
                and score.stamp > self.adopted_at
                and self._heeded(key, score.stamp)
            ):
                self.alarm = Alarm(key, score.stamp, score.calm_at)
                return
        if self._horizon >= self._retry_imu:
            start = self._horizon - _RETRY_IMU
            self.alarm = Alarm(_IMU, start + 1.0, start)
            self._candidates = [
                Order(start, start, imu=ImuUse(upset_until=start + 1.0, upset_biases=True))
            ]
            self._imu_wait = min(2.0 * self._imu_wait, _MAX_WAIT)
            self._retry_imu = self._horizon + self._imu_wait

    def _heeded(self, key: Key, stamp: float) -> bool:
        """A standstill agrees with what it holds, the vaguest assumptions claim nothing, and a
        sensor whose gate is off is always believed."""
        source = self._model.sources[key[0]]
        counts = Trust.STANDSTILL < source.trust < Trust.IMU and source.sensor.gate < 1.0
        return counts and stamp >= self._muted.get(key, (-math.inf,))[0]

    def _objects(self, lane: Lane, since: float, strictly: Key | None = None) -> bool:
        return any(
            score.stamp >= since
            and (key == strictly or (score.level > ALARM and self._heeded(key, score.stamp)))
            for key, score in lane.memory.uneasy.items()
        )

    def _try(self, alarm: Alarm, candidates: list[Order], budget: float) -> float:
        if not self._trial:
            if not candidates:
                self._unexplained(alarm)
                return 0.0
            order = candidates.pop(0)
            strikes = max((self._strikes[key] for key in order.exclude), default=0)
            order = order._replace(probation=min(PROBATION * 2 ** min(strikes, 8), _MAX_WAIT))
            self._trial = (self._forked(order, revoke=bool(order.imu) and alarm.key != _IMU), order)
        lane, order = self._trial
        spent, there = self._timeline.run_aside(lane, self._horizon, min(budget, _SLICE))
        if self._objects(lane, alarm.stamp, alarm.key):
            self._timeline.drop(lane)
            self._trial = None
        elif there:
            self._follow_other_answer(alarm, order)
            self._adopt(lane, order, alarm.key != _IMU)
        return max(spent, 1.0)

    def _forked(self, order: Order, revoke: bool) -> Lane:
        """`revoke` takes back recent exclusions: they may have been the IMU's victims."""
        orders = self._timeline.main.orders
        if revoke:
            recent = [o for o in orders if o.exclude and o.until > order.start - _RETRY_IMU]
            order = order._replace(
                start=min([order.start, *(o.start for o in recent)]), pardon=True
            )
            orders = tuple(o for o in orders if o not in recent and o.start < order.start)
        return self._timeline.fork(order, orders)

    def _follow_other_answer(self, alarm: Alarm, chosen: Order | None) -> None:
        if alarm.key == _IMU:
            return
        memory, rival = self._timeline.main.memory, self.rival
        other = suspects.other_answer(self._model, memory, alarm, chosen, self._horizon)
        if rival and other and _is_vertical(rival.order) and alarm.key[1] not in recovery.VERTICAL:
            self._timeline.drop(rival.lane)  # the track matters more than the height
        elif rival:
            self.rival = rival._replace(likely=rival.likely or alarm.key in rival.order.exclude)
            return
        if other:
            score = memory.score(alarm.key)
            abrupt = bool(score.misses) and alarm.stamp - alarm.onset < _ABRUPT
            alone = alarm.key in other.exclude and not recovery.witnesses(
                alarm.key, memory, self._horizon
            )
            grave = bool(chosen and chosen.imu and not chosen.imu.accelerometer)
            lane = self._forked(other, bool(other.imu))
            self.rival = Rival(lane, other, chosen, alarm.stamp, abrupt, grave or not alone)

    def _adopt(self, lane: Lane, order: Order, blames: bool) -> None:
        now, model, timeline = self._horizon, self._model, self._timeline
        vertical = bool(self.alarm and self.alarm.key[1] in recovery.VERTICAL)
        self.alarm = self._candidates = self._trial = None
        before, were_out = model.estimate_at(now), self.excluded()
        timeline.adopt(lane)
        if before and (after := model.estimate_at(now)):
            turned = yaw_between(before.orientation, after.orientation)
            self.yaw_offset += turned - (after.yaw_corrected - before.yaw_corrected)
        out = self.excluded()
        self.cleared |= were_out - out
        blamed = out & {name for name, _ in order.exclude}
        if blames and (blamed or order.imu):
            self.troubles.note(now, vertical, blamed, out)
        if model.has_lost_its_imu:  # one fault is likelier than two
            self.troubles.scapegoats |= blamed
        self._strikes.update(order.exclude)
        self.adopted_at = now
        whole = not model.state or (model.state.imu.gyro and model.state.imu.accelerometer)
        self._retry_imu = math.inf if whole else min(self._retry_imu, now + self._imu_wait)
        if order.imu and blames and not order.new_heading:
            self.upsets.append(now)

    def excluded(self) -> set[str]:
        """The sensors of which a part is left out."""
        scores, sources = self._timeline.main.memory.scores, self._model.sources
        return {
            name for (name, _), s in scores.items() if s.exclusion and sources[name].sensor.fuse
        }

    def _unexplained(self, alarm: Alarm) -> None:
        self.alarm = self._candidates = None
        self._follow_other_answer(alarm, None)
        score = self._timeline.main.memory.score(alarm.key)
        if recovery.is_drifting(score):
            self.drifted_at = self._horizon
        lone = recovery.has_stepped(score) or recovery.follows_outage(score)  # events of their own
        if recovery.is_one_sided(score) and score.power >= suspects.GROSS and not lone:
            vertical = alarm.key[1] in recovery.VERTICAL
            self.troubles.note(self._horizon, vertical, set(), self.excluded())
        until, wait = self._muted.get(alarm.key, (-math.inf, 0.0))
        wait = min(2.0 * wait, _MAX_WAIT) if self._horizon < until + 2.0 * wait else _MUTE
        self._muted[alarm.key] = (self._horizon + wait, wait)

    def _weigh(self, rival: Rival) -> None:
        """Give up a rival that the data has refuted, or that no longer differs."""
        main = self._timeline.main.memory
        age = self._horizon - rival.since
        if any(main.score(key).anchored > rival.since for key in rival.order.exclude):
            self.rival = rival._replace(likely=True)
        if rival.order.exclude:  # it has come round to the one that it left out
            own = [rival.lane.memory.score(key) for key in rival.order.exclude]
            settled = age > _RETRY_IMU and all(s.level < CALM and not s.misses for s in own)
        else:
            settled = not (
                rival.chosen and any(main.score(k).exclusion for k in rival.chosen.exclude)
            )
        if settled or age > _UNDECIDED or self._objects(rival.lane, rival.since):
            self._timeline.drop(rival.lane)
            self.rival = None

    def _rival_wins(self, rival: Rival, alarm: Alarm) -> bool:
        """The filter needs a second fault to explain the data, and its rival still only one."""
        lane, order, now = rival.lane, rival.order, self._horizon
        if _is_vertical(order) and alarm.key[1] not in recovery.VERTICAL:
            return False
        if order.imu and alarm.key[1] == "altitude":
            return False  # airflow upsets a barometer too often for that to be a second fault
        if order.exclude and len(lane.state.bank.hypotheses) > 1:
            return False  # it agrees with itself only because it knows so little
        memory = lane.memory
        for key in order.exclude:
            misses, sigma = memory.score(key).misses, memory.score(key).sigma
            far = misses and math.hypot(*misses[-1].residual) > _FAR_OFF * max(sigma, _LEAST_SIGMA)
            if key[1] in ("position", "height") and not far:
                return False  # the covariance can cover this much, which does less harm if wrong

        # Odometry that drifts by degrees agrees with any IMU, so alone it convicts nobody of that.
        witnesses = [w for k in order.exclude for w in recovery.witnesses(k, memory, now)]
        if (
            witnesses
            and not rival.abrupt
            and all(self._model.sources[n].in_base for n, _ in witnesses)
        ):
            return False
        if not all(
            recovery.is_refuted(self._model, k, memory.score(k), memory, now) for k in order.exclude
        ):
            return False
        self.rival = None
        if order.exclude:
            self.upsets.clear()
            self.cleared.add("")
        lane.released(now)
        if order.imu:
            lane.orders = (*lane.orders, Order(now, now, imu=ImuUse()))
        self._adopt(lane, order, blames=True)
        return True


def _is_vertical(order: Order) -> bool:
    return any(part in recovery.VERTICAL for _, part in order.exclude)
