"""Remedies that can all be followed at once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from kf_ros.sensors.findings import Finding

# Parameters that can mend the same symptom of a sensor. The earlier one takes precedence.
_ALTERNATIVES = (
    ("enabled", "*"),
    ("use_receipt_time", "time_offset", "delay"),
    ("accel_scale", "gravity_removed"),
    ("orientation_frame", "clockwise", "yaw_offset"),
    ("mount_rpy", "yaw_offset"),
)


def reconciled(findings: Iterable[Finding]) -> list[Finding]:
    """The findings, most severe first, without any remedy that contradicts a more certain one."""
    ordered = sorted(findings, key=lambda finding: -finding.level)
    agreed: dict[str, object] = {}
    result = []
    for finding in ordered:
        peers = [name for other in ordered if other is not finding for name in other.remedy]
        differs = any(agreed.get(name, value) != value for name, value in finding.remedy.items())
        if differs or any(_is_superseded(name, peers) for name in finding.remedy):
            text = f"{finding.text}. Another finding's remedy comes first"
            result.append(finding._replace(text=text, remedy={}))
        else:
            agreed |= finding.remedy
            result.append(finding)
    return result


def _is_superseded(name: str, others: Sequence[str]) -> bool:
    if name == "platform":  # a mounting that is wrong looks like sliding
        return any(other.endswith(".mount_rpy") for other in others)
    sensor, _, own = name.rpartition(".")
    if own in ("type", "topic"):
        return False
    for group in _ALTERNATIVES:
        place = group.index(own) if own in group else len(group) * ("*" in group)
        if any(f"{sensor}.{earlier}" in others for earlier in group[:place]):
            return True
    return False
