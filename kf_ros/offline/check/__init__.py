"""What is wrong with a bag's sensors, and the parameter file that serves its robot best."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from kf_ros.offline.atomic import atomic_output
from kf_ros.offline.bags import Bag
from kf_ros.offline.check import map_tie, proof
from kf_ros.offline.check.configuration import Configuration
from kf_ros.offline.check.discovery import Found
from kf_ros.offline.check.inspection import Inspection
from kf_ros.offline.check.inventory import Inventory
from kf_ros.offline.check.remedies import reconciled
from kf_ros.offline.check.stretch import DEFAULT_SPAN, Stretch
from kf_ros.offline.check.survey import Survey
from kf_ros.offline.check.trials import Trials
from kf_ros.offline.check.unused import unused_sensors
from kf_ros.offline.evaluation import passes, verdict
from kf_ros.offline.outages import fixes_of, poses_of
from kf_ros.offline.progress import Progress, no_progress, part_of
from kf_ros.offline.sources import Sources
from kf_ros.sensors.findings import Finding
from kf_ros.settings import load

__all__ = ["DEFAULT_SPAN", "check", "configure"]

_SURVEY = 0.05  # of the progress bar
_REPLAYS_TO_CHECK, _REPLAYS_TO_CONFIGURE, _REPLAYS_FOR_A_SENSOR = 2, 6, 2  # roughly


def check(
    path: Path,
    given: Mapping[str, Any],
    *,
    span: float = DEFAULT_SPAN,
    spare_core: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Findings, topics and drift, as plain data. `passed` is false if a finding is a fault.

    With a `spare_core`, the outages are replayed in a second process.
    """
    settings = load(given)
    with Bag(path) as bag:
        survey = Survey(bag, part_of(progress, 0.0, _SURVEY))
        stretch = Stretch(survey, Sources(bag, settings).topics.values(), span)
        rest = part_of(progress, _SURVEY, 0.85)
        trials = Trials(survey, stretch, spare_core, rest, _REPLAYS_TO_CHECK)
        inspection = trials.inspect(given, whole=True)
        assessment = trials.assess(inspection)
        tie = map_tie.find(survey, settings) if settings.model == "inertial" else None
        others, findings = unused_sensors(survey, inspection, tie, part_of(progress, 0.85, 1.0))
    result = _result(trials, inspection, findings, assessment, others, tie)
    said = ["Drift was not measured: the bag is too short, or has no fixes or map poses."]
    if outages := result["outages"]:
        said = [*verdict.about_drift(outages), *verdict.honesty(outages), *_stretch_note(trials)]
    return result | {"verdict": [*said, result["conclusion"]]}


def configure(
    path: Path,
    given: Mapping[str, Any],
    output: Path,
    *,
    span: float = DEFAULT_SPAN,
    inputs: Sequence[Path] = (),
    overwrite: bool = False,
    spare_core: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write the parameter file for a bag's robot. Returns `check`'s result with that file."""
    with (
        atomic_output(output, inputs=[path, *inputs], overwrite=overwrite) as file,
        Bag(path) as bag,
    ):
        survey = Survey(bag, part_of(progress, 0.0, _SURVEY))
        inventory = Inventory(survey, given)
        reference = [inventory.reference.topic] if inventory.reference else []
        stretch = Stretch(survey, [*inventory.topics.values(), *reference], span)
        expected = _REPLAYS_TO_CONFIGURE + _REPLAYS_FOR_A_SENSOR * len(inventory.extras)
        rest = part_of(progress, _SURVEY, 1.0)
        trials = Trials(survey, stretch, spare_core, rest, expected)
        configuration = Configuration(inventory, trials)
        draft = configuration.best()

        inspection = trials.inspect(draft.parameters, whole=True)
        scored = trials.inspect(configuration.scored_as(draft)) if reference else inspection
        assessment = trials.assess(scored)
        result = _result(trials, inspection, inspection.findings, assessment, [], inventory.tie)
        figures = {}
        trials.choose_outages(scored)
        if compared := trials.assess(scored, shared=True):
            start = configuration.scored_as(proof.baseline(draft, given, inventory.extras))
            defaults = trials.shared_drifts(start)
            figures = compared.figures | {"defaults_rms_m": defaults.rms if defaults else math.inf}
        said = proof.drift_sentences(figures, result["outages"], bool(given))
        if said:
            said += _stretch_note(trials)
            said += [f"{topic} was fused only to measure the drift." for topic in reference]
        has_positions = bool(fixes_of(scored.trace) or poses_of(scored.trace))
        advice = proof.advice(scored, figures.get("end_s", ()), has_positions)
        said += proof.rejections(configuration.choices)
        said += [f"{remark}." for remark in inventory.remarks]
        result["notes"] += inventory.remarks
        result |= {
            "verdict": [*said, *advice, result["conclusion"]],
            "output": str(output),
            "parameters": proof.in_order(draft),
            "reasons": dict(draft.reasons),
            "proof": figures,
            "choices": configuration.choices,
            "advice": advice,
        }
        file.write_text(proof.file_text(draft, path.name, result, bool(survey.frames)), "utf-8")
    return result


def _result(
    trials: Trials,
    inspection: Inspection,
    findings: Sequence[Finding],
    assessment: passes.Assessment | None,
    others: Sequence[Found],
    tie: map_tie.Tie | None,
) -> dict[str, Any]:
    survey = trials.survey
    readers = {topic: name for name, topic in inspection.sources.topics.items()}
    readers |= {other.topic: f"({other.name})" for other in others}
    topics = [
        {"topic": topic, "type": kind, "messages": count}
        | ({"sensor": readers[topic], **survey.streams[topic].timing()} if topic in readers else {})
        for topic, (kind, count) in survey.bag.topics.items()
    ]
    findings = reconciled([*findings, *(assessment.findings if assessment else ())])
    summary = inspection.health.summary(inspection.trace.estimator, findings)
    return {
        "passed": not summary["faults"],
        "topics": topics,
        **summary,
        "outages": dict(assessment.figures) if assessment else {},
        "map_tie": tie.figures() if tie else {},
    }


def _stretch_note(trials: Trials) -> list[str]:
    stretch, start = trials.stretch, trials.survey.bag.start
    if stretch.is_whole:
        return []
    first, last = math.floor(stretch.start - start), math.ceil(stretch.end - start)
    return [f"Drift is measured from {first} to {last} s of the bag; --span sets how long."]
