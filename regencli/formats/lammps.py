"""A LAMMPS log: a thermo table for each run, as plain columns, as YAML, or with several lines to a step."""

from __future__ import annotations

import mmap
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regencli.columns.arrow import matches
from regencli.errors import InputError
from regencli.formats import reader
from regencli.formats.arrays import from_spelled
from regencli.formats.lines import ShortLineError, split_lines
from regencli.formats.numbers import NumberTable
from regencli.formats.reader import FileMetadata, Kind, Opening, Reader
from regencli.formats.sections import chosen_section
from regencli.formats.streams import Stream, decoded
from regencli.formats.text import Parsed

_NAMES = rb"(?: *+[A-Za-z_][^\s:=]*+)++ *+\n"
_TOP = re.compile(
    rb"\n(?:(?:Per MPI rank memory|Memory usage per processor).*+\n(?:WARNING.*+\n)*+(?P<plain>%b)"
    rb"|(?P<bare>(?= *+Step )%b)|keywords: \[(?P<yaml>.*)\]|(?=-++ Step +\d))" % (_NAMES, _NAMES)
)
_END = re.compile(rb"\n(?:Loop time of|ERROR|LAMMPS \(\d|Per MPI rank memory|Memory usage per proc| *+Step +[A-Za-z])")
_NO_VARIABLES = {"Step", "Time", "Elapsed", "Elaplong", "Dt", "CPU", "T/CPU", "S/CPU", "CPULeft", "Part", "TimeoutLeft"}
#: Of the styles that have them: temperature, energy, pressure, volume and density.
_UNITS = {"real": ("K", "kcal/mol", "atm", "Å³", "g/cm³"), "metal": ("K", "eV", "bar", "Å³", "g/cm³")}
_QUANTITIES = ("Temp", r"(Tot|Pot|Kin)Eng|E_\w+|Enthalpy", "Press|P[xyz]{2}", "Volume", "Density")


class YamlTable(NumberTable):
    def bare(self, lines: pa.Array) -> pa.Array:
        return pc.replace_substring_regex(lines, r"^\s*- \[|[,\]]", " ")


class MultiLineTable(NumberTable):
    """A line with the step, and then lines of NAME = VALUE."""

    def keep_back(self, chunk: bytes) -> int:
        return len(chunk) - chunk.rfind(b"\n---") - 1

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        lines = split_lines(chunk)
        steps, columns = np.flatnonzero(matches(lines, "^-+ Step ")), {}
        for name in kinds:
            before = "^-+ Step" if name == "Step" else rf"(?:^|\s){re.escape(name)} *="
            values = pc.extract_regex(lines, rf"{before} *(?P<value>[!-~]+)").drop_null().field(0)
            if len(values) != len(steps):
                raise ShortLineError(int(steps.max(initial=0)), f"a step up to here lacks {name}. Mend or remove it.")
            columns[name] = from_spelled(values.view(pa.string()), name)
        return Parsed(columns, len(lines), steps)


@dataclass(frozen=True)
class _Table:
    kind: type[NumberTable]
    names: list[str]
    start: int
    stop: int

    def chunks(self, text: mmap.mmap) -> Stream:
        size = reader.BLOCK_BYTES
        return (text[at : min(at + size, self.stop)] for at in range(self.start, self.stop, size))


def _tables(text: mmap.mmap) -> list[_Table]:
    tables, at = [], 0
    while top := _TOP.search(text, max(at - 1, 0)):
        at = max(end.start() + 1, top.start() + 2) if (end := _END.search(text, top.end() - 1)) else len(text)
        names = re.findall(r"[^\s,'\"]+", decoded(top["plain"] or top["bare"] or top["yaml"] or b""))
        kind = YamlTable if top["yaml"] else NumberTable if names else MultiLineTable
        if not names:
            record = decoded(text[top.end() : min(top.end() + 9999, at)]).partition("\n")[2].partition("\n---")[0]
            names = ["Step", *re.findall(r"(?<!\S)(\S++) *+= *+\S", record)]
        tables.append(_Table(kind, names, top.end(), at))
    return tables


def open_reader(opening: Opening) -> Reader:
    text = opening.mapped_text()
    if not (tables := _tables(text)):
        raise InputError("this LAMMPS log has no thermo table. Check that the run began, with thermo N.", "not-a-trace")
    marks = {NumberTable: b"\n", YamlTable: b"- [", MultiLineTable: b" Step "}
    rows = [sum(chunk.count(marks[table.kind]) for chunk in table.chunks(text)) for table in tables]
    at, notes = chosen_section(opening.options.section, [f"about {count:,} rows" for count in rows], rows)
    table, above = tables[at], _Table(NumberTable, [], 0, tables[at].start)
    # Messages may stand between the rows. Those of SHAKE go on with lines of a few numbers.
    other = r"^\s*(?:[^-+.\d\s]|-[^.\d]|$)|[A-DG-HJ-MO-Zb-dg-hj-mo-z:=]{2}"
    if text.find(b"SHAKE stats", table.start, table.stop) >= 0:
        other += rf"|^\s*(?:\S+\s+){{1,{len(table.names) - 1}}}$"
    other = r"^\s*(?:[^-\s]|-[^ ]|$)" if table.kind is YamlTable else other
    first_line = 1 + sum(chunk.count(b"\n") for chunk in above.chunks(text))
    found = table.kind(f"LAMMPS log, run {at + 1}", table.names, table.chunks(text), first_line, other)
    style = re.findall(rb"\nunits\s+(\w+)", text[: min(table.start, 1 << 20)])
    known = list(zip(_QUANTITIES, _UNITS.get(decoded(style[-1]) if style else "", ()), strict=False))
    names, found.notes, found.section = found.header.names, notes, at + 1
    found.metadata = FileMetadata(
        clock=next((name for name in ("Step", "Time") if name in names), None),
        variables=tuple(name for name in names if name not in _NO_VARIABLES),
        units={name: unit for name in names for pattern, unit in known if re.fullmatch(pattern, name)},
    )
    return found
