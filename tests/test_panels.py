"""The panels without a browser: what they compute, and that no menu choice breaks them."""

import ast
import threading

import ipywidgets
import nbformat
import numpy as np
import pytest
from bokeh.models import Plot
from support import ROOT, U2_MODEL, history, is_blank

import vamlab as vl
from vamlab.panels import exports
from vamlab.panels.session import first_state
from vamlab.panels.widgets import text
from vamlab.panels.widgets.status import TURN, Status
from vamlab.plots.labels import shortened
from vamlab.progress import task


def assert_drawn(screen, panes):
    screen.wait()
    assert "fault in vamlab" not in screen.status.error
    assert panes and screen.finding.value
    for pane in (it for it in panes if it.layout.display != "none"):
        assert not is_blank(pane.plot), pane.plot.title
        assert np.isfinite([pane.plot.extent("x"), pane.plot.extent("y")]).all()
    assert "nan" not in screen.finding.value.lower().replace("maintenance", "")


def choose(explorer, control, value):
    """Pick from a menu. Either the fit follows, or an error says why and the menu goes back."""
    before = control.value
    control.value = value
    assert_drawn(explorer, explorer._plots.panes)
    assert explorer._menus.model() == explorer.fit.model
    assert control.value == value or (control.value == before and explorer.status.error)


@pytest.mark.parametrize("name", ["edf_u2", "two_systems"])
def test_every_entry_of_every_menu(name):
    explorer = vl.explore(vl.datasets.load(name))
    menus = explorer._menus
    # benchmarks/menus.py goes through their combinations.
    choose(explorer, menus.as_new, name == "edf_u2")
    choose(explorer, menus._cm, "ARA1")
    taken = []
    for control in (it for it in menus.children if hasattr(it, "options")):
        first = control.value
        for value in [*control._options_values, first]:
            choose(explorer, control, value)
            taken.append(control.value == value)
    assert len(taken) > 15 and np.mean(taken) > 0.7  # refusing everything is no way to pass


@pytest.mark.parametrize(
    "events",
    [
        history([3]),
        history([1, 2, 3, 4]),
        history([2, 2, 2.1, 7], [5], end=9),
        history([1e9, 3e9, 3.5e9, 4e9]),
    ],
    ids=str,
)
def test_every_panel_survives_awkward_data(events):
    app = vl.panels.app(events)
    for name in ("Explore", "Compare and check", "Forecast", "Plan"):
        app._open(name)
        page = app._pages[name]
        page.wait()
        if name == "Forecast" and events.n_failures == 1 and page.status.error:
            assert "explodes" in page.status.error and "No forecast" in page.finding.value
        else:
            assert not page.status.error
            assert_drawn(page, page._plots.panes if name == "Explore" else page._panes)


def test_a_script_gets_the_fit_on_screen_and_held_sliders_stay():
    explorer = vl.explore()
    explorer._sliders.sliders["beta"].control.value = 2
    assert explorer.fit.params["beta"] == 2
    assert explorer.fit.loglik == pytest.approx(
        vl.loglik(U2_MODEL, explorer.fit.events, explorer.fit.params)
    )
    explorer._sliders._holds["beta"].value = True
    explorer._sliders.fit_button.click()
    explorer.wait()
    assert explorer.fit.params.equals(
        vl.fit(U2_MODEL, explorer.fit.events, fixed={"beta": 2}).params
    )


def test_panels_compute_only_while_open_and_never_go_stale():
    app = vl.panels.app()
    assert list(app._pages) == ["Explore"]
    app._open("Forecast")
    (forecast := app._pages["Forecast"]).wait()
    app._open("Explore")
    app._pages["Explore"]._data.value = "edf_u1"
    app._pages["Explore"].wait()
    forecast.wait()
    assert "U2" in forecast.finding.value
    app._open("Forecast")
    forecast.wait()
    assert "U1" in forecast.finding.value


