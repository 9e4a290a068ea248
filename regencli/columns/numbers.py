"""Numbers as people write them: decimal commas, grouped thousands, booleans. One grammar for detecting and reading."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import Array, from_numpy, matches, to_numpy
from regencli.columns.values import NUMBER

GROUP_SPACES = " '\u00a0\u202f\u2019"
BOOLEAN = "(?i:true|false)"
#: Reads as a decimal or as grouped thousands, whichever mark the file uses: 1,234 and 1.234.
TWO_WAYS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


def grammar(decimal: str) -> str:
    """A pattern, valid in RE2 and in `re`, for a number with this decimal mark."""
    point, other = (r"\.", ",") if decimal == "." else (",", ".")
    grouped = rf"[+-]?[1-9]\d{{0,2}}(?:[{other}{GROUP_SPACES}]\d{{3}})+(?:{point}\d*)?"
    return "(?:" + NUMBER.replace(r"\.", point) + "|" + grouped + ")"


def read_numbers(texts: pa.Array, decimal: str) -> tuple[Array, Array]:
    """The numbers in `texts` (int64 if all are integers, else float64), and which of them could be read.

    `decimal` is "." or ",", or empty when the file has not shown which: then either is read, unless it reads two ways.
    """
    import pyarrow.compute as pc

    texts = pc.replace_substring(pc.utf8_trim_whitespace(texts), "\u2212", "-")
    for word, digit in (("true", "1"), ("false", "0")):
        texts = pc.replace_substring_regex(texts, f"^(?i:{word})$", digit)
    values, read = np.zeros(len(texts), np.int64), np.zeros(len(texts), bool)
    settled = ~read if decimal else ~matches(texts, f"^{TWO_WAYS}$")
    for mark in decimal or ".,":
        found = matches(texts, f"^{grammar(mark)}$") & settled & ~read
        marks = f"[{',' if mark == '.' else '.'}{GROUP_SPACES}]|^\\+"
        plain = pc.replace_substring(pc.replace_substring_regex(texts.filter(from_numpy(found)), marks, ""), ",", ".")
        try:
            numbers = to_numpy(plain.cast(pa.int64()))
        except pa.ArrowInvalid:
            numbers, values = to_numpy(plain.cast(pa.float64())), values.astype(float)
        values[found] = numbers
        read |= found
    return values, read & np.isfinite(values)
