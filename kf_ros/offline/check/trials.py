"""Replays of one bag under different parameters. None is made twice."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from kf_ros.errors import InputError
from kf_ros.offline.check.inspection import Inspection
from kf_ros.offline.check.stretch import Stretch
from kf_ros.offline.check.survey import Survey
from kf_ros.offline.evaluation import passes
from kf_ros.offline.evaluation.passes import Assessment, Drifts, Plan, Schedule
from kf_ros.offline.outages import Fixes, Windows
from kf_ros.offline.parallel import Workers
from kf_ros.offline.parameter_file import parameter_file
from kf_ros.offline.progress import Progress, no_progress, part_of
from kf_ros.offline.sources import Event, Sources
from kf_ros.settings import load

Parameters = Mapping[str, Any]

# Choices are compared on outages that follow each other more closely than `evaluate`'s, which
# halves the replays. The filter still has 15 s to recover from each.
_DENSE = Schedule(first=20.0, period=25.0, passes=2)
_ENOUGH_OUTAGES = 6  # a bag that gives fewer is so short that overlapping passes cost little:
_OVERLAPPING = _DENSE._replace(passes=5)
_LEAST_OUTAGES = 3


class Trial(NamedTuple):
    """How one set of parameters did. `drifts` is None if the bag has too few outages to tell."""

    inspection: Inspection
    drifts: Drifts | None


class Trials:
    """Runs on the stretch. The outages are chosen once, so that trials compare one by one."""

    def __init__(
        self,
        survey: Survey,
        stretch: Stretch,
        workers: Workers,
        progress: Progress = no_progress,
        expected: int = 1,
    ) -> None:
        """`expected` is a guess at the number of replays, for the progress bar."""
        self.survey, self.stretch, self._workers = survey, stretch, workers
        self._progress, self._expected, self._shown = progress, expected, 0.0
        self.replays = 0
        self._inspections: dict[str, Inspection] = {}
        self._drifts: dict[str, Drifts] = {}
        self._plan: Plan | None = None

    def inspect(self, parameters: Parameters, whole: bool = False) -> Inspection:
        """One run with nothing withheld: of the stretch, or of the `whole` bag."""
        stretch = None if whole and not self.stretch.is_whole else self.stretch
        key = f"{stretch is None} {_key(parameters)}"
        if key not in self._inspections:
            self._inspections[key] = Inspection(
                self.survey, load(parameters), self._next(1), stretch
            )
        return self._inspections[key]

    def trial(self, parameters: Parameters) -> Trial:
        """The inspection, and the drift in the outages that all trials share."""
        inspection = self.inspect(parameters)
        return Trial(inspection, self.shared_drifts(parameters, inspection))

    def shared_drifts(self, parameters: Parameters, inspection: Inspection) -> Drifts | None:
        """The drift in the shared outages. The first `inspection` that has enough chooses them."""
        if self._plan is None:
            plan = self._planned(inspection, _DENSE)
            if _count(plan) < _ENOUGH_OUTAGES:
                plan = self._planned(inspection, _OVERLAPPING)
            if plan is None or _count(plan) < _LEAST_OUTAGES:
                return None
            self._plan = plan
        if (key := _key(parameters)) not in self._drifts:
            self._drifts[key] = self._run(parameters, self._plan)
        return self._drifts[key]

    def assess(self, inspection: Inspection, shared: bool = False) -> Assessment | None:
        """The drift beside the raw sensors', as `evaluate` measures it or in the `shared` outages.

        None if the bag has too few outages.
        """
        given = inspection.settings.given
        if shared:
            drifts, plan = self.shared_drifts(given, inspection), self._plan
        else:
            plan = self._planned(inspection, Schedule())
            drifts = self._run(given, plan) if plan else None
        if not (plan and drifts):
            return None
        return passes.assessed(plan, drifts, inspection.odometry, self.survey.bag.start)

    def _run(self, parameters: Parameters, plan: Plan) -> Drifts:
        """The drift in the outages of `plan`, whose passes run side by side."""
        settings = load(parameters)
        topics = Sources(self.survey.bag, settings).topics
        events = list(self.survey.without_steps(self.stretch.events(topics), settings, topics))
        tasks: list[Callable[[], Drifts]] = [
            partial(_one_pass, dict(parameters), list(passes.until_done(events, w)), plan.fixes, w)
            for w in plan.passes
        ]
        results = []
        for result in self._workers.run(tasks, self._next(len(tasks))):
            if isinstance(result, InputError):
                raise InputError(f"a replay with outages failed: {result}")
            results.append(result)
        return passes.pooled(results)

    def _planned(self, inspection: Inspection, schedule: Schedule) -> Plan | None:
        stretch = self.stretch
        if stretch.is_whole:
            plan = passes.planned(inspection.trace, schedule)
        else:
            plan = passes.planned(inspection.trace, schedule, (stretch.start, stretch.end))
        return plan if plan and plan.passes else None

    def _next(self, replays: int) -> Progress:
        """The part of the bar for some replays. It shrinks if there are more than expected."""
        left = max(self._expected - self.replays, 2 * replays)
        start, self._shown = self._shown, self._shown + (1.0 - self._shown) * replays / left
        self.replays += replays
        return part_of(self._progress, start, self._shown)


def _one_pass(given: Parameters, events: list[Event], fixes: Fixes, windows: Windows) -> Drifts:
    return passes.one_pass(load(given), events, fixes, windows)


def _count(plan: Plan | None) -> int:
    return sum(len(windows.starts) for windows in plan.passes) if plan else 0


def _key(parameters: Parameters) -> str:
    return parameter_file(dict(sorted(parameters.items())))
