"""Saving a degradation fit, and importing inspections on its panel."""

import json

import pandas as pd
import pytest
from support import ROOT

import vamlab as vl
from vamlab import degradation
from vamlab.degradation import storage

SAMPLE = ROOT / "tests" / "saved" / "degradation_v1.json"


@pytest.fixture(scope="module")
def fit():
    return degradation.fit(degradation.Chain(4, {0: ["z2"]}), degradation.simulated_seals())


def test_a_saved_fit_reopens_whole(fit, tmp_path):
    degradation.save(fit, tmp_path / "it.json")
    again = degradation.load(tmp_path / "it.json")
    assert (again.chain, again.data.covariates) == (fit.chain, fit.data.covariates)
    assert again.loglik == pytest.approx(fit.loglik)
    pd.testing.assert_frame_equal(again.data.to_frame(), fit.data.to_frame())
    pd.testing.assert_frame_equal(again.summary(), fit.summary())


def test_the_first_version_still_opens_at_its_maximum():
    found = degradation.load(SAMPLE)
    assert found.data.headline() == "6 units, 13 rows"
    assert found.loglik == pytest.approx(degradation.fit(found.chain, found.data).loglik)


def test_a_damaged_file_or_one_of_another_kind_says_so(fit, tmp_path):
    analysis, document = SAMPLE.with_name("analysis_v1.json"), json.loads(SAMPLE.read_text())
    (kept := tmp_path / "log.json").write_bytes(analysis.read_bytes())
    document["inspections"]["time"][0] = 0.5
    for action, code in (
        (lambda: vl.load(SAMPLE), "other_kind_of_analysis"),
        (lambda: degradation.load(analysis), "other_kind_of_analysis"),
        (lambda: degradation.load(json.dumps(document).encode()), "damaged_analysis"),
        (lambda: degradation.save(fit, kept), "not_replaceable"),
    ):
        with pytest.raises(vl.DataError) as caught:
            action()
        assert caught.value.code == code


def test_the_panel_asks_about_a_file_and_reopens_its_fit():
    panel = vl.panels.degradation(degradation.load(SAMPLE).data)
    panel.wait()
    panel._read_log("mine.csv", b"unit,time,state\nA,10,1\nA,30,2\nB,soon,0\nB,40,2\n")
    panel.wait()
    importer = panel._importer
    assert importer in panel.children and "Skip unreadable rows" in importer._verdict.value
    importer._skip.value = True
    panel.wait()
    importer._accept()
    panel.wait()
    assert importer not in panel.children and panel._study.fit.data.headline() == "2 units, 3 rows"
    panel._read_log("saved.json", storage.dumps(saved := degradation.load(SAMPLE)))
    panel.wait()
    assert panel._study.fit.chain == saved.chain and not panel.status.error
