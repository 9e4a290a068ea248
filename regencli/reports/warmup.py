"""Phrases about what was cut from the start of the runs.

There are two cuts. The user may give one (`Result.warmup`), and a method may then cut more by its own rule
(`Measure.warmup`). A report must tell of both.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from regencli.errors import about, quoted
from regencli.reports.gathering import distinct, grouped
from regencli.results import Result
from regencli.results.rounding import with_interval
from regencli.results.warmup import forbids_cutting

#: So many estimates from the whole run fit a few lines. The JSON and the CSV have them all.
MOST_WHOLE_RUNS = 6


def has_clock(result: Result) -> bool:
    if result.reading is None:
        return result.weighting == "time"
    return result.reading["time"] is not None


def clock_unit(result: Result) -> str:
    return "time units" if has_clock(result) else "rows"


def has_given_cut(result: Result) -> bool:
    return result.warmup is not None and not forbids_cutting(result.warmup)


def given_warmup(results: Iterable[Result]) -> str | None:
    """Say where the warm-up that the user gave ends, as in "up to time 600". Return None if it cuts nothing."""
    ends = distinct(_end_of_given_warmup(result) for result in results if has_given_cut(result))
    return f"up to {' or '.join(ends)}" if ends else None


def _end_of_given_warmup(result: Result) -> str:
    if not isinstance(result.warmup, int | float):  # It is a duration or a date, as the user wrote it.
        return str(result.warmup)
    return f"{'time' if has_clock(result) else 'row'} {result.warmup:,.15g}"


def automatic_warmup(results: Sequence[Result]) -> str | None:
    """Say how much was cut unasked, as in "120 rows", or "up to 120 rows" if measures differ. None means nothing."""
    cuts = [(measure.warmup, result) for result in results for measure in result.measures if measure.warmup is not None]
    cuts_by_unit = grouped((clock_unit(result), cut) for cut, result in cuts if cut)
    if not cuts_by_unit:
        return None
    lengths = " or ".join(f"{about(max(of_unit), 6)} {unit}" for unit, of_unit in cuts_by_unit.items())
    all_equal = len({cut for cut, _ in cuts}) == 1
    return lengths if all_equal else f"up to {lengths}"


def effect_of_warmup(results: Sequence[Result]) -> str:
    """Say what share was cut unasked, for which measure, and what the estimates that it visibly moved were before."""
    share = max(result.diagnostics.warmup_share for result in results)
    if not share:  # Comparisons and saved results do not have it.
        return ""
    text = f" That is {'up to ' if len(results) > 1 else ''}{about(100 * share, 2)}% of the data"
    if choosers := distinct(filter(None, (result.diagnostics.warmup_chosen_by for result in results))):
        text += f", chosen by {' or '.join(map(quoted, choosers))}"
    moved = []
    for result in results:
        for measure in result.measures:
            whole_run, estimate = (
                with_interval(each, measure.ci, measure.std_error)[0] for each in (measure.whole_run, measure.estimate)
            )
            if measure.whole_run is not None and whole_run != estimate:
                moved.append(f"{measure.label} is {whole_run}" + (f" in {result.title}" if len(results) > 1 else ""))
    if len(moved) > MOST_WHOLE_RUNS:
        moved[MOST_WHOLE_RUNS:] = ["and the others are in the CSV's whole_run"]
    return f"{text}. Over the whole run, {', '.join(moved)}." if moved else f"{text}."


def warmup_rules(results: Iterable[Result]) -> str:
    """Name the rules by which the results' methods looked for a warm-up. The text is empty if none looked."""
    methods = [result.method_info for result in results if not forbids_cutting(result.warmup)]
    return " or ".join(distinct(method.warmup_rule for method in methods if method and method.warmup_rule))
