"""The account of a result's rows and runs: each that was read is used, or is counted under the reason why not."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypedDict

#: Each reason for leaving rows or runs out, with the words that can follow "left out".
REASONS = {
    "where": "by --where",
    "missing": "for a missing value",
    "resumed": "as time already covered (--resumed)",
    "ties": "by --ties last",
    "hold": "as only opening a run (--hold before)",
    "warmup": "in the --warmup",
    "empty": "for having no rows that count",
}


class Tally(TypedDict):
    """The number `read` is the number `used` plus all those `left_out`, which are counted by their reasons."""

    read: int
    used: int
    left_out: dict[str, int]


class Account(TypedDict):
    """What became of the rows and of the runs. With `--by`, they are those of the result's own group."""

    rows: Tally
    runs: Tally


def tally(used: int, left_out: Mapping[str, int]) -> Tally:
    counts = {reason: left_out[reason] for reason in REASONS if left_out.get(reason)}
    return Tally(read=used + sum(counts.values()), used=used, left_out=counts)
