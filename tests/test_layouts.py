"""Other tools' layouts. The files in layouts/ are made up, and their β and η come from a separate
power-law likelihood."""

# ruff: noqa: C408

import argparse
import ast
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from support import ROOT, public_file

import vamlab as vl
from vamlab import reader_flags
from vamlab.data.reading.reader import with_pm_file

FOLDER = ROOT / "tests" / "layouts"
ONE_FAILS = {"types": {1: "CM", 0: "END"}}


def pasted(error):
    """The options of each suggestion, as Python reads them from the text of the message."""
    calls = re.findall(r"(?:Give |; or )(\w+=.*?) if ", error.message.remedy)
    keywords = [ast.parse(f"f({it})").body[0].value.keywords for it in calls]
    return [{it.arg: ast.literal_eval(it.value) for it in each} for each in keywords]


def answered(source, **options):
    """Read a log, pasting in the first suggestion of each refusal."""
    for _ in range(4):
        try:
            return vl.read_events(source, **options)
        except vl.DataError as error:
            options |= pasted(error)[0]
    raise AssertionError(f"Still refused under {options}")


def observed(events):
    _, first, last = events.windows()
    found = {"systems": len(events.systems), "failures": events.n_failures, "pms": events.n_pms}
    found |= {"ends": events.ends.tolist(), "exposure": (last - first).sum()}
    return found | {it: events.detail(it) for it in ("downtime", "cost")}


def check(events, right):
    if "beta" in right:
        params = vl.fit(vl.Model(), events).params
        assert [params.beta, params.alpha ** (-1 / params.beta)] == pytest.approx(
            [right["beta"], right["eta"]], rel=1e-4
        )
    for name in right.keys() - {"beta", "eta"}:
        assert observed(events)[name] == pytest.approx(right[name], nan_ok=True), name


Y2020, Y2021 = {"origin": "2020-01-01"}, {"origin": "2021-01-01"}
CASES = {
    "counts.csv": ({}, dict(failures=10, beta=3.0879, eta=420.119)),
    "weighted_survivors.csv": ({}, dict(systems=503, failures=3, beta=1.8559, eta=1311.58)),
    "minus_one_is_end.csv": ({}, dict(failures=6, pms=0, beta=2.0747, eta=489.468)),
    "start_stop.csv": (ONE_FAILS, dict(exposure=800, failures=5, beta=1.1487, eta=199.716)),
    "start_stop_split.csv": (ONE_FAILS, dict(failures=2, ends=[400, 400], exposure=800)),
    "age_beside_dates.csv": (Y2021, dict(ends=[201, 243], beta=0.6936, eta=59.159)),
    "date_and_clock.csv": (Y2021, dict(ends=[201 + 2.25 / 24, 243 + 11 / 24])),
    "serial_dates.csv": (Y2021, dict(ends=[201, 243])),
    "component_beside_machine.csv": (
        {"origin": "2019-01-01", "end": "2021-01-01"},
        dict(systems=4, failures=7, beta=1.0291, eta=424.366),
    ),
    "spaces.txt": ({}, dict(systems=3, failures=7, beta=1.6853, eta=301.798)),
    "failure_then_repair.csv": ({"origin": "2020-10-01"}, dict(failures=3, downtime=[5, 23, 4])),
    "row_per_system.csv": ({}, dict(failures=9, beta=1.7947, eta=249.186)),
    "end_in_a_column.csv": ({}, dict(systems=5, failures=4, beta=1.3210, eta=793.803)),
    "zero_cost_is_end.csv": ({}, dict(failures=21, ends=[1510, 1520, 1530])),
    "failures_only.csv": (
        {**Y2021, "end": "2022-01-01", "register": FOLDER / "failures_only_register.csv"},
        dict(systems=4, beta=1.0476, eta=365.0),
    ),
    "cancelled_orders.csv": (Y2020, dict(failures=3, pms=1)),
    "zero_is_failure.csv": ({}, dict(failures=3, pms=0, ends=[100, 110])),
    "status_beside_worktype.csv": (Y2020, dict(failures=3, pms=2)),
    "life_table.csv": (ONE_FAILS, dict(systems=6, failures=3, beta=1.9181, eta=1916.55)),
    "windows.csv": ({}, dict(exposure=2200, failures=4, beta=2.0198, eta=998.472)),
}


