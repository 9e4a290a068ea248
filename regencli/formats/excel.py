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
from dataclasses import replace
from typing import Any

from regencli.errors import InputError, quoted
from regencli.formats.delimited import reader as delimited
from regencli.formats.reader import SAMPLE_ROWS, Opening, Reader
from regencli.formats.sections import chosen_section
from regencli.formats.start import first_lines, whole_start
from regencli.formats.streams import Stream

MAX_UNPACKED_BYTES = 1 << 30  # a full sheet of a million rows and twenty columns
_ROWS_PER_CHUNK = 5000


def open_reader(opening: Opening) -> Reader:
    file = opening.seekable()
    if not zipfile.is_zipfile(file):
        raise InputError("this zip archive or workbook is damaged or cut short. Save it again.", "not-a-trace")
    with _refusing_damage():
        members = zipfile.ZipFile(file).infolist()
        if all(member.filename != "xl/workbook.xml" for member in members):
            raise InputError("this is a zip archive, and no .xlsx workbook. Unpack it.", "not-a-trace")
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise InputError(f"it unpacks to over {MAX_UNPACKED_BYTES >> 20:,} MiB. Save the sheet as CSV.")
        sheets = _workbook(file, opening).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some writers state them wrongly
        several = len(sheets) > 1 and opening.options.section is None
        rows = [sum(map(bool, sheet.values)) if several else 0 for sheet in sheets]
        at, notes = chosen_section(opening.options.section, [sheet.title for sheet in sheets], rows)
    options = replace(opening.options, sep=",", decimal=opening.options.decimal or ".")
    start, ended, stream = first_lines(_as_text(sheets[at]), options, opening.expected)
    reader = delimited.DelimitedReader(whole_start(start, ended), stream, options, opening.expected.names)
    reader.require_table()
    reader.description, reader.notes, reader.unit = f"workbook, sheet {sheets[at].title}", notes, "row"
    reader.section = at + 1
    return reader


def _workbook(file: Any, opening: Opening) -> Any:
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


def _as_text(sheet: Any) -> Stream:
    """A line for each row, so that line numbers are the sheet's. Empty cells at a row's end are not stored."""
    rows, width = sheet.values, 0
    with _refusing_damage():
        while chunk := list(itertools.islice(rows, _ROWS_PER_CHUNK)):
            width = width or max(map(len, chunk[:SAMPLE_ROWS]))
            text = io.StringIO()
            csv.writer(text).writerows([*map(_cell, row), *[None] * (width - len(row))] for row in chunk)
            yield text.getvalue().encode(errors="replace")


def _cell(value: object) -> object:
    return " ".join(value.splitlines()) if isinstance(value, str) else value


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, ValueError, TypeError, EOFError) as error:
        raise InputError(f"the workbook is damaged or cut short ({quoted(error, 120)}). Save it again.") from None
