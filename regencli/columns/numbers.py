"""Reads numbers as people write them: with decimal commas, with grouped thousands, or as true and false.

The same grammar serves to detect a column of numbers and to read it, so that the two cannot disagree.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import Array, from_numpy, matches, to_numpy
from regencli.columns.values import NUMBER

#: What may group thousands besides a point or a comma: spaces and apostrophes.
GROUP_SPACES = " '\u00a0\u202f\u2019"
BOOLEAN = "(?i:true|false)"
#: Numbers such as 1,234 and 1.234, which are decimals or grouped thousands depending on the decimal mark.
AMBIGUOUS_NUMBER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


def grammar(decimal: str) -> str:
    """Return a pattern, valid in RE2 and in `re`, for a number with this decimal mark."""
    point, other = (r"\.", ",") if decimal == "." else (",", ".")
    grouped = rf"[+-]?[1-9]\d{{0,2}}(?:[{other}{GROUP_SPACES}]\d{{3}})+(?:{point}\d*)?"
    return "(?:" + NUMBER.replace(r"\.", point) + "|" + grouped + ")"


def read_numbers(texts: pa.Array, decimal: str) -> tuple[Array, Array]:
    """Return the numbers in `texts` (int64 if all are integers, else float64), and which of them could be read.

    `decimal` is "." or ",", or empty when the file has not shown which: then either is read, unless it reads two ways.
    """
    import pyarrow.compute as pc

    texts = pc.replace_substring(pc.utf8_trim_whitespace(texts), "\u2212", "-")
    for word, digit in (("true", "1"), ("false", "0")):
        texts = pc.replace_substring_regex(texts, f"^(?i:{word})$", digit)
    values = np.zeros(len(texts), np.int64)
    is_read = np.zeros(len(texts), bool)
    is_ambiguous = np.zeros(len(texts), bool) if decimal else matches(texts, f"^{AMBIGUOUS_NUMBER}$")
    for mark in decimal or ".,":
        fits = matches(texts, f"^{grammar(mark)}$") & ~is_ambiguous & ~is_read
        group_mark = "," if mark == "." else "."
        ungrouped = pc.replace_substring_regex(texts.filter(from_numpy(fits)), rf"[{group_mark}{GROUP_SPACES}]|^\+", "")
        plain = pc.replace_substring(ungrouped, ",", ".")
        try:
            numbers = to_numpy(plain.cast(pa.int64()))
        except pa.ArrowInvalid:
            numbers = to_numpy(plain.cast(pa.float64()))
            values = values.astype(float)
        values[fits] = numbers
        is_read |= fits
    return values, is_read & np.isfinite(values)
