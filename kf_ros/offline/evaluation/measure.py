"""Run the estimator on a bag, and measure all that the request allows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from kf_ros.errors import InputError
from kf_ros.offline import outages, replay, table
from kf_ros.offline.bags import Bag
from kf_ros.offline.evaluation import errors, tracks, verdict
from kf_ros.offline.progress import Progress, part_of
from kf_ros.offline.sources import Sources
from kf_ros.offline.trace import Trace, record
from kf_ros.settings import Settings
from kf_ros.settings.values import Array

DEFAULT_OUTAGE = 10.0  # s


@dataclass(frozen=True)
class Request:
    """What to measure. `truth` and `compare` are topics or files."""

    truth: str | None = None
    compare: tuple[str, ...] = ()
    align: str = "none"
    outage: float | None = None  # s; None: the default without truth, and no outages with it
    outage_first: float = 30.0
    outage_period: float = 60.0
    limits: Mapping[str, float] = field(default_factory=dict)


class Evaluation(NamedTuple):
    """The figures as plain data, and the series behind them."""

    result: dict[str, Any]
    start: float
    trace: Trace
    rows: Array  # those that are scored
    tracks: dict[str, tracks.Track]
    against_truth: errors.Pair | None
    drift: outages.Drift | None


def measure(path: Path, settings: Settings, request: Request, progress: Progress) -> Evaluation:
    """Raises `InputError` if the bag or a reference cannot be used."""
    length = request.outage
    if length is None and (not request.truth or "drift" in request.limits):
        length = DEFAULT_OUTAGE
    if length and length >= request.outage_period:
        raise InputError(f"an outage of {length:g} s needs a longer --outage-period")
    notes: list[str] = []
    with Bag(path) as bag:
        sources = Sources(bag, settings)
        named = {name: name for name in request.compare}
        named |= {"truth": request.truth} if request.truth else {}
        references = {name: tracks.read_reference(s, bag, notes) for name, s in named.items()}
        share = 0.5 if length else 1.0
        trace = record(settings, sources.events(part_of(progress, 0.0, share)), settings.frequency)
        summary = replay.summary(trace.estimator, sources)
        if not len(trace.rows):
            raise replay.nothing_estimated(sources, summary)
        drift = None
        if length:
            drift = _drift(trace, sources, request, length, notes, part_of(progress, share, 1.0))

    anchored = trace.rows[:, table.ANCHORED] > 0
    rows = trace.rows[anchored] if anchored.any() else trace.rows
    datum = trace.estimator.earth.datum
    known = {"estimate": tracks.estimated_track(rows)}
    known |= {f"raw {name}": track for name, track in tracks.measured_tracks(trace).items()}
    known |= {name: tracks.in_map(columns, datum) for name, columns in references.items()}
    if datum and settings.datum is None and request.align == "none":
        notes += [
            f"{named[name]} is taken to be in the map frame, whose origin is the first fix; "
            "if it has another origin, set datum or use --align"
            for name, columns in references.items()
            if not tracks.is_geodetic(columns)
        ]

    result: dict[str, Any] = {"align": request.align, "truth": {}, "compared": {}, "outages": {}}
    pair = None
    if request.truth:
        pair = _pair(known, "estimate", "truth", request.align)
        for name in known:
            if name.startswith("raw ") and not errors.paired(known[name], known["truth"], "none"):
                continue
            if name != "truth":
                result["truth"][name] = errors.error_figures(
                    _pair(known, name, "truth", request.align)
                )
        result["truth"]["estimate"] |= errors.consistency_figures(pair, rows)
    else:
        for name in request.compare:
            result["compared"][name] = errors.error_figures(
                _pair(known, "estimate", name, request.align)
            )
    if drift:
        result["outages"] = {
            "length_s": length,
            "rms_m": outages.rms(drift.distance),
            "each_m": drift.distance.round(2).tolist(),
            "error_over_sigma": outages.rms(drift.error / drift.sigma),
        }
    result["innovations"] = {n: errors.innovation_figures(s) for n, s in trace.innovations.items()}
    result["limits"] = verdict.judge(result, request.limits)
    result |= summary | {"notes": summary["notes"] + notes}
    passed = all(limit["met"] for limit in result["limits"])
    result = {"passed": passed, "verdict": verdict.sentences(result), **result}
    return Evaluation(result, bag.start, trace, rows, known, pair, drift)


def _pair(known: Mapping[str, tracks.Track], name: str, reference: str, align: str) -> errors.Pair:
    if pair := errors.paired(known[name], known[reference], align):
        return pair
    spans = [
        f"{n} runs from t = {known[n].t[0]:.2f} to {known[n].t[-1]:.2f}" for n in (name, reference)
    ]
    raise InputError(f"no time in common: {' and '.join(spans)}; give times on the bag's clock")


def _drift(
    trace: Trace,
    sources: Sources,
    request: Request,
    length: float,
    notes: list[str],
    progress: Progress,
) -> outages.Drift | None:
    fixes, settings = outages.fixes_of(trace), trace.estimator.settings
    if fixes is None:
        notes.append("drift is not measured: there are no fixes to withhold")
        return None
    windows = outages.windows(trace, fixes, length, request.outage_first, request.outage_period)
    if not len(windows.starts):
        notes.append("drift is not measured: no outage fits; try a smaller --outage-first")
        return None
    events = outages.withheld(sources.events(progress), settings, windows)
    return outages.drift(record(settings, events, settings.frequency).rows, fixes, windows)
