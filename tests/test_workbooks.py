import io
import re
import zipfile

import openpyxl
import pytest
import xlwt

import vamlab as vl
from vamlab.data.reading import workbooks

SHEET = "xl/worksheets/sheet1.xml"


def book_of(*cells):
    book = openpyxl.Workbook()
    for cell in ("time", *cells):
        book.active.append([cell])
    return book


def saved(book, **edits):
    """The file, with the parts named by their stem edited or added."""
    book.save(file := io.BytesIO())
    if not edits:
        return file.getvalue()
    paths = {"sheet": SHEET, "strings": "xl/sharedStrings.xml"}
    with zipfile.ZipFile(file) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    parts |= {paths[stem]: edit(parts.get(paths[stem], "")) for stem, edit in edits.items()}
    with zipfile.ZipFile(edited := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new:
        for name, text in parts.items():
            new.writestr(name, text)
    return edited.getvalue()


def with_rows(rows):
    return lambda xml: re.sub("<sheetData>.*</sheetData>", f"<sheetData>{rows}</sheetData>", xml)


@pytest.mark.parametrize(
    ("cell", "shown"), [("#N/A", "#N/A"), ("#REF!", "#REF"), ("=A2*2", "formula")]
)
def test_a_cell_with_no_value_is_not_taken_for_an_empty_row(cell, shown):
    with pytest.raises(vl.DataError, match=f"{shown}.*row 3"):
        vl.read_events(saved(book_of(10, cell, 30, 44)))
    with pytest.raises(vl.DataError, match=f"{shown}.*row 4"):
        vl.read_events(saved(book_of(10, 30, cell)))


def test_an_old_workbook_points_out_rows_that_may_hold_errors():
    sheet = (book := xlwt.Workbook()).add_sheet("log")
    for row, cell in ((0, "time"), (1, 10), (3, 30)):
        sheet.write(row, 0, cell)
    sheet.row(2).set_cell_error(0, "#N/A!")
    book.save(file := io.BytesIO())
    assert "Nothing was read in row 3" in str(vl.read_events(file.getvalue()).report)


def test_the_size_guard_goes_by_what_the_cells_hold():
    cell = "<c><v>1</v></c>"
    unaddressed = f"<row>{cell * 16000}</row>" + f"<row>{cell}</row>" * 2000
    with pytest.raises(vl.DataError, match="limit"):
        vl.read_events(saved(book_of(), sheet=with_rows(unaddressed)))

    repeated = with_rows('<row><c t="s"><v>0</v></c></row>' * 40_000)
    strings = f"<sst><si><t>{'x' * 32000}</t></si></sst>"
    with pytest.raises(vl.DataError, match="expands beyond"):
        vl.read_events(saved(book_of(), sheet=repeated, strings=lambda _: strings))

    book = book_of(10, 30)
    book.active["AZ1"], book.active.row_dimensions[1_048_576].height = "note", 30
    assert vl.read_events(saved(book)).n_failures == 2


def test_a_panic_of_the_parser_is_a_refusal(monkeypatch):
    class Panicking:
        def from_filelike(_):
            raise BaseException("index out of bounds")

    monkeypatch.setattr(workbooks, "CalamineWorkbook", Panicking)
    with pytest.raises(vl.DataError, match="cannot be opened"):
        vl.read_events(saved(book_of(1)))


def test_notes_and_hidden_sheets_force_no_choice():
    book = book_of(10, 30)
    notes, hidden = book.create_sheet("Read me", 0), book.create_sheet("Lists")
    for line in (["About this log"], ["Kept by the workshop"], ["Version", 2]):
        notes.append(line)
    for number in range(5):
        hidden.append([number])
    hidden.sheet_state = "hidden"
    events = vl.read_events(saved(book))
    assert events.n_failures == 2 and "not 'Read me', 'Lists'" in str(events.report)
