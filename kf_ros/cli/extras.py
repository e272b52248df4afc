"""One line that installs an optional package, and that works for this Python."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Sequence
from importlib import metadata

_VENV = "~/.kf_ros_venv"


def how_to_get(extra: str, package: str, words: Sequence[str]) -> str:
    """A line that installs setup.py's `extra`, for `package`, and repeats the command `words`."""
    python, wanted = shlex.quote(sys.executable), shlex.join(_requirements(extra) or [package])
    if extra == "ros":
        return 'Source a ROS 2 installation, or run pip install ".[ros]" in the kf_ros checkout'
    if sys.prefix != sys.base_prefix:
        return f"Run: {python} -m pip install {wanted}"
    # A distribution's own Python refuses pip. A venv on top of it still sees ROS and kf_ros.
    return (
        f"Run: {python} -m venv --system-site-packages {_VENV} && {_VENV}/bin/pip install {wanted}"
        f" && {_VENV}/bin/python -m kf_ros {shlex.join(words)}"
    )


def _requirements(extra: str) -> list[str]:
    try:
        listed = metadata.requires("kf_ros") or []
    except metadata.PackageNotFoundError:
        return []
    found = (re.fullmatch(rf"(.+?) *; *extra == .{extra}.", line) for line in listed)
    return [match[1] for match in found if match]
