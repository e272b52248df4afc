"""The sensors that a bag has and the parameters leave out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from kf_ros.offline.check.discovery import Found, discover
from kf_ros.offline.check.inspection import Inspection
from kf_ros.offline.check.map_tie import Tie
from kf_ros.offline.check.survey import Survey
from kf_ros.offline.progress import Progress
from kf_ros.sensors.findings import Finding, Level
from kf_ros.settings import load

_OF_USER_MODELS = (".H", ".D", ".R", ".fuse", ".control")


def unused_sensors(
    survey: Survey, inspection: Inspection, tie: Tie | None, progress: Progress
) -> tuple[list[Found], list[Finding]]:
    """Those sensors, and the inspection's findings with theirs added.

    They are judged in a run of their own, so that the others are judged as the node would.
    """
    settings, topics, bag = inspection.settings, inspection.sources.topics, inspection.sources.bag
    findings, placement = list(inspection.findings), dict[str, Any]()
    if tie and all(finding.code != "map_tie" for finding in findings):
        placement = tie.parameters if tie.holds and settings.datum is None else {}
        findings.append(Finding("", "map_tie", Level.NOTE, tie.text, placement, bag.start, bag.end))
    given = {**settings.given, **placement}
    others = discover(survey, load(given), topics, settings.sensor_names)
    if not (others := [o for o in others if not (settings.is_lone_odom and o.needs_a_map)]):
        return [], findings
    if settings.model != "inertial":  # a user's model has no H for them
        given = {k: v for k, v in given.items() if not k.endswith(_OF_USER_MODELS)}
        given = {k: v for k, v in given.items() if k not in ("model", "steady_state")}
    given |= {f"{name}.topic": topic for name, topic in topics.items()}
    wider = Inspection(survey, load(given | _using(list(topics), others)), progress)

    # Every remedy names the same sensors, so that they can all be followed.
    kept = [name for name in settings.sensor_names if name not in inspection.sources.missing]
    use = _using(kept, [other for other in others if not other.spare_of]) | placement
    findings = [f._replace(remedy=use) if f.code == "no_topic" else f for f in findings]
    for name, kind, topic, _, spare_of in others:
        text = f"{topic}: looks like a sensor of type {kind}, which the parameters do not use"
        text += f"; it may only repeat {spare_of}" if spare_of else "; -o tries whether it helps"
        remedy = {} if spare_of else use
        findings.append(Finding(name, "unused", Level.NOTE, text, remedy, bag.start, bag.end))
        for f in wider.findings:
            if f.sensor == name:
                # It does the estimate no harm for as long as it is not used.
                both = remedy | dict(f.remedy) if remedy and f.remedy else {}
                findings.append(f._replace(level=min(f.level, Level.WARNING), remedy=both))
    return others, findings


def _using(names: Sequence[str], others: Sequence[Found]) -> dict[str, Any]:
    parameters: dict[str, Any] = {"sensors": " ".join([*names, *(o.name for o in others)])}
    for other in others:
        parameters |= other.parameters()
    return parameters
