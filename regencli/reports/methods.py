"""What was done to a trace, in sentences for a paper's methods section.

People paste this text into what they publish, so each statement comes from a typed field of the results.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from regencli.errors import counted
from regencli.reports import controls
from regencli.reports.gathering import distinct, measures_of
from regencli.reports.reading import where_cycles_start
from regencli.reports.warmup import automatic_warmup, given_warmup, has_given_cut, warmup_rules
from regencli.results import Result, ResultSet
from regencli.results.curves import first_stretch
from regencli.results.rounding import level
from regencli.results.warmup import forbids_cutting
from regencli.version import __version__

#: A kind of interval that is not listed here goes by its own name.
_INTERVAL_NAMES = {
    "calibrated": "bootstrap-t intervals, widened against extreme values not yet seen",
    "bootstrap": "bootstrap-t intervals",
    "normal": "normal-theory intervals",
    "student": "Student intervals",
    "skewed-student": "Student intervals, lengthened on one side by Hall's correction for skewness",
    "binomial": "intervals for a proportion (modified Wilson)",
}


def methods_text(report: ResultSet) -> str | None:
    """Describe the data, the warm-up, the method and the intervals. Return None if nothing was estimated."""
    results = [result for result in report.results if result.measures]
    if not results:
        return None
    baselines = {result.against.title: result.against for result in results if result.against is not None}
    analysed = [*results, *baselines.values()]
    sentences = [
        _data(analysed),
        *_warmups(analysed),
        _method_of_one(analysed[0]) if len(analysed) == 1 else _methods_of_many(analysed),
        *_outcomes_and_curves(analysed),
        _bias_correction(analysed),
        controls.methods_sentence(analysed),
        _contrasts(results[0]),
        _intervals(results),
    ]
    return " ".join(filter(None, sentences))


def _data(results: Sequence[Result]) -> str:
    """Say how many runs each result rests on. They are never added up, since groups may share the same runs."""
    fewest = min(result.runs for result in results)
    most = max(result.runs for result in results)
    runs = counted(most, "simulation run")
    if len(results) == 1:
        return f"We analysed {runs} ({counted(results[0].rows, 'row')}) with regencli {__version__}."
    if fewest < most:
        runs = f"{fewest:,} to {runs}"
    noun = "groups" if all(result.group is not None for result in results) else "data sets"
    return f"We analysed {len(results):,} {noun}, each from {runs}, with regencli {__version__}."


def _warmups(results: Sequence[Result]) -> Iterator[str]:
    """Tell where cutting was forbidden, what was cut as asked, and what the methods cut by their own rules."""
    if uncut := [result for result in results if forbids_cutting(result.warmup)]:
        yield f"We discarded no warm-up{_in_how_many(uncut, results)}."
    if cut := [result for result in results if has_given_cut(result)]:
        yield f"We discarded the start of each run, {given_warmup(cut)}, as warm-up{_in_how_many(cut, results)}."
    if rules := warmup_rules(results):
        warmup = "further warm-up" if cut else "warm-up"
        if length := automatic_warmup(results):
            yield f"By {rules}, a {warmup} of {length} was discarded from each run."
        else:
            yield f"By {rules}, no {warmup} was found."


def _method_of_one(result: Result) -> str | None:
    method = result.method_info
    if method is None:
        return None
    opening = f"We used the {method.name} method"
    if result.is_across_runs:
        return f"{opening}, and took the runs as independent."
    if method.one_value_per_run:
        return f"{opening}: each run gave one value, its own average, and the runs were taken as independent."
    if method.marks_cycles and result.regeneration is not None:
        return f"{opening} on {counted(result.cycles, 'cycle')}, starting {where_cycles_start(result.regeneration)}."
    how_many = f" ({result.cycles:,} or more)" if result.cycles else ""
    return f"{opening}, which estimates the variance from {method.units}{how_many}."


def _methods_of_many(results: Sequence[Result]) -> str | None:
    methods = distinct(result.method_info for result in results if result.method_info is not None)
    described = " or ".join(f"the {method.name} method (variance from {method.units})" for method in methods)
    return f"We used {described}." if methods else None


def _outcomes_and_curves(results: Sequence[Result]) -> Iterator[str]:
    across_runs = measures_of(result for result in results if result.is_across_runs)
    if any(measure.kind == "outcome" for measure in across_runs):
        yield "Each run gave one value of each outcome, and these were averaged over the runs that had one."
    if stretch := first_stretch(across_runs):
        yield f"Each point of a curve is the mean over a stretch of {stretch:g}, in the runs that reach it."
    if stretch := first_stretch(measures_of(result for result in results if not result.has_one_value_per_run)):
        yield f"Each point is the long-run mean over the same stretch, of {stretch:g}, in every period."


def _bias_correction(results: Sequence[Result]) -> str | None:
    corrected = [result for result in results if result.bias_correction == "tin"]
    if not corrected:
        return None
    return f"The estimates include Tin's correction for the runs' unfinished cycles{_in_how_many(corrected, results)}."


def _in_how_many(some: Sequence[Result], results: Sequence[Result]) -> str:
    """Qualify a statement that holds for only some of the results."""
    return "" if len(some) == len(results) else f" (in {len(some):,} of the {len(results):,})"


def _contrasts(result: Result) -> str | None:
    runs = "matched runs" if result.paired else "independent runs"
    if result.contender is not None:
        return f"We ranked the systems by multiple comparisons with the best, from {runs}."
    if result.baseline:
        return f"Differences from the baseline, and ratios to it, are between {runs}."
    return None


def _intervals(results: Sequence[Result]) -> str:
    estimated = [measure for measure in measures_of(results) if measure.ci is not None and measure.interval != "exact"]
    if not estimated:
        return "We report no confidence intervals."
    kinds = distinct(measure.interval for measure in estimated)
    names = ", or ".join(_INTERVAL_NAMES.get(kind, f"{kind} intervals") for kind in kinds)
    together = ""
    if all(result.joint for result in results):
        together = " that hold together"
        if len(results) > 1 and not results[0].baseline:  # Only a comparison widens intervals across results.
            together += " within each result"
    elif any(measure.curve for measure in estimated):
        together = ", each for its own point of a curve and not for the curve as a whole"
    return f"We report {level(estimated[0].confidence)} confidence intervals{together}; they are {names}."
