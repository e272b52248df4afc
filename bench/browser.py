"""A page in the system's Chromium, headless and cut off from the network."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), ""
)
MISSING = "Chromium is not on the PATH: apt install chromium"
_OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-quic", "--disable-gpu"]


@contextmanager
def blank_page() -> Iterator[Any]:
    """One of playwright's, the size of a laptop's screen."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE)
        yield browser.new_page(viewport={"width": 1400, "height": 900})
        browser.close()


def open_report(page: Any, file: Path) -> None:
    """Returns once the plots on screen are drawn."""
    page.goto(file.absolute().as_uri())
    page.wait_for_selector("body[data-ready]")
