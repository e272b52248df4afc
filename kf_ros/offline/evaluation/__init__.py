"""How good the estimate is: against truth, in synthetic outages, and by its innovations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.atomic import atomic_output
from kf_ros.offline.evaluation.errors import Pair
from kf_ros.offline.evaluation.measure import Request, measure
from kf_ros.offline.outputs.text import tum_lines
from kf_ros.offline.progress import Progress, no_progress
from kf_ros.settings import load

__all__ = ["Request", "evaluate"]


def evaluate(
    path: Path,
    given: Mapping[str, Any],
    request: Request,
    *,
    report: Path | None = None,
    plot: Path | None = None,
    tum_prefix: Path | None = None,
    inputs: Sequence[Path] = (),
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """The figures as plain data. Also writes the report, plot and TUM files that have a path."""
    if tum_prefix and not request.truth:
        raise InputError("--export-tum writes the poses that are compared, so it needs --truth")
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot write {plot}: expected .png, .svg or .pdf")
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {report}: expected .html")
    if report or plot:
        from kf_ros.offline.evaluation import page, plots  # matplotlib is slow to import
    references = [Path(name) for name in (request.truth, *request.compare) if name]
    sources = [path, *inputs, *(file for file in references if file.is_file())]
    tums = [Path(f"{tum_prefix}.{name}.tum") for name in ("estimate", "truth") if tum_prefix]
    with ExitStack() as stack:
        drafts = {
            output: stack.enter_context(atomic_output(output, inputs=sources, overwrite=overwrite))
            for output in (report, plot, *tums)
            if output
        }
        evaluation = measure(path, load(given), request, progress)
        if report:
            drafts[report].write_text(page.render(evaluation, path, given), "utf-8", "replace")
        if plot:
            plots.save(plots.overview(evaluation), drafts[plot], plot.suffix.lower()[1:])
        if tums and evaluation.against_truth:
            _write_tum(evaluation.against_truth, [drafts[tum] for tum in tums])
    return evaluation.result | {"outputs": [str(output) for output in drafts]}


def _write_tum(pair: Pair, paths: Sequence[Path]) -> None:
    """Position and yaw as they were compared: without height wherever either lacks it."""
    for track, path in zip(pair, paths, strict=True):
        half = np.nan_to_num(track.yaw) / 2
        orientation = np.column_stack([0 * half, 0 * half, np.sin(half), np.cos(half)])
        position = np.where(np.isfinite(pair.error), track.position, 0.0)
        path.write_text(tum_lines(track.t, position, orientation), "ascii")
