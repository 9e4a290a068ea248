"""A LAMMPS log: a thermo table for each run, as plain columns, as YAML, or with several lines to a step."""

from __future__ import annotations

import mmap
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regencli.columns.arrow import matches
from regencli.errors import InputError
from regencli.formats.arrays import numbers_from_text
from regencli.formats.lines import ShortLineError, split_lines
from regencli.formats.numbers import NumberTable
from regencli.formats.reader import FileMetadata, Kind, Opening, Reader
from regencli.formats.sections import chosen_section
from regencli.formats.streams import chunks_of, count_in, decoded, line_number
from regencli.formats.text import Parsed
from regencli.records import frozen

#: A line of column names.
_NAMES = rb"(?: *+[A-Za-z_][^\s:=]*+)++ *+\n"
#: A table starts with names after the line on memory, names that begin with Step, YAML keywords, or `--- Step 0`.
_TOP = re.compile(
    rb"\n(?:(?:Per MPI rank memory|Memory usage per processor).*+\n(?:WARNING.*+\n)*+(?P<plain>%b)"
    rb"|(?P<bare>(?= *+Step )%b)|keywords: \[(?P<yaml>.*)\]|(?=-++ Step +\d))" % (_NAMES, _NAMES)
)
#: A table ends with its run's timing, with an error or, if the run was killed, where the next one starts.
_END = re.compile(rb"\n(?:Loop time of|ERROR|LAMMPS \(\d|Per MPI rank memory|Memory usage per proc| *+Step +[A-Za-z])")
#: These columns count steps or time, and are no values of the model.
_NO_VARIABLES = {"Step", "Time", "Elapsed", "Elaplong", "Dt", "CPU", "T/CPU", "S/CPU", "CPULeft", "Part", "TimeoutLeft"}
#: The units of temperature, energy, pressure, volume and density in each `units` style, and the columns that have them.
_UNITS = {"real": ("K", "kcal/mol", "atm", "Å³", "g/cm³"), "metal": ("K", "eV", "bar", "Å³", "g/cm³")}
_QUANTITIES = ("Temp", r"(Tot|Pot|Kin)Eng|E_\w+|Enthalpy", "Press|P[xyz]{2}", "Volume", "Density")
#: The `units` command stands near the top of a log, so only so many bytes are searched for it.
_PREAMBLE_BYTES = 1 << 20
#: The lines of one step in the multi-line style are well within this length.
_MULTI_LINE_STEP_BYTES = 9999
#: A line amid the rows is a message if it does not start as a number does, or has a word other than `nan` or `inf`.
_MESSAGE_LINE = r"^\s*(?:[^-+.\d\s]|-[^.\d]|$)|[A-DG-HJ-MO-Zb-dg-hj-mo-z:=]{2}"
_NOT_A_YAML_ROW = r"^\s*(?:[^-\s]|-[^ ]|$)"


class YamlTable(NumberTable):
    """Reads a table in the YAML style, where a row is written as `- [0, 1.5, ]`."""

    def bare(self, lines: pa.Array) -> pa.Array:
        return pc.replace_substring_regex(lines, r"^\s*- \[|[,\]]", " ")


class MultiLineTable(NumberTable):
    """Reads a table in the multi-line style, where a row is a line with the step and then lines of NAME = VALUE."""

    def keep_back(self, chunk: bytes) -> int:
        """Return how many bytes at the chunk's end belong to its last step, which may go on in the next chunk."""
        return len(chunk) - chunk.rfind(b"\n---") - 1

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        lines = split_lines(chunk)
        steps = np.flatnonzero(matches(lines, "^-+ Step "))
        columns = {}
        for name in kinds:
            before = "^-+ Step" if name == "Step" else rf"(?:^|\s){re.escape(name)} *="
            values = pc.extract_regex(lines, rf"{before} *(?P<value>[!-~]+)").drop_null().field(0)
            if len(values) != len(steps):
                raise ShortLineError(int(steps.max(initial=0)), f"a step up to here lacks {name}. Mend or remove it.")
            columns[name] = numbers_from_text(values.view(pa.string()), name)
        return Parsed(columns, len(lines), steps)


#: The text that occurs once in each row of each style of table.
_ROW_MARKS = {NumberTable: b"\n", YamlTable: b"- [", MultiLineTable: b" Step "}


@frozen
class _ThermoTable:
    """One run's thermo table: the class that reads its style, its columns, and the bytes of the log that it spans."""

    style: type[NumberTable]
    names: list[str]
    start: int
    stop: int


