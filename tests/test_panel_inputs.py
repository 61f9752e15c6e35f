"""What the panels make of typing and clicking: numbers, kinds of PM, and clicks that come early."""

import threading
from types import SimpleNamespace

import pytest

import vamlab as vl
from vamlab.estimation import runner
from vamlab.panels.widgets import status as status_module
from vamlab.panels.widgets.number_box import NumberBox
from vamlab.panels.widgets.status import TURN, Status
from vamlab.plots.history import History
from vamlab.progress import watch

TWO_KINDS = vl.Model(pm={"oil": "BP", "overhaul": "BP"})


@pytest.fixture(scope="module")
def two_kinds():
    truth = {"eta": 7, "beta": 2.5, "p_oil": 0.1, "p_overhaul": 0.9}
    pm = [vl.policies.Periodic(2, kind="oil"), vl.policies.Periodic(11, kind="overhaul")]
    events = vl.simulate(TWO_KINDS, truth, systems=2, until=40, pm=pm, seed=1)
    return vl.fit(TWO_KINDS, events, fixed=truth)


@pytest.mark.parametrize(
    ("typed", "number"),
    [("5,5", 5.5), ("1.500", 1.5), (" 12 000 ", 12000), ("1,200,000", 1.2e6), ("2e3", 2000)],
)
def test_a_box_reads_numbers_as_people_write_them(typed, number):
    box = NumberBox("Cost", "", 1)
    box.value = typed
    assert box.read() == number


@pytest.mark.parametrize(
    ("typed", "message"), [("1,500", "1500 or 1.500"), ("", "a number"), ("5 €", "a number")]
)
def test_a_box_refuses_what_is_in_doubt(typed, message):
    box = NumberBox("Cost", "", 1)
    box.value = typed
    with pytest.raises(vl.ModelError, match=f"“Cost”.*{message}"):
        box.read()


def test_a_plan_for_one_kind_of_pm_says_that_it_drops_the_other(two_kinds):
    plan = vl.planning.periodic(two_kinds, pm_cost=1, cm_cost=3, kind="oil")
    assert "'oil' is the only PM, with no 'overhaul'" in plan.advice
    planner = vl.panels.plan(two_kinds)
    planner.wait()
    assert planner._kind.value == "overhaul"
    assert "is the only PM" in planner.finding.value and "saves" not in planner.finding.value
    assert planner._tables["policies"].policy[0] == "current period, no other PM"


def test_each_kind_of_pm_has_its_own_colour_in_both_plots(two_kinds):
    history, table = History(two_kinds), vl.efficiencies(two_kinds)
    table = table[table.system == history.name]
    bars, lines = (
        {it.legend: it for it in plot.layers.values() if it.legend}
        for plot in (history.efficiencies(two_kinds), history.intensity(two_kinds))
    )
    assert bars["oil"].style["color"] != bars["overhaul"].style["color"]
    for kind, rows in table.groupby("kind"):
        assert bars[kind].columns["top"] == pytest.approx(rows.probability)
        assert lines[kind].columns["x"] == pytest.approx(rows.time)
        assert lines[kind].style["color"] == bars[kind].style["color"]


def test_grouped_bars_keep_a_steady_pace_and_leave_a_rare_kind_whole():
    model = vl.Model(pm={"oil": "ARAinf", "overhaul": "ARAinf"})
    truth = {"eta": 7, "beta": 2.5, "rho_oil": 0.1, "rho_overhaul": 0.9}
    pm = [vl.policies.Periodic(2, kind="oil"), vl.policies.Periodic(11, kind="overhaul")]
    fit = vl.fit(model, vl.simulate(model, truth, systems=1, until=360, pm=pm, seed=1))
    layers = History(fit).efficiencies(fit).layers
    oil, overhaul = (it.columns["left"] for it in layers.values() if it.legend)
    assert len(overhaul) == 360 // 11 and len(oil) == 120
    assert (oil < 180).sum() == pytest.approx(60, abs=1)


def test_each_kind_of_pm_keeps_its_own_cost_and_period(two_kinds):
    planner = vl.panels.plan(two_kinds)
    with TURN:
        planner._pm_cost.put(20)
        planner._current.put(15)
        planner._kind.value = "oil"
        assert planner._current.read() == 2
        planner._pm_cost.put(0.5)
        planner._kind.value = "overhaul"
        assert (planner._pm_cost.read(), planner._current.read()) == (20, 15)
    planner.wait()


def test_the_importer_keeps_kinds_apart_and_honours_an_early_click():
    explorer = vl.explore(vl.datasets.load("two_systems"))
    importer = explorer._importer
    importer.take("log.csv", b"time,type\n1,CM\n2,PM\n3,CM\n4,Rebuild\n6,CM\n7,CM\n")
    explorer.wait()
    with pytest.raises(vl.DataError, match="no data to use"):
        importer._accept()
    with TURN:
        importer.controls.codes["Rebuild"].value = "PM"
        importer._accept()
    explorer.wait()
    assert set(explorer.fit.events.kinds) == {"PM", "Rebuild"}
    assert "See “Observed until”" in explorer.status._resting


def test_a_download_waits_for_the_work_that_makes_its_table():
    status, waiting, made, got = Status(), threading.Event(), [], []

    def table():
        waiting.set()
        return next(iter(made), None)

    status.run("Computing", waiting.wait, lambda _: made.append("table"))
    status.run("Preparing", lambda: status.awaited(table), got.append)
    status.wait()
    status.run("Preparing", lambda: status.awaited(lambda: None), got.append)
    status.wait()
    assert got == ["table", None]


def test_progress_moves_within_a_batch_of_replicates():
    moved = threading.Event()

    def job(seed):
        return [seed.spawn_key[-1] == 0 or moved.wait(30)]

    with watch(lambda _, fraction: fraction and moved.set()):
        (drawn,) = runner.run([job], 2, label="Waiting", seed=1)
    assert len(drawn.values) == 2 and drawn.values.all()


def test_long_work_says_how_long_is_left(monkeypatch):
    job, said = status_module._Job(), []
    with monkeypatch.context() as patch:
        for now, fraction in [(100, 0.0), (101, 0.01), (127, 0.1), (400, 0.99), (401, 0.0)]:
            patch.setattr(status_module, "time", SimpleNamespace(monotonic=lambda now=now: now))
            said.append(job.time_left(fraction))
    assert said == ["", "", ", about 4 min left", "", ""]
