import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

_PATIENCE_MS = 60_000
_PROGRAMS = {
    "chromium": ("chromium", "chromium-browser", "google-chrome"),
    "firefox": ("firefox", "firefox-esr"),
}
# These keep the browsers themselves off the network. Playwright adds a fresh profile.
_CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ^NOTFOUND",
]
_FIREFOX_OFFLINE = {
    "network.captive-portal-service.enabled": False,
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "services.settings.server": "data:,#remote-settings-dummy/v1",
}
_FIREFOX_DRIVING = {
    # The panel would take the keyboard from the page.
    "browser.download.alwaysOpenPanel": False,
    # Back must load the page again, as it does in Chromium under Playwright.
    "browser.sessionhistory.max_total_viewers": 0,
}


def _launch(playwright, name):
    variable = f"SPFILTER_{name.upper()}"
    programs = [os.environ[variable]] if os.environ.get(variable) else _PROGRAMS[name]
    path = next(filter(None, map(shutil.which, programs)), None)
    if path is None:
        pytest.fail(f"no {name} found; install it, or put its path in {variable}")
    if name == "firefox":
        # This channel drives an ordinary Firefox over WebDriver BiDi, not Playwright's own build.
        return playwright.firefox.launch(
            channel="moz-firefox",
            executable_path=path,
            env=os.environ | {"MOZ_DISABLE_NONLOCAL_CONNECTIONS": "1"},
            firefox_user_prefs=_FIREFOX_OFFLINE | _FIREFOX_DRIVING,
        )
    # Chromium will not start as root with its sandbox on. Everyone else keeps it.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return playwright.chromium.launch(
        executable_path=path, args=_CHROMIUM_FLAGS, chromium_sandbox=not is_root
    )


@pytest.fixture(scope="session", params=_PROGRAMS)
def tab(request):
    """One tab serves every test of a browser, because Firefox is slow to open another."""
    with sync_playwright() as playwright:
        browser = _launch(playwright, request.param)
        page = browser.new_page()
        page.set_default_timeout(_PATIENCE_MS)
        expect.set_options(timeout=_PATIENCE_MS)
        yield page
        browser.close()


@pytest.fixture
def open_page(tab, command):
    """Opens the command's page. It must ask for nothing but itself, and log no error."""
    opened, requests, complaints = [], [], []
    listeners = {
        "request": lambda request: requests.append(request.url.partition("#")[0]),
        # A request that the page's own policy blocks shows up here.
        "console": lambda message: complaints.append(message.text),
        "pageerror": lambda error: complaints.append(str(error)),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_page(setting, width=1280, fragment=""):
        name = f"page{len(opened)}.html"
        words = setting.split() if isinstance(setting, str) else setting
        command(["design", "--html", name, *words])
        opened.append(Path(name).resolve().as_uri())
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto(opened[-1] + fragment)
        tab.bring_to_front()
        return tab

    yield open_page
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert {url for url in requests if not url.startswith("data:")} <= set(opened)
    assert complaints == []
