"""What is wrong with a bag's sensors, and the parameter file that mends it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from kf_ros.offline import replay
from kf_ros.offline.atomic import atomic_output
from kf_ros.offline.bags import Bag
from kf_ros.offline.check.configuration import Configuration
from kf_ros.offline.check.discovery import Found, discover
from kf_ros.offline.check.inspection import Inspection
from kf_ros.offline.check.remedies import reconciled
from kf_ros.offline.check.survey import Survey
from kf_ros.offline.progress import Progress, no_progress, part_of
from kf_ros.sensors.findings import Finding, Level
from kf_ros.settings import load

_OF_USER_MODELS = (".H", ".D", ".R", ".fuse", ".control")


def check(
    path: Path, given: Mapping[str, Any], *, progress: Progress = no_progress
) -> dict[str, Any]:
    """Findings and topics, as plain data. `passed` is false if a finding is a fault."""
    settings = load(given)
    with Bag(path) as bag:
        survey = Survey(bag, part_of(progress, 0.0, 0.1))
        inspection = Inspection(survey, settings, part_of(progress, 0.1, 0.55))
        others = discover(survey, settings, inspection.sources.topics, settings.sensor_names)
        findings = inspection.findings
        if others:
            # A second pass, so that the configured sensors are judged as the node would judge them.
            findings = _with_others(survey, inspection, others, part_of(progress, 0.55, 1.0))
    return _result(survey, inspection, findings, others)


def configure(
    path: Path,
    given: Mapping[str, Any],
    output: Path,
    *,
    inputs: Sequence[Path] = (),
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write the parameter file for a bag's robot. Gives `check`'s result with that file."""
    with (
        atomic_output(output, inputs=[path, *inputs], overwrite=overwrite) as draft,
        Bag(path) as bag,
    ):
        survey = Survey(bag, part_of(progress, 0.0, 0.05))
        configuration = Configuration(survey, given)
        inspection = configuration.mend(part_of(progress, 0.05, 1.0))
        draft.write_text(configuration.text(inspection), "utf-8")
    result = _result(survey, inspection, inspection.findings, [])
    result["notes"] += configuration.remarks
    written = {
        "output": str(output),
        "parameters": configuration.parameters,
        "reasons": configuration.reasons,
    }
    return result | written


def _result(
    survey: Survey, inspection: Inspection, findings: Sequence[Finding], others: Sequence[Found]
) -> dict[str, Any]:
    bag = survey.bag
    readers = {topic: name for name, topic in inspection.sources.topics.items()}
    readers |= {other.topic: f"({other.name})" for other in others}
    topics = [
        {"topic": topic, "type": kind, "messages": count}
        | ({"sensor": readers[topic], **survey.streams[topic].timing()} if topic in readers else {})
        for topic, (kind, count) in bag.topics.items()
    ]
    levels = [finding.level for finding in findings]
    return {
        "passed": Level.FAULT not in levels,
        "faults": levels.count(Level.FAULT),
        "warnings": levels.count(Level.WARNING),
        "duration_s": bag.end - bag.start,
        "topics": topics,
        **inspection.summary,
        "findings": [replay.describe(finding, bag.start) for finding in reconciled(findings)],
    }


def _with_others(
    survey: Survey, inspection: Inspection, others: Sequence[Found], progress: Progress
) -> list[Finding]:
    """The findings, and those of the sensors that the parameters leave out."""
    settings, topics, bag = inspection.settings, inspection.sources.topics, survey.bag
    given = dict(settings.given)
    if settings.model != "inertial":  # a user's model has no H for them
        given = {k: v for k, v in given.items() if not k.endswith(_OF_USER_MODELS)}
        given = {k: v for k, v in given.items() if k not in ("model", "steady_state")}
    given |= {f"{name}.topic": topic for name, topic in topics.items()}
    wider = Inspection(survey, load(given | _using(list(topics), others)), progress)

    # Every remedy names the same sensors, so that they can all be followed.
    kept = [name for name in settings.sensor_names if name not in inspection.sources.missing]
    use = _using(kept, [other for other in others if not other.spare_of])
    findings = [f._replace(remedy=use) if f.code == "no_topic" else f for f in inspection.findings]
    for name, kind, topic, _, spare_of in others:
        text = f"{topic}: looks like a sensor of type {kind}, which the parameters do not use"
        text += f"; it may only repeat {spare_of}" * bool(spare_of)
        remedy = {} if spare_of else use
        findings.append(Finding(name, "unused", Level.NOTE, text, remedy, bag.start, bag.end))
        for f in wider.findings:
            if f.sensor == name:
                # It does the estimate no harm for as long as it is not used.
                cure = remedy | dict(f.remedy) if remedy and f.remedy else {}
                findings.append(f._replace(level=min(f.level, Level.WARNING), remedy=cure))
    return findings


def _using(names: Sequence[str], others: Sequence[Found]) -> dict[str, Any]:
    parameters: dict[str, Any] = {"sensors": " ".join([*names, *(o.name for o in others)])}
    for other in others:
        parameters |= other.parameters()
    return parameters
