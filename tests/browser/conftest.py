import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

_NAMES = ("chromium", "chromium-browser", "google-chrome")
# Keeps Chromium itself off the network. Playwright adds --headless and a fresh profile.
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def browser():
    setting = os.environ.get("SPFILTER_CHROMIUM")
    path = next(filter(None, map(shutil.which, [setting] if setting else _NAMES)), None)
    if path is None:
        pytest.fail("no Chromium found; install it, or put its path in SPFILTER_CHROMIUM")
    # Chromium will not start as root with its sandbox on. Everyone else keeps it.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path, args=_FLAGS, chromium_sandbox=not is_root
        )
        yield browser
        browser.close()


@pytest.fixture
def open_page(browser, command):
    """Opens the command's page, offline. It must ask for nothing but itself, and log no error."""
    context = browser.new_context(offline=True)
    context.set_default_timeout(15_000)
    opened, requests, complaints = [], [], []
    context.on("request", lambda request: requests.append(request.url))
    # A request that the page's own policy blocks shows up here.
    context.on("console", lambda message: complaints.append(message.text))
    context.on("weberror", lambda error: complaints.append(str(error.error)))

    def open_page(setting, width=1280):
        name = f"page{len(opened)}.html"
        command(f"design {setting} --html {name}")
        opened.append(Path(name).resolve().as_uri())
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(opened[-1])
        return page

    yield open_page
    context.close()
    assert requests == opened
    assert complaints == []
