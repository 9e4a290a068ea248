"""The one value of `--warmup` that has a meaning of its own."""

from __future__ import annotations

import re

_ZERO = re.compile(r"[+-]?(0+\.?0*|\.0+)(e[+-]?\d+)?\s*[^\W\d]*", re.IGNORECASE)


def forbids_cutting(warmup: float | str | None) -> bool:
    """Whether a given warm-up is zero, with or without a unit. No method then cuts a warm-up of its own."""
    return warmup is not None and _ZERO.fullmatch(str(warmup).strip()) is not None
