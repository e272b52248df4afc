"""One run of the fault campaign, judged against the truth and against its fault-free twin."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bench.availability import Availability, availability
from bench.campaign_faults import inject
from bench.campaign_trials import Stretch, Trial, parameters, sound_data
from bench.campaign_visibility import Sight, sight
from kf_ros.estimator import Estimator
from kf_ros.offline import replay, table
from kf_ros.offline.simulation import Scenario, truth_at
from kf_ros.offline.sources import Event
from kf_ros.sensors.findings import Finding, Level
from kf_ros.settings import load
from kf_ros.settings.values import Array

FREQUENCY = 5.0  # Hz
MISLEADING = 5.0  # sigmas


class Run(NamedTuple):
    """What the estimator gave."""

    rows: Array  # see `kf_ros.offline.table`
    findings: list[Finding]
    excluded: bool  # a sensor or an assumption, at any time

    def complaints(self) -> set[tuple[str, str]]:
        """The sensor and the code of each warning and fault."""
        return {(f.sensor, f.code) for f in self.findings if f.level >= Level.WARNING}


class Outcome(NamedTuple):
    """A judged run. Arrays have a row for each output, and the columns x, y, z and heading."""

    trial: Trial
    sight: Sight | None  # None without a fault
    t: Array  # s since the start
    error: Array
    sigma: Array
    missing: int  # outputs that the twin gave and this run did not
    findings: list[dict[str, Any]]  # see `replay.describe`; `new` if the twin has no such complaint
    twin_excluded: bool  # without the fault, something is excluded
    twin_available: Availability = Availability()
    available_after: Availability = Availability()  # from the end of the fault, if it ends

    @property
    def misleading(self) -> Array:
        """For each output, whether it is that. NaN is."""
        return ~(np.abs(self.error) <= MISLEADING * self.sigma).all(axis=1)

    @property
    def named(self) -> bool:
        """The fault caused a complaint about the culprit."""
        return self._culprit() in self._accused()

    @property
    def blamed(self) -> set[str]:
        """The sound sensors that the fault caused a complaint about."""
        return self._accused() - {self._culprit()}

    def _culprit(self) -> str | None:
        return self.trial.fault.sensor if self.trial.fault else None

    def _accused(self) -> set[str]:
        return {f["sensor"] for f in self.findings if f["new"]} & set(self.trial.sensors)


def estimate(events: Sequence[Event], given: Mapping[str, Any]) -> Run:
    """Drive an estimator with these parameters."""
    estimator = Estimator(load(given))
    rows = table.tabulate(list(replay.ticks(estimator, events, FREQUENCY)))
    return Run(rows, estimator.findings.all(), bool(estimator.exclusions))


def judge(trial: Trial, *, known_delay: bool = False) -> Outcome:
    """Run a trial, and its twin without the fault. Only a simulated receiver's delay is known."""
    sound, origin = sound_data(trial.source, trial.sensors)
    given = parameters(trial.source, trial.sensors) | {"datum": origin}
    scenario = trial.source if isinstance(trial.source, Scenario) else None
    if known_delay and scenario:
        given["gnss.delay_sigma"] = 0.0
    run = twin = estimate(sound, given) if scenario else _recorded(trial.source, trial.sensors)
    seen, available, after = None, availability(twin.rows, sound), Availability()
    if trial.fault:
        faulty = inject(sound, trial.fault, origin)
        seen = sight(trial.fault, sound, faulty, origin, given["platform"] == "wheeled", scenario)
        run = estimate(faulty, given)
        # The twin's wait also counts, or a fault that keeps the heading unknown would cost nothing.
        ready_after = min(availability(run.rows, sound).ready_after, available.ready_after)
        after = availability(run.rows, sound, max(trial.fault.end, ready_after))
    t, error, sigma = _errors(run.rows, scenario or twin.rows)
    new = run.complaints() - twin.complaints()
    findings = [
        replay.describe(f, sound[0][0]) | {"new": (f.sensor, f.code) in new} for f in run.findings
    ]
    missing = len(np.setdiff1d(twin.rows[:, table.T], run.rows[:, table.T]))
    t = t - sound[0][0]
    return Outcome(trial, seen, t, error, sigma, missing, findings, twin.excluded, available, after)


@functools.cache
def _recorded(stretch: Stretch, sensors: tuple[str, ...]) -> Run:
    events, origin = sound_data(stretch, sensors)
    return estimate(events, parameters(stretch, sensors) | {"datum": origin})


def _errors(rows: Array, reference: Scenario | Array) -> tuple[Array, Array, Array]:
    """Stamps, errors and their sigmas: against the truth, or against other rows with theirs."""
    sigmas = slice(table.SIGMA.start, table.SIGMA_YAW + 1)
    if isinstance(reference, Scenario):
        truth = truth_at(reference, rows[:, table.T])
        position, orientation, sigma = truth.position, truth.orientation, rows[:, sigmas]
    else:
        _, ours, theirs = np.intersect1d(rows[:, table.T], reference[:, table.T], True, True)
        rows, reference = rows[ours], reference[theirs]
        position, orientation = reference[:, table.POSITION], reference[:, table.ORIENTATION]
        sigma = np.hypot(rows[:, sigmas], reference[:, sigmas])
    if not len(rows):
        return rows[:, table.T], sigma, sigma
    turn = Rotation.from_quat(rows[:, table.ORIENTATION]) * Rotation.from_quat(orientation).inv()
    error = np.column_stack([rows[:, table.POSITION] - position, turn.as_rotvec()[:, 2]])
    return rows[:, table.T], error, sigma
