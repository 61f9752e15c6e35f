import io
import math
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import vamlab as vl
from vamlab.cli import main
from vamlab.diagnostics.growth import crow_amsaa
from vamlab.engine.engine import Engine
from vamlab.reviews.family import candidates
from vamlab.reviews.ledger import present_period

PLANT = vl.datasets.load("simulated_plant")
NASTY = ("=1+1<script>alert(1)</script>", "$a$ & <b>")


@pytest.fixture(scope="module")
def plant():
    return vl.review(PLANT, by="class", today="2025-03-01")


def worn(seed=1, systems=6, **options):
    options = {"until": 6, "pm": 1, **options}
    params = {"eta": 1, "beta": 3}
    return vl.simulate(vl.Model("ABAO", "AGAN"), params, systems=systems, seed=seed, **options)


def codes(found):
    return {it.code for it in found.notes}


def test_the_simulated_plant_gets_the_advice_that_its_truth_calls_for(plant):
    pumps, drives = plant.groups.loc["Pumps"], plant.groups.loc["Drives"]
    assert pumps.wears > 0.99 and pumps.period < pumps.current / 2
    assert 0 < pumps.saving_lower < pumps.saving < pumps.saving_upper
    assert drives.wears < 0.5 and drives.period > 2 * drives.current
    assert plant.systems.query("`class` == 'Pumps'").multiplier.idxmax() == "P-04"
    assert plant.fleet.lower < PLANT.n_failures / 6 < plant.fleet.upper
    assert not codes(plant) & {"bursts", "repeats", "drift", "costs_assumed"}


def test_the_ledger_agrees_with_the_file(plant):
    rows = pd.read_csv(io.BytesIO(vl.datasets.bundled_file("simulated_plant")))
    own, pump = rows[rows.asset == "P-04"], plant.systems.loc["P-04"]
    assert (pump.failures, pump.cost) == ((own.type == "CM").sum(), own.cost.sum())
    assert pump.mtbf == pytest.approx(2191 / pump.failures, rel=1e-3)
    assert pump.availability == pytest.approx(1 - own.downtime.sum() / 24 / 2191, abs=1e-5)
    assert plant.modes.failures.to_dict() == rows["mode"].value_counts().to_dict()
    fans = rows[rows["class"] == "Fans"].groupby("type").cost.mean()
    assert [*plant.groups.loc["Fans", ["cm_cost", "pm_cost"]]] == pytest.approx([*fans])
    assert plant.systems.next_pm.dropna().min() == pd.Timestamp("2025-03-01")
    assert (plant.spares(0.99) > plant.spares(0.5)).all()


def test_the_period_nears_barlow_and_hunters_where_their_model_holds():
    found = vl.review(worn(systems=25), pm_cost=1, cm_cost=8)
    assert found.groups.period.iloc[0] == pytest.approx((1 / 8 / 2) ** (1 / 3), rel=0.2)


def test_pms_before_the_record_do_not_count_in_todays_practice():
    assert present_period(vl.datasets.load("edf_u2")) == 1460


def test_only_a_chosen_period_is_a_guess_of_the_life():
    def medians(pm):
        model = vl.Model("ABAO", "AGAN")
        events = vl.simulate(model, {"eta": 1, "beta": 2}, systems=6, until=9, pm=pm, seed=1)
        return [it.priors["eta"].median() for it in candidates(events) if "eta" in it.priors]

    assert medians(0.5) == pytest.approx([0.5] * 10)
    assert medians([1, 1.1, 1.2, 1.3]) == []


def test_noise_does_not_call_for_more_pm():
    model, params = vl.Model("ABAO", "ABAO"), {"eta": 1, "beta": 1}
    noise = vl.simulate(model, params, systems=12, until=8, pm=1, seed=2)
    row = vl.review(noise).groups.iloc[0]
    assert row.period >= row.current and row.pm_helps < 0.5


def test_no_change_is_advised_on_too_little_or_on_guesses_alone():
    few = vl.review(vl.read_events("system,time,type\n1,5,PM\n1,9,CM\n1,10,PM\n1,15,PM\n1,16,END"))
    assert "too_little_data" in codes(few) and few.groups.period.iloc[0] == 5
    untried = worn(until=2, pm=None)
    guessed, priced = vl.review(untried), vl.review(untried, pm_cost=1, cm_cost=5)
    assert "pm_unknown" in codes(guessed) and guessed.groups.period.iloc[0] == math.inf
    assert "pm_untried" in codes(priced) and priced.groups.period.iloc[0] < 1


