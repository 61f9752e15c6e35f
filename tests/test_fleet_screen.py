"""The Fleet screen, what a saved analysis keeps of the app, and doubts about a model."""

import io
import json
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from browser import expect

import vamlab as vl
from vamlab import saving
from vamlab.panels.doubts import class_column
from vamlab.panels.widgets.status import TURN

PUMPS, WORST = "<i>pumps</i> $x$", "=<b>P0</b>"


@pytest.fixture(scope="module")
def orders():
    """Six pumps that wear, one of them far more, and two fans that hardly fail."""
    random, rows = np.random.default_rng(1), []
    for name in [WORST, *(f"P{it}" for it in range(1, 6))]:
        for start in range(0, 1200, 300):
            count = random.poisson(12 if name == WORST else 2)
            ages = np.sort(300 * random.random(count) ** (1 / 3))
            rows += [(name, start + it, "CM", PUMPS, 1000) for it in ages]
            rows.append((name, start + 300, "PM", PUMPS, 200))
        rows.append((name, 1201, "END", PUMPS, None))
    for name, age in (("F1", 400), ("F2", 900)):
        rows += [(name, age, "CM", "fans", 50), (name, 1201, "END", "fans", None)]
    return pd.DataFrame(rows, columns=["system", "time", "type", "class", "cost"])


def opened(app, name):
    app._open(name)
    app._pages[name].wait()
    assert not app._pages[name].status.error
    return app._pages[name]


def test_from_upload_to_report(app, orders, tmp_path):
    orders.to_csv(tmp_path / "orders.csv", index=False)
    app.upload(tmp_path / "orders.csv")
    app.sees("finding", f"{PUMPS}: Do a PM every")
    app.sees("finding", f"Bad actors: {WORST}")
    app.sees("finding", "fans: Keep to no PM")
    app.press("Systems")
    first = app.find(".vamlab-table-systems tbody tr").first.locator("td")
    expect(first.nth(0)).to_have_text(WORST)
    failures = orders[orders.type == "CM"].system.value_counts()
    expect(first.nth(2)).to_have_text(str(failures[WORST]))
    app.press("MTBF.*")
    expect(first.nth(0)).to_have_text("F1")

    app.press("P3")
    app.sees("message", f"{PUMPS}, in orders.csv: 6 systems")
    expect(app.control("System")).to_have_value("P3")
    app.press("Back to the whole fleet")
    app.sees("message", "orders.csv: 8 systems")
    report = app.download(tmp_path, button="Download the report").read_text(encoding="utf-8")
    assert "&lt;i&gt;pumps&lt;/i&gt; $x$.</b> Do a PM every" in report and WORST not in report
    book = openpyxl.load_workbook(app.download(tmp_path, button="Download the workbook"))
    cells = [it for sheet in book for row in sheet for it in row if it.value == WORST]
    assert cells and {it.data_type for it in cells} == {"s"}


def test_an_analysis_keeps_costs_horizons_and_import_answers(orders):
    content = orders.replace({"CM": "Z1", "PM": "Z2"}).to_csv(index=False).encode()
    app = vl.panels.app()
    (explorer := app._pages["Explore"])._uploaded("orders.csv", content)
    explorer.wait()
    explorer._importer._answer(answers := {"types": {"Z1": "CM", "Z2": "PM"}})
    explorer._importer._accept()
    explorer.wait()
    fleet = app._pages["Fleet"]
    fleet._costs["pm_cost"].value = "free"
    assert "“Cost of a PM” takes a number" in fleet.status.error
    fleet._costs["pm_cost"].value, fleet._spans["horizon"].value = "150", "90"
    fleet._priced.value = "fans"
    with TURN:  # the review cannot be delivered meanwhile
        fleet._costs["cm_cost"].value = "7,5"
        fleet.status.cancel()
    assert "No review" in fleet.finding.value
    opened(app, "Forecast")._horizon.put(77)
    app._open("Plan")
    app._pages["Plan"]._cm_cost.put(12)
    app._pages["Plan"].status.cancel()
    _, saved = fleet._analysis()

    again = vl.panels.app()
    (explorer := again._pages["Explore"])._uploaded("analysis.json", saved)
    explorer.wait()
    assert list(again._pages) == ["Explore", "Fleet"]
    found = opened(again, "Fleet")._review
    assert (found.by, found.horizon) == ("class", 90)
    assert found.groups.cm_cost.to_dict() == {PUMPS: 1000, "fans": 7.5}
    assert set(found.groups.pm_cost) == {150}
    assert opened(again, "Forecast")._result.horizon == 77
    again._open("Plan")
    again._pages["Plan"].status.cancel()
    assert again._pages["Plan"]._cm_cost.read() == 12
    explorer._importer.load("next.csv", content)
    assert explorer._importer._options == answers

    damaged = json.dumps(json.loads(saved) | {"settings": {"fleet.by": 3}}).encode()
    with pytest.raises(vl.DataError, match="damaged"):
        saving.load(io.BytesIO(damaged))


def test_the_class_column_is_one_that_groups_systems():
    def guess(**columns):
        log = pd.DataFrame({"system": list("ABCDEF"), "time": 1, "event": "CM"} | columns)
        return class_column(vl.read_events(log))

    assert (
        guess(place=list("uvwxyz"), site=list("nnnsss"), assetClass=list("aabbcc")) == "assetClass"
    )
    assert guess(place=list("uvwxyz"), site=list("nnnsss")) == "site"
    assert guess(place=list("uvwxyz"), family=list("aaaaaa")) is None


def test_forecast_and_plan_doubt_a_model_that_compare_faults(monkeypatch):
    truth = vl.Model("ABAO", "AGAN")
    events = vl.simulate(truth, {"eta": 1, "beta": 5}, until=18, pm=1.2, seed=1)
    app = vl.panels.app(events, vl.Model("ABAO", "ABAO"))
    assert "far worse" in opened(app, "Forecast")._warning.value  # before Compare is opened
    monkeypatch.setattr(sys.modules["vamlab.panels.compare"], "_peers", lambda it: [it, truth])
    compare = opened(app, "Compare and check")
    gap = app._session.state.best.aic - compare._ranking.aic.min()
    warning = opened(app, "Forecast")._warning.value
    assert f"repair “As bad as old”, PM “As good as new” (by {gap:.0f} points" in warning
    compare._replicates.value = 99
    compare._test()
    compare.wait()
    app._open("Plan")
    app._pages["Plan"].status.cancel()
    assert "rejected by a test" in app._pages["Plan"]._warning.value
    compare._adopt()
    compare.wait()
    assert not opened(app, "Forecast")._warning.value
