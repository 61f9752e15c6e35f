"""Starting servers on loopback, and driving vamlab's screens in Chromium."""

import os
import re
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import TimeoutError as BrowserTimeout
from playwright.sync_api import expect

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
expect.set_options(timeout=60_000)


def launch_chromium(playwright):
    """The system's Chromium, or Playwright's own; None if there is neither."""
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), playwright.chromium.executable_path)
    return (
        playwright.chromium.launch(executable_path=path, args=QUIET)
        if Path(path).exists()
        else None
    )


@contextmanager
def server(command, folder, env=None):
    """Run a command, with {port} filled in, and yield its address once it listens."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    log = Path(folder) / "server.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            [str(part).format(port=port) for part in command],
            cwd=folder,
            env={**os.environ, **(env or {})},
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    try:
        for _ in range(1500):
            assert process.poll() is None, log.read_text()
            with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
                break
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}/"
    finally:
        process.send_signal(signal.SIGTERM)
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()


class Screen:
    """A browser tab that notes console errors, and blocks and notes any request off loopback."""

    def __init__(self, browser, url, size=(1366, 768)):
        self.context = browser.new_context(viewport={"width": size[0], "height": size[1]})
        self.errors, self.outside = [], []
        self.context.route(lambda it: urlsplit(it).hostname not in ("127.0.0.1", None), self._block)
        self.page = page = self.context.new_page()
        page.set_default_timeout(60_000)
        page.on("console", self._note)
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.goto(url)

    def _note(self, message):
        if message.type == "error" or message.text.startswith("Connection lost"):
            self.errors.append(message.text)

    def _block(self, route):
        self.outside.append(route.request.url)
        route.abort()

    def find(self, selector):
        return self.page.locator(f"{selector}:visible")

    def _source(self, plot, layer):
        pane = f"[...document.querySelectorAll('.vamlab-plot-{plot}')].find(it => it.offsetParent)"
        return f"{pane}?.figure?.document?.get_model_by_name('{layer}')"

    def plotted(self, plot, layer, column="y", until="true"):
        """A column of a layer, once the JavaScript condition on `v` holds."""
        values = f"Array.from({self._source(plot, layer)}?.data['{column}'] ?? [])"
        script = f"() => {{ const v = {values}; return v.length && ({until}) && v }}"
        try:
            return self.page.wait_for_function(script).json_value()
        except BrowserTimeout as error:
            error.add_note(f"Console: {self.errors}\nScreen: {self.page.inner_text('body')[:800]}")
            raise

    def click_plot(self, plot, x, y):
        pane = self.find(f".vamlab-plot-{plot}").first
        left, top = pane.evaluate(
            """(el, [x, y]) => {
                const { frame } = Bokeh.index.find_one(el.figure);
                return [frame.x_scale.compute(x), frame.y_scale.compute(y)];
            }""",
            [x, y],
        )
        pane.click(position={"x": left, "y": top})

    def drag(self, slider, fraction):
        self.idle()  # sliders that are still being laid out slip from under the mouse
        track = self.find(f".vamlab-slider-{slider} .noUi-base").first.bounding_box()
        self.find(f".vamlab-slider-{slider} .noUi-handle").first.hover()
        self.page.mouse.down()
        self.page.mouse.move(track["x"] + fraction * track["width"], track["y"], steps=5)
        self.page.mouse.up()

    def control(self, label):
        exact = re.compile(rf"^\s*{label}\s*$")
        box = self.find(".widget-inline-hbox").filter(
            has=self.page.locator("label", has_text=exact)
        )
        return box.locator("select, input").first

    def choose(self, label, text):
        menu = self.control(label)
        menu.select_option(
            index=menu.locator("option", has_text=text).first.evaluate("it => it.index")
        )

    def type(self, label, value):
        self.control(label).fill(str(value))
        self.control(label).press("Enter")

    def press(self, name):
        self.find("button").filter(has_text=re.compile(rf"^\s*{name}\s*$")).first.click()

    def upload(self, path, button="Upload…"):
        with self.page.expect_file_chooser() as chooser:
            self.press(button)
        chooser.value.set_files(path)

    def download(self, folder, choice=None, button="Download"):
        if choice:
            self.find("select").filter(has_text="Report (HTML)").select_option(label=choice)
        with self.page.expect_download() as download:
            self.press(button)
        download.value.save_as(path := Path(folder) / download.value.suggested_filename)
        return path

    def sees(self, part, text):
        expect(self.find(f".vamlab-{part}").first).to_contain_text(text)

    def idle(self):
        self.page.wait_for_timeout(400)
        expect(self.find(".widget-hprogress")).to_have_count(0)
        self.page.wait_for_timeout(400)

    def close(self):
        with suppress(Exception):
            self.context.unroute_all()  # a route would hold up the request to stop the tab's kernel
            self.page.goto("about:blank")
            self.page.wait_for_timeout(100)
        self.context.close()
