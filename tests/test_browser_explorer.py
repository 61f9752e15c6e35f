"""The explorer, its import step and its downloads, in Chromium."""

import json
import sys

import nbformat
import numpy as np
import pandas as pd
import pytest
from browser import Screen, expect, server
from support import U2_MODEL, public_file

import vamlab as vl

U2_FIT = vl.fit(U2_MODEL, vl.datasets.load("edf_u2"))


def near(value, tolerance=1e-3):
    return f"Math.abs(v[0] - {value}) < {tolerance}"


def assert_plots_show(screen, fit):
    times = np.array(screen.plotted("curve", "intensity", "x"))
    expected = vl.intensity(fit, times)
    screen.plotted("curve", "intensity", until=f"Math.abs(v.at(-1) / {expected[-1]} - 1) < 1e-4")
    assert screen.plotted("curve", "intensity") == pytest.approx(expected, rel=1e-4)
    chances = vl.efficiencies(fit).probability.tolist()
    alike = f"{chances}.every((it, index) => Math.abs(v[index] - it) < 1e-5)"
    assert len(screen.plotted("efficiency", "efficiency", until=alike)) == len(chances)
    expected = vl.expected_failures(fit, times[-1])
    screen.plotted("failures", "expected", until=f"Math.abs(v.at(-1) - {expected}) < 1e-3")


def test_sliders_contours_data_and_upload(app, tmp_path):
    assert_plots_show(app, U2_FIT)
    app.sees("finding", "The single best fit has β = 2.8, p = 0.83")

    app.drag("beta", 0.75)
    app.plotted("likelihood", "point", "x", until="v[0] > 4.3")
    app.idle()
    (beta,) = app.plotted("likelihood", "point", "x")
    assert_plots_show(app, moved := U2_FIT.at({"beta": beta}))
    app.sees("score", f"{U2_FIT.loglik - moved.loglik:.2f} below the maximum")

    app.click_plot("likelihood", 2, 0.4)
    (beta,) = app.plotted("likelihood", "point", "x", until=near(2, 0.03))
    (p,) = app.plotted("likelihood", "point", "y", until=near(0.4, 0.02))
    assert_plots_show(app, U2_FIT.at({"beta": beta, "p_pm": p}))
    app.sees("slider-p", f"{p:.3f}")

    app.choose("Data", "U1")
    app.sees("score", "-132.01")
    app.sees("message", "21 failures for U1")

    events = vl.simulate(U2_MODEL, {"eta": 1, "beta": 3, "p_pm": 0.6}, until=12, pm=1, seed=1)
    events.to_frame().to_csv(tmp_path / "log.csv", index=False)
    app.upload(tmp_path / "log.csv")
    fit = vl.fit(U2_MODEL, events)
    app.sees("score", f"{fit.loglik:.2f}")
    app.drag("p", 0.1)
    app.sees("score", "below the maximum")
    app.idle()  # the end of the drag may still be on its way
    app.press("Fit")
    app.sees("score", "at the maximum")
    assert_plots_show(app, fit)


def test_bad_input_shows_its_cause_and_keeps_the_analysis(app, tmp_path):
    (tmp_path / "bad.csv").write_text("system,time,type\nA,1,CM\nA,<b>soon,CM\n")
    app.upload(tmp_path / "bad.csv")
    app.sees("error", "('<b>soon') in row 3")
    app.sees("finding", "bad.csv is not analysed yet")
    app.press("Back")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(101 * 2**20)
    app.upload(tmp_path / "huge.csv")
    app.sees("error", "limit of 100 MB")
    app.sees("finding", "huge.csv was not analysed. What follows is still about EDF unit U2")
    app.choose("Repair", "ARIinf")
    app.sees("error", "Treat as new")
    expect(app.control("Repair")).to_have_value("As bad as old (ABAO)")
    assert_plots_show(app, U2_FIT)

    app.page.get_by_label("Treat as new").check()
    app.sees("score", "-73.19")
    assert len(app.plotted("likelihood", "maxima", until="v.length == 2")) == 2
    app.sees("side", "rival maximum")


