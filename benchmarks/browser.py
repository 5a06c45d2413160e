"""Headless Chromium, for the report's tests and the manual's pictures."""

import contextlib
import shutil
from collections.abc import Iterator

from playwright.sync_api import Browser, sync_playwright

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
# Left to itself, the browser calls its maker's servers.
_QUIET = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--disable-gpu", "--no-first-run"),
]


@contextlib.contextmanager
def chromium() -> Iterator[Browser]:
    """The browser on PATH."""
    if CHROMIUM is None:
        raise SystemExit("this needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET)
