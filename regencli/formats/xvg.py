"""Grace's .xvg, as GROMACS writes it: lines that start with @ describe the plot, and the x axis is the clock."""

from __future__ import annotations

import re
from itertools import pairwise

from regencli.errors import InputError
from regencli.formats.lines import whole_lines
from regencli.formats.numbers import NumberTable
from regencli.formats.reader import BLOCK_BYTES, FileMetadata, Opening, Reader, no_rows
from regencli.formats.sections import chosen_section
from regencli.formats.streams import Stream, decoded

_LEGEND = re.compile(r'^@ *(?:s(\d{1,6}) +legend|legend +string +(\d{1,6})) +"(.*)"', re.MULTILINE | re.IGNORECASE)
_ROW = re.compile(rb"(?:^|[\r\n])[ \t]*+[-+.0-9]")
_UNIT = re.compile(r"\(([^()]*)\)")


def _one_set(opening: Opening) -> tuple[Stream, int, int]:
    """Sets that follow one another are parted by a line with &. Returns one's text, first line and number."""
    if opening.options.section is None:
        return _only_set(opening.stream), 1, 1
    text = opening.mapped_text()
    edges = [0, *(found.start() for found in re.finditer(rb"(?m)^&", text)), len(text)]
    sets = [(first, stop) for first, stop in pairwise(edges) if _ROW.search(text, first, stop)]
    first, stop = sets[at := chosen_section(opening.options.section, ["a set"] * len(sets), [0] * len(sets))[0]]
    return (
        (text[k : min(k + BLOCK_BYTES, stop)] for k in range(first, stop, BLOCK_BYTES)),
        text[:first].count(b"\n") + 1,
        at + 1,
    )


def _only_set(stream: Stream) -> Stream:
    ended = False
    for chunk in whole_lines(stream):
        start = (
            0 if ended else found.end() if b"&" in chunk and (found := re.search(rb"(?:^|[\r\n])&", chunk)) else None
        )
        if (ended := start is not None) and _ROW.search(chunk, start or 0):
            raise InputError("it holds several sets, parted by &. Choose one, as with --section 1.")
        yield chunk


def open_reader(opening: Opening) -> Reader:
    lines = [decoded(line).strip() for line in opening.start.splitlines()]
    top = "\n".join(line for line in lines if line.startswith("@"))
    if (row := next((line for line in lines if line[:1] not in "#@&"), None)) is None:
        raise no_rows()

    def label(what: str) -> str:
        return found[1] if (found := re.search(rf'^@ *{what} +"(.*)"', top, re.MULTILINE)) else ""

    def bare(text: str) -> str:
        return _UNIT.sub("", text).strip(" ,")

    x, y, count = label("xaxis +label"), label("yaxis +label"), len(row.split()) - 1
    legends = {int(new or old): name for new, old, name in _LEGEND.findall(top)}
    each = 2 if re.search(r"(?i)^@ *type +xydy\b", top, re.MULTILINE) else 1  # a value and its error bar
    stream, first_line, section = _one_set(opening)
    legends = {0: legends.get(section - 1, f"s{section - 1}")} if section > 1 else legends
    alone = bare(y) or label("title") or "y"
    names = [legends.get(at // each) or (alone if count <= each else f"s{at // each}") for at in range(count)]
    names = [f"{name} dy" if at % each else name for at, name in enumerate(names)]
    reader = NumberTable("Grace plot", [bare(x) or "time", *names], stream, first_line, r"^\s*(?:[#@&]|$)")
    clock, variables = reader.header.names[0], reader.header.names[1::each]
    # GROMACS lists each distinct unit once, so a shorter list does not say which is whose.
    units = found * len(variables) if len(found := _UNIT.findall(y)) == 1 else found
    known = dict(zip(variables, units, strict=True)) if len(units) == len(variables) else {}
    reader.metadata = FileMetadata(clock=clock, variables=tuple(variables), units=known)
    return reader
