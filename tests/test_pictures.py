"""Plots as files and as a notebook's outputs, drawn without a browser."""

import base64
import io
import os
import re
import subprocess
import sys
from datetime import datetime
from xml.etree import ElementTree

import nbformat
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from nbclient import NotebookClient
from nbconvert import HTMLExporter
from PIL import Image
from support import ROOT

import vamlab as vl
from vamlab.panels.widgets import wording
from vamlab.plots import pictures
from vamlab.plots.print_glyphs import GLYPHS
from vamlab.plots.spec import Plot

AWKWARD = r"_$5 <b>&\frac or $10"
SQUARE = {"x_limits": (0, 1), "y_limits": (0, 1), "framed": False}
OUTER, HOLE = [(1, 1), (9, 1), (9, 9), (1, 9)], [(3, 3), (3, 7), (7, 7), (7, 3)]
RING = np.transpose([*OUTER, (np.nan, np.nan), *HOLE]) / 10
# A glyph's columns, a point that it covers, and one that it leaves blank.
SHAPES = {
    "line": ({"x": [0, 1], "y": [0, 0.5], "width": 20}, (0.5, 0.25), (0.25, 0.5)),
    "step": ({"x": [0, 1], "y": [0.2, 0.8], "width": 20}, (0.7, 0.2), (0.7, 0.8)),
    "scatter": ({"x": [0.2], "y": [0.7], "size": 20}, (0.2, 0.7), (0.7, 0.2)),
    "segment": (
        {"x0": [0.2], "x1": [0.2], "y0": [0.1], "y1": [0.6], "width": 20},
        (0.2, 0.5),
        (0.2, 0.8),
    ),
    "vspan": ({"x": [0.3], "width": 20}, (0.3, 0.9), (0.9, 0.3)),
    "hspan": ({"y": [0.3], "width": 20}, (0.9, 0.3), (0.3, 0.9)),
    "quad": ({"left": [0.1], "right": [0.3], "bottom": [0], "top": [0.8]}, (0.2, 0.7), (0.7, 0.2)),
    "vstrip": ({"x0": [0.1], "x1": [0.3]}, (0.2, 0.9), (0.5, 0.2)),
    "varea": ({"x": [0, 1], "y1": [0.4, 0.4], "y2": [1e30, 1e30]}, (0.5, 0.9), (0.5, 0.2)),
    "patch": (dict(zip("xy", RING)), (0.2, 0.5), (0.5, 0.5)),
}


@pytest.fixture(scope="module")
def fit():
    return vl.fit(vl.Model(pm="BP"), vl.datasets.load("edf_u2"))


def words_of(svg):
    return ["".join(it.itertext()) for it in ElementTree.fromstring(svg).findall(".//{*}text")]


def test_every_glyph_in_use_has_a_drawing():
    sources = "".join(it.read_text(encoding="utf-8") for it in (ROOT / "vamlab").rglob("*.py"))
    used = set(re.findall(r'\.add\(\s*(?:name|f?"[^"]+"),\s*"(\w+)"', sources))
    assert {"line", "patch", "text"} <= used <= GLYPHS.keys()


@pytest.mark.parametrize("glyph", SHAPES)
def test_a_glyph_is_drawn_where_its_data_are(glyph):
    columns, inside, outside = SHAPES[glyph]
    plot = Plot("", **SQUARE)
    plot.add("it", glyph, **columns, color="#FF0000")
    image = Image.open(io.BytesIO(pictures.picture([plot], "png", 4, 4, 50))).convert("RGB")
    seen = [image.getpixel((int(200 * x), int(200 * (1 - y)))) for x, y in (inside, outside)]
    assert seen == [(255, 0, 0), (255, 255, 255)]


def test_a_users_text_stays_text():
    plot = Plot(AWKWARD, AWKWARD, AWKWARD + "\x01", x_ticks=(AWKWARD, "b"))
    plot.line("curve", AWKWARD, [0, 1], [0, 1])
    plot.add("note", "text", x=[0], y=[0.5], text=[AWKWARD])
    svg = pictures.inline_svg(plot)
    assert svg.startswith("<svg") and "<b>" not in svg and "<style" not in svg
    assert [it.strip() for it in words_of(svg)].count(AWKWARD) == 6


def test_files_are_of_print_size_and_keep_the_users_changes(fit, tmp_path):
    figure = vl.plots.intensity(fit)
    figure.title.text, figure.x_range.start = "Unit 2", 6000
    for kind in pictures.FORMATS:
        vl.plots.save(figure, tmp_path / f"it.{kind}")
    assert Image.open(tmp_path / "it.png").size == (1950, 1140)
    assert re.search(rb"/MediaBox \[ 0 0 468 273.6", (tmp_path / "it.pdf").read_bytes())
    words = words_of((tmp_path / "it.svg").read_text(encoding="utf-8"))
    assert {"Unit 2", "Given the log", "8000"} <= set(words) and "2000" not in words


