"""Other spreadsheets, encodings, machines and pages."""

import csv
import io
import os
import re
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
from browser import Screen, expect
from packaging.requirements import Requirement
from support import ROOT

import vamlab as vl
from vamlab.panels import exports
from vamlab.panels.session import first_state
from vamlab.panels.widgets.pane import bokeh_script


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_however_a_spreadsheet_splits(separator):
    names = [
        f"{before}{gap}{sign}1+1"
        for before in ("", "a;", "a\t", "a,", "a\n", "a\r", 'a";', ";;")
        for gap in ("", " ", '"')
        for sign in "=+-@"
    ]
    table = pd.DataFrame({"a;=1": names, "number": -1.5, "kind": pd.Categorical(names)})
    table["model"] = [vl.Model(covariates=["a;=1+1"])] * len(names)
    written = exports.csv_bytes(table).decode("utf-8-sig")
    cells = [
        it
        for row in csv.reader(io.StringIO(written, newline=""), delimiter=separator)
        for it in row
    ]
    assert len(cells) > len(names)
    assert {it for it in cells if re.match(r"\s*[-=+@]", it)} <= {"-1.5"}
    back = pd.read_csv(io.StringIO(written))
    assert back.kind.str.replace("'", "").tolist() == names and (back.number == -1.5).all()


def test_plain_text_is_exported_unchanged():
    table = pd.DataFrame({"system": ["P-101; north", "a+b@c", "é, 5"]})
    assert pd.read_csv(io.BytesIO(exports.csv_bytes(table))).equals(table)


def test_the_exported_script_prints_through_a_windows_pipe(tmp_path):
    rows = vl.datasets.load("edf_u2").to_frame()
    events = vl.read_events(rows.assign(system="насос", kind=rows.type.map({"PM": "検査"})))
    script = exports.python_code(first_state(events), ["beta"], "intensity")
    (tmp_path / "script.py").write_bytes(script)
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252", "BOKEH_BROWSER": "none"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert b"-71.3" in done.stdout and b"\\u03b2" in done.stdout
    assert (tmp_path / "script.html").exists()


@pytest.mark.parametrize(
    ("system", "machine", "capped"),
    [("darwin", "x86_64", True), ("darwin", "arm64", False), ("linux", "x86_64", False)],
)
def test_only_intel_macs_are_held_to_an_older_numba(system, machine, capped):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    platform = {"sys_platform": system, "platform_machine": machine}
    needs = map(Requirement, project["dependencies"])
    needs = [it for it in needs if not it.marker or it.marker.evaluate(platform)]

    def allowed(name, version):
        return all(version in it.specifier for it in needs if it.name == name)

    assert allowed("numba", "0.62.1") and allowed("numpy", "2.3.5")
    assert allowed("numba", "0.63.0") == allowed("numpy", "2.4.0") == (not capped)
    assert "nbval" not in {it.name for it in needs}


def test_plots_are_drawn_beside_another_bokeh_and_names_are_not_typeset(
    chromium, app_url, tmp_path
):
    screen = Screen(chromium, "about:blank")
    screen.page.add_init_script("window.Bokeh = { version: '2.4.3', __bokeh__: true }")
    screen.page.goto(app_url)
    screen.plotted("curve", "intensity")
    assert screen.page.evaluate("Object.keys(Bokeh)") == ["version", "__bokeh__"]

    name, rows = r"$5 or $9 \(a\)", vl.datasets.load("edf").to_frame()
    kinds = rows.system.map({"U1": "$a$", "U2": "$$b$$"}).where(rows.type == "PM")
    rows = rows.assign(kind=kinds, **{name: (rows.system == "U1") * 1})
    rows.to_csv(tmp_path / "log.csv", index=False)
    screen.upload(tmp_path / "log.csv")
    screen.sees("message", "log.csv")
    screen.press("Explore")  # several systems land on Fleet
    screen.idle()
    screen.sees("side", f"Covariate: {name}")
    screen.page.get_by_label("An effect for each kind").check()
    screen.idle()
    screen.press("Forecast")
    screen.idle()
    screen.sees("side", "$a$ every")
    expect(screen.page.locator("mjx-container")).to_have_count(0)
    assert (screen.errors, screen.outside) == ([], [])
    screen.close()


def test_a_later_bokeh_gets_the_global_name_and_a_failure_is_said_in_the_pane(app):
    app.page.evaluate("() => { window.ours = Bokeh }")
    app.page.add_script_tag(content=bokeh_script().decode())
    assert app.page.evaluate("Bokeh !== ours")
    app.drag("beta", 0.75)
    app.plotted("likelihood", "point", "x", until="v[0] > 4.3")

    app.page.evaluate(
        """() => {
            const { figure } = document.querySelector(".vamlab-plot-curve");
            figure.document.get_model_by_name = () => { throw new Error("broken") };
        }"""
    )
    app.press("Fit")
    app.sees("plot-curve", "This plot cannot be drawn (broken)")
    app.errors.clear()


def test_vamlab_runs_with_nowhere_to_keep_compiled_code():
    # Permissions do not bind root, so each of Numba's usual folders is made to refuse.
    script = """
import os
from numba.core import caching
usual = caching._CacheLocator.ensure_cache_path
def refuse(self):
    if not isinstance(self, caching.UserProvidedCacheLocator):
        raise PermissionError("read-only")
    usual(self)
caching._CacheLocator.ensure_cache_path = refuse
import vamlab
from vamlab.engine import numerics
print(numerics.exp(0.0), os.environ["NUMBA_CACHE_DIR"])
"""
    environment = {key: it for key, it in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    value, folder = done.stdout.split()
    assert value == "1.0" and "NUMBA_CACHE_DIR" in done.stderr and not os.path.exists(folder)
