"""The report's HTML. It loads nothing, and runs only the scripts whose hashes it names."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

from plotly.offline import get_plotlyjs

from kf_ros.offline.evaluation import accuracy, verdict
from kf_ros.offline.evaluation.measure import Evaluation
from kf_ros.offline.evaluation.report import packing, panels
from kf_ros.offline.parameter_file import parameter_file

_HELP = (
    "Drag across a plot to zoom all of them in time, and double-click to see the whole again. "
    "Click a plot or a finding to see its place on the track."
)
_THINNED = " The longest series are thinned to {} points, with their extremes kept."


def render(evaluation: Evaluation, bag: Path, given: Mapping[str, Any]) -> str:
    """The whole page. Every text passes through `_tag` or `_data`, which escape it."""
    result = evaluation.result
    paths, events = panels.paths(evaluation), panels.events(evaluation)
    plots = list(panels.panels(evaluation))
    most = packing.points_for_each([*paths, *(s for panel in plots for s in panel.series)])
    data = {
        "duration": max(evaluation.end - evaluation.start, 0.1),
        "paths": [packing.packed(series, most) for series in paths],
        "events": [event._asdict() for event in events],
        "panels": [
            panel._asdict() | {"series": [packing.packed(series, most) for series in panel.series]}
            for panel in plots
        ],
    }
    doubtful = any(not doubt["mended"] for doubt in result["doubts"])
    poor = any(finding["code"] in accuracy.CODES for finding in result["findings"])
    sound = result["passed"] and not (result["faults"] or doubtful or poor)
    body = [
        "<aside>",
        _tag("h1", "kf_ros evaluation"),
        _tag("p", str(bag), "quiet"),
        '<div id="track" class="chart"></div><p id="place" class="quiet" aria-live="polite"></p>',
        _tag("h2", "Findings"),
        _findings(events, result["notes"]),
        f'</aside><main><div class="verdict{"" if sound else " bad"}">',
        *(_tag("p", sentence) for sentence in result["verdict"]),
        "</div>",
        _tag("p", _HELP + (_THINNED.format(most) if isinstance(most, int) else ""), "quiet"),
        "<noscript>The plots need JavaScript.</noscript>",
        _section("Findings and exclusions", "", "timeline") if events else "",
        *(_section(p.heading, p.caption, f"panel-{index}") for index, p in enumerate(plots)),
        _tag("h2", "Figures"),
        *map(_table, verdict.tables(result)),
        _tag("h2", "Parameters"),
        _tag("pre", parameter_file(given)) if given else _tag("p", "The defaults."),
        "</main>",
        _data(data),
    ]
    scripts = [get_plotlyjs(), _asset("drawing.js"), _asset("interaction.js")]
    policy = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta http-equiv="Content-Security-Policy" '
        f'content="{" ".join([policy, *map(_hash, scripts)])}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_tag('title', f'kf_ros: {bag.name}')}<style>{_asset('report.css')}</style>"
        "</head><body>\n"
        + "\n".join([*body, *(f"<script>{script}</script>" for script in scripts)])
        + "\n</body></html>\n"
    )


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _data(data: Mapping[str, Any]) -> str:
    text = json.dumps(data, allow_nan=False).replace("<", "\\u003c")
    return f'<script id="data" type="application/json">{text}</script>'


def _section(title: str, caption: str, name: str) -> str:
    heading = _tag("h2", title) + _tag("span", caption, "quiet")
    return f'<section>{heading}<div id="{name}" class="chart"></div></section>'


def _findings(events: Sequence[panels.Event], notes: Sequence[str]) -> str:
    items = [
        f'<li><button type="button" class="{event.level}">'
        f"<b>{event.start:.1f} s, {event.level}</b> {_tag('span', event.text)}</button></li>"
        for event in events
    ]
    items += [_tag("li", note, "quiet") for note in notes]
    return f'<ul id="findings">{"".join(items) or _tag("li", "None.", "quiet")}</ul>'


def _table(rows: verdict.Table) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        texts = ("–" if c is None else f"{c:.2f}" if isinstance(c, float) else c for c in cells)
        return f"<tr>{''.join(_tag(tag, str(text)) for text in texts)}</tr>"

    body = "".join(line("td", row) for row in rows[1:])
    return f'<div class="wide"><table>{line("th", rows[0])}{body}</table></div>'
