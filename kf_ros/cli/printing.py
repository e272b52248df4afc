"""Results on stdout, and remarks on stderr."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from kf_ros.errors import InputError

Result = dict[str, Any]


def printable(text: str) -> str:
    """`text` without the control characters that a bag's names could send to a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(line: str) -> None:
    """Print a remark."""
    print(printable(line), file=sys.stderr)


def show(line: str = "") -> None:
    """Print a line of the result."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(line).encode(encoding, "replace").decode(encoding))


def show_table(rows: Sequence[Sequence[Any]]) -> None:
    """Print aligned columns. The first row is the header, and None is a dash."""
    cells = [[printable(_cell(value)) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        show("  ".join(map(str.ljust, row, widths)).rstrip())


def show_json(result: Any) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_finite(result), indent=2))


def show_results(
    bags: Sequence[Path],
    results: Sequence[Result | InputError],
    as_json: bool,
    show_one: Callable[[Result], None],
    heading: Callable[[str], None] = show,
) -> int:
    """Print each bag's result. Returns 2 if one failed, 1 if one did not pass, or else 0."""
    if len(results) == 1 and isinstance(results[0], InputError):
        raise results[0]
    records = [
        {"bag": str(bag), **({"error": str(result)} if isinstance(result, InputError) else result)}
        for bag, result in zip(bags, results, strict=True)
    ]
    for record in records:
        if "error" in record:
            say(f"kf_ros: {record['bag']}: {record['error']}")
        elif not as_json:
            if len(records) > 1:
                heading(f"== {record['bag']}")
            show_one(record)
    if as_json:
        show_json(records if len(records) > 1 else records[0])
    return max(2 if "error" in r else 0 if r.get("passed", True) else 1 for r in records)


def say_findings(result: Result) -> None:
    """Print a run's notes and findings as remarks."""
    for note in result["notes"]:
        say(note)
    for finding in result["findings"]:
        say(f"{finding['level']}: {finding['advice']}")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 999.0 < abs(value) < 1e12 else f"{value:.3g}"
    return "-" if value is None else str(value)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
