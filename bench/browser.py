"""A page in the system's Chromium, headless and cut off from the network."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), ""
)
MISSING = "Chromium is not on the PATH: apt install chromium"
_OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-quic", "--disable-gpu"]
_QUIET = [
    *("--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
_WIDTH, _HEIGHT = 1400, 900


@contextmanager
def blank_page() -> Iterator[Any]:
    """One of playwright's, the size of a laptop's screen."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE)
        yield browser.new_page(viewport={"width": _WIDTH, "height": _HEIGHT})
        browser.close()


def open_report(page: Any, file: Path) -> None:
    """Returns once the plots on screen are drawn."""
    page.goto(file.absolute().as_uri())
    page.wait_for_selector("body[data-ready]")


def seconds_to_open(file: Path) -> float:
    """By the report's own clock, and without playwright, whose debugger slows plotly.js down."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [CHROMIUM, "--headless", *_OFFLINE, *_QUIET, f"--user-data-dir={profile}"]
        command += ["--no-sandbox"] if os.geteuid() == 0 else []  # it will not start otherwise
        command += [f"--window-size={_WIDTH},{_HEIGHT}", "--dump-dom", file.absolute().as_uri()]
        page = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout
    return int(re.findall(rb'<body data-ready="(\d+)"', page)[0]) / 1e3
