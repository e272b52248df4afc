"""The picture of an evaluation, for a document."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from kf_ros.offline.evaluation.errors import ERROR_LABELS, errors_and_bands
from kf_ros.offline.evaluation.measure import Evaluation

_WIDTH = 9.0  # inches
_BLUE, _ORANGE, _RED = "#0072b2", "#e69f00", "#d55e00"
_OTHERS = ("#009e73", "#cc79a7", "#56b4e9")
_TIME = "time in the bag (s)"


def save(figure: Figure, file: Path, kind: str) -> None:
    """Draw a figure."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a topic may be in any script
        figure.savefig(file, format=kind, dpi=110)


def overview(e: Evaluation) -> Figure:
    """The track beside its error, for a document."""
    figure = Figure((_WIDTH, 3.8), constrained_layout=True)
    grid = figure.add_gridspec(2, 2)
    _draw_track(figure.add_subplot(grid[:, 0]), e)
    if e.against_truth:
        _draw_errors([figure.add_subplot(grid[row, 1]) for row in range(2)], e)
    elif e.outages:
        _draw_drift(figure.add_subplot(grid[:, 1]), e)
    return figure


def _legend(axes: Any) -> None:
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False)


def _draw_track(axes: Any, e: Evaluation) -> None:
    others = 0
    for name, track in e.tracks.items():
        # To matplotlib, dollar signs would start a formula.
        label = "".join(c if c.isprintable() else "?" for c in name[:60]).replace("$", r"\$")
        style: dict[str, Any] = {"color": _BLUE, "lw": 1.4, "zorder": 4}
        if name == "truth":
            style = {"color": "black", "lw": 0.8, "ls": "--", "zorder": 5}
            track = e.against_truth.reference if e.against_truth else track  # noqa: PLW2901
        elif name.startswith("raw "):
            style = {"color": _ORANGE, "ls": "", "marker": ".", "ms": 5, "rasterized": True}
        elif name != "estimate":
            style, others = {"color": _OTHERS[others % len(_OTHERS)], "lw": 1.0}, others + 1
        axes.plot(*track.position[:, :2].T, label=label, **style)
    for index, position in enumerate(_rejected_fixes(e)):
        label = "" if index else "rejected"
        axes.plot(*position.T, "x", color=_RED, ms=5, zorder=6, label=label)
    axes.set(xlabel="east (m)", ylabel="north (m)")
    axes.set_aspect("equal", "datalim")
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small", loc="best" if len(e.rows) < 100_000 else "upper right")


def _draw_errors(panels: list[Any], e: Evaluation) -> None:
    assert e.against_truth
    times = e.against_truth.track.t
    error, bands = errors_and_bands(e.against_truth, e.rows)
    for axes, values, band, (title, unit) in zip(
        panels, error.T, bands.T, ERROR_LABELS, strict=False
    ):
        axes.set_ylabel(f"{title} ({unit})")
        axes.grid(alpha=0.25)
        shade = {"color": _BLUE, "alpha": 0.18, "lw": 0, "label": "reported 3σ"}
        axes.fill_between(times - e.start, -band, band, **shade)
        axes.plot(times - e.start, values, color=_BLUE, lw=1.0, label="error")
        reach = 1.1 * max(np.quantile(band, 0.99), np.abs(values).max(), 1e-3)
        axes.set_ylim(-reach, reach)
    panels[0].legend(fontsize="small", loc="upper right", ncol=2)
    panels[-1].set_xlabel(_TIME)


def _draw_drift(axes: Any, e: Evaluation) -> None:
    assert e.outages
    drift = e.outages.drifts.level
    times, limit = drift.t - e.start, 3.0 * np.hypot(*drift.sigma.T)
    axes.vlines(times, 0.0, limit, color=_BLUE, alpha=0.18, lw=6, label="reported 3σ")
    axes.plot(times, drift.distance, "o", color=_BLUE, label="error")
    if (reckoned := e.outages.raw.get("dead_reckoning")) is not None:
        axes.plot(times, reckoned, "+", color=_OTHERS[0], label="dead reckoning")
    axes.set(xlabel=_TIME, ylabel="horizontal error (m)", ylim=(0.0, None))
    _legend(axes)


def _rejected_fixes(e: Evaluation) -> Iterator[Any]:
    for name, seen in e.trace.innovations.items():
        if f"raw {name}" in e.tracks and not seen.accepted.all():
            yield seen.z[~seen.accepted][:, [seen.components.index(axis) for axis in "xy"]]
