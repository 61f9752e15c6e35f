import csv
import datetime as dt
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from support import PUBLIC, U2_LOGLIK, U2_MODEL, public_file

import vamlab as vl
from vamlab.data.reading import limits

U2 = [(int(time), kind) for _, time, kind, _ in vl.datasets.load("edf_u2").to_frame().values]
FRENCH = {"CM": "MC", "PM": "MP", "START": "c", "END": "T"}
NEW = dt.date(1980, 3, 1)


def lines(header, row):
    return "\n".join([*filter(None, [header]), *(row(*event) for event in U2)]) + "\n"


def dated(style, header="system,date,type"):
    text = lines(header, lambda t, k: f'U2,"{NEW + dt.timedelta(t):{style}}",{k}')
    return text + f'U2,"{NEW:{style}}",NEW\n'


def workbook(engine, sheets=("log",), dates=False):
    frame = pd.DataFrame([(0, "NEW"), *U2], columns=["Temps", "Événement"]).assign(Matériel="U2")
    if dates:
        frame["Temps"] = pd.Timestamp(NEW) + pd.to_timedelta(frame["Temps"], unit="D")
    file = io.BytesIO()
    if engine == "xlwt":
        book = xlwt.Workbook()
        sheet = book.add_sheet("log")
        for (row, column), value in np.ndenumerate(np.vstack([frame.columns, frame.values])):
            sheet.write(row + 2, column + 1, value)
        book.save(file)
    else:
        with pd.ExcelWriter(file, engine=engine) as writer:
            for name in sheets:
                frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return file.getvalue()