def test_dates_are_written_as_dates(tmp_path):
    log = "date,type\n2020-03-01,CM\n2021-05-01,CM\n2022-02-01,CM\n2024-01-01,END\n"
    events = vl.read_events(log, origin="2019-01-01")
    figure = vl.plots.failures(vl.fit(vl.Model(), events))
    figure.x_range.start = datetime(2019, 6, 1)
    vl.plots.save([figure, figure], tmp_path / "it.svg", width=12)
    words = words_of((tmp_path / "it.svg").read_text(encoding="utf-8"))
    assert words.count("2021") == 2 and "2019" not in words


def test_what_cannot_be_saved_says_why(fit, tmp_path):
    figure = vl.plots.failures(fit)
    for what, name, options, code in (
        (figure, "it.jpg", {}, "unknown_picture_format"),
        (fit, "it.png", {}, "not_a_figure"),
        (figure, "it.png", {"width": 800}, "picture_too_large"),
    ):
        with pytest.raises(vl.ModelError) as caught:
            vl.plots.save(what, tmp_path / name, **options)
        assert caught.value.code == code
    figure.line([0, 1], [0, 1])
    with pytest.warns(UserWarning, match="lacks what was added"):
        vl.plots.save(figure, tmp_path / "it.svg")


def test_a_figure_shows_as_a_small_picture(fit):
    shown, _ = DisplayFormatter().format(vl.plots.intensity(fit))
    assert shown.keys() == {"image/png", "text/plain"}
    assert len(png := base64.b64decode(shown["image/png"])) < 25_000
    assert Image.open(io.BytesIO(png)).convert("RGB").getpixel((0, 0)) == (255, 255, 255)


def test_matplotlib_is_loaded_on_first_use_only():
    check = "import sys, vamlab.panels; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_a_list_of_systems_gives_a_plot_for_each_and_unrecorded_time_can_be_skipped(fit, tmp_path):
    pair = vl.fit(vl.Model("ARAinf"), vl.datasets.load("two_systems"))
    vl.plots.save(vl.plots.failures(pair, system=pair.events.systems), tmp_path / "it.svg")
    assert words_of((tmp_path / "it.svg").read_text(encoding="utf-8")).count("Observed") == 2
    start = vl.plots.intensity(fit, recorded_only=True).x_range.start
    assert 0.98 * fit.events.starts[0] < start < fit.events.starts[0]


def test_an_executed_notebook_keeps_its_pictures_and_no_red_band(tmp_path):
    cells = [
        "import vamlab as vl\nexplorer = vl.explore()\nexplorer",
        "explorer.intensity",
        "vl.plots.failures(explorer.fit)",
        "vl.panels.show(vl.plots.failures(explorer.fit))",
        "import ipywidgets\nipywidgets.IntSlider()",
        "import time\nfrom vamlab.progress import task\n"
        "with task('Long') as report:\n    time.sleep(2.1)\n    report(0.5)",
        "import os\nos.environ['VOILA_PREHEAT'] = 'False'\nexplorer",
    ]
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    with_bars = {name: it for name, it in os.environ.items() if name != "TQDM_DISABLE"}
    NotebookClient(book, store_widget_state=False).execute(env=with_bars)
    kinds = [[kind for it in cell.outputs for kind in it.get("data", ())] for cell in book.cells]
    assert [it.count("image/png") for it in kinds] == [1, 1, 1, 1, 0, 0, 0]
    assert [(it.output_type, it.data) for it in book.cells[5].outputs] == [("display_data", {})]
    assert len(nbformat.writes(book)) < 250_000
    book.cells = book.cells[:4]
    page, _ = HTMLExporter(template_name="basic").from_notebook_node(book)
    assert page.count("data:image/png") == 4
    assert "The single best fit" in page and "Explorer(" not in page


def test_notes_on_screen_use_the_sliders_words(fit):
    notes = [*fit.notes, *vl.fit(fit.model, fit.events, bounds={"p_pm": (0.9, 1)}).notes]
    said = " ".join(wording.note_in_words(it, wording.labels_of(fit.layout)) for it in notes)
    assert "PM renewal chance p is on its bound" in said and "(wear-out shape β" in said
    assert not re.search("p_pm|beta", said)


def test_a_system_that_is_called_like_a_parameter_keeps_its_name_on_screen():
    events = vl.read_events("system,time\n" + "".join(f"beta,{it}\n" for it in (1, 3, 3, 7, 8)))
    (note,) = [it for it in wording.notes_on(vl.fit(vl.Model("AGAN"), events)) if "rounding" in it]
    assert "(beta at 3)" in note