def test_a_held_gamma_moves_the_contours_and_bands_appear(app):
    app.page.get_by_label("95% bands").check()
    assert len(app.plotted("efficiency", "band", "y0")) == 10
    app.choose("Data", "Fleet")
    app.sees("score", "-1,802.84")
    app.idle()
    before = np.nanmin(app.plotted("likelihood", "shade_2", "x"))
    app.drag("gamma", 0.85)
    app.sees("score", "below the maximum")
    assert np.nanmin(app.plotted("likelihood", "shade_2", "x")) == before
    app.find(".vamlab-slider-gamma").get_by_label("hold").check()
    app.plotted(
        "likelihood", "shade_2", "x", until=f"Math.min(...v.filter(isFinite)) > {before + 0.02}"
    )
    app.choose("Curve", "Covariates")
    assert (
        app.plotted("curve", "covariate_0")[0]
        == vl.datasets.load("simulated_fleet").covariate_frame().load[0]
    )


def test_pasted_names_stay_text_in_every_download(app, tmp_path):
    names = ["<script>alert(1)</script>", "=1+1"]
    rows = vl.datasets.load("edf").to_frame().replace({"U1": names[0], "U2": names[1]})
    app.press("Import options…")
    app.find("textarea").fill(rows.to_csv(sep="\t", index=False))
    app.sees("verdict", "2 systems, 31 failures, 20 PMs")
    use_in_the_explorer(app)
    app.sees("message", "Pasted text")
    app.sees("score", "at the maximum")
    app.drag("beta", 0.3)
    app.sees("score", "below the maximum")
    app.idle()

    saved = vl.load(app.download(tmp_path, "Analysis (to reopen)"))
    assert list(saved.events.systems) == names and saved.loglik < saved.maxima.loglik[0]
    table = pd.read_csv(app.download(tmp_path, "Efficiencies (CSV)"))
    assert set(table.system) == {names[0], "'=1+1"}
    assert table.probability.tolist() == pytest.approx(vl.efficiencies(saved).probability.tolist())
    script = {"__name__": "screen"}
    exec(app.download(tmp_path, "Python code").read_text(), script)
    assert script["fit"].loglik == pytest.approx(saved.loglik) and len(script["figures"]) == 4

    report = Screen(app.context.browser, app.download(tmp_path, "Report (HTML)").as_uri())
    expect(report.find(".bk-Figure")).to_have_count(4)
    expect(report.find("body")).to_contain_text(names[0])
    assert (report.errors, report.outside) == ([], [])
    report.close()

    app.choose("Data", "U2")
    app.sees("score", "-71.31")
    app.upload(tmp_path / "analysis.json")
    app.sees("score", f"{saved.loglik:.2f}")


def use_in_the_explorer(app):
    """Several systems land on Fleet, whose review is not needed here."""
    app.press("Use these data")
    app.sees("fleet", "Classes by")
    app.page.locator(".vamlab-fleet button", has_text="Cancel").dispatch_event("click")
    app.press("Explore")


def test_excavator_work_orders_reach_a_fit(app):
    app.upload(public_file("excavator_work_orders.csv"))
    app.sees("error", "Unknown type")
    app.sees("questions", "when these systems were new")
    for code, meaning in {
        "01": "Failure",
        "02": "Preventive",
        "04": "Ignore",
        "05": "Ignore",
        "06": "Ignore",
        "13": "Ignore",
    }.items():
        app.choose(f"PM{code} .*", meaning)
    app.sees("questions", "event: 't swing' (row 3454)")
    app.page.get_by_label("Skip unreadable rows").check()
    app.type("New on", "first")
    app.page.get_by_label("Merge same-day repeats").check()
    app.sees("verdict", "5 systems, 2,997 failures, 100 PMs")
    app.sees("verdict", "row 3454")
    use_in_the_explorer(app)
    app.sees("score", "-6,985.70")
    first_date = app.plotted("failures", "observed", "x", until="v[0] > 1e11")[0]
    assert pd.Timestamp(first_date, unit="ms").year in range(2001, 2013)


