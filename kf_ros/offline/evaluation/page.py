"""The report: one HTML page that loads nothing and runs nothing."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from kf_ros.offline.evaluation import plots, verdict
from kf_ros.offline.evaluation.measure import Evaluation
from kf_ros.offline.parameter_file import parameter_file

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2rem 0 0 } p { margin: .3rem 0 } img { max-width: 100% }
.quiet { color: #595959 } .wide { overflow-x: auto } pre { background: #f4f4f4; padding: .6rem;
  overflow-x: auto }
.verdict { border-left: .4rem solid #0072b2; background: #f0f6fa; padding: .6rem 1rem;
  margin: 1rem 0; font-size: 1.1rem }
.verdict.bad { border-color: #d55e00; background: #fdf2ea }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: right;
  white-space: nowrap }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
"""


def render(evaluation: Evaluation, bag: Path, given: Mapping[str, Any]) -> str:
    """The whole page. Every text passes through `_tag`, which escapes it."""
    result = evaluation.result
    sound = result["passed"] and all(f["level"] != "fault" for f in result["findings"])
    parts = [
        _tag("h1", "kf_ros evaluation"),
        _tag("p", str(bag), "quiet"),
        f'<div class="verdict{"" if sound else " bad"}">',
        *(_tag("p", sentence) for sentence in result["verdict"]),
        "</div>",
        *map(_table, verdict.tables(result)),
    ]
    remarks = [f"{f['level']}: {f['advice']}" for f in result["findings"]] + result["notes"]
    if remarks:
        parts += ["<ul>", *(_tag("li", remark) for remark in remarks), "</ul>"]
    for title, caption, figure in plots.sections(evaluation):
        parts += [_tag("h2", title), _tag("p", caption, "quiet")]
        parts += [_image(figure, title)] if figure else []
    parts.append(_tag("h2", "Parameters"))
    parts.append(_tag("pre", parameter_file(given)) if given else _tag("p", "The defaults."))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_tag('title', f'kf_ros: {bag.name}')}<style>{_STYLE}</style></head><body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _table(rows: verdict.Table) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        texts = ("–" if c is None else f"{c:.2f}" if isinstance(c, float) else c for c in cells)
        return f"<tr>{''.join(_tag(tag, str(text)) for text in texts)}</tr>"

    body = "".join(line("td", row) for row in rows[1:])
    return f'<div class="wide"><table>{line("th", rows[0])}{body}</table></div>'


def _image(figure: Figure, title: str) -> str:
    plots.save(figure, png := io.BytesIO())
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="data:image/png;base64,{data}">'
