"""How good the estimate is: against truth, in synthetic outages, and by its innovations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from kf_ros.errors import InputError
from kf_ros.offline.atomic import atomic_output
from kf_ros.offline.evaluation.doubts import Truth
from kf_ros.offline.evaluation.errors import Pair
from kf_ros.offline.evaluation.measure import Request, measure
from kf_ros.offline.evaluation.references import file_of
from kf_ros.offline.outputs.text import tum_lines
from kf_ros.offline.progress import Progress, no_progress
from kf_ros.settings import load

__all__ = ["Request", "Truth", "evaluate"]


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
    # Each needs a library of its own, whose absence should show before the work is done.
    if report:
        from kf_ros.offline.evaluation.report import render
    if plot:
        from kf_ros.offline.evaluation import plots
    names = (request.truth.source, *request.compare) if request.truth else request.compare
    sources = [path, *inputs, *(found[0] for name in names if (found := file_of(name)))]
    tums = [Path(f"{tum_prefix}.{name}.tum") for name in ("estimate", "truth") if tum_prefix]
    with ExitStack() as stack:
        drafts = {
            output: stack.enter_context(atomic_output(output, inputs=sources, overwrite=overwrite))
            for output in (report, plot, *tums)
            if output
        }
        evaluation = measure(path, load(given), request, progress)
        if report:
            drafts[report].write_text(render(evaluation, path, given), "utf-8", "replace")
        if plot:
            plots.save(plots.overview(evaluation), drafts[plot], plot.suffix.lower()[1:])
        if tums and evaluation.against_truth:
            _write_tum(evaluation.against_truth, [drafts[tum] for tum in tums])
    return evaluation.result | {"outputs": [str(output) for output in drafts]}


def _write_tum(pair: Pair, paths: Sequence[Path]) -> None:
    for track, path in zip(pair.as_compared(), paths, strict=True):
        half = track.yaw / 2
        orientation = np.column_stack([0 * half, 0 * half, np.sin(half), np.cos(half)])
        path.write_text(tum_lines(track.t, track.position, orientation), "ascii")
