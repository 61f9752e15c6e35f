import os
import sys

import pytest
from browser import Screen, launch_chromium, server
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="session")
def chromium():
    with sync_playwright() as playwright:
        browser = launch_chromium(playwright)
        if browser is None:
            reason = "Chromium is not installed: run `playwright install chromium`"
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def app_url(chromium, tmp_path_factory):
    command = [sys.executable, "-m", "vamlab", "--no-browser", "--port", "{port}"]
    with server(command, tmp_path_factory.mktemp("app")) as url:
        yield url


@pytest.fixture
def app(chromium, app_url):
    screen = Screen(chromium, app_url)
    screen.plotted("curve", "intensity")
    yield screen
    errors, outside = list(screen.errors), list(screen.outside)
    screen.close()
    assert (errors, outside) == ([], [])
