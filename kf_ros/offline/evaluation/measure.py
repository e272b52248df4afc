"""Run the estimator on a bag, and measure all that the request allows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from kf_ros.errors import InputError
from kf_ros.offline import replay, table
from kf_ros.offline.bags import Bag
from kf_ros.offline.evaluation import (
    accuracy,
    baselines,
    doubts,
    errors,
    passes,
    relative,
    tracks,
    verdict,
)
from kf_ros.offline.evaluation.references import read_reference
from kf_ros.offline.evaluation.truth_file import is_geodetic
from kf_ros.offline.health import Health
from kf_ros.offline.progress import Progress, part_of
from kf_ros.offline.sources import Sources
from kf_ros.offline.trace import Trace, record
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

_SCHEDULE = passes.Schedule()
DEFAULT_OUTAGE = _SCHEDULE.length
_RECKONED = baselines.NAMES["dead_reckoning"]


@dataclass(frozen=True)
class Request:
    """What to measure. `compare` holds topics or files."""

    truth: doubts.Truth | None = None
    compare: tuple[str, ...] = ()
    align: str = "none"
    distances: tuple[float, ...] = ()  # m, of the relative pose error; none: the usual ones
    outage: float | None = None  # s; None: the default without truth, and no outages with it
    outage_first: float = _SCHEDULE.first
    outage_period: float = _SCHEDULE.period
    outage_passes: int | None = None
    limits: Mapping[str, float] = field(default_factory=dict)


class Evaluation(NamedTuple):
    """The figures as plain data, and the series behind them."""

    result: dict[str, Any]
    start: float
    end: float
    trace: Trace
    rows: Array  # those that are scored
    tracks: dict[str, tracks.Track]
    against_truth: errors.Pair | None
    outages: passes.Assessment | None


def measure(path: Path, settings: Settings, request: Request, progress: Progress) -> Evaluation:
    """The evaluation of one bag. Raises `InputError` if it or a reference cannot be used."""
    truth, length = request.truth, request.outage
    if length is None and (not truth or "drift" in request.limits):
        length = DEFAULT_OUTAGE
    if length and length >= request.outage_period:
        raise InputError(f"an outage of {length:g} s needs a longer --outage-period")
    notes: list[str] = []
    with Bag(path) as bag:
        references = {name: read_reference(name, bag, notes) for name in request.compare}
        written = truth and read_reference(truth.source, bag, notes, mendable=not truth.trusted)
        sources = Sources(bag, settings, never=[truth.source] if truth else [])
        share = 0.4 if length else 1.0
        health, odometer = Health(sources), baselines.Odometer(settings, sources.topics)
        events = odometer.tapped(sources.events(part_of(progress, 0.0, share)))
        trace = record(settings, events, settings.frequency, health=health)
        if not len(trace.rows):
            raise replay.nothing_estimated(sources, replay.summary(trace.estimator, sources))
        findings = health.findings(trace.estimator)
        odometry = odometer.odometry(trace.estimator.mounts)

        anchored = trace.rows[:, table.ANCHORED] > 0
        rows = trace.rows[anchored] if anchored.any() else trace.rows
        datum = trace.estimator.earth.datum
        known = {"estimate": tracks.estimated_track(rows, settings.two_d_mode)}
        known |= {f"raw {name}": track for name, track in tracks.measured_tracks(trace).items()}
        known |= {name: tracks.in_map(columns, datum) for name, columns in references.items()}
        doubted, pair = list[doubts.Doubt](), None
        if truth and written:
            references[truth.source] = written
            known["truth"] = doubts.corrected_truth(
                written, truth, trace, rows, request.align, doubted
            )
            pair = _pair(known, "estimate", "truth", request.align)
            if not truth.trusted:
                doubts.check_overlap(pair, known["estimate"], doubted)

        start = pair.reference if pair else known["estimate"]
        if odometry and (reckoned := baselines.started_on(odometry, start)):
            known[_RECKONED] = reckoned

        outages = None
        if length:
            timing = (length, request.outage_first, request.outage_period, request.outage_passes)
            plan = passes.planned(trace, passes.Schedule(*timing))
            if plan and plan.passes:
                again = sources.events(part_of(progress, share, 1.0))
                _, drifts = passes.run_with_outages(settings, again, plan)
                assert drifts
                outages = passes.assessed(plan, drifts, odometry, bag.start)
                findings += outages.findings
            elif plan:
                notes.append("drift is not measured: no outage fits; try a smaller --outage-first")
            else:
                notes.append("drift is not measured: there are no fixes or map poses to withhold")

    if datum and settings.datum is None and request.align == "none":
        notes += [
            f"{name} is taken to be in the map frame, whose origin is the first fix; "
            "if it has another origin, set datum or use --align"
            for name, columns in references.items()
            if not is_geodetic(columns)
        ]
    if references and not anchored.any() and request.align == "none":
        notes.append("nothing places the estimate in the map frame: compare it with --align turn")
    result: dict[str, Any] = {"align": request.align, "doubts": [d._asdict() for d in doubted]}
    result |= _comparisons(known, request, notes)
    if pair:
        result["truth"]["estimate"] |= errors.consistency_figures(pair, rows)
        doubtful = any(not doubt.mended for doubt in doubted)
        findings += accuracy.against_truth(result["truth"], (bag.start, bag.end), doubtful)
    result["outages"] = outages.figures if outages else {}
    result["heading"] = errors.heading_figures(trace.rows, bag.start)
    result["innovations"] = {n: errors.innovation_figures(s) for n, s in trace.innovations.items()}
    result["limits"] = verdict.judge(result, request.limits)
    summary = health.summary(trace.estimator, findings)
    result |= summary | {"notes": summary["notes"] + notes}
    passed = all(limit["met"] for limit in result["limits"])
    result = {"passed": passed, "verdict": verdict.sentences(result), **result}
    return Evaluation(result, bag.start, bag.end, trace, rows, known, pair, outages)


def _comparisons(
    known: Mapping[str, tracks.Track], request: Request, notes: list[str]
) -> dict[str, Any]:
    """Each track against the truth; or without one, the estimate against each compared track."""
    found: dict[str, Any] = {"truth": {}, "compared": {}}
    if not request.truth:
        for name in request.compare:
            pair = _pair(known, "estimate", name, request.align)
            found["compared"][name] = errors.error_figures(pair)
        return found
    for name, track in known.items():
        raw = name.startswith("raw ")
        is_baseline = raw or name == _RECKONED
        if name == "truth" or (is_baseline and not errors.paired(track, known["truth"], "none")):
            continue
        pair = _pair(known, name, "truth", request.align)
        found["truth"][name] = errors.error_figures(pair)
        if is_baseline:
            found["truth"][name]["estimate_rmse_m"] = _error_at(pair.track.t, known, request.align)
        if not raw:
            distances = request.distances or relative.DISTANCES
            found["truth"][name]["relative"] = relative.relative_figures(pair, distances)
    measured = {row["distance_m"] for row in found["truth"]["estimate"]["relative"]}
    notes += [
        f"relative error over {distance:g} m is not measured: no two poses are that far apart"
        for distance in request.distances
        if distance not in measured
    ]
    return found


def _error_at(times: Array, known: Mapping[str, tracks.Track], align: str) -> float:
    """The estimate's horizontal RMS error at a baseline's times, so that outages are left out."""
    estimate = known["estimate"]
    if len(times := times[estimate.covers(times)]) and (
        pair := errors.paired(estimate.at(times), known["truth"], align)
    ):
        return float(errors.error_figures(pair)["horizontal_rmse_m"])
    return math.nan


def _pair(known: Mapping[str, tracks.Track], name: str, reference: str, align: str) -> errors.Pair:
    if pair := errors.paired(known[name], known[reference], align):
        return pair
    spans = [
        f"{n} runs from t = {known[n].t[0]:.2f} to {known[n].t[-1]:.2f}" for n in (name, reference)
    ]
    raise InputError(f"no time in common: {' and '.join(spans)}; give times on the bag's clock")
