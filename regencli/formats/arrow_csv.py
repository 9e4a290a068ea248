"""Run Arrow's CSV parser on one chunk of whole lines.

With fixed types and no null values, `read_csv` fails on a blank, comment or ragged line, so its success shows that a
chunk is clean. Each chunk is one Arrow block, so quoted line breaks need no `newlines_in_values`.
"""

from __future__ import annotations

import re
from typing import Any

import pyarrow as pa
import pyarrow.csv

from regencli.errors import RowError


def read_csv(data: bytes, names: list[str], parsing: pyarrow.csv.ParseOptions, **conversion: Any) -> pa.Table:
    """Parse a chunk without a header, as one block and on this thread. `conversion` are Arrow's `ConvertOptions`.

    Raise `RowError` with the index of a row that does not fit the columns or their types.
    """
    reading = pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names)
    try:
        return pyarrow.csv.read_csv(pa.BufferReader(data), reading, parsing, pyarrow.csv.ConvertOptions(**conversion))
    except pa.ArrowInvalid as error:
        row_number = re.search(r"Row #(\d+)", str(error))  # Arrow gives the row only in its message.
        raise RowError(int(row_number[1]) - 1 if row_number else 0, str(error)) from None
