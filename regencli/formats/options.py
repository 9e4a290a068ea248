"""The options that say how a file is written."""

from __future__ import annotations

from regencli.options import SWITCH, Record, ValueType, one_of, option, whole_number
from regencli.records import frozen


@frozen
class FormatOptions(Record):
    """What the user says about a file's format. Whatever is not given is detected from the file."""

    heading = "File format (detected unless given)"

    sep: str | None = option(
        ValueType("CHAR", "str", may_be_blank=True), "The separator: one character, or tab, space or none."
    )
    decimal: str | None = option(one_of(".", ","), "The decimal mark.")
    encoding: str | None = option(ValueType("NAME", "str"), "The text encoding, such as cp1251 or utf-16.")
    skip: int | None = option(whole_number(0), "Skip this many lines at the top.")
    no_header: bool = option(SWITCH, "The first line is data. The columns are named '#1', '#2', ...")
    section: str | None = option(
        ValueType("N", "int | str"),
        "Which table, LAMMPS run or sheet to read, by number (from 1) or by name. Default: the longest run or sheet.",
    )
    vector: str | None = option(
        ValueType("NAME", "int | str"), "Which vector of an OMNeT++ file to read: its id, or a part of its name."
    )
