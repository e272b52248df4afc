"""Drive the estimator from recorded events as the node's timer would."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, groupby, islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kf_ros.errors import InputError
from kf_ros.estimator import Estimate, Estimator
from kf_ros.estimator.tally import ACCEPTED
from kf_ros.models.inertial.sketch import Sketch
from kf_ros.models.spool import Spool
from kf_ros.offline.sources import LONG_GAP, Event, Feed
from kf_ros.sensors.findings import Finding, Level

_PIECE = 1000  # estimates; enough to spread numpy's overhead, few enough to keep memory flat
T = TypeVar("T", bound=Estimate | Sketch)


class Piece(NamedTuple):
    """Consecutive estimates from one run of the filter."""

    run: int
    estimates: list[Any]  # `Estimate`s, and from `sketched` also `Sketch`es


def ticks(
    estimator: Estimator, events: Iterable[Event], frequency: float, long_gap: float = LONG_GAP
) -> Iterator[Estimate]:
    """The estimate at each multiple of 1/frequency, from the messages received by then."""
    return _ticks(estimator, estimator.tick, events, frequency, long_gap)


def _ticks(
    estimator: Estimator,
    tick: Callable[[float], T | None],
    events: Iterable[Event],
    frequency: float,
    long_gap: float,
) -> Iterator[T]:
    receive = estimator.receive
    index, due, latest = 0, -math.inf, -math.inf
    for received, name, message in events:
        if received - latest > long_gap:
            if math.isfinite(due) and (estimate := tick(due)):
                yield estimate
            index = math.floor(received * frequency)
            index += index / frequency < received
            due = index / frequency
        while due < received:
            if estimate := tick(due):
                yield estimate
            index += 1
            due = index / frequency
        latest = received
        if isinstance(message, tuple):
            receive(name, message, received)
        elif isinstance(message, bytes):
            estimator.receive_static_transforms(message)
        elif message is not None:
            estimator.count_lost(name, 1, "malformed", str(message))
    if math.isfinite(due) and (estimate := tick(due)):
        yield estimate
    estimator.finish()


def filtered(
    estimator: Estimator, events: Iterable[Event], frequency: float, long_gap: float = LONG_GAP
) -> Iterator[Piece]:
    """What the node would have published."""
    return _pieces(estimator, ticks(estimator, events, frequency, long_gap))


def sketched(
    estimator: Estimator, events: Iterable[Event], frequency: float, long_gap: float = LONG_GAP
) -> Iterator[Piece]:
    """`filtered` in less time, for nothing but `table.tabulate`."""
    return _pieces(estimator, _ticks(estimator, estimator.sketch, events, frequency, long_gap))


def _pieces(estimator: Estimator, rows: Iterable[T]) -> Iterator[Piece]:
    run, estimates = estimator.run, list[T]()
    for estimate in rows:
        if estimator.run != run or len(estimates) >= _PIECE:
            if estimates:
                yield Piece(run, estimates)
            run, estimates = estimator.run, []
        estimates.append(estimate)
    if estimates:
        yield Piece(run, estimates)


def smoothed(
    estimator: Estimator, events: Iterable[Event], frequency: float, long_gap: float = LONG_GAP
) -> Iterator[Piece]:
    """The same rows, each from all the data of its run. The estimator must have `smoothing`."""
    for run, rows in groupby(
        ticks(estimator, events, frequency, long_gap), lambda _: estimator.run
    ):
        of_this_run = estimator.present_run  # its last row is known only once the next has begun
        spool, places, stamps, done = Spool(), [], array("d"), 0
        for estimates in _batches(rows):
            places.append(spool.put(estimates))
            stamps.extend(e.stamp for e in estimates)
        with suppress(ArithmeticError, ValueError):
            for estimates in _batches(of_this_run.smoothed(stamps)):
                due = stamps[done : done + len(estimates)].tolist()
                if [e.stamp for e in estimates] != due or not all(map(_is_finite, estimates)):
                    break
                done += len(estimates)
                yield Piece(run, estimates)
        if done < len(stamps):
            text = f"the rows from t = {stamps[done]:.2f} are left as filtered: no smoothing"
            estimator.findings.say(None, f"not_smoothed_{run}", Level.WARNING, text)
            kept = chain.from_iterable(map(spool.get, places))
            for estimates in _batches(islice(kept, done, None)):
                yield Piece(run, estimates)


def _batches(estimates: Iterator[Estimate]) -> Iterator[list[Estimate]]:
    return iter(lambda: list(islice(estimates, _PIECE)), [])


def summary(estimator: Estimator, sources: Feed) -> dict[str, Any]:
    """What a finished run has to say: notes, findings, counts and calibration, as plain data."""
    sensors = {}
    for name, topic in sources.topics.items():
        tally = estimator.channels[name].tally
        waiting = {"after_the_end": tally.waiting} if tally.waiting else {}
        sensors[name] = {
            "topic": topic,
            "received": tally.received,
            "accepted": tally.outcomes[ACCEPTED],
            "rejected": waiting | tally.rejected,
        }
    datum = estimator.earth.datum
    return {
        "notes": sources.notes,
        "findings": [describe(finding, sources.start) for finding in findings(estimator, sources)],
        "sensors": sensors,
        "datum": list(datum.origin) if datum else None,
        "map_yaw": estimator.earth.map_yaw,
        "calibration": {
            name: value if isinstance(value, str) else float(value)
            for name, value in estimator.report().items()
        },
    }


def findings(estimator: Estimator, sources: Feed) -> list[Finding]:
    """A finished run's findings, but for those that hindsight refutes."""
    found = estimator.findings.all()
    stepped = {f"{finding.sensor}.time_offset" for finding in found if finding.code == "clock_step"}
    return [
        _with_topic(finding, estimator, sources)
        for finding in found
        # A sensor without a topic has its note, and any other did start in the end.
        if finding.code != "never_started" and stepped.isdisjoint(finding.remedy)
    ]


def nothing_estimated(sources: Feed, result: dict[str, Any]) -> InputError:
    """The failure of a run that gave no row, with the likeliest cause in its `summary`."""
    causes = [f["advice"] for f in result["findings"] if f["level"] != "note"] + result["notes"]
    cause = causes[0] if causes else "it is too short"
    return InputError(f"nothing can be estimated from {sources.path}: {cause}")


def describe(finding: Finding, start: float) -> dict[str, Any]:
    """A finding as plain data, with its times in seconds since `start`."""
    return {
        "sensor": finding.sensor,
        "code": finding.code,
        "level": finding.level.name.lower(),
        "text": finding.text,
        "advice": str(finding),
        "remedy": {name: np.asarray(value).tolist() for name, value in finding.remedy.items()},
        "first_s": round(max(finding.first_seen - start, 0.0), 1),
        "last_s": round(max(finding.last_seen - start, 0.0), 1),
    }


def _with_topic(finding: Finding, estimator: Estimator, sources: Feed) -> Finding:
    """Name the topic that was really read, which may not be the configured one."""
    if finding.sensor not in sources.topics:
        return finding
    configured = estimator.channels[finding.sensor].sensor.topic
    return finding._replace(
        text=finding.text.replace(configured, sources.topics[finding.sensor], 1)
    )


def _is_finite(estimate: Estimate) -> bool:
    total = sum(estimate.position) + sum(estimate.orientation) + sum(estimate.velocity_map)
    return math.isfinite(total + estimate.pose_covariance.trace())
