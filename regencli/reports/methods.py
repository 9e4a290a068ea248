"""What was done to a trace, in sentences for a paper's methods section."""

from __future__ import annotations

from regencli.errors import about, counted
from regencli.reports import words
from regencli.results import Result, ResultSet
from regencli.version import __version__

_INTERVALS = {
    "calibrated": "bootstrap-t intervals, widened against extreme values not yet seen",
    "bootstrap": "bootstrap-t intervals",
    "jackknife": "jackknife intervals",
    "normal": "normal-theory intervals",
    "batch-means": "Student intervals",
}


def methods_text(report: ResultSet) -> str | None:
    if not (results := [result for result in report.results if result.measures]):
        return None
    first, measure = results[0], results[0].measures[0]
    data = counted(first.runs, "simulation run") + f" ({counted(first.rows, 'row')})"
    if len(results) == 1 and first.against is None:
        sentences = [f"We analysed {data} with regencli {__version__}.", _method(first)]
    else:
        results += {each.against.title: each.against for each in results if each.against}.values()
        methods = " or the ".join(dict.fromkeys(result.method or "regenerative" for result in results))
        runs = counted(sum(result.runs for result in results), "simulation run")
        sentences = [
            f"We analysed {runs}, in {len(results):,} sets, with regencli {__version__}, by the {methods} method."
        ]
        if warmup := words.longest_warmup(results):
            sentences.append(
                f"A warm-up of up to {about(warmup, 6)} {words.clock_unit(first)} was discarded from each run, by "
                "a rule "
                "based on MSER."
            )
    together = " that hold together" if any("together" in note for note in first.notes) else ""
    sentences.append(
        f"We report {words.level(measure.confidence)} confidence intervals{together}; they are "
        f"{_INTERVALS.get(measure.interval, 'bootstrap-t intervals')}."
    )
    if first.baseline:
        paired = any(note.startswith("Runs were matched") for note in first.notes)
        sentences[-1] = sentences[-1][:-1] + f", for differences between {'matched' if paired else 'independent'} runs."
    if first.contender is not None:
        sentences[0] = sentences[0][:-1] + ", and ranked them by multiple comparisons with the best."
    return words.plain(" ".join(sentences))


def _method(result: Result) -> str:
    unit, warmup = words.clock_unit(result), words.longest_warmup([result])
    each = " from each run" * (result.runs > 1)
    cut = f"the first {about(warmup, 6)} {unit} were discarded{each} as warm-up" if warmup else "no warm-up was found"
    if result.method == "replications":
        return "Each run gave one value, its own average, and the runs were taken as independent replications."
    if result.method == "batch-means":
        return f"By the MSER-5 rule {cut}, and the variance was estimated by batch means."
    if result.method == "approximate" or result.regeneration is None:
        return (
            f"By a rule based on MSER {cut}, and the variance was estimated from {result.cycles:,} or more stretches "
            "that were taken as independent."
        )
    pooled = ", with Tin's correction for the runs' unfinished cycles" * any("Tin's" in note for note in result.notes)
    return (
        f"We used the regenerative method on {counted(result.cycles, 'cycle')}, starting "
        f"{words.where_cycles_start(result.regeneration)}{pooled}."
    )
