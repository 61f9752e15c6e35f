"""A class opens the app at the same moment: how long the last tab waits, against one tab alone."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browser import Screen, launch_chromium, server

_PATIENCE_MS = 400_000
_SECONDS_TO_PREHEAT = 15


def seconds_to_open(chromium, url, students):
    """Until every tab has drawn its plots. Raises if one stays blank or does not respond."""
    tabs = [Screen(chromium, "about:blank") for _ in range(students)]
    time.sleep(_SECONDS_TO_PREHEAT)
    start = time.perf_counter()
    for tab in tabs:
        tab.page.set_default_timeout(_PATIENCE_MS)
        tab.page.evaluate("url => { setTimeout(() => location.assign(url)) }", url)
    for tab in tabs:
        tab.page.wait_for_selector(".bk-Figure")
    seconds = time.perf_counter() - start
    for tab in tabs:
        tab.choose("Data", "U1")
        tab.sees("score", "-132.01")
        assert tab.errors == [], tab.errors
        tab.close()
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--students", type=int, default=20)
    students = parser.parse_args().students
    command = [sys.executable, "-m", "vamlab", "--no-browser", "--port", "{port}"]
    with (
        tempfile.TemporaryDirectory() as folder,
        server(command, folder) as url,
        sync_playwright() as playwright,
    ):
        chromium = launch_chromium(playwright)
        alone, together = (seconds_to_open(chromium, url, it) for it in (1, students))
    print(f"One tab: {alone:.1f} s. {students} at once: {together / alone:.1f} times as long.")