def open_reader(opening: Opening) -> Reader:
    """Open the thermo table that `--section` names, or else the longest."""
    text = opening.mapped_text()
    tables = _find_tables(text)
    if not tables:
        raise InputError("this LAMMPS log has no thermo table. Check that the run began, with thermo N.", "not-a-trace")
    row_counts = [count_in(chunks_of(text, table.start, table.stop), _ROW_MARKS[table.style]) for table in tables]
    descriptions = [f"about {count:,} rows" for count in row_counts]
    index, notes = chosen_section(opening.options.section, descriptions, row_counts)
    table = tables[index]

    rows_end = _end_of_whole_rows(text, table)
    chunks, first_line = chunks_of(text, table.start, rows_end), line_number(text, table.start)
    thermo = table.style(f"LAMMPS log, run {index + 1}", table.names, chunks, first_line, _not_a_row(text, table))
    if rows_end < table.stop:
        _warn_of_cut(thermo, text, rows_end)
    elif opening.options.section is None and text[-1:] != b"\n":  # a later run might have become the longest
        _warn_of_cut(thermo, text, text.rfind(b"\n") + 1)
    thermo.notes = notes
    thermo.section = index + 1
    names = thermo.header.names
    thermo.metadata = FileMetadata(
        clock=next((name for name in ("Step", "Time") if name in names), None),
        variables=tuple(name for name in names if name not in _NO_VARIABLES),
        units=_units(names, text[: min(table.start, _PREAMBLE_BYTES)]),
    )
    return thermo


def _find_tables(text: mmap.mmap) -> list[_ThermoTable]:
    """Return the log's thermo tables in order."""
    tables = []
    stop = 0
    while top := _TOP.search(text, max(stop - 1, 0)):
        start = top.end()
        end = _END.search(text, start - 1)
        stop = max(end.start() + 1, top.start() + 2) if end else len(text)  # the search always moves on
        names = re.findall(r"[^\s,'\"]+", decoded(top["plain"] or top["bare"] or top["yaml"] or b""))
        style: type[NumberTable]
        if top["yaml"]:
            style = YamlTable
        elif names:
            style = NumberTable
        else:
            style = MultiLineTable
        if not names:
            names = _names_in_first_step(decoded(text[start : min(start + _MULTI_LINE_STEP_BYTES, stop)]))
        tables.append(_ThermoTable(style, names, start, stop))
    return tables


def _end_of_whole_rows(text: mmap.mmap, table: _ThermoTable) -> int:
    """Return where a table ends without what a killed run left unfinished.

    LAMMPS ends every line, so a last line without an end is cut short, even if it has all its values. In the multi-line
    style, the last step is unfinished if its whole lines lack a column.
    """
    end = max(text.rfind(b"\n", table.start, table.stop) + 1, table.start)
    if table.style is MultiLineTable:
        last_step = max(text.rfind(b"\n---", table.start, end) + 1, table.start)
        if not set(table.names) <= set(_names_in_first_step(decoded(text[last_step:end]))):
            return last_step
    return end


def _warn_of_cut(thermo: Reader, text: mmap.mmap, offset: int) -> None:
    """Warn that the line or the step that starts at this offset is unfinished."""
    text.seek(offset)
    thermo.warn_truncated(line_number(text, offset), decoded(text.readline()).strip())


def _names_in_first_step(table_text: str) -> list[str]:
    """Return the columns of a table in the multi-line style, which has no header."""
    below_step_line = table_text.partition("\n")[2]
    first_step = below_step_line.partition("\n---")[0]
    return ["Step", *re.findall(r"(?<!\S)(\S++) *+= *+\S", first_step)]


def _not_a_row(text: mmap.mmap, table: _ThermoTable) -> str:
    """Return the pattern of the lines to skip. SHAKE's messages go on with lines of fewer numbers than a row has."""
    if table.style is YamlTable:
        return _NOT_A_YAML_ROW
    if text.find(b"SHAKE stats", table.start, table.stop) >= 0:
        return _MESSAGE_LINE + rf"|^\s*(?:\S+\s+){{1,{len(table.names) - 1}}}$"
    return _MESSAGE_LINE


def _units(names: list[str], preamble: bytes) -> dict[str, str]:
    """Return the units of those columns that have one under the last `units` command of the preamble."""
    styles = re.findall(rb"\nunits\s+(\w+)", preamble)
    units = _UNITS.get(decoded(styles[-1])) if styles else None
    if units is None:
        return {}
    quantities = list(zip(_QUANTITIES, units, strict=True))
    return {name: unit for name in names for pattern, unit in quantities if re.fullmatch(pattern, name)}
