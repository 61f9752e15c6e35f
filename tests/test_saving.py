import io
import json
import os

import pandas as pd
import pytest
from support import ROOT

import vamlab as vl

VERSION_1 = ROOT / "tests" / "saved" / "analysis_v1.json"
LOG = """system,date,type,kind,site
<script>,2020-01-01,NEW,,north
<script>,2020-03-01,CM,,north
<script>,2020-04-01,PM,minor,north
<script>,2020-04-20,CM,,north
<script>,2020-06-01,PM,overhaul,north
<script>,2020-08-15,CM,,north
=1+1,2020-02-01,NEW,,south
=1+1,2020-05-01,CM,,south
=1+1,2020-06-01,CM,,south
=1+1,2020-09-01,END,,south
"""


def intricate_fit():
    steps = "system,time,load\n<script>,0,1\n<script>,70,2\n=1+1,0,1.5\n"
    model = vl.Model("ARA1", {"minor": "ARAinf", "overhaul": "BP"}, covariates=["site", "load"])
    events = vl.read_events(LOG, covariates=steps)
    fixed = {"gamma_load": 0.5, "rho_minor": 0.25}
    return vl.fit(model, events, fixed=fixed, bounds={"beta": (None, 4)}).at({"beta": 2})


def assert_same(first, second):
    assert first.model == second.model
    assert (first.loglik, first.aic) == pytest.approx((second.loglik, second.aic), abs=1e-6)
    pd.testing.assert_series_equal(first.params, second.params, atol=1e-5)
    pd.testing.assert_frame_equal(first.maxima.head(1), second.maxima.head(1), atol=1e-5)
    assert first.events.to_frame().equals(second.events.to_frame())
    assert first.events.covariate_frame().equals(second.events.covariate_frame())


def test_round_trip(tmp_path):
    fit = intricate_fit()
    vl.save(fit, tmp_path / "a.json")
    again = vl.load(tmp_path / "a.json")
    assert_same(fit, again)
    assert vl.confint(again, parameters=["beta"]).equals(vl.confint(fit, parameters=["beta"]))


def test_a_version_1_file_opens_whole():
    assert_same(vl.load(VERSION_1), intricate_fit())


def test_version_1_gains_the_classes_that_its_indicators_show():
    assert vl.load(VERSION_1).events.classes("site").tolist() == ["(other)", "south"]


def detailed_fit():
    log = "unit,start,stop,count,type,cost,mode,site\nA,10,20,2,CM,30,seal,north\n"
    log += "A,20,30,1,CM,5,gear,north\nA,40,50,3,CM,,,north\nB,5,60,0,CM,,,south\n"
    return vl.fit(vl.Model(), vl.read_events(log, pm_rhythm={"A": "none"}))


def test_a_version_2_file_opens_whole():
    opened, fit = vl.load(VERSION_1.with_name("analysis_v2.json")), detailed_fit()
    assert_same(opened, fit)
    assert opened.events.to_frame().cost.sum() == 35 and opened.events.has_pauses
    assert opened.events.failure_intervals.tolist() == fit.events.failure_intervals.tolist()
    assert opened.events.classes("site").tolist() == ["north", "south"]
    assert opened.events.pm_rhythm.tolist() == [float("inf")] * 2


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "a.json").write_text(old := '{"format":"vamlab-analysis"}')
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(vl.DataError, match="No space"):
        vl.save(intricate_fit(), path)
    assert [it.read_text() for it in tmp_path.iterdir()] == [old]


@pytest.mark.parametrize("content", ["system,time\nA,1\n", '{"cells": []}'])
def test_saving_replaces_an_analysis_and_no_other_file(tmp_path, content):
    (other := tmp_path / "other").write_text(content)
    with pytest.raises(vl.DataError, match="so it is kept"):
        vl.save(intricate_fit(), other)
    assert other.read_text() == content
    for fit in (intricate_fit(), vl.fit(vl.Model(), vl.datasets.load("two_systems"))):
        vl.save(fit, tmp_path / "a.json")
        assert vl.load(tmp_path / "a.json").model == fit.model


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda it: it.update(version=3), "Upgrade"),
        (lambda it: it.update(format="other"), "not a vamlab analysis"),
        (lambda it: it.pop("params"), "damaged"),
        (lambda it: it["events"]["time"].pop(), "differ in length"),
        (lambda it: it["events"]["system"].__setitem__(0, 99), "damaged"),
        (lambda it: it["params"].update(p_overhaul=7), "between 0 and 1"),
    ],
)
def test_damaged_files_are_refused(damage, message):
    document = json.loads(VERSION_1.read_text())
    damage(document)
    with pytest.raises(vl.DataError, match=message):
        vl.load(io.StringIO(json.dumps(document)))