GAPS = np.diff([0] + [time for time, _ in U2])
FORMS = {
    "tsv": (lines("Unit\tAge (h)\tEvent", lambda t, k: f"U2\t{t}\t{k.lower()}"), {}),
    "spaces": (lines("system  time type", lambda t, k: f" U2   {t} {k}"), {}),
    "no header": (lines("", lambda t, k: f"U2,{t},{k}"), {}),
    "french": (
        lines(
            "Relevé 2020;;\n\nMatériel;Temps;Type;",
            lambda t, k: f"U2;{t:_.1f};{FRENCH[k]};\n;;;".replace("_", " ").replace(".", ","),
        ).encode("cp1252"),
        {},
    ),
    "german": (lines("system;time;type", lambda t, k: f"U2;{t:_},00;{k}".replace("_", ".")), {}),
    "thousands": (lines("system,hours,type", lambda t, k: f'U2,"{t:,}",{k}'), {}),
    "utf-16": (lines("system\ttime\ttype", lambda t, k: f"U2\t{t}\t{k}\r").encode("utf-16"), {}),
    "old mac": (
        lines("Matériel,Temps,Type", lambda t, k: f"U2,{t},{k}")
        .replace("\n", "\r")
        .encode("mac_roman"),
        {},
    ),
    "words": (
        lines(
            "Asset ID,Operating hours,Event type",
            lambda t, k: (
                f"U2,{t},{ {'CM': ' Panne', 'PM': 'Préventive', 'END': 'censored'}.get(k, k) }"
            ),
        ),
        {},
    ),
    "report": (lines("U2", lambda t, k: f"{FRENCH[k]} : {t}"), {}),
    "vam": (
        lines('"System" "Time" "Type"', lambda t, k: f"1 {t} { {'CM': -1, 'PM': 1}.get(k, 0) }"),
        {},
    ),
    "gaps": (pd.DataFrame({"gap": GAPS, "type": [kind for _, kind in U2]}), {"gaps": True}),
    "iso dates": (dated("%Y-%m-%d"), {}),
    "day first": (dated("%d/%m/%Y"), {}),
    "month first": (dated("%m/%d/%y %I:%M %p"), {}),
    "named months": (dated("%B %d, %Y"), {}),
    "origin and end": (
        dated("%d.%m.%Y").rsplit("\n", 3)[0],
        {"origin": NEW, "end": NEW + dt.timedelta(13879)},
    ),
    "codes": (
        lines("a,b,c", lambda t, k: f"U2,{t},{k[::-1]}x"),
        {
            "columns": {"system": "a", "time": "b", "type": "c"},
            "types": {f"{k[::-1]}x": k for k in FRENCH},
        },
    ),
    "repeats": (lines("time,type", lambda t, k: f"{t},{k}\n{t},{k}"), {"merge_repeats": True}),
    "xlsx": (workbook("openpyxl"), {}),
    "xlsx dates": (workbook("openpyxl", ["a", "b"], dates=True), {"sheet": "b"}),
    "xls": (workbook("xlwt"), {}),
    "ods": (workbook("odf"), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_u2_in_every_form(form):
    source, options = FORMS[form]
    events = vl.read_events(io.BytesIO(source) if isinstance(source, bytes) else source, **options)
    params = {"alpha": 1.954694e-09, "beta": 2.800488, "p_pm": 0.8272442}
    assert vl.loglik(U2_MODEL, events, params) == pytest.approx(U2_LOGLIK, abs=1e-5)


def test_the_reports_table_with_units_side_by_side():
    columns = [
        [
            f"{FRENCH[kind]} : {time:g}"
            for time, kind in vl.datasets.load(name).to_frame()[["time", "type"]].values
        ]
        for name in ("edf_u1", "edf_u2")
    ]
    text = "U1 U2\n" + "\n".join(f"{a} {b}" for a, b in zip(columns[0], columns[1] + [""] * 20))
    assert vl.read_events(text).to_frame().equals(vl.datasets.load("edf").to_frame())


@pytest.mark.parametrize(
    "source",
    [
        "3\n1.5\n1200\n",
        "Failure times\n3\n1,5\n1 200\n",
        [3, 1.5, 1200],
        "3, 1.5, 1200\n",
        "3 1.5 1200\n",
    ],
)
def test_a_bare_list_of_failure_times(source):
    assert vl.read_events(source).to_frame()[["time", "type"]].values.tolist() == [
        [1.5, "CM"],
        [3, "CM"],
        [1200, "CM"],
    ]


NAMES = st.text("abcéè<>=+ ;,'\"07", min_size=1, max_size=6).map(
    lambda it: "n" + " ".join(it.split())
)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    rows=st.lists(
        st.tuples(NAMES, st.integers(1, 10**8), st.sampled_from(["CM", "PM"])),
        min_size=1,
        max_size=12,
    ),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (",", ""), (",", " "), (".", ","), (",", "."), (".", "'")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    order=st.permutations(range(3)),
    title=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_random_dialects_read_back(
    rows, separator, marks, encoding, newline, order, title, quoting
):
    file = io.StringIO()
    writer = csv.writer(file, delimiter=separator, lineterminator=newline, quoting=quoting)
    writer.writerows(
        [["Maintenance log"], []] * title + [[("MACHINE", " Temps ", "Event")[it] for it in order]]
    )
    for name, hundredths, kind in rows:
        cells = (
            name,
            f"{hundredths / 100:_.2f}".translate({46: marks[0], 95: marks[1]}),
            FRENCH[kind],
        )
        writer.writerow([cells[index] for index in order])
    found = vl.read_events(file.getvalue().encode(encoding)).to_frame()
    assert sorted(zip(found.system, found.time, found.type)) == sorted(
        (n, t / 100, k) for n, t, k in rows
    )


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("time,type\n1,0\n2,1\n", "only 0 and 1.*types="),
        ("time,type\n1,CM\n2,oops\n", r"'oops' \(row 3\).*types="),
        ("date,type\n01/02/2020,NEW\n03/04/2020,CM\n", "both.*dayfirst="),
        ("date,type\n13/02/2020,NEW\n03/14/2020,CM\n", "mixes"),
        ("date,type\n2020-01-05,CM\n", "origin="),
        ("date,type\n2020-01-05,NEW\n2020-02-30,CM\n", "not a date.*row 3"),
        ("date,type\n2020-01-05,NEW\n3020-05-01,CM\n", "not a date.*row 3"),
        ("date,type\n2020-01-05,NEW\n9999-12-31,END\n", "not a date.*row 3"),
        ("date,type\n2020-01-05,NEW\n2019-02-03,CM\n", "before.*row 3"),
        ("time;type\n1,184;CM\n2,644;CM\n", "decimal="),
        ("1,5\n2,5\n", "one number or two columns"),
        ("My log\n\ntime,type\n1,CM\n\n-2,CM\n", "negative in row 6"),
        ("time,type\n1,CM\n,CM\ninf,CM\n", "missing.*rows 3, 4"),
        ("time,type\n9,CM\n5,END\n", "after its system's END in row 2"),
        ("time,type\n1,CM\n5,START\n", "before its system's START in row 2"),
        ("time,type\n1,END\n5,END\n", "more than one END in rows 2, 3"),
        ("system,time,type\nA,1,CM\n,2,CM\n", "system is missing in row 3"),
        ("system,type,time\nA,CM,1\nA,CM,2,5\n", "more cells than headers in row 3"),
        ('system,time,type\nA,1,CM\n"A,2,CM\nA,3,CM\n', "quote opened in row 3"),
        ("date,hours,type\n2020-01-05,3,CM\n", "Several columns.*columns="),
        ("loco,time,type\nA,1,CM\nB,2,CM\nA,3,CM\n", "'loco' may be it"),
        ("system,time,flag\nA,1,1\nA,2,0\n", "'flag' may be it"),
        ("Time between failures\n1\n2\n", "gaps="),
        ("colour,shape\nred,round\n", "No column gives the time"),
        ("system,time,type\n", "no rows"),
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not text"),
        (workbook("openpyxl")[:900], "cannot be opened"),
        (workbook("openpyxl", ["a", "b"]), "sheet='a' if.*sheet='b' if"),
        ("nowhere.csv", "Cannot open nowhere.csv"),
        (3.5, "give a path"),
    ],
    ids=lambda it: it if isinstance(it, str) else "bytes",
)
def test_what_is_ambiguous_or_wrong_is_refused(source, message):
    with pytest.raises(vl.DataError, match=message):
        vl.read_events(source)


