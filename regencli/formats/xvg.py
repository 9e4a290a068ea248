"""Grace's .xvg, as GROMACS writes it: lines that start with @ describe the plot, and the x axis is the clock."""

from __future__ import annotations

import re

from regencli.formats.numbers import NumberTable
from regencli.formats.reader import FileMetadata, Opening, Reader, no_rows
from regencli.formats.streams import decoded

_LEGEND = re.compile(r'^@ *(?:s(\d{1,6}) +legend|legend +string +(\d{1,6})) +"(.*)"', re.MULTILINE | re.IGNORECASE)
_UNIT = re.compile(r"\(([^()]*)\)")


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
    alone = bare(y) or label("title") or "y"
    names = [legends.get(at // each) or (alone if count <= each else f"s{at // each}") for at in range(count)]
    names = [f"{name} dy" if at % each else name for at, name in enumerate(names)]
    reader = NumberTable("Grace plot", [bare(x) or "time", *names], opening.stream, 1, r"^\s*(?:[#@&]|$)")
    clock, variables = reader.header.names[0], reader.header.names[1::each]
    # GROMACS lists each distinct unit once, so a shorter list does not say which is whose.
    units = found * len(variables) if len(found := _UNIT.findall(y)) == 1 else found
    known = dict(zip(variables, units, strict=True)) if len(units) == len(variables) else {}
    reader.metadata = FileMetadata(clock=clock, variables=tuple(variables), units=known)
    return reader