def test_pump_orders_are_imported_in_one_pass_and_the_answers_serve_again(app, tmp_path):
    orders = public_file("../simulated_pump_orders.csv")
    app.upload(orders)
    app.sees("finding", "2 questions")
    app.idle()
    for code, meaning in {"01": "Failure", "02": "Preventive", "03": "Ignore"}.items():
        app.choose(f"PM{code} .*", meaning)
    app.press("They were in service long before the log begins")
    app.type("Recorded from", "2019-01-01")
    app.type("Observed until", "2024-12-31")
    app.sees("verdict", "25 systems, 255 failures, 234 PMs")
    assert len(app.plotted("timeline", "failures", until="v.length == 255")) == 255
    app.idle()
    answers = app.download(tmp_path, button="Save answers")
    use_in_the_explorer(app)
    app.sees("message", "simulated_pump_orders.csv: 25 systems, 255 failures")
    saved = vl.load(app.download(tmp_path, "Analysis (to reopen)")).events.to_frame()
    assert saved.query("type == 'CM'").cost.sum() == pytest.approx(2117485.82)
    app.idle()

    pd.read_csv(orders).head(300).to_csv(shorter := tmp_path / "next.csv", index=False)
    events = vl.read_events(shorter, **json.loads(answers.read_text())["options"])
    app.upload(shorter)
    app.sees("verdict", events.headline())


def test_the_explorer_in_jupyterlab_survives_a_reload(chromium, tmp_path):
    cells = [
        "import vamlab as vl\nexplorer = vl.explore()\nexplorer",
        "print('beta', explorer.fit.params['beta'] > 4)",
    ]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(
        nbformat.v4.new_notebook(
            cells=list(map(nbformat.v4.new_code_cell, cells)), metadata=kernel
        ),
        tmp_path / "a.ipynb",
    )
    (settings := tmp_path / "settings" / "@jupyterlab" / "apputils-extension").mkdir(parents=True)
    (settings / "notification.jupyterlab-settings").write_text(
        json.dumps({"fetchNews": "false", "checkForUpdates": False})
    )
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port={port}",
        "--IdentityProvider.token=test",
        "--expose-app-in-browser",
        "--LabApp.extension_manager=readonly",
    ]
    folders = {
        "JUPYTERLAB_SETTINGS_DIR": str(tmp_path / "settings"),
        "JUPYTERLAB_WORKSPACES_DIR": str(tmp_path / "spaces"),
    }
    with server(command, tmp_path, folders) as url:
        lab = Screen(chromium, f"{url}lab/tree/a.ipynb?token=test", (1600, 1100))

        def run(command):
            lab.page.evaluate(f"async () => {{ await jupyterapp.commands.execute('{command}') }}")

        expect(lab.find(".jp-StatusBar-TextItem").filter(has_text="Idle")).to_be_visible()
        run("notebook:run-cell-and-select-next")
        assert_plots_show(lab, U2_FIT)
        lab.drag("beta", 0.8)
        lab.plotted("likelihood", "point", "x", until="v[0] > 4.5")
        lab.idle()
        (beta,) = lab.plotted("likelihood", "point", "x")
        lab.find(".cm-content").last.click()
        run("notebook:run-cell")
        expect(lab.find(".jp-Notebook")).to_contain_text("beta True")
        expect(lab.page.locator(".vamlab-still img")).to_be_attached()
        expect(lab.page.locator(".vamlab-still img")).to_be_hidden()
        run("docmanager:save")
        assert (tmp_path / "a.ipynb").stat().st_size < 150_000

        lab.page.reload()
        assert_plots_show(lab, U2_FIT.at({"beta": beta}))
        lab.press("Fit")
        assert_plots_show(lab, U2_FIT)
        lab.find(".vamlab-enlarge").last.click()
        assert lab.find(".vamlab-plot-failures .vamlab-figure").bounding_box()["width"] > 1200
        assert b"Failures so far" in lab.download(tmp_path, button="SVG").read_bytes()
        assert lab.outside == []
        lab.close()
