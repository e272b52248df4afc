"""The figures of an evaluation."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.figure import Figure

from kf_ros.offline.evaluation.errors import sigmas_at
from kf_ros.offline.evaluation.measure import Evaluation
from kf_ros.offline.trace import Innovations

_WIDTH = 9.0  # inches
_BLUE, _ORANGE, _RED, _GREY = "#0072b2", "#e69f00", "#d55e00", "#999999"
_OTHERS = ("#009e73", "#cc79a7", "#56b4e9")
_TIME = "time in the bag (s)"
_INNOVATION_RANGE = 6.0  # sigma
_CALIBRATION = (
    ("gyro_bias", "gyro bias (rad/s)"),
    ("accel_bias", "accel. bias (m/s²)"),
    ("delay", "delay (s)"),
    ("mount_", "mounting (rad)"),
    (".scale", "wheel scale"),
)


def save(figure: Figure, file: Path | IO[bytes], kind: str = "png") -> None:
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
    elif e.drift:
        _draw_drift(figure.add_subplot(grid[:, 1]), e)
    return figure


def sections(e: Evaluation) -> Iterator[tuple[str, str, Figure | None]]:
    """The title, caption and figure of each part of the report."""
    figure, (axes,) = _stacked(1, 5.5)
    _draw_track(axes, e)
    yield "Track", "Seen from above, in the map frame.", figure
    if e.against_truth:
        figure, panels = _stacked(4)
        _draw_errors(panels, e)
        caption = "An honest covariance keeps the error inside the shaded band nearly always."
        yield "Error within its 3σ band", caption, figure
    if e.drift:
        figure, (axes,) = _stacked(1, 2.8)
        _draw_drift(axes, e)
        yield "Drift in outages", "The distance from the last withheld fix of each.", figure
    for name, seen in e.trace.innovations.items():
        caption = "Measured less predicted, in sigmas. Larger ones are drawn at the edge."
        yield f"Innovations of {name}", caption, _innovations(seen, e.start)
    yield "Rejected fixes", *_rejections(e)
    if calibration := _calibration(e):
        yield "Biases and calibration", "What the filter learnt of the sensors.", calibration


def _stacked(count: int, height: float = 1.6) -> tuple[Figure, list[Any]]:
    figure = Figure((_WIDTH, 0.4 + height * count), constrained_layout=True)
    panels = list(figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0])
    panels[-1].set_xlabel(_TIME)
    for axes in panels:
        axes.grid(alpha=0.25)
    return figure, panels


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
    for index, (_, position) in enumerate(_rejected_fixes(e)):
        label = "" if index else "rejected"
        axes.plot(*position.T, "x", color=_RED, ms=5, zorder=6, label=label)
    axes.set(xlabel="east (m)", ylabel="north (m)")
    axes.set_aspect("equal", "datalim")
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small", loc="best" if len(e.rows) < 100_000 else "upper right")


def _draw_errors(panels: list[Any], e: Evaluation) -> None:
    assert e.against_truth
    times = e.against_truth.track.t
    error = np.column_stack([e.against_truth.error, np.degrees(e.against_truth.yaw_error)])
    bands = 3.0 * sigmas_at(times, e.rows)[:, :4] * (1.0, 1.0, 1.0, 180.0 / np.pi)
    labels = ("east error (m)", "north error (m)", "up error (m)", "heading error (°)")
    for axes, values, band, label in zip(panels, error.T, bands.T, labels, strict=False):
        axes.set_ylabel(label)
        axes.grid(alpha=0.25)
        if not (known := np.isfinite(values)).any():
            axes.text(0.5, 0.5, "not known", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
            continue
        shade = {"color": _BLUE, "alpha": 0.18, "lw": 0, "label": "reported 3σ"}
        axes.fill_between(times - e.start, -band, band, where=known, **shade)
        axes.plot(times - e.start, values, color=_BLUE, lw=1.0, label="error")
        reach = 1.1 * max(np.quantile(band[known], 0.99), np.abs(values[known]).max(), 1e-3)
        axes.set_ylim(-reach, reach)
    panels[0].legend(fontsize="small", loc="upper right", ncol=2)
    panels[-1].set_xlabel(_TIME)


def _draw_drift(axes: Any, e: Evaluation) -> None:
    assert e.drift
    times, limit = e.drift.t - e.start, 3.0 * np.hypot(*e.drift.sigma.T)
    axes.vlines(times, 0.0, limit, color=_BLUE, alpha=0.18, lw=14, label="reported 3σ")
    axes.plot(times, e.drift.distance, "o", color=_BLUE, label="error")
    axes.set(xlabel=_TIME, ylabel="horizontal error (m)", ylim=(0.0, None))
    _legend(axes)


def _innovations(seen: Innovations, start: float) -> Figure:
    figure, panels = _stacked(len(seen.components), 1.2)
    ratios = np.clip(seen.residual / seen.sigma, -_INNOVATION_RANGE, _INNOVATION_RANGE)
    times, good = seen.t - start, seen.accepted
    for axes, name, values in zip(panels, seen.components, ratios.T, strict=True):
        axes.axhspan(-3.0, 3.0, color=_GREY, alpha=0.15, lw=0, label="3σ")
        axes.plot(times[good], values[good], ".", color=_BLUE, ms=2, label="accepted")
        axes.plot(times[~good], values[~good], "x", color=_RED, ms=4, label="rejected")
        axes.set(ylabel=name, ylim=(-1.1 * _INNOVATION_RANGE, 1.1 * _INNOVATION_RANGE))
    _legend(panels[0])
    return figure


def _rejected_fixes(e: Evaluation) -> Iterator[tuple[str, Any]]:
    for name, seen in e.trace.innovations.items():
        if f"raw {name}" in e.tracks and not seen.accepted.all():
            yield name, seen.z[~seen.accepted][:, [seen.components.index(axis) for axis in "xy"]]


def _rejections(e: Evaluation) -> tuple[str, Figure | None]:
    names = [name for name, _ in _rejected_fixes(e)]
    if not names:
        return "The gate rejected no fix.", None
    figure, (axes,) = _stacked(1, 2.2)
    count = 0
    for name in names:
        seen = e.trace.innovations[name]
        distance = np.linalg.norm(np.nan_to_num(seen.residual[~seen.accepted]), axis=1)
        axes.plot(seen.t[~seen.accepted] - e.start, distance, "x", label=name)
        count += len(distance)
    axes.set(ylabel="from the prediction (m)", ylim=(0.0, None))
    axes.set_xlim(0.0, e.rows[-1, 0] - e.start + 1.0)
    _legend(axes)
    return f"The gate rejected {count}, in whole or in height alone.", figure


def _calibration(e: Evaluation) -> Figure | None:
    series = {n: v for n, v in e.trace.calibration.items() if not n.endswith("_sigma")}
    groups = [(label, [n for n in series if part in n]) for part, label in _CALIBRATION]
    if not (groups := [group for group in groups if group[1]]):
        return None
    figure, panels = _stacked(len(groups))
    for axes, (label, names) in zip(panels, groups, strict=True):
        for name in names:
            axes.plot(series[name][:, 0] - e.start, series[name][:, 1], lw=1.0, label=name)
        axes.set_ylabel(label)
        _legend(axes)
    return figure
