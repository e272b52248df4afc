"""An evaluation's figures against the user's limits, and in a few sentences."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

HONEST = (0.4, 2.5)  # error over sigma
LIMITS = {
    "rmse": "position error against truth, m",
    "height_error": "height error against truth, m",
    "heading_error": "heading error against truth, degrees",
    "drift": "error at the end of the outages, m",
    "error_over_sigma": "error over the reported sigma",
    "rejected": "measurements of any one sensor that are rejected or excluded, %",
}
_RATIOS = {
    "position": "error_over_sigma",
    "height": "vertical_error_over_sigma",
    "heading": "heading_error_over_sigma",
}

Table = list[list[Any]]  # the first row is the header


def judge(result: Mapping[str, Any], limits: Mapping[str, float]) -> list[dict[str, Any]]:
    """Each limit with its figure. One that could not be measured is not met."""
    estimate, outages = result["truth"].get("estimate", {}), result["outages"]
    rejected = [seen["rejected_percent"] for seen in result["innovations"].values()]
    figures = {
        "rmse": estimate.get("rmse_m", math.nan),
        "height_error": estimate.get("vertical_rmse_m", math.nan),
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
    said = [f"{d['text'][0].upper()}{d['text'][1:]}." for d in result["doubts"]]
    for limit in result["limits"]:
        value = f"{limit['value']:.3g}" if math.isfinite(limit["value"]) else "not measured"
        option = f"--max-{limit['name'].replace('_', '-')} {limit['limit']:g}"
        said.append(f"{option} is {'met' if limit['met'] else 'NOT met'}: {value}.")
    estimate, outages = result["truth"].get("estimate"), result["outages"]
    if estimate:
        said.append(_error(estimate))
    if outages:
        said.append(_drift(outages))
    said += [_heading(estimate or {}, result["heading"]), *_honesty(estimate or outages)]
    if faults := sum(finding["level"] == "fault" for finding in result["findings"]):
        said.append(f"The sensors have {faults} fault{'s' * (faults != 1)} to mend first.")
    return said if estimate or outages else [*said, "Only the innovations could be measured."]


def tables(result: Mapping[str, Any]) -> list[Table]:
    """The figures, for a terminal or a page."""
    found: list[Table] = []
    keys = ("rmse_m", "horizontal_rmse_m", "vertical_rmse_m", "max_m", "heading_rmse_deg", "poses")
    names = ("RMS m", "horizontal m", "vertical m", "worst m", "heading °", "poses")
    for title, key in (("against truth", "truth"), ("against the estimate", "compared")):
        if result[key]:
            rows = [[name, *(_or_none(row[k]) for k in keys)] for name, row in result[key].items()]
            found.append([[title, *names], *rows])
    relative = [
        [name, f"{row['distance_m']:g} m", *map(_or_none, list(row.values())[1:])]
        for name, figures in result["truth"].items()
        for row in figures.get("relative", ())
    ]
    if relative:
        found.append([["relative error", "over", "RMS m", "%", "heading °", "pairs"], *relative])
    if result["innovations"]:
        header = ["innovations", "measurements", "rejected %", "over sigma", "excluded %"]
        rows = [[name, *map(_or_none, s.values())] for name, s in result["innovations"].items()]
        found.append([header, *rows])
    return found


def overconfident(result: Mapping[str, Any]) -> bool:
    """In position, height or heading."""
    figures = result["truth"].get("estimate") or result["outages"]
    return any(figures.get(key, 0.0) > HONEST[1] for key in _RATIOS.values())


def _error(estimate: Mapping[str, Any]) -> str:
    level, up = estimate["horizontal_rmse_m"], estimate["vertical_rmse_m"]
    whole = f"The estimate is {estimate['rmse_m']:.3g} m RMS from the truth"
    if math.isnan(up):
        return f"{whole}, horizontally: there is no height to compare."
    return f"{whole}: {level:.3g} m horizontally and {up:.3g} m in height."


def _drift(outages: Mapping[str, Any]) -> str:
    count, passes, up = len(outages["each_m"]), outages["passes"], outages["vertical_rms_m"]
    said = f"After {outages['length_s']:g} s without GNSS it is {outages['rms_m']:.3g} m RMS off"
    said += f", and {up:.3g} m in height" if math.isfinite(up) else ""
    if count == 1:
        return f"{said}, over 1 outage."
    said += f", over {count} outages" + (f" in {passes} passes" if passes > 1 else "")
    return f"{said}; the worst is {outages['max_m']:.3g} m."


def _heading(estimate: Mapping[str, Any], own: Mapping[str, float]) -> str:
    if math.isnan(own["ready_after_s"]):
        return "Its heading is never ready."
    ready = f"Its heading is ready after {own['ready_after_s']:.1f} s"
    if math.isfinite(error := estimate.get("heading_rmse_deg", math.nan)):
        return f"{ready}, and then {error:.3g}° RMS from the truth."
    return f"{ready}, with a reported sigma of {own['sigma_deg']:.2g}° that no truth checks."


def _honesty(figures: Mapping[str, Any]) -> list[str]:
    """One sentence for each word that applies, the worst first."""
    words: dict[str, dict[str, str]] = {"overconfident": {}, "honest": {}, "cautious": {}}
    for part, key in _RATIOS.items():
        if math.isfinite(ratio := figures.get(key, math.nan)):
            word = "overconfident" if ratio > HONEST[1] else "honest"
            text = f"{ratio:.2g}" if ratio < 10.0 else f"{ratio:.0f}"
            words["cautious" if ratio < HONEST[0] else word][part] = text
    return [
        f"Its covariance is {word} in {_listed(parts)}: "
        f"errors are {_listed(parts.values())} times the reported sigma."
        for word, parts in words.items()
        if parts
    ]


def _listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
