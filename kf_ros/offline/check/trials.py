"""Replays of one bag under different parameters. None is made twice."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from kf_ros.offline.check.inspection import Inspection
from kf_ros.offline.check.stretch import Stretch
from kf_ros.offline.check.survey import Survey
from kf_ros.offline.evaluation import passes
from kf_ros.offline.evaluation.passes import Assessment, Drifts, Plan, Schedule
from kf_ros.offline.parameter_file import parameter_file
from kf_ros.offline.progress import Progress, no_progress, part_of
from kf_ros.offline.sources import Sources
from kf_ros.settings import load

Parameters = Mapping[str, Any]

_ENOUGH_OUTAGES = 6  # of `evaluate`'s; a bag with fewer gets earlier ones, which overlap:
_OVERLAPPING = Schedule(first=20.0, period=25.0, passes=5)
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
        spare_core: bool,
        progress: Progress = no_progress,
        expected: int = 1,
    ) -> None:
        """`expected` is a guess at the number of replays, for the progress bar."""
        self.survey, self.stretch, self._spare_core = survey, stretch, spare_core
        self._progress, self._expected, self._shown = progress, expected, 0.0
        self.replays = 0
        self._inspections: dict[str, Inspection] = {}
        self._drifts: dict[str, Drifts | None] = {}
        self._plan: Plan | None = None

    def inspect(self, parameters: Parameters, whole: bool = False) -> Inspection:
        """One run with nothing withheld: of the stretch, or of the `whole` bag."""
        stretch = None if whole and not self.stretch.is_whole else self.stretch
        key = f"{stretch is None} {_key(parameters)}"
        if key not in self._inspections:
            plan = self._plan if stretch else None  # most runs of the stretch become trials
            self._inspections[key] = inspection = Inspection(
                self.survey, load(parameters), self._next(), stretch, plan, self._spare_core
            )
            if plan:
                self._drifts[_key(parameters)] = inspection.drifts
        return self._inspections[key]

    def choose_outages(self, inspection: Inspection) -> None:
        """Take the shared outages from this run's fixes, unless they are chosen or too few."""
        if self._plan is None:
            plan = self._planned(inspection, Schedule())
            if not plan or len(plan.starts) < _ENOUGH_OUTAGES:
                plan = self._planned(inspection, _OVERLAPPING)
            self._plan = plan if plan and len(plan.starts) >= _LEAST_OUTAGES else None

    def trial(self, parameters: Parameters) -> Trial:
        """The inspection, and the drift in the outages that all trials share."""
        self.choose_outages(inspection := self.inspect(parameters))
        return Trial(inspection, self.shared_drifts(parameters))

    def shared_drifts(self, parameters: Parameters) -> Drifts | None:
        """The drift in the shared outages; None if none were chosen."""
        if self._plan and (key := _key(parameters)) not in self._drifts:
            self._drifts[key] = self._run(parameters, self._plan)
        return self._drifts.get(_key(parameters))

    def assess(self, inspection: Inspection, shared: bool = False) -> Assessment | None:
        """The drift beside the raw sensors', as `evaluate` measures it or in the `shared` outages.

        None if the bag has too few outages.
        """
        given = inspection.settings.given
        plan = self._plan if shared else self._planned(inspection, Schedule())
        if not plan:
            return None
        is_shared = self._plan and plan.starts == self._plan.starts
        drifts = self.shared_drifts(given) if is_shared else self._run(given, plan)
        return drifts and passes.assessed(plan, drifts, inspection.odometry, self.survey.bag.start)

    def _run(self, parameters: Parameters, plan: Plan) -> Drifts | None:
        """The drift in the outages of `plan`."""
        settings = load(parameters)
        topics = Sources(self.survey.bag, settings).topics
        events = self.stretch.events(topics, self._next())
        events = self.survey.without_steps(events, settings, topics)
        return passes.run_with_outages(settings, events, plan, self._spare_core)[1]

    def _planned(self, inspection: Inspection, schedule: Schedule) -> Plan | None:
        stretch = self.stretch
        if stretch.is_whole:
            plan = passes.planned(inspection.trace, schedule)
        else:
            plan = passes.planned(inspection.trace, schedule, (stretch.start, stretch.end))
        return plan if plan and plan.passes else None

    def _next(self) -> Progress:
        """The part of the bar for a replay. It shrinks if there are more than expected."""
        left = max(self._expected - self.replays, 2)
        start, self._shown = self._shown, self._shown + (1.0 - self._shown) / left
        self.replays += 1
        return part_of(self._progress, start, self._shown)


def _key(parameters: Parameters) -> str:
    """The same text for the same filter, whether or not it names the default platform."""
    return parameter_file(dict(sorted({"platform": "generic", **parameters}.items())))
