"""Excel workbooks. A sheet's rows go to the reader of delimited text, which finds the header below any titles."""

from __future__ import annotations

import csv
import io
import itertools
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from regencli.errors import DamagedFileError, InputError, quoted
from regencli.formats.delimited import reader as delimited
from regencli.formats.reader import SAMPLE_ROWS, Opening, Reader
from regencli.formats.sections import chosen_section
from regencli.formats.sheets import count_filled_rows, require_calculated, rows_of
from regencli.formats.start import reopened
from regencli.formats.streams import Stream

#: A small archive can unpack to any size. This is enough for a full sheet of a million rows and twenty columns.
MAX_UNPACKED_BYTES = 1 << 30
#: So many rows are turned into text at a time, which keeps memory flat.
_ROWS_PER_CHUNK = 5000


def open_reader(opening: Opening) -> Reader:
    """Open the sheet that `--section` names, or else the longest."""
    file = opening.seekable()
    with _refusing_damage():
        _require_workbook(file)
        sheets = _load_workbook(file, opening).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some writers state them wrongly
        row_counts = [0] * len(sheets)
        if len(sheets) > 1 and opening.options.section is None:  # counting is slow, so it is done only to choose
            row_counts = [count_filled_rows(sheet) for sheet in sheets]
        index, notes = chosen_section(opening.options.section, [sheet.title for sheet in sheets], row_counts)
        require_calculated(sheets[index], zipfile.ZipFile(file).read("xl/workbook.xml"))
    opening = opening.with_options(sep=",", decimal=opening.options.decimal or ".")
    reader = delimited.DelimitedReader(reopened(opening, _as_csv(sheets[index])))
    reader.require_table()
    reader.description = f"workbook, sheet {sheets[index].title}"
    reader.notes = notes
    reader.unit = "row"
    reader.section = index + 1
    return reader


def _require_workbook(file: BinaryIO) -> None:
    """Raise unless the file is a whole zip archive that holds a workbook of a size that can be read."""
    if not zipfile.is_zipfile(file):
        raise DamagedFileError("this zip archive or workbook is damaged or cut short. Save it again.")
    members = zipfile.ZipFile(file).infolist()
    if all(member.filename != "xl/workbook.xml" for member in members):
        raise InputError("this is a zip archive, but not an .xlsx workbook. Unpack it.", "not-a-trace")
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to over {MAX_UNPACKED_BYTES >> 20:,} MiB. Save the sheet as CSV.")


def _load_workbook(file: BinaryIO, opening: Opening) -> Any:
    """Open the workbook with openpyxl, so that a formula's cell gives the value last saved in it."""
    try:
        import openpyxl
    except ImportError:
        advice = "In regencli's checkout, run: pip install '.[excel]'"
        raise InputError(f"a workbook needs the extra regencli[excel]. {advice}", "not-a-trace") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that it cannot keep
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    opening.resources.callback(workbook.close)
    return workbook


def _as_csv(sheet: Any) -> Stream:
    """Yield the sheet as CSV, with one line for each row, so that errors can give the sheet's row numbers."""
    rows = rows_of(sheet)
    width = 0
    with _refusing_damage():
        while chunk := list(itertools.islice(rows, _ROWS_PER_CHUNK)):
            width = width or max(map(len, chunk[:SAMPLE_ROWS]))
            text = io.StringIO()
            csv.writer(text).writerows(_cells(row, width) for row in chunk)
            yield text.getvalue().encode(errors="replace")


def _cells(row: list[object], width: int) -> list[object]:
    """Return a row's cells without line breaks, and with the empty ones at its end, which a workbook leaves out."""
    cells = [" ".join(value.splitlines()) if isinstance(value, str) else value for value in row]
    return cells + [None] * (width - len(row))


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Turn the many exceptions that a damaged workbook can cause into one clear error."""
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, ValueError, TypeError, EOFError) as error:
        raise InputError(f"the workbook is damaged or cut short ({quoted(error, 120)}). Save it again.") from None