def test_a_panel_is_filled_in_before_it_can_be_typed_in():
    app, horizons = vl.panels.app(), []

    def note_horizon(_):
        horizons.append(app._pages["Forecast"]._horizon.read())

    app.observe(note_horizon, "children")
    app._open("Forecast")
    app._open("Explore")
    app._session.publish(vl.explore(history([10, 30, 40, 50]))._session.state)
    (forecast := app._pages["Forecast"]).layout.observe(note_horizon, "display")
    app._open("Forecast")
    forecast.wait()
    assert horizons == [3000, 10]


def test_a_large_fleet_is_drawn_sparingly():
    model = vl.Model("ARAinf")
    events = vl.simulate(model, {"alpha": 1, "beta": 2, "rho_cm": 0.5}, failures=10_000, seed=1)
    explorer = vl.explore(events, model)
    assert_drawn(explorer, explorer._plots.panes)
    assert len(explorer._plots.efficiency.plot.layers["bars"].columns["top"]) == 120


def test_cancel_stops_the_work_and_drops_its_result():
    status, started, seen = Status(), threading.Event(), []

    def endless():
        with task("Endless") as report:
            while True:
                started.set()
                report(0.5)

    status.run("Endless", endless, seen.append, otherwise=lambda: seen.append("stopped"))
    job = status._jobs["Endless"]
    assert started.wait(5)
    status.cancel()
    job.join(5)
    assert seen == ["stopped"] and not job.is_alive()


def test_users_text_stays_text():
    name = "<img src=x onerror=alert(1)>$$a$$"
    rows = vl.datasets.load("two_systems").to_frame()
    explorer = vl.explore(rows.assign(**{name: rows.system.astype(int)}))
    explorer.wait()
    for shown in (
        explorer.finding.value,
        explorer.fit._repr_html_(),
        text.table(explorer.fit.maxima),
    ):
        assert "<img" not in shown and "&lt;img" in shown
    label = vl.plots.likelihood(explorer.fit, f"gamma_{name}").xaxis.axis_label
    assert "$$" not in label and label.count("$") == 4
    script = {"__name__": "screen"}
    exec(exports.python_code(explorer._session.state, ["beta"], "covariates"), script)
    assert script["fit"].params.equals(explorer.fit.params)


def test_every_public_plot_is_a_figure():
    fit = vl.fit(vl.Model(pm="BP", pm_risk="proportional"), vl.datasets.load("edf_u2"))
    costs, process = {"pm_cost": 1, "cm_cost": 3}, {"x": vl.laws.GammaProcess(1, 4, 0.1)}
    given = vl.Model(covariates=["x"]), {"alpha": 1, "beta": 2, "gamma_x": 1}
    forecast = vl.forecast(fit, 1000, replicates=50, seed=1)
    life = vl.degradation.life(vl.degradation.Chain(2), {"intercept_0": -3})
    review = vl.review(vl.datasets.load("two_systems"))
    arguments = {
        "growth": [review.growth()],
        "pareto": [review.modes],
        "ranking": [review.systems],
        "mcf": [fit.events],
        "posterior": [vl.posterior(fit.model, fit.events, draws=50, seed=1)],
        "forecast": [forecast],
        "mcf_difference": [fit.events, fit.events],
        "next_failure": [forecast],
        "cost_curve": [vl.planning.periodic(fit, **costs)],
        "inspection_costs": [
            vl.planning.inspections(
                *given, covariates=process, method="hybrid", cycles=100, **costs
            )
        ],
        "heat_map": [
            vl.studies.estimation(
                *given, systems=3, vary={"failures": [5, 9]}, replicates=5, seed=1
            ),
            "beta",
        ],
        "state_probabilities": [life],
        "survival": [life],
        "gap_hazard": [vl.BrownProschan(1, 3, 0.3)],
    }
    for name in {*vl.plots.__all__} - {"save"}:
        figure = getattr(vl.plots, name)(*arguments.get(name, [fit]))
        assert isinstance(figure, Plot) and figure.renderers
        with pytest.raises(vl.ModelError, match=f"plots.{name} draws .*, not a Model"):
            getattr(vl.plots, name)(fit.model, *arguments.get(name, [fit])[1:])


