"""Recognises a plain table, as most simulators write it, so that it can skip the full detection.

That is one line of names, and then rows that all have as many numbers or simple labels. In a folder of many small
files, the full detection would take longer than everything else.
"""

from __future__ import annotations

import re
from functools import lru_cache

from regencli.formats.cells import REMEMBERED_SHAPES, classify
from regencli.formats.delimited.dialect import MAX_COLUMNS, NO_SEPARATOR, Dialect
from regencli.formats.delimited.tables import Table
from regencli.formats.reader import SAMPLE_ROWS

#: The larger of these sizes is read, which holds a full sample of ordinary rows.
SAMPLE_BYTES = 40_000
SAMPLE_BYTES_PER_COLUMN = 1000
#: From this many columns on, it is accepted that fewer rows fit in the sample.
WIDE_TABLE_COLUMNS = 20

_NAME = rb'(?:[A-Za-z_][\w.]*+|"[A-Za-z_][\w.]*+")'
_HEADER = re.compile(rb"(%b(?:([,;\t])%b(?:\2%b)*+)?)\r?\n" % (_NAME, _NAME, _NAME))
_NUMBER = re.compile(r"-?[01]{1,19}(?:\.[01]++)?(?:e[-+]?[01]++)?")
_LABEL = re.compile(r"[A-Za-z]\w*+")
_ONES_FOR_DIGITS = bytes.maketrans(b"23456789", b"11111111")
_ONES_FOR_ALL_DIGITS = bytes.maketrans(b"023456789", b"111111111")


def plain_table(start: bytes) -> tuple[Dialect, Table] | None:
    """Return the dialect and the look of a plain table, given whole lines from its top; or None for anything else."""
    header = _HEADER.match(start)
    if not header:
        return None
    separator = (header[2] or b"").decode() or NO_SEPARATOR
    names = header[1].decode().replace('"', "").split(separator)
    width = len(names)
    sample_end = header.end() + max(SAMPLE_BYTES, SAMPLE_BYTES_PER_COLUMN * width)
    # The lines have few distinct shapes. Only between semicolons does it matter that 0.125 cannot group thousands.
    digits = _ONES_FOR_DIGITS if separator == ";" else _ONES_FOR_ALL_DIGITS
    lines = start[header.end() : sample_end].translate(digits).split(b"\n", SAMPLE_ROWS - 1)[:-1]
    sample_is_cut_short = len(lines) < SAMPLE_ROWS - 1 and sample_end < len(start)
    if not lines or width > MAX_COLUMNS or (sample_is_cut_short and width < WIDE_TABLE_COLUMNS):
        return None

    rows = [shape.decode("latin-1").removesuffix("\r").split(separator) for shape in dict.fromkeys(lines)]
    columns = [list(column) for column in zip(*rows, strict=False)]
    kinds = [set(map(_kind_of, column)) for column in columns]
    is_regular = all(len(row) == width for row in rows) and all(each in ({"number"}, {"label"}) for each in kinds)
    if not is_regular or kinds[0] != {"number"} or any(classify(name) != "text" for name in names):
        return None
    dialect = Dialect(
        separator=separator,
        brackets=False,
        names=names,
        width=width,
        skip=1,
        preamble=[header[1]],
        columns=columns,
        hash_labels=False,
        sampled_lines=len(lines),
        units=[],
    )
    return dialect, Table(separator, rows[0], header[1].decode(), names, preamble=(header[1],))


@lru_cache(maxsize=REMEMBERED_SHAPES)
def _kind_of(shape: str) -> str | None:
    return "number" if _NUMBER.fullmatch(shape) else "label" if _LABEL.fullmatch(shape) else None
