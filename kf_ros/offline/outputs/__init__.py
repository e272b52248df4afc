"""Replay a bag or a CSV file into files, whose kind their extension chooses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Protocol

from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.offline import replay
from kf_ros.offline.atomic import atomic_output
from kf_ros.offline.bags import Bag, BagWriter
from kf_ros.offline.health import Health
from kf_ros.offline.measurement_file import SUFFIXES, MeasurementFile
from kf_ros.offline.outputs.odometry import OdometryOutput
from kf_ros.offline.outputs.text import CsvOutput, GeoJsonOutput, TumOutput
from kf_ros.offline.progress import Progress, no_progress
from kf_ros.offline.sources import Feed, Sources
from kf_ros.settings import load

_TEXT = {".csv": CsvOutput, ".tum": TumOutput, ".geojson": GeoJsonOutput}
_BAG = (".mcap", ".db3", "")


class _Output(Protocol):
    def write(self, piece: replay.Piece) -> None: ...


def export(
    path: Path,
    given: Mapping[str, Any],
    outputs: Sequence[Path],
    *,
    smooth: bool = False,
    inputs: Sequence[Path] = (),
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write the trajectory of the input at `path` under the parameters `given`. Gives a summary."""
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise InputError("the same output is given twice")
    settings = load(given)
    estimator = Estimator(settings, smoothing=smooth)
    with ExitStack() as stack:
        sources: Feed
        if path.suffix.lower() in SUFFIXES and not path.is_dir():
            sources = MeasurementFile(path, settings)
        else:
            sources = Sources(stack.enter_context(Bag(path)), settings)
        writers = [
            stack.enter_context(_open(output, estimator, [path, *inputs], overwrite))
            for output in outputs
        ]
        rows = 0
        only_text = all(output.suffix.lower() in _TEXT for output in outputs)
        estimate = replay.smoothed if smooth else replay.sketched if only_text else replay.filtered
        health = Health(sources)
        events = health.watched(estimator, sources.events(progress))
        for piece in estimate(estimator, events, settings.frequency, sources.long_gap):
            rows += len(piece.estimates)
            for writer in writers:
                writer.write(piece)
        if not rows:
            raise replay.nothing_estimated(sources, replay.summary(estimator, sources))
        result = health.summary(estimator)
    return {"rows": rows, "outputs": [str(output) for output in outputs], **result}


@contextmanager
def _open(
    path: Path, estimator: Estimator, inputs: Sequence[Path], overwrite: bool
) -> Iterator[_Output]:
    kind = path.suffix.lower()
    if kind in _BAG:
        with BagWriter(path, inputs=inputs, overwrite=overwrite) as bag:
            yield OdometryOutput(bag, estimator)
    elif kind in _TEXT:
        with (
            atomic_output(path, inputs=inputs, overwrite=overwrite) as draft,
            draft.open("w", encoding="ascii", newline="") as file,
        ):
            output = _TEXT[kind](file, estimator)
            yield output
            output.finish()
    else:
        kinds = ", ".join([*_TEXT, *_BAG[:-1]])
        raise InputError(f"cannot write {path}: expected {kinds}, or no extension for a bag folder")
