"""An evaluation's figures against the user's limits, and in a few sentences."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from kf_ros.offline.evaluation.accuracy import HONEST, RATIOS, SAME, losses
from kf_ros.offline.evaluation.baselines import NAMES

LIMITS = {
    "rmse": "position error against truth, m",
    "height_error": "height error against truth, m",
    "heading_error": "heading error against truth, degrees",
    "drift": "error at the end of the outages, m",
    "error_over_sigma": "error over the reported sigma",
    "rejected": "measurements of any one sensor that are rejected or excluded, %",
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
    """The verdict, with what matters most first and the count of faults last."""
    said = [f"{d['text'][0].upper()}{d['text'][1:]}." for d in result["doubts"]]
    for limit in result["limits"]:
        value = f"{limit['value']:.3g}" if math.isfinite(limit["value"]) else "not measured"
        option = f"--max-{limit['name'].replace('_', '-')} {limit['limit']:g}"
        said.append(f"{option} is {'met' if limit['met'] else 'NOT met'}: {value}.")
    estimate, outages = result["truth"].get("estimate"), result["outages"]
    if estimate:
        said.append(_error(estimate))
        said += [
            f"The filter LOSES to {name}, which is {theirs:.3g} m from the truth where the "
            f"estimate is {ours:.3g} m."
            for name, (ours, theirs) in losses(result["truth"]).items()
        ]
    if outages:
        said += about_drift(outages)
    said += [_heading(estimate or {}, result["heading"]), *honesty(estimate or outages)]
    if not (estimate or outages):
        said.append("Only the innovations could be measured.")
    return [*said, result["conclusion"]]


def about_drift(outages: Mapping[str, Any]) -> list[str]:
    """The drift, and that of the raw sensors in the same outages."""
    raw = _raw_drifts(outages)
    listed = _listed(f"{error:.3g} m off by {name}" for name, error in raw.items())
    said = f"Without a filter, it would be {listed}."
    better = [name for name in raw if outages["rms_m"] > SAME * raw[name]]
    return [_drift(outages), said + (f" The filter LOSES to {_listed(better)}." if better else "")]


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
    if outages := result["outages"]:
        errors = {"estimate": outages["rms_m"], **_raw_drifts(outages)}
        found.append([["at the end of the outages", "RMS m"], *map(list, errors.items())])
    if result["innovations"]:
        header = ["innovations", "measurements", "rejected %", "over sigma", "excluded %"]
        rows = [[name, *map(_or_none, s.values())] for name, s in result["innovations"].items()]
        found.append([header, *rows])
    return found


def _raw_drifts(outages: Mapping[str, Any]) -> dict[str, float]:
    """The RMS error of each baseline that there is, by its name."""
    errors = {name: outages[f"{key}_rms_m"] for key, name in NAMES.items()}
    return {name: error for name, error in errors.items() if math.isfinite(error)}


def _error(estimate: Mapping[str, Any]) -> str:
    level, up = estimate["horizontal_rmse_m"], estimate["vertical_rmse_m"]
    whole = f"The estimate is {estimate['rmse_m']:.3g} m RMS from the truth"
    if math.isnan(up):
        return f"{whole}, horizontally: there is no height to compare."
    return f"{whole}: {level:.3g} m horizontally and {up:.3g} m in height."


def _drift(outages: Mapping[str, Any]) -> str:
    count, passes, up = len(outages["each_m"]), outages["passes"], outages["vertical_rms_m"]
    said = f"After {outages['length_s']:g} s without {outages['withheld']} "
    said += f"the estimate is {outages['rms_m']:.3g} m RMS off"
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


def honesty(figures: Mapping[str, Any]) -> list[str]:
    """Sentences that call the covariance overconfident, honest or cautious, the worst first."""
    words: dict[str, dict[str, str]] = {"overconfident": {}, "honest": {}, "cautious": {}}
    for part, key in RATIOS.items():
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