@pytest.mark.parametrize("name", CASES)
def test_each_layout_gives_its_values(name):
    check(answered(FOLDER / name, **CASES[name][0]), CASES[name][1])


def test_public_layouts():
    def read(name):
        return vl.read_events(public_file(f"{name}.csv"))

    check(read("cylinders"), dict(systems=120, failures=206, beta=4.0591, eta=1419.233))
    check(windows := read("vehicle_windows"), dict(failures=27, beta=2.4945, eta=5263.816))
    assert len(windows.windows()[0]) == 57
    check(movers := read("earth_movers"), dict(systems=23, failures=550))
    assert movers.summary().cost.sum() == pytest.approx(1958.7)


def test_a_covariate_changes_at_each_start():
    steps = vl.read_events(FOLDER / "start_stop_split.csv", **ONE_FAILS).covariate_frame()
    assert steps.values.tolist() == [
        ["1", 0, 1],
        ["1", 100, 2],
        ["1", 250, 2],
        ["2", 0, 1],
        ["2", 300, 3],
    ]


def test_states_from_one_are_explained():
    with pytest.raises(vl.DataError, match="numbered from 0"):
        vl.degradation.read_inspections(FOLDER / "states_from_one.csv")


# Each is (text, the code of its question).
QUESTIONS = [
    ("system,time,type\nA,1,1\nA,2,0\nB,3,1\nB,4,0\n", "which_codes"),
    ("id,t,event\n1,5,1\n1,9,-1\n2,7,-1\n", "which_codes"),
    ("hours,state\n5,F\n7,S\n9,F\n12,S\n", "which_system_column"),
    ("system,time,type\nA,1,Failure\nA,2,Repair\nA,5,Failure\n", "which_codes"),
    ("system,time,type\nA,1,CM\nA,2,REV\n", "unknown_types"),
    ("asset,date,hours\nA,2020-01-05,3\nA,2020-02-05,2\n", "which_time_column"),
    ("asset,age,x1\nA,3,10\nA,3,20\nB,5,15\n", "which_time_column"),
    ("asset,machine,time\nA,M1,3\nA,M2,4\nB,M1,5\nB,M2,6\n", "which_system_column"),
    ("site,unit,time\nN,1,3\nS,1,4\nN,2,5\nS,2,6\nN,1,8\n", "which_system_column"),
    ("loco,time,type\nA,1,CM\nB,2,CM\nA,3,CM\n", "which_system_column"),
    ("system,time,flag\nA,1,a\nA,2,b\nA,3,a\n", "which_type_column"),
    ("system,time,cost\nA,1,5\nA,2,0\nB,3,4\nB,4,6\n", "which_type_column"),
    ("system,time,type,qty\nA,1,CM,1\nA,2,CM,3\nA,4,CM,1\n", "which_count_column"),
    ("system,time,type,k\nA,1,CM,1\nA,2,CM,3\nA,4,END,0\n", "which_count_column"),
    (
        "system,time,type,followed\nA,10,CM,25\nA,20,CM,25\nB,30,CM,40\nC,9,CM,12\n",
        "which_end_column",
    ),
    (
        "system,time,type,hours when bought\nA,10,CM,8\nA,20,END,8\nB,30,END,20\n",
        "which_start_column",
    ),
    ("system,start,stop\nA,10,12\nA,20,23\nA,40,41\n", "which_spans"),
    ("time,count\n10,2\n20,0\n30,4\n40,1\n", "which_counts"),
    (
        "asset,time,type,status\nA,1,CM,DONE\nA,2,CM,OPEN\nA,3,CM,CAN\nA,4,CM,DONE\n",
        "which_statuses",
    ),
    ("asset,time,type,note\nA,1,CM,seal\nA,2,CM,Cancelled\nA,3,CM,\n", "which_statuses"),
    ("t1,t2,t3\n1,5,9\n2,6,10\n", "which_layout"),
    ("7907,7908,7909\n194,413,90\n215,514,\n", "which_layout"),
    ("ID,Loco,Date\n1,A,2021-01-04\n2,A,2021-02-04\n3,B,2021-03-04\n", "which_system_column"),
    ("unit,miles,event,cases\nA,1,Repair,1\nA,3,End,1\nB,4,End,25\n", "which_count_column"),
    ("system,time,type,status\nA,1,CM,70\nA,2,CM,99\nB,3,CM,70\n", "which_statuses"),
    ("system,time,type,censored\nA,5,CM,0\nA,9,CM,1\n", "which_type_column"),
    ("system,time,type\nA,5,Failure\nA,9,Replacement\n", "unknown_types"),
    ("a,b\n10,50\n5,40\n", "no_time_column"),
    ("Unit,F1,F2,F3\nA,50,20,70\nB,10,40,\n", "which_times"),
    ("Time between failures\n1\n2\n", "which_times"),
    ("date,type\n01/02/2020,NEW\n03/04/2020,CM\n", "which_date_order"),
    ("date,type\n2020-01-05,CM\n2020-03-05,CM\n", "which_origin"),
    ("time;type\n1,184;CM\n2,644;CM\n", "which_decimal"),
    ("1 120\n1 340\n2 210\n", "which_separator"),
    ("1,5\n1,7\n2,5\n", "which_separator"),
    ("time,type\n5,CM\n9,CM\n7,END\n", "after_end"),
    ("time,type\n1,CM\nsoon,CM\n", "unreadable_rows"),
    ([[1, 2], []], "which_end"),
    ({"CM": "unit,time\nA,5\nA,9\n", "PM": "unit,hours,days\nA,1,2\nA,7,8\n"}, "which_time_column"),
]


