"""`compare`: each result against the first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from regencli.engine.conclude import failed
from regencli.engine.options import InputOptions
from regencli.engine.run import Analysis, Experiment
from regencli.errors import InputError, UsageError, listed, quoted
from regencli.estimators.options import IntervalOptions
from regencli.experiments.contrasts import contrasts, matched, plainly_share_random_numbers
from regencli.experiments.options import PairingOptions
from regencli.experiments.saved import saved_results
from regencli.options import Options, Trace
from regencli.quantities.means import command as means
from regencli.results import Measure, Result, ResultSet, ResultWarning

INDEPENDENT = "The comparison assumes independent runs."
SHARED = "The runs plainly share random numbers, so this is far too cautious. Give --paired."
PAIRED = "Runs were matched, so the differences are over the stretches that both systems have, after one warm-up."


def _comparisons(analysis: Analysis, traces: Sequence[Trace | ResultSet]) -> list[Result]:

    if not traces:
        raise UsageError("compare needs a baseline and at least one more trace or saved result.")
    if sum(isinstance(trace, str) and trace == "-" for trace in traces) > 1:
        raise UsageError("Standard input (-) can be read only once.")
    # The comparisons always hold together, so the levels need not.
    analysis = replace(analysis, matched=True, options=analysis.options.changed(joint=False))
    sides = [
        list(trace.results) if isinstance(trace, ResultSet) else saved_results(trace) or analysis.results([trace])
        for trace in traces
    ]
    first, others = sides[0], [result for side in sides[1:] for result in side]
    if (
        len(sides) == 1
        and first[0].group is not None
        and all(each.source == first[0].source or each.error for each in first)
    ):
        groups = [replace(first[0], source=first[0].title, group=None, parameters={})]  # the first is the baseline
        return compared(groups, first[1:], analysis.options)
    if analysis.options[InputOptions].pool:  # files that could not be read stand after their pool
        apart = [result for result in first[1:] if result.error is not None]
    elif len(sides) == 1:  # one directory: its first file is the baseline
        apart = [result for result in first if result.source != first[0].source]
    else:
        apart = []
    return compared([result for result in first if result not in apart], apart + others, analysis.options)


def compared(first: list[Result], others: list[Result], options: Options) -> list[Result]:
    """`first` are the results of the baseline, one per group."""
    baselines = {result.group: result for result in first}
    if len(baselines) < len(first):
        raise UsageError("The baseline holds several results. Give one trace, or pool a directory of them with --pool.")
    if not others:
        raise UsageError("compare needs a baseline and at least one more trace or saved result.")
    whole = baselines.get(None)
    pairs = [(baselines.get(other.group, whole), other) for other in others]
    present = {(other.source, other.group) for other in others}
    for source in dict.fromkeys(other.source for other in others if other.group is not None):
        lacking = InputError(
            "only the baseline has this group, so it was not compared. Check the trace.", "missing-group"
        )
        pairs += [
            (None, failed(source, lacking, group)) for group in baselines if group and (source, group) not in present
        ]
    comparisons = sum(len(_common(baseline, other)) for baseline, other in pairs if baseline is not None)
    # Bonferroni: the intervals all hold together with the stated confidence.
    confidence = options[IntervalOptions].confidence
    level = 1 - (1 - confidence) / max(comparisons, 1)
    joint = f"The {comparisons} comparisons hold together with {100 * confidence:g}% confidence (Bonferroni)."
    results = [_compare(baseline, other, level, options) for baseline, other in pairs]
    return [replace(result, notes=(*[joint] * (comparisons > 1), *result.notes)) for result in results]


def _common(baseline: Result, other: Result) -> list[tuple[Measure, Measure]]:
    by_label = {measure.label: measure for measure in baseline.measures}
    return [(by_label[measure.label], measure) for measure in other.measures if measure.label in by_label]


def _compare(baseline: Result | None, other: Result, level: float, options: Options) -> Result:
    if other.error is not None:
        return other
    if baseline is None:
        return failed(
            other.source, InputError("the baseline has no such group. Use the same --by for both."), other.group
        )
    if baseline.error is not None:
        error = replace(baseline.error, message=f"in the baseline {baseline.title}, {baseline.error.message}")
        return Result(other.source, other.group, error)
    if not (common := _common(baseline, other)) or baseline.weighting != other.weighting:
        ours, theirs = (listed([measure.label for measure in result.measures]) for result in (other, baseline))
        problem = (
            f"it has {ours}, weighted by {other.weighting}, and the baseline has {theirs}, weighted by "
            f"{baseline.weighting}. Analyse both with the same options, and name rewards with --reward NAME=EXPR."
        )
        return failed(other.source, UsageError(problem, "unlike-results"), other.group)
    warnings = [ResultWarning(warning.code, f"In the baseline: {warning.message}") for warning in baseline.warnings]
    if lacking := [measure.label for measure in other.measures if all(measure is not own for _, own in common)]:
        message = f"The baseline has no {quoted(lacking[0])}, so it is not compared. Save the baseline again with it."
        warnings.append(ResultWarning("missing-measure", message))
    for pair in common:
        before, now = (measure.extras.get("definition") for measure in pair)
        if before and now and "".join(before.casefold().split()) != "".join(now.casefold().split()):
            message = (
                f"{quoted(pair[0].label)} is {quoted(before)} in the baseline but {quoted(now)} here. "
                "If those are not the same thing, save the baseline again."
            )
            warnings.append(ResultWarning("redefined-measure", message))
    try:
        runs = matched(baseline, other) if options[PairingOptions].paired else None
    except UsageError as error:
        return failed(other.source, error, other.group)
    measures = tuple(each for pair in common for each in contrasts(*pair, level, options[IntervalOptions], runs))
    notes = [
        PAIRED if runs else SHARED if plainly_share_random_numbers(baseline, other, common[0][0].label) else INDEPENDENT
    ]
    notes += (
        [f"Only {runs.share:.0%} of the longer side has a match, and was used."] if runs and runs.share < 0.9 else []
    )
    return replace(
        other,
        baseline=baseline.title,
        measures=measures,
        warnings=(*warnings, *other.warnings),
        charts=None,
        trajectories={},
        paired=runs is not None,
        joint=True,
        key_notes=tuple(note for note in notes if note == SHARED),
        against=replace(baseline, stretches=None),
        notes=tuple(notes),
    )


COMMAND = Experiment(
    means.COMMAND.quantity,
    "The first TRACE is the baseline; any may be a result saved as JSON.",
    ("compare before.json after.csv --reward n=state --check 'n.ratio < 1.05'", "compare old/ new/ --pool --paired"),
    (*means.COMMAND.records, PairingOptions),
    dict.fromkeys(("stop", "quantile", "horizon"), ""),
    drive=_comparisons,
    arguments="Trace | Report",
)