def test_the_report_and_spare_columns():
    text = "Title\nsystem,time,type,site,load,note\nA,1,CM,x,1,5\nA,2,CM,x,,6\n"
    text += "B,?,CM,y,2,7\nB,4,CM,y,2,7\n"
    events = vl.read_events(text, skip_unreadable=True)
    assert events.covariate_frame().values.tolist() == [["A", 0, 0, 1], ["B", 0, 1, 2]]
    assert events.covariates == ("site_y", "load")
    assert list(events.report.skipped.values()) == [(1,), (5,)]
    assert events.report.ignored == {"note": "it varies within a system"}


def test_dates_keep_their_calendar_and_date_covariates():
    steps = "system,date,load\nU2,1970-01-01,1\nU2,1980-03-15,2\n"
    events = vl.read_events(dated("%d %b %Y"), unit="weeks", covariates=steps)
    assert events.to_frame().iloc[1][["time", "date"]].tolist() == [
        558 / 7,
        pd.Timestamp("1981-09-10"),
    ]
    assert events.covariate_frame().time.tolist() == [0, 2]
    assert events.new_at_start().to_frame().date.iloc[-1] == events.to_frame().date.iloc[-1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("system,x\nA,1\n", "no row: B"),
        ("system,x\nA,1\nB,\n", "'x' has no value in row 3"),
        ("system,x\nA,1\nA,2\nB,1\n", "two sets of values.*rows 2, 3"),
        ("system,time,x\nA,0,1\nB,1,1\n", "after its commissioning in row 3"),
        ("system,time,x\nA,0,1\nB,0,1\nB,1,high\n", "not a number in row 4"),
    ],
)
def test_bad_covariate_tables(table, message):
    with pytest.raises(vl.DataError, match=message):
        vl.read_events("system,time\nA,1\nB,2\n", covariates=table)


def test_limits(monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(sparse := io.BytesIO())
    with pytest.raises(vl.DataError, match="limit"):
        vl.read_events(sparse.getvalue())

    with zipfile.ZipFile(repeated := io.BytesIO(), "w") as archive:
        cell = '<table:table-cell office:value-type="float" table:number-columns-repeated="999"/>'
        archive.writestr(
            "content.xml",
            f'<table:table><table:table-row table:number-rows-repeated="999999">{cell}',
        )
    with pytest.raises(vl.DataError, match="limit"):
        vl.read_events(repeated.getvalue())

    for name, source in (
        ("MOST_UNPACKED_BYTES", workbook("openpyxl")),
        ("MOST_ROWS", "1\n" * 400),
        ("MOST_BYTES", b"1\n" * 400),
    ):
        monkeypatch.setattr(limits, name, 100)
        with pytest.raises(vl.DataError, match="limit"):
            vl.read_events(source)


def test_every_public_file_loads():
    excavators = public_file("excavator_work_orders.csv")
    for path in set(PUBLIC.iterdir()) - {excavators, PUBLIC / "cylinders.csv"}:
        assert len(vl.read_events(path)) == len(pd.read_csv(path))
    layouts = [vl.read_events(PUBLIC / f"offroad_engines{it}.csv") for it in ("", "_vam_layout")]
    assert layouts[0].to_frame().equals(layouts[1].to_frame())

    types = {"PM01": "CM", "PM02": "PM"} | dict.fromkeys(["PM04", "PM05", "PM06", "PM13"], "ignore")
    with pytest.raises(vl.DataError, match="row 3454"):
        vl.read_events(excavators, types=types, origin="first")
    events = vl.read_events(excavators, types=types, origin="2001-01-01", skip_unreadable=True)
    assert (events.systems, events.n_failures, events.n_pms) == (tuple("ABCDE"), 5216, 153)
    assert (3454,) in events.report.skipped.values()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Asset,Failed on,Repair time\nA,2020-02-01,4\nA,2020-03-01,2\n", "dates in 'Failed on'"),
        ("system,time,failed\n1,100,1\n2,150,0\n3,280,1\n", "only 0 and 1"),
        ("system,time,type\nA,100,PM\nA,150,C\n", "Unknown type of event: 'C'"),
        ("Machine,Hours since last failure\nA,100\nA,150\n", "may hold gaps"),
        ("Machine,Temps de bon fonctionnement\nA,100\nA,150\n", "may hold gaps"),
        ("Machine,Hours\nA,100\nA,300\nTotal,400\n", "total in place of a system in row 4"),
        ("Machine,Hours\nA,100\nPrinted on Monday\n", "missing.*row 3"),
        ("", "empty"),
    ],
)
def test_columns_that_may_mean_something_else_are_refused(text, cause):
    with pytest.raises(vl.DataError, match=cause):
        vl.read_events(text)