@pytest.mark.parametrize(("source", "code"), QUESTIONS, ids=lambda it: str(it)[:30])
def test_every_suggestion_works_when_pasted_and_loses_no_row(source, code):
    with pytest.raises(vl.DataError) as refusal:
        vl.read_events(source)
    error = refusal.value
    assert error.code == code and "=" not in error.message.fact
    assert pasted(error) == list(error.fields["choices"].values()) != []
    reader_flags.add_to(parser := argparse.ArgumentParser())
    for options in pasted(error):
        events = answered(source, **options)
        typed = map(reader_flags.shielded, shlex.split(reader_flags.written(options)))
        same, flags = with_pm_file(source, reader_flags.options_of(parser.parse_args(list(typed))))
        assert answered(same, **flags).to_frame().equals(events.to_frame())
        if isinstance(source, str):
            rows = len(source.splitlines()) - source[0].isalpha()
            skipped = sum(map(len, events.report.skipped.values()))
            repairs = (
                np.count_nonzero(events.detail("downtime") > 0)
                if "Repair" in source and events.details
                else 0
            )
            assert len(events) + skipped + repairs >= rows


def random_fleet(rng):
    """For each system: its failures, then its end, in whole days. Some never fail."""
    ends = rng.integers(400, 900, rng.integers(4, 8))
    counts = [3, 2, 0, *rng.integers(0, 6, len(ends) - 3)]
    failures = [
        np.sort(rng.choice(np.arange(20, end - 5, 2), n, replace=False))
        for end, n in zip(ends, counts)
    ]
    return {
        f"U{index + 1}": ([*map(int, it)], int(end))
        for index, (it, end) in enumerate(zip(failures, ends))
    }


