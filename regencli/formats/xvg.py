"""Grace's .xvg, as GROMACS writes it: lines that start with @ describe the plot, and the x axis is the clock."""

from __future__ import annotations

import re
from itertools import pairwise

from regencli.errors import InputError
from regencli.formats.lines import whole_lines
from regencli.formats.numbers import NumberTable
from regencli.formats.reader import FileMetadata, Opening, Reader, no_rows
from regencli.formats.sections import chosen_section
from regencli.formats.streams import Stream, chunks_of, decoded, line_number

_LEGEND = re.compile(r'^@ *(?:s(\d{1,6}) +legend|legend +string +(\d{1,6})) +"(.*)"', re.MULTILINE | re.IGNORECASE)
_ROW = re.compile(rb"(?:^|[\r\n])[ \t]*+[-+.0-9]")
_UNIT = re.compile(r"\(([^()]*)\)")
_END_OF_SET = re.compile(rb"(?:^|[\r\n])&")
_NOT_A_ROW = r"^\s*(?:[#@&]|$)"


def open_reader(opening: Opening) -> Reader:
    """Open one data set of the plot, with the names and units that its labels and legends give."""
    lines = [decoded(line).strip() for line in opening.start.splitlines()]
    directives = "\n".join(line for line in lines if line.startswith("@"))
    first_row = next((line for line in lines if line and line[0] not in "#@&"), None)
    if first_row is None:
        raise no_rows()
    if opening.options.section is None:
        stream, first_line, set_index = _only_set(opening.stream), 1, 0
    else:
        stream, first_line, set_index = _chosen_set(opening)

    has_error_bars = re.search(r"(?i)^@ *type +xydy\b", directives, re.MULTILINE)
    columns_per_series = 2 if has_error_bars else 1
    clock_name = _without_unit(_label(directives, "xaxis +label")) or "time"
    y_names = _y_names(directives, len(first_row.split()) - 1, columns_per_series, set_index)
    reader = NumberTable("Grace plot", [clock_name, *y_names], stream, first_line, _NOT_A_ROW)
    variables = tuple(reader.header.names[1::columns_per_series])
    units = _units(_label(directives, "yaxis +label"), variables)
    reader.metadata = FileMetadata(clock=reader.header.names[0], variables=variables, units=units)
    return reader


def _chosen_set(opening: Opening) -> tuple[Stream, int, int]:
    """Return the text, the first line's number and the index of the set that `--section` names. A line & ends a set."""
    text = opening.mapped_text()
    edges = [0, *(separator.start() for separator in re.finditer(rb"(?m)^&", text)), len(text)]
    sets = [(start, stop) for start, stop in pairwise(edges) if _ROW.search(text, start, stop)]
    index, _ = chosen_section(opening.options.section, ["a set"] * len(sets), [0] * len(sets))
    start, stop = sets[index]
    return chunks_of(text, start, stop), line_number(text, start), index


def _only_set(stream: Stream) -> Stream:
    """Pass the text on, and raise if rows follow the end of the first set, since they are another series."""
    set_has_ended = False
    for chunk in whole_lines(stream):
        after_set = 0
        if not set_has_ended and b"&" in chunk and (end := _END_OF_SET.search(chunk)):
            set_has_ended = True
            after_set = end.end()
        if set_has_ended and _ROW.search(chunk, after_set):
            message = "it holds several sets, separated by &. Choose one, as with --section 1."
            raise InputError(message, options=("--section", "1"))
        yield chunk


def _y_names(directives: str, count: int, columns_per_series: int, set_index: int) -> list[str]:
    """Name the columns after the first by their legends. Grace calls a series without one s0, s1 and so on."""
    legends = {int(number or old_style_number): name for number, old_style_number, name in _LEGEND.findall(directives)}
    if set_index > 0:
        legends = {0: legends.get(set_index, f"s{set_index}")}
    plot_name = _without_unit(_label(directives, "yaxis +label")) or _label(directives, "title") or "y"
    is_only_series = count <= columns_per_series
    names = []
    for column in range(count):
        series, is_error_bar = divmod(column, columns_per_series)
        name = legends.get(series) or (plot_name if is_only_series else f"s{series}")
        names.append(f"{name} dy" if is_error_bar else name)
    return names


def _units(y_label: str, variables: tuple[str, ...]) -> dict[str, str]:
    """Return each variable's unit from the y axis's label, such as `(K), (bar)`.

    GROMACS lists each distinct unit once, so a list of several that is too short does not say which is whose.
    """
    units = _UNIT.findall(y_label)
    if len(units) == 1:
        units *= len(variables)
    return dict(zip(variables, units, strict=True)) if len(units) == len(variables) else {}


def _label(directives: str, keyword: str) -> str:
    """Return the quoted text of the first directive that matches the pattern `keyword`, or "" if none does."""
    directive = re.search(rf'^@ *{keyword} +"(.*)"', directives, re.MULTILINE)
    return directive[1] if directive else ""


def _without_unit(label: str) -> str:
    return _UNIT.sub("", label).strip(" ,")
