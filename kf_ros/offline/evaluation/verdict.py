"""An evaluation's figures against the user's limits, and in a few sentences."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

HONEST = (0.4, 2.5)  # error over sigma
LIMITS = {
    "rmse": "position error against truth, m",
    "heading_error": "heading error against truth, degrees",
    "drift": "error at the end of the outages, m",
    "error_over_sigma": "error over the reported sigma",
    "rejected": "measurements of any one sensor that the gate rejects, %",
}

Table = list[list[Any]]  # the first row is the header


def judge(result: Mapping[str, Any], limits: Mapping[str, float]) -> list[dict[str, Any]]:
    """Each limit with its figure. One that could not be measured is not met."""
    estimate, outages = result["truth"].get("estimate", {}), result["outages"]
    rejected = [seen["rejected_percent"] for seen in result["innovations"].values()]
    figures = {
        "rmse": estimate.get("rmse_m", math.nan),
        "heading_error": estimate.get("heading_rmse_deg", math.nan),
        "drift": outages.get("rms_m", math.nan),
        "error_over_sigma": (estimate or outages).get("error_over_sigma", math.nan),
        "rejected": max(rejected, default=math.nan),
    }
    return [
        {"name": name, "limit": limit, "value": figures[name], "met": figures[name] <= limit}
        for name, limit in limits.items()
    ]


def sentences(result: Mapping[str, Any]) -> list[str]:
    """What a reader should know first."""
    said = []
    for limit in result["limits"]:
        value = f"{limit['value']:.3g}" if math.isfinite(limit["value"]) else "not measured"
        option = f"--max-{limit['name'].replace('_', '-')} {limit['limit']:g}"
        said.append(f"{option} is {'met' if limit['met'] else 'NOT met'}: {value}.")
    estimate, outages = result["truth"].get("estimate"), result["outages"]
    if estimate:
        said.append(f"The estimate is {estimate['rmse_m']:.3g} m RMS from the truth.")
    if outages:
        count = len(outages["each_m"])
        said.append(
            f"After {outages['length_s']:g} s without GNSS it is {outages['rms_m']:.3g} m RMS off, "
            f"over {count} outage{'s' * (count != 1)}."
        )
    if math.isfinite(ratio := (estimate or outages).get("error_over_sigma", math.nan)):
        word = (
            "cautious" if ratio < HONEST[0] else "overconfident" if ratio > HONEST[1] else "honest"
        )
        said.append(f"Its covariance is {word}: errors are {ratio:.2g} times the reported sigma.")
    if faults := sum(finding["level"] == "fault" for finding in result["findings"]):
        said.append(f"The sensors have {faults} fault{'s' * (faults != 1)} to mend first.")
    return said or ["Only the innovations could be measured."]


def tables(result: Mapping[str, Any]) -> list[Table]:
    """The figures, for a terminal or a page."""
    found: list[Table] = []
    keys = ("rmse_m", "horizontal_rmse_m", "vertical_rmse_m", "max_m", "heading_rmse_deg", "poses")
    names = ("RMS m", "horizontal m", "vertical m", "worst m", "heading °", "poses")
    for title, key in (("against truth", "truth"), ("against the estimate", "compared")):
        if result[key]:
            rows = [[name, *(_or_none(row[k]) for k in keys)] for name, row in result[key].items()]
            found.append([[title, *names], *rows])
    if result["innovations"]:
        rows = [[name, *map(_or_none, s.values())] for name, s in result["innovations"].items()]
        found.append([["innovations", "measurements", "rejected %", "over sigma"], *rows])
    return found


def _or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
