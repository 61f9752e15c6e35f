"""Work orders, late records, and what Events keeps of them."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import PUBLIC

import vamlab as vl
from vamlab import saving
from vamlab.panels.session import first_state

ORDERS = """Asset,Plant,Class,Date,Type,Status,Failure mode,Cost,Downtime (min)
A,North,big,2020-02-01,CM,CLOSE,seal,$100,90
A,North,big,2020-04-10,PM,CLOSE,,20,
A,North,big,2020-07-19,PM,CLOSE,,20,
A,North,big,2020-09-01,CM,CLOSE,bearing,300,30
B,North,small,2020-05-01,CM,CLOSE,seal,50,60
C,North,small,2020-06-01,CM,CAN,seal,0,
D,South,big,2020-08-01,CM,CLOSE,seal,70,6
"""
YEAR = {"origin": "2020-01-01", "end": "2020-12-31"}
PUMP_TYPES = {"PM01": "CM", "PM02": "PM", "PM03": "ignore"}


def pumps(**options):
    if not (path := PUBLIC.parent / "simulated_pump_orders.csv").exists():
        pytest.skip("the pumps are not here")
    return vl.read_events(path, types=PUMP_TYPES, end="2024-12-31", **options)


def reopened(events):
    fit = vl.fit(vl.Model(pm="ABAO"), events)
    return vl.load(io.BytesIO(saving.dumps(fit))).events


def test_the_pumps():
    events = pumps(origin="unknown", start="2019-01-01")
    assert (len(events.systems), events.n_failures, events.n_pms) == (25, 255, 234)
    failures = events.to_frame().query("type == 'CM'")
    assert [failures.cost.sum(), failures.downtime.sum()] == pytest.approx([2117485.82, 4911.1])
    assert events.covariates == ("Object Type_DOSING", "Object Type_SLURRY")
    rhythm = pd.Series(events.pm_rhythm).groupby(events.classes("Object Type")).median()
    assert rhythm.to_dict() == pytest.approx(
        {"COOLING": 182, "DOSING": 182, "SLURRY": 365}, rel=0.1
    )
    assert events.origin_unknown and events.resolution == 1 and not events.starts.any()


def test_a_late_export_is_pointed_out_and_start_mends_it():
    def renewal(events):
        return vl.fit(vl.Model(pm="BP"), events.select(where={"Object Type": "SLURRY"})).params.p_pm

    blind, told = pumps(origin="2010-01-01"), pumps(origin="2010-01-01", start="2019-01-01")
    assert [it.fields["choices"] for it in blind.report.remarks if it.code == "silent_past"]
    assert "silent_past" not in [it.code for it in told.report.remarks]
    assert renewal(blind) < 0.5 and renewal(told) > 0.9


@pytest.mark.parametrize("beta", [1, 3])
def test_a_log_kept_from_new_is_seldom_called_late(beta):
    rng, warned = np.random.default_rng(beta), 0
    for _ in range(30):
        dates = pd.Timestamp("2010-01-01") + pd.to_timedelta(
            4000 * rng.random(60) ** (1 / beta), "D"
        )
        warned += "is empty until" in str(
            vl.read_events(pd.DataFrame({"date": dates}), origin="2010-01-01").report
        )
    assert warned <= 1


def test_earlier_pms_follow_the_rhythm():
    log = "system,time,type\nA,330,PM\nA,400,CM\nA,430,PM\nA,530,PM\nB,500,CM\n"

    def earlier(**options):
        return (
            vl.read_events(log, start=300, **options).to_frame().query("time < 300").time.tolist()
        )

    assert earlier() == [30, 130, 230]
    assert earlier(pm_rhythm={"A": 150, "B": 200}) == [30, 180, 200]
    assert earlier(pm_rhythm="none") == []
    events = vl.read_events(log, start=300)
    assert events.pm_rhythm.tolist() == [100, np.inf] and events.starts.tolist() == [300, 300]
    assert "3 PMs (and 3 assumed" in reopened(events).headline()
    assert events.new_at_start().headline().endswith("3 PMs")

    unknown = vl.read_events(log, start=300, origin="unknown")
    assert unknown.to_frame().time.tolist() == [30, 100, 130, 230, 200]
    assert unknown.select("A").pm_rhythm.tolist() == [100] and unknown.select("A").origin_unknown
    assert unknown.has_unrecorded_time and not unknown.new_at_start().has_unrecorded_time
    stored = replace(vl.fit(vl.Model(pm="ABAO"), unknown.new_at_start()), events=unknown)
    assert b'"origin_unknown":true,"pm_rhythm":[100.0,null]' in saving.dumps(stored)


def test_the_app_can_fit_a_log_of_unknown_origin_with_no_pm():
    events = vl.read_events([3, 5, 9, 12, 16, 18], origin="unknown", end=20)
    assert np.isfinite(first_state(events).best.loglik)


def test_details_stay_with_their_events():
    events = vl.read_events(ORDERS, **YEAR)
    assert events.summary()[["failures", "cost", "downtime"]].values.tolist() == [
        [2, 440, 2],
        [1, 50, 1],
        [0, 0, 0],
        [1, 70, 0.1],
    ]
    assert reopened(events).to_frame().equals(events.to_frame())
    assert reopened(events).classes("Class").tolist() == ["big", "small", "small", "big"]
    assert events.select(["D", "B"]).summary().cost.tolist() == [50, 70]
    big = events.select(where={"Class": "big"})
    assert big.systems == ("A", "D") and big.classes("Class").tolist() == ["big", "big"]
    assert events.select(mode="bearing").summary().cost.tolist() == [340, 0, 0, 0]
    assert replace(events, rows=events.rows.take(slice(1, None))).detail("cost") is None
    with pytest.raises(vl.DataError, match=r"no mode 'gear'\. Choose from: seal, bearing"):
        events.select(mode="gear")


def test_narrowing_to_a_mode_keeps_the_length_of_the_record():
    events = vl.read_events("time,mode\n5,seal\n9,gear\n").select(mode="seal")
    assert events.to_frame()[["time", "type"]].values.tolist() == [[5, "CM"], [9, "END"]]


def test_filters_leave_out_systems_or_events():
    register = "Asset,Maker\nA,y\nB,x\nC,y\nD,y\nE,y\n"
    assert vl.read_events(ORDERS, keep={"Plant": "North"}, **YEAR).systems == tuple("ABC")
    seals = vl.read_events(ORDERS, drop={"Failure mode": ["seal"]}, **YEAR)
    assert seals.summary().failures.tolist() == [1, 0, 0, 0]
    both = vl.read_events(
        ORDERS, register=register, keep={"Plant": ["North"], "Maker": ["y"]}, **YEAR
    )
    assert both.systems == ("A", "C", "E")
    with pytest.raises(vl.DataError, match="not in the register: D"):
        vl.read_events(ORDERS, register=register.replace("D", "d"), **YEAR)
    with pytest.raises(vl.DataError, match="no column 'Site'"):
        vl.read_events(ORDERS, keep={"Site": ["North"]}, **YEAR)
    ended = "system,time,type,mode\nA,1,CM,x\nA,2,CM,y\nA,9,END,\n"
    assert vl.read_events(ended, keep={"mode": ["x"]}).to_frame().time.tolist() == [1, 9]


def test_failures_and_pms_in_files_of_their_own_formats():
    files = {"CM": "Pump,Date\nA,2020-03-01\n", "PM": "Matériel;Date;Type\nA;15/02/2020;vidange\n"}
    rows = vl.read_events(files, origin="2020-01-01").to_frame()
    assert rows.time.tolist() == [45, 60] and rows.kind[0] == "vidange"
    with pytest.raises(vl.DataError, match=r"before its system was new in row 2 \(PM\)"):
        vl.read_events(files, origin="2020-02-20")


def test_windows():
    log = (
        ""
        "system,time,type\nA,2,START\nA,3,CM\nA,4,END\nA,5,PM\nA,6,START\nA,8,CM\nA,9,END\nB,7,END\n"
    )
    events = vl.read_events(log)
    ages = np.array([2, 3, 4, 5, 6, 7, 9.0])
    assert events.is_recorded(0, ages).tolist() == [0, 1, 1, 0, 0, 1, 1]
    assert events.is_recorded(1, ages).all() and events.starts.tolist() == [2, 0]
    for same in (reopened(events), vl.read_events(events.to_frame()), events.select("A", "B")):
        assert same.to_frame().equals(events.to_frame())
    assert np.transpose(events.new_at_start().windows()).tolist() == [
        [0, 0, 2],
        [0, 4, 7],
        [1, 0, 7],
    ]
    spans = "id,start,stop,event\nA,2,3,CM\nA,3,4,END\nA,6,8,CM\nA,8,9,END\nB,0,7,END\n"
    assert np.array_equal(vl.read_events(spans).windows(), events.windows())
    with pytest.raises(vl.DataError, match="between two windows of observation in row 5"):
        vl.read_events(log.replace("PM", "CM"))


def test_counts_per_interval():
    events = vl.read_events("start,stop,count\n10,20,2\n20,50,0\n50,56,3\n56,60,0\n")
    assert events.to_frame().time.tolist() == [10, 12.5, 17.5, 51, 53, 55, 60]
    assert events.failure_intervals.tolist() == [[10, 20]] * 2 + [[50, 56]] * 3
    assert np.array_equal(reopened(events).failure_intervals, events.failure_intervals)
    assert np.array_equal(
        events.select("1").new_at_start().failure_intervals, events.failure_intervals - 10
    )
    totals = vl.read_events("time,count\n62,2\n100,1\n", grouped=True)
    assert totals.failure_intervals.tolist() == [[0, 62], [0, 62], [62, 100]] and totals.ends == 100

    monthly = vl.read_events(
        "Month,Failures\nJan 2021,1\nFeb 2021,2\nMar 2021,0\n", origin="2021-01-11"
    )
    assert monthly.failure_intervals.tolist() == [[0, 21], [21, 49], [21, 49]]
    assert (monthly.ends, reopened(monthly).resolution) == (80, 365.25 / 12)
    assert vl.read_events([1, 2]).failure_intervals is vl.read_events([1, 2]).resolution is None


def test_a_long_file_reads_as_a_short_one_does():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "system": rng.choice(["007", "7", "a,b"], 9000),
            "time": rng.random(9000).round(8),
            "type": "CM",
        }
    )
    lines = frame.to_csv(index=False).splitlines()
    assert vl.read_events("\n".join(lines)).to_frame().equals(vl.read_events(frame).to_frame())
    for line, cause in (
        ("7,soon,CM", "not a number"),
        ("7,1,CM,2", "more cells"),
        ('"7,1,CM', "quote"),
    ):
        with pytest.raises(vl.DataError, match=f"{cause}.*row 8001"):
            vl.read_events("\n".join([*lines[:7999], "", line, *lines[8000:]]))
