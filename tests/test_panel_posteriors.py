"""The posterior in the explorer, and in the Forecast and Plan screens."""

import numpy as np
import pytest
from support import U2_MODEL

import vamlab as vl
from vamlab.panels import uncertainty

U2 = vl.datasets.load("edf_u2")


def opened(app, name):
    app._open(name)
    (page := app._pages[name]).wait()
    assert not page.status.error
    return page


def state_belief(explorer, low, high):
    for box, end in zip(explorer._plots.posterior._ends, (low, high)):
        box.value = end
    explorer.wait()


def test_u2_opens_with_a_plain_sentence_and_the_published_estimates():
    said = opened(vl.panels.app(), "Explore").finding.value
    assert "probably wears out" in said and ", or " not in said
    assert "β = 2.8, p = 0.83" in said and "7,858 did next to nothing" in said


def test_a_stated_belief_reaches_the_plots_and_the_other_screens():
    app = vl.panels.app()
    before = opened(app, "Plan")._plan
    explorer = opened(app, "Explore")
    plots, column = explorer._plots, explorer._plots.posterior
    column.tick.value = True
    state_belief(explorer, "4", "1.5")
    assert "the lower first" in explorer.status.error
    state_belief(explorer, "2,9", "3.1")
    assert np.median(plots.likelihood.plot.layers["draws"].columns["x"]) == pytest.approx(
        3, abs=0.03
    )
    assert all("band" in it.plot.layers for it in plots.panes[1:])
    assert {"prior_2", "posterior_2"} <= column.pane.plot.layers.keys()
    planner = opened(app, "Plan")
    post = vl.posterior(U2_MODEL, U2, priors={"beta": (2.9, 3.1)}, seed=2)
    expected = vl.planning.periodic(post, pm_cost=1, cm_cost=3)
    assert planner._plan.period == pytest.approx(expected.period, rel=0.1)
    assert planner._plan.chance_better > before.chance_better
    assert "between 2.9 and 3.1" in planner._uncertain._notes.value

    opened(app, "Explore")._change_model(vl.Model(pm="ARAinf"), False)
    explorer.wait()
    assert len(app._session.state.beliefs) == 1
    explorer._change_model(vl.Model(pm="BP", baseline="loglinear"), False)
    explorer.wait()
    assert not app._session.state.beliefs  # this beta means something else
    column.tick.value = False
    assert "draws" not in plots.likelihood.plot.layers and "band" not in plots.curve.plot.layers


def test_held_values_stay_held_and_the_plain_estimates_are_a_click_away():
    fit = vl.fit(U2_MODEL, U2, fixed={"p_pm": 1}, bounds={"beta": (2, 3)})
    screen = opened(vl.panels.app(fit), "Forecast")
    post = vl.posterior(U2_MODEL, U2, priors={"p_pm": 1}, draws=20, seed=1)
    draws = uncertainty.posterior_of(fit, ()).draws
    assert (draws.p_pm == 1).all() and draws.beta.between(2, 3).all()
    assert not post.draws.beta.between(2, 3).all()
    wide, screen._uncertain.tick.value = screen._result.totals.std(), False
    screen.wait()
    assert screen._result.fleet.equals(vl.forecast(fit, 3000, pm=1460, seed=1).fleet)
    assert screen._result.totals.std() < 0.95 * wide and "Tick “Allow" in screen.finding.value


def test_a_slow_model_or_one_held_whole_takes_the_estimates(monkeypatch):
    held = vl.fit(U2_MODEL, U2, fixed={"eta": 1200, "beta": 2, "p_pm": 0.5})
    assert opened(vl.panels.app(held), "Plan")._plan.fit is held
    monkeypatch.setattr(uncertainty, "_PATIENCE", 1)
    planner = opened(vl.panels.app(), "Plan")
    assert "as exact" in planner.finding.value and "slow" in planner._uncertain._notes.value
    planner._uncertain.tick.value = True
    planner.wait()
    assert "The chance that it costs less" in planner.finding.value