def test_repeat_visits_do_not_hide_wear_and_drift_is_pointed_out():
    rows = worn(systems=12, until=12).to_frame()[["system", "time", "type"]]
    failures = rows[rows.type == "CM"]
    repeats = failures.assign(time=failures.time * (1 - 1e-4))[::2]
    found = vl.review(vl.read_events(pd.concat([rows, repeats])), horizon=12)
    assert "repeats" in codes(found) and found.groups.period.iloc[0] < 1
    assert found.fleet.expected == pytest.approx(1.5 * len(failures), rel=0.1)
    forgotten = rows.drop(failures[failures.time > 6].index[3:])
    assert "drift" in codes(vl.review(vl.read_events(forgotten)))


@pytest.fixture(scope="module")
def named():
    rows = worn(systems=4, until=4).to_frame()[["system", "time", "type"]]
    place = rows.system.astype(int) % 2
    rows = rows.assign(area=np.take(NASTY, place), system="=<i>" + rows.system)
    return vl.review(vl.read_events(rows), by="area")


def test_executors_give_the_same_numbers(named):
    distributed = pytest.importorskip("dask.distributed")
    cluster = {"processes": False, "dashboard_address": None}
    with ThreadPoolExecutor(2) as threads, distributed.Client(**cluster) as client:
        for executor in (threads, client):
            again = vl.review(named.events, by="area", executor=executor)
            assert again.groups.equals(named.groups) and again.systems.equals(named.systems)


def test_names_stay_text_in_the_report_and_the_workbook(named):
    page, file = named.to_html(title=NASTY[1]), io.BytesIO()
    assert not re.search("<script|<i>|& <b>", page) and "&lt;script&gt;" in page
    named.to_excel(file)
    cells = [cell for sheet in openpyxl.load_workbook(file) for row in sheet for cell in row]
    assert {it.data_type for it in cells if it.value == NASTY[0]} == {"s"}
    assert "f" not in {it.data_type for it in cells}


def test_the_report_leads_with_decisions_and_needs_no_other_file(plant):
    page = plant.to_html()
    titles = re.findall(r"<h2[^>]*>(\w+)", page)
    assert "Spares (80%)" in plant.to_html(spares=0.8)
    assert titles == ["Decisions", "Bad", "Forecast", "Assumptions", "Method", "Every"]
    assert not re.search(r'(src|href)="(?!#|data:)|\bnan\b|\binf\b|life=', page)


def test_the_command_writes_both_files_and_spares_its_input(tmp_path, capsys):
    log, page, book = (tmp_path / it for it in ("log.xlsx", "out.html", "out.xlsx"))
    worn(systems=3).to_frame().to_excel(log, index=False)
    assert main(["review", str(log), "-o", str(log)]) == 1
    assert "holds your data" in capsys.readouterr().err
    assert main(["review", str(log), "--cm-cost", "9", "-o", str(page), "-o", str(book)]) == 0
    assert "Decisions" in page.read_text("utf-8")
    assert pd.read_excel(book, engine="openpyxl")["Cost of a failure"][0] == 9


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "colour"}, "colour"),
        ({"by": "class", "pm_cost": {"Pump": 1}}, "No class is called"),
        ({"cm_cost": -1}, "cost of a failure"),
        ({"horizon": 0}, "horizon"),
        ({"today": "soon"}, "today"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises((vl.DataError, vl.ModelError), match=words):
        vl.review(PLANT, **options)


def test_crow_amsaa_has_its_closed_form_and_its_bounds_cover():
    model, params, held = vl.Model(), {"eta": 1, "beta": 1.5}, []
    for seed in range(150):
        found = crow_amsaa(events := vl.simulate(model, params, systems=1, until=7, seed=seed))
        held.append(found.mtbf_bounds[0] < 1 / (1.5 * 7**0.5) < found.mtbf_bounds[1])
    assert found.beta == pytest.approx(vl.fit(model, events).params["beta"], rel=1e-5)
    assert np.mean(held) > stats.binom.ppf(0.01, 150, 0.9) / 150


def test_an_even_past_is_close_to_the_exact_likelihood():
    model, fans = vl.Model("ARAinf", "AGAN"), PLANT.select(where={"class": "Fans"})
    exact = vl.fit(model, fans, fixed={"rho_cm": 0.5})
    rough = Engine.of(model, replace(fans, imputes_past=True)).values(exact.theta[None].copy())
    assert rough[0] == pytest.approx(exact.loglik, abs=0.5)


def test_frailty_gains_nothing_from_an_absurd_baseline():
    absurd = {"eta": 0.5, "beta": 95, "eta_early": 3e4, "beta_early": 0.3, "frailty": 4.6}
    model, fans = vl.Model("ABAO", "AGAN", "bathtub", frailty="gamma"), PLANT.select("F-01")
    sound = vl.fit(model, fans, fixed={**absurd, "eta": 400, "beta": 2})
    engine, theta = sound.engine(), sound.theta.copy()
    theta[[sound.layout.slots["eta"], sound.layout.slots["beta"]]] = 0.5, 95
    assert not engine.values(theta[None])[0] > sound.loglik
