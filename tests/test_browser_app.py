"""The other panels, navigation and serving, in Chromium."""

import json
import re
import sys
import urllib.request

from browser import Screen, expect, server
from support import ROOT, U2_MODEL

import vamlab as vl
from vamlab.serving import JUPYTER_FILES


def test_data_and_model_carry_through_compare_forecast_and_plan(app, tmp_path):
    app.choose("Data", "U1")
    app.sees("score", "-132.01")
    fit = vl.fit(U2_MODEL, vl.datasets.load("edf_u1"))

    app.press("Forecast")
    app.type("Horizon", 2000)
    app.sees("finding", "allows for what the data leave unknown")
    app.find("input[type=checkbox]").first.uncheck()
    expected = vl.forecast(fit, 2000, pm=1460, seed=1).fleet.expected
    app.plotted("forecast", "expected", until=f"Math.abs(v.at(-1) - {expected}) < 1e-9")
    app.type("Horizon", -5)
    app.sees("error", "must be above 0")

    app.press("Plan")
    app.sees("finding", "The chance that it costs less")
    app.find("input[type=checkbox]").first.uncheck()
    app.control("Cost of a failure").fill("10,5")  # the click on Download ends the typing
    policies = app.download(tmp_path, button="Download the policies").read_text()
    period = vl.planning.periodic(fit, pm_cost=1, cm_cost=10.5).period
    assert "current period,1460" in policies and f"best period,{int(period)}." in policies
    app.plotted("cost", "best", "x", until=f"Math.abs(v[0] - {period}) < 0.01")
    app.sees("side", "plausible sets of parameters")

    app.press("Compare and check")
    assert app.plotted("mcf", "mcf")[-1] == 21
    app.choose("Replicates", "99")
    app.press("Test the model")
    app.sees("side", "p = ")
    app.find("select").first.select_option(label="CM ABAO, PM AGAN")
    app.press("Use this model")
    app.sees("message", "PM AGAN")
    app.press("Explore")
    expect(app.control("PM")).to_have_value("As good as new (AGAN)")


def test_the_lab_the_laws_and_degradation(app, tmp_path):
    app.press("Simulation lab")
    app.press("Repeat 1,000 times")
    app.sees("finding", "1,000 logs")
    app.plotted("lab-beta", "bars", "top", until="v.reduce((a, b) => a + b) == 1000")
    app.choose("PM", "BP")
    app.press("Fit it")
    app.sees("finding", "truly 0.6")
    assert set(app.plotted("lab-effects", "truth", until="v.includes(1)")) == {0, 1}

    app.press("Repair laws")
    app.plotted("gap_hazard", "hazard", until="v[0] > 0.1")
    app.drag("p", 1.05)
    app.plotted("gap_hazard", "hazard", until="v[0] < 1e-9")

    app.press("Degradation")
    app.sees("score", "-266.04")
    (median,) = app.plotted("survival", "median", "x")
    app.drag("slope", 0)
    app.plotted("survival", "median", "x", until=f"v[0] > {median + 30}")
    (tmp_path / "bad.csv").write_text("system,time,state\nA,5,2\nA,9,1\n")
    app.upload(tmp_path / "bad.csv", "Inspections…")
    app.sees("error", "improves in row 3")
    app.upload(
        ROOT / "vamlab" / "data" / "bundled" / "simulated_seal_inspections.csv", "Inspections…"
    )
    app.sees("score", "-276.14")


def test_the_keyboard_alone_is_enough(app):
    def reach_and_press(target, key):
        for _ in range(60):
            app.page.keyboard.press("Tab")
            if target.evaluate("it => it === document.activeElement"):
                break
        expect(target).to_be_focused()
        expect(target).to_have_css("outline-style", "solid")
        app.page.keyboard.press(key)

    reach_and_press(app.page.get_by_role("slider", name="Wear-out shape β"), "PageUp")
    app.plotted("likelihood", "point", "x", until="v[0] > 2.84")
    reach_and_press(app.find(".widget-readout").first, "Control+a")
    app.page.keyboard.type("2,5\n")
    app.plotted("likelihood", "point", "x", until="v[0] == 2.5")
    reach_and_press(app.control("Data"), "ArrowDown")
    app.sees("score", "-132.01")
    reach_and_press(app.page.get_by_role("button", name="Forecast"), "Enter")
    app.sees("finding", "system U1")
    reach_and_press(app.control("Horizon"), "9")
    app.page.keyboard.press("Enter")
    app.sees("finding", "next 9 time units")


def test_a_class_needs_the_token_and_each_tab_has_its_own_data_while_open(chromium, tmp_path):
    (tmp_path / "given.csv").write_text("system,time\nshared,1\nshared,3\nshared,4\nshared,4.5\n")
    (tmp_path / "private.csv").write_text("system,time\nsecret,2\nsecret,3\nsecret,9\nsecret,11\n")
    command = [
        sys.executable,
        "-m",
        "vamlab",
        "given.csv",
        "--no-browser",
        "--port",
        "{port}",
        "--token",
        "class",
    ]
    with server(command, tmp_path) as url:
        for path in ("", "api/kernels/any"):
            with urllib.request.urlopen(url + path) as answer:
                assert answer.url.startswith(f"{url}login")
                assert b"new_password" not in answer.read()
        first = Screen(chromium, f"{url}?token=class")
        first.sees("message", "given.csv")
        second = Screen(chromium, f"{url}?token=class")
        second.sees("message", "given.csv")
        first.upload(tmp_path / "private.csv")
        first.sees("message", "private.csv")
        second.drag("beta", 0.9)
        second.sees("score", "below the maximum")
        assert not re.search("private.csv|secret", second.page.inner_text("body"))
        first.sees("score", "at the maximum")

        kernel = json.loads(first.page.text_content("#jupyter-config-data"))["kernelId"]
        assert first.page.request.get(f"{url}api/kernels/{kernel}?token=class").status == 200
        with first.page.expect_request("**/shutdown/*"):
            first.page.reload()
        first.sees("message", "given.csv")
        assert first.page.request.get(f"{url}api/kernels/{kernel}?token=class").status == 404
        first.close()
        second.close()


def test_an_app_runs_alone_under_voila_and_says_when_the_server_stops(chromium, tmp_path):
    command = [
        sys.executable,
        "-m",
        "voila",
        ROOT / "apps",
        "--template=vamlab",
        "--VoilaExecutor.iopub_timeout=600",
        "--no-browser",
        "--port={port}",
        "--Voila.ip=127.0.0.1",
    ]
    with server(command, tmp_path, {"JUPYTER_PATH": str(JUPYTER_FILES)}) as url:
        screen = Screen(chromium, f"{url}voila/render/plan.ipynb")
        expect(screen.find(".bk-Figure").first).to_be_visible()
        assert (screen.errors, screen.outside) == ([], [])
        expect(screen.find(".vamlab-offline")).to_have_count(0)
    screen.sees("offline", "update")
    screen.close()
