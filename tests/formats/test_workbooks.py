"""Tests of what sets a workbook apart from delimited text: formats, formulas and merged cells."""

import datetime
import zipfile

import openpyxl
import pytest

import regencli
from tests.support import ROWS, assert_same, assert_worked, refusal, result, saved, text


def workbook_of(*rows):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    return workbook


def written(folder, workbook, *replacements):
    """Save the workbook, with these pairs of old and new bytes replaced in its XML."""
    workbook.save(folder / "plain.xlsx")
    with zipfile.ZipFile(folder / "plain.xlsx") as source, zipfile.ZipFile(folder / "a.xlsx", "w") as target:
        for name in source.namelist():
            xml = source.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
            for old, new in replacements:
                xml = xml.replace(old, new)
            target.writestr(name, xml)
    return folder / "a.xlsx"


def test_formatted_empty_cells_do_not_make_a_sheet_long(tmp_path):
    workbook = workbook_of(["time", "state"], *ROWS)
    summary = workbook.create_sheet("Summary")
    for row in (["time", "state"], *ROWS[:5]):
        summary.append(row)
    for row in range(1, 100):
        summary.cell(row, 3).number_format = "0.00"
    assert_worked(result(written(tmp_path, workbook)))


@pytest.mark.parametrize("saved_value", [b"<v/>", b"", b"<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, saved_value):
    workbook = workbook_of(["time", "state"], *ROWS, ["=A13+1", "=B13"])
    message = refusal(regencli.InputError, written(tmp_path, workbook, (b"<v/>", saved_value)))
    assert "cell A14" in message
    assert "recalculate" in message


def test_calculated_formulas_are_read_and_other_sheets_do_not_matter(tmp_path):
    workbook = workbook_of(["time", "state", "note"], *ROWS)
    workbook.active["B2"] = "=1+1"
    workbook.active["C2"] = '=""'
    workbook.create_sheet("Summary")["A1"] = "=2+2"
    values = (b"1+1</f><v/>", b"1+1</f><v>2</v>"), (b'<c r="C2"', b'<c r="C2" t="str"')
    assert_worked(result(written(tmp_path, workbook, *values)))


@pytest.mark.parametrize("number_format", ["h:mm:ss", "[h]:mm:ss", "mm:ss.0", "h:mm AM/PM"])
@pytest.mark.parametrize("hours", [1, 5, 120.5])  # the last passes day 60, Excel's 29 February 1900
def test_a_clock_goes_on_past_24_hours(tmp_path, number_format, hours):
    workbook = workbook_of(["time", "state"], *((time * hours / 24, state) for time, state in ROWS))
    for cell in workbook.active["A"]:
        cell.number_format = number_format
    assert_worked(result(written(tmp_path, workbook)), time_scale=3600 * hours)


@pytest.mark.parametrize("number_format", ["yyyy-mm-dd h:mm:ss", "h:mm:ss"])
def test_date_times_stay_date_times(tmp_path, number_format):
    start = datetime.datetime(2026, 3, 1, 20)
    workbook = workbook_of(["time", "state"], *((start + datetime.timedelta(hours=t), state) for t, state in ROWS))
    for cell in workbook.active["A"]:
        cell.number_format = number_format
    assert_worked(result(written(tmp_path, workbook), end_time="2026-03-02T10:00:00"), time_scale=3600)


@pytest.mark.parametrize("labels", [(1, 2), ("first", "second")])
def test_merged_cells_label_their_rows(tmp_path, labels):
    rows = [(label, *row) for label in labels for row in ROWS]
    workbook = workbook_of(["Two runs"], ["run", "time", "state"], [None, "s", "jobs"], *rows)
    for cells in ("A1:C1", "A2:A3", "A4:A15", "A16:A30"):
        workbook.active.merge_cells(cells)
    found = result(written(tmp_path, workbook))
    assert found.runs == 2
    assert_same(found, result(saved(tmp_path, text("{},{},{}", "run,time,state\n,s,jobs", rows=rows))))
