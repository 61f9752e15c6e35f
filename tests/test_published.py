"""Published tables, and the reference fits."""

import numpy as np
import pandas as pd
import pytest
from support import U2_MODEL, enumerate_outcomes, public_file, reference

import vamlab as vl


@pytest.mark.parametrize("case", reference("fits"), ids=lambda it: f"{it['file']} {it['model']}")
def test_reference_fits(case):
    folder, _, name = case["file"].rpartition("/")
    events = vl.read_events(public_file(name)) if folder else vl.datasets.load(name[:-4])
    events = events.new_at_start() if case.get("new_at_start") else events
    fit = vl.fit(vl.Model(**case["model"]), events)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-5)
    assert fit.params.to_dict() == pytest.approx(case["params"], rel=1e-3, abs=1e-15)
    if "pm_efficiencies" in case:
        found = vl.efficiencies(fit).probability.tolist()
        assert found == pytest.approx(case["pm_efficiencies"], abs=1e-4)


@pytest.mark.parametrize(
    ("first", "period", "table_6", "table_8"),
    [
        (193, 1095, (9.36e-10, 2.92, 0.83, -71.67), [0.83] * 6 + [0.98, 0, 1, 1, 1, 0.99]),
        (558, 1460, (1.96e-9, 2.80, 0.83, -71.31), [0.83] * 4 + [0.99, 0, 1, 1, 0.99, 0.98]),
        (558, 1825, (7.10e-9, 2.61, 0.82, -71.15), [0.83] * 3 + [0.99, 0, 1, 1, 0.97, 0.96]),
    ],
)
def test_report_tables_3_6_and_8(first, period, table_6, table_8):
    recorded = vl.datasets.load("edf_u2").to_frame().query("time >= 7670")
    early = pd.DataFrame({"system": "U2", "time": np.arange(first, 7670, period), "type": "PM"})
    fit = vl.fit(U2_MODEL, vl.read_events(pd.concat([early, recorded])))
    assert fit.params["alpha"] == pytest.approx(table_6[0], rel=0.005)
    assert [*fit.params.iloc[1:], fit.loglik] == pytest.approx(table_6[1:], abs=0.01)
    assert vl.efficiencies(fit).probability.tolist() == pytest.approx(table_8, abs=0.011)


def test_u2_treated_as_new_has_the_reports_two_maxima():
    events = vl.datasets.load("edf_u2").new_at_start()
    fit = vl.fit(U2_MODEL, events)
    expected = [[0.645, 0, -73.193], [1.540, 1, -73.340]]
    assert fit.maxima[["beta", "p_pm", "loglik"]].to_numpy() == pytest.approx(
        np.array(expected), abs=1e-3
    )
    second = vl.fit(U2_MODEL, events, fixed=fit.maxima.iloc[1, :3])
    assert vl.efficiencies(second).probability.tolist() == pytest.approx([1] * 5)  # Table 3, P*


def test_best_point_of_u2_with_perfect_pm_is_not_a_local_maximum():
    events = vl.datasets.load("edf_u2")
    edge = vl.fit(U2_MODEL, events, fixed={"p_pm": 1})
    assert (edge.params["beta"], edge.loglik) == pytest.approx((1.431, -73.687), abs=1e-3)
    inside, _ = enumerate_outcomes(events.to_frame(), {**edge.params, "p_pm": 0.999})
    assert inside > edge.loglik
    maxima = vl.fit(U2_MODEL, events).maxima
    assert maxima["p_pm"].tolist() == pytest.approx([0.827, 0], abs=1e-3)


def test_thesis_table_1_3():
    fit = vl.fit(vl.Model("ARAinf"), vl.datasets.load("two_systems"))
    assert [*fit.params, fit.eta] == pytest.approx([0.7222, 2.551, 0.6900, 1.1361], rel=2e-4)


def test_descriptions_are_frank():
    assert "21 failures" in vl.datasets.load("edf_u1").description
    for name in ("two_systems", "simulated_fleet"):
        assert vl.datasets.load(name).description.startswith("Simulated")
