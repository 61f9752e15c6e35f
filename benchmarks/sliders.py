"""From a slider's move to the painted plots, beside a slider that redraws them unchanged."""

import statistics
import sys
import tempfile
from pathlib import Path

import nbformat
from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browser import Screen, launch_chromium, server

from vamlab import serving

NOTEBOOK = """
import ipywidgets, vamlab as vl
explorer = vl.explore()
idle = ipywidgets.FloatSlider(50).add_class("vamlab-slider-idle")
idle.observe(lambda _: [pane._send_patch(None) for pane in explorer._plots.panes], "value")
ipywidgets.VBox([idle, explorer])
"""

# The failures plot is patched last; two frames after its patch, the browser has painted.
MOVE = """async ([slider, direction]) => {
    const { figure } = document.querySelector('.vamlab-plot-failures');
    const source = figure.document.get_model_by_name('expected');
    const handle = document.querySelector(`.vamlab-slider-${slider} .noUi-handle`);
    const began = performance.now();
    await new Promise(done => {
        const changed = () => { source.properties.data.change.disconnect(changed); done(); };
        source.properties.data.change.connect(changed);
        handle.dispatchEvent(new KeyboardEvent('keydown', { key: direction, bubbles: true }));
    });
    for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
    return performance.now() - began;
}"""
# Bokeh ignores data equal to what it has, so the idle slider's redraw has to be forced.
FORCE = """() => { for (const doc of Bokeh.documents) for (const model of doc.all_models) {
    if (model.type === 'ColumnDataSource' && model.name) Object.defineProperty(model, 'data', {
        get() { return this.properties.data.get_value() },
        set(data) { this.setv({ data }, { check_eq: false }) },
        configurable: true,
    });
} }"""


def median_ms(screen, slider):
    screen.page.evaluate(FORCE)
    times = [
        screen.page.evaluate(MOVE, [slider, "PageDown" if move % 8 < 4 else "PageUp"])
        for move in range(48)
    ]
    return statistics.median(times[8:])


serving.warm_up()
with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    nbformat.write(
        nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(NOTEBOOK)], metadata=kernel),
        Path(folder, "a.ipynb"),
    )
    command = [
        sys.executable,
        "-m",
        "voila",
        "a.ipynb",
        "--template=vamlab",
        "--no-browser",
        "--port={port}",
        "--Voila.ip=127.0.0.1",
    ]
    with server(command, folder, {"JUPYTER_PATH": str(serving.JUPYTER_FILES)}) as url:
        screen = Screen(launch_chromium(playwright), url)
        screen.plotted("failures", "expected")
        for data, sliders in {
            "U2": ["beta", "p"],
            "U1": ["beta"],
            "both": ["beta"],
            "Two systems": ["rho"],
            "Fleet": ["beta", "gamma"],
        }.items():
            screen.choose("Data", data)
            screen.idle()
            for slider in sliders:
                idle, real = median_ms(screen, "idle"), median_ms(screen, slider)
                print(
                    f"{data}, {slider}: {real:.0f} ms against {idle:.0f} ms, ratio "
                    f"{real / idle:.2f}",
                    flush=True,
                )
                screen.idle()