def writers(fleet, rng):
    """The fleet in each layout: the source, and the options that the file cannot supply."""
    pick, zero = lambda *it: it[rng.integers(len(it))], pd.Timestamp("2020-01-01")
    system, time = pick("system", "Asset ID", "Machine", "unit"), pick("time", "Days", "Age (days)")
    long = pd.DataFrame(
        [(name, t, t != end) for name, (times, end) in fleet.items() for t in (*times, end)],
        columns=[system, time, "failed"],
    )
    failed, ends = long.pop("failed"), {name: end for name, (_, end) in fleet.items()}
    typed = long.assign(
        event=np.where(failed, pick("CM", "Failure", "panne"), pick("End", "censored"))
    )
    dates = zero + pd.to_timedelta(long[time], "D")
    dated, origin = typed.drop(columns=time), {"origin": "2020-01-01"}
    before = long.groupby(system)[time].shift(fill_value=0)
    wide = pd.DataFrame(
        [pd.Series(it, dtype=object) for it, _ in fleet.values()], dtype=object
    ).rename(columns=lambda it: f"Failure {it + 1}")
    start, stop = pick(
        ("start", "stop"),
        ("tstart", "tstop"),
        ("Entry age", "Exit age"),
        ("From", "To"),
        ("time1", "time2"),
    )
    ended = long.assign(
        **{pick("End time", "Censoring age", "Observed until"): long[system].map(ends)}
    )
    ended = ended.astype(object).assign(**{time: long[time].astype(object).where(failed)})[
        failed | (before == 0)
    ]
    register = pd.DataFrame(
        {
            "Tag": list(ends),
            "Installed": zero,
            "Retired": zero + pd.to_timedelta(list(ends.values()), "D"),
        }
    )
    repairs = dated[failed].assign(event="Repair", date=dates + pd.Timedelta(hours=5))
    cancelled = typed[failed].assign(Status=pick("CAN", "Cancelled", "CRTD DLFL"))

    def text(frame, shuffle=True):
        frame = (
            frame.sample(frac=1, random_state=rng)[rng.permutation(frame.columns)]
            if shuffle
            else frame
        )
        return frame.to_csv(index=False, sep=pick(",", ";", "\t"))

    return {
        "events": (text(typed), {}),
        "counts": (text(typed.assign(**{pick("count", "Freq", "N"): failed.astype(int)})), {}),
        "gaps": (text(typed.assign(**{time: long[time] - before}), False), {"gaps": True}),
        "SAS": (text(long.assign(event=np.where(failed, 1, -1))), {}),
        "JMP": (
            text(long.assign(Cost=np.where(failed, rng.uniform(5, 90, len(long)).round(2), 0))),
            {},
        ),
        "censoring flag": (text(long.assign(censored=(~failed).astype(int))), {}),
        "start and stop": (
            text(
                long.rename(columns={time: stop}).assign(
                    **{start: before}, status=failed.astype(int)
                )
            ),
            ONE_FAILS,
        ),
        "end column": (text(ended), {}),
        "row per system": (
            text(
                pd.concat([pd.DataFrame({system: list(ends), "End": ends.values()}), wide], axis=1),
                False,
            ),
            {},
        ),
        "column per system": (text(wide.T.set_axis(list(ends), axis=1), False), {"end": ends}),
        "lists": ({name: it for name, (it, _) in fleet.items()}, {"end": ends}),
        "date and clock": (
            text(
                dated.assign(
                    Date=dates.dt.strftime("%d %b %Y"), Time=pick("00:00", "0000", "12:00 AM")
                )
            ),
            origin,
        ),
        "Excel days": (text(dated.assign(Date=long[time] + 43831)), origin),
        "three date columns": (
            text(dated.assign(Year=dates.dt.year, Month=dates.dt.month, Day=dates.dt.day)),
            origin,
        ),
        "pairs": (
            text(pd.concat([dated.assign(date=dates).replace({"CM": "Failure"}), repairs])),
            origin,
        ),
        "register": (text(dated.assign(date=dates)[failed]), {"register": text(register)}),
        "cancelled": (text(pd.concat([typed.assign(Status="COMP"), cancelled])), {}),
        "two files": ({"CM": text(long[failed]), "END": text(long[~failed])}, {}),
    }


@pytest.mark.parametrize("seed", range(8))
def test_random_logs_read_back_from_every_layout(seed):
    fleet = random_fleet(rng := np.random.default_rng(seed))
    right = [
        [name, t, "END" if t == end else "CM"]
        for name, (it, end) in fleet.items()
        for t in (*it, end)
    ]
    for layout, (source, options) in writers(fleet, rng).items():
        events = answered(source, **options)
        rows = events.to_frame().query("type != 'NEW'")[["system", "time", "type"]]
        assert (rows.values.tolist(), events.covariates) == (right, ()), (layout, source)