@pytest.mark.parametrize("path", sorted((ROOT / "apps").glob("*.ipynb")), ids=lambda it: it.name)
def test_each_app_notebook_shows_working_panels(path, monkeypatch):
    shown = []
    monkeypatch.setattr("IPython.display.display", lambda *widgets: shown.extend(widgets))
    cells = [it.source for it in nbformat.read(path, 4).cells if it.cell_type == "code"]
    *setup, last = ast.parse("\n".join(cells)).body
    exec(ast.unparse(setup), names := {})
    result = eval(ast.unparse(last), names)
    widget = result or shown[-1]
    assert isinstance(widget, ipywidgets.Box) and widget.children
    for screen in getattr(widget, "_pages", {"": widget}).values():
        screen.wait()
        assert not screen.status.error


def test_errors_point_only_to_controls_that_the_panel_has():
    bad = b"system,time,state\nA,soon,1\nA,9,2\n"
    explorer, wear = (
        vl.explore(),
        vl.panels.degradation(vl.degradation.read_inspections(bad.replace(b"soon", b"5"))),
    )
    explorer._uploaded(
        "bad.csv", bad.replace(b",state", b"").replace(b",1", b"").replace(b",2", b"")
    )
    wear.wait()
    wear._read_log("bad.csv", bad)
    explorer.wait()
    wear.wait()
    asked, answer = explorer._importer._questions.children[0].children
    assert "row 2. Correct it.<" in asked.value and "can be left out" in answer.description
    assert "row 2. Correct it, or see “Skip unreadable rows”" in wear._importer._verdict.value


def test_other_panels_say_what_is_held_and_keep_what_was_typed():
    app = vl.panels.app()

    def opened(name):
        app._open(name)
        app._pages[name].wait()
        return app._pages[name]

    opened("Plan")._life.put(2000)
    explorer = opened("Explore")
    explorer._sliders.sliders["beta"].control.value = 2
    explorer._sliders._holds["beta"].value = True
    explorer._sliders.fit_button.click()
    explorer.wait()
    assert opened("Plan")._life.read() == 2000
    assert "(held: beta = 2)" in opened("Plan").status._resting
    ranking = opened("Compare and check")._table.value
    assert ranking.count("in use") == 1 and "(held: beta = 2) ◄ in use" in ranking


def test_forbidding_harm_releases_a_held_harmful_value():
    model, events = vl.Model("ARAinf"), vl.datasets.load("two_systems")
    explorer = vl.explore(vl.fit(model, events, fixed={"rho_cm": -0.5}))
    assert explorer._menus.harmful.value and explorer._sliders.sliders["rho_cm"].value == -0.5
    explorer._menus.harmful.value = False
    explorer.wait()
    assert explorer.fit.loglik == pytest.approx(vl.fit(model, events).loglik)


def test_nothing_stale_or_broken_is_left_while_work_is_pending_or_cancelled():
    explorer = vl.explore()
    forecast = vl.panels.forecast(explorer)
    forecast.wait()
    with TURN:  # no job can deliver its result meanwhile
        explorer._session.publish(first_state(vl.datasets.load("edf_u1")))
        assert forecast._systems() is None and not forecast._panes[0].plot.layers
        wear = vl.panels.degradation()
        wear.status.cancel()
    wear.status.guarded(wear._loaded)()
    assert "press Example" in wear.finding.value and "press Example" in wear.status.error
    forecast.wait()
    explorer.wait()


def test_long_names_keep_what_tells_them_apart():
    names = [f"High-pressure compressor, line {line}, north workshop" for line in "AB"]
    names += [f"High-pressure feed pump number {it}" for it in (1, 2)]
    short = [shortened(name, names, 18) for name in names]
    assert len(set(short)) == 4 and max(map(len, short)) == 18
    assert "line A" in short[0] and short[3].endswith("number 2")