def test_doubts_that_do_not_stop_the_reading_are_reported():
    assert "gaps=True" in str(vl.read_events([100, 50, 120]).report)
    assert "gaps=True" not in str(vl.read_events([120, 100, 50]).report)
    assert "start of the record" in str(vl.read_events("time,type\n5,C\n9,CM\n").report)
    totalled = vl.read_events("Machine,Hours\nA,100\nA,300\nTotal,400\n", skip_unreadable=True)
    assert totalled.to_frame().time.tolist() == [100, 300]


def test_packed_dates_are_dates():
    events = vl.read_events("Date,Type\n20200101,NEW\n20200301,CM\n")
    assert events.to_frame().query("type == 'CM'").time.tolist() == [60]


def test_durations_are_counted_in_a_stated_unit(tmp_path):
    frame = pd.DataFrame({"system": "A", "time": pd.to_timedelta([6, 36, 90.5], "h")})
    book = openpyxl.Workbook()
    for row in [frame.columns, *frame.to_numpy()]:
        book.active.append(list(row))
    book.save(tmp_path / "log.xlsx")
    for source in (frame, tmp_path / "log.xlsx"):
        events = vl.read_events(source)
        assert events.to_frame().time.tolist() == pytest.approx([6, 36, 90.5])
        assert events.unit == "hours" and "counted in hours" in str(events.report)
    assert vl.read_events(frame, unit="days").to_frame().time[1] == 1.5
    with pytest.raises(vl.DataError, match="row 1"):
        vl.read_events(pd.DataFrame({"time": [frame.time[0], 7]}))


def test_a_record_with_no_end_is_pointed_out():
    log = "system,time,type\nA,1,CM\nA,4,END\nB,2,CM\n"
    assert "record of 1 system stops at the last event" in str(vl.read_events(log).report)
    assert not vl.read_events(log, end=5).report.remarks


@pytest.mark.parametrize(
    "times",
    [
        pd.to_datetime(["2020-01-01"]),
        pd.to_datetime(["2020-01-01"]).tz_localize("UTC"),
        np.array(["2020-01-01"], "datetime64[ns]"),
        [np.timedelta64(5, "ns")],
    ],
)
def test_dates_are_not_taken_for_ages(times):
    fit = vl.fit(vl.Model(), vl.read_events([1, 3, 4]))
    with pytest.raises(vl.ModelError, match="not dates"):
        vl.intensity(fit, times)
    with pytest.raises(vl.ModelError, match="not dates"):
        vl.policies.AtDates(times)
    with pytest.raises(vl.ModelError, match="finite number"):
        vl.forecast(fit, times[0])


def test_no_period_is_claimed_where_most_systems_never_had_a_pm():
    def period(*ends):
        rows = "".join(f"{name},{end},END\n" for name, end in enumerate(ends))
        return vl.read_events(f"system,time,type\nA,10,PM\nA,20,PM\n{rows}").usual_period()

    assert (period(), period(5, 8, 9), period(25, 30, 9)) == (10, 10, None)
    assert vl.read_events(public_file("offroad_engines.csv")).usual_period() is None
