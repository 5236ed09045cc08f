"""Headless Chromium, for the exported page."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@contextmanager
def opened(path, width=1200, height=800, paused=True):
    """The page. It must raise no error, and ask for no other file."""
    program = shutil.which("chromium") or shutil.which("google-chrome")
    assert program, "Install Chromium, as .ci/run does."
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        page = browser.new_page(
            viewport={"width": width, "height": height},
            offline=True,
            reduced_motion="reduce" if paused else "no-preference",
        )
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on(
            "request", lambda asked: asked.url[:5] in ("file:", "data:") or faults.append(asked)
        )
        page.goto(path.absolute().as_uri())
        assert not faults
        yield page
        browser.close()
    assert not faults
