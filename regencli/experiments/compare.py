"""`compare`: each result against the first."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from regencli.engine.conclude import failed
from regencli.engine.options import InputOptions
from regencli.engine.run import Analysis, Experiment
from regencli.engine.saved import saved_results
from regencli.errors import InputError, UsageError, listed, quoted
from regencli.estimators.comparison import difference_interval, ratio_interval
from regencli.estimators.intervals import at_confidence
from regencli.estimators.options import IntervalOptions
from regencli.options import Trace
from regencli.quantities.means import command as means
from regencli.results import Interval, Measure, Result, ResultSet, ResultWarning

_INDEPENDENT = "The comparison assumes independent runs. Runs that share a seed usually make it too cautious."


def _comparisons(analysis: Analysis, traces: Sequence[Trace | ResultSet]) -> list[Result]:

    if not traces:
        raise UsageError("compare needs a baseline and at least one more trace or saved result.")
    if sum(isinstance(trace, str) and trace == "-" for trace in traces) > 1:
        raise UsageError("Standard input (-) can be read only once.")
    sides = [
        list(trace.results) if isinstance(trace, ResultSet) else saved_results(trace) or analysis.results([trace])
        for trace in traces
    ]
    first, others = sides[0], [result for side in sides[1:] for result in side]
    if analysis.options[InputOptions].pool:  # files that could not be read stand after their pool
        apart = [result for result in first[1:] if result.error is not None]
    elif len(sides) == 1:  # one directory: its first file is the baseline
        apart = [result for result in first if result.source != first[0].source]
    else:
        apart = []
    return compared(
        [result for result in first if result not in apart], apart + others, analysis.options[IntervalOptions]
    )


def compared(first: list[Result], others: list[Result], options: IntervalOptions) -> list[Result]:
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
    level = 1 - (1 - options.confidence) / max(comparisons, 1)
    joint = f"The {comparisons} comparisons hold together with {100 * options.confidence:g}% confidence (Bonferroni)."
    notes = (joint, _INDEPENDENT) if comparisons > 1 else (_INDEPENDENT,)
    return [replace(_compare(baseline, other, level, options), notes=notes) for baseline, other in pairs]


def _common(baseline: Result, other: Result) -> list[tuple[Measure, Measure]]:
    by_label = {measure.label: measure for measure in baseline.measures}
    return [(by_label[measure.label], measure) for measure in other.measures if measure.label in by_label]


def _compare(baseline: Result | None, other: Result, level: float, options: IntervalOptions) -> Result:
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
    measures = tuple(measure for pair in common for measure in _difference_and_ratio(*pair, level, options))
    return replace(
        other, baseline=baseline.title, measures=measures, warnings=(*warnings, *other.warnings), charts=None
    )


def _offsets(measure: Measure, level: float) -> Interval | None:
    if measure.ci is None or measure.estimate is None:
        return None
    offsets = min(measure.ci[0] - measure.estimate, 0), max(measure.ci[1] - measure.estimate, 0)
    return at_confidence(offsets, measure.confidence, level)


def _difference_and_ratio(base: Measure, own: Measure, level: float, options: IntervalOptions) -> list[Measure]:
    a, b = own.estimate, base.estimate
    extras = {"value": a, "baseline_value": b}
    blank = Measure(
        own.name,
        None,
        None,
        options.confidence,
        own.interval,
        own.at,
        own.reward,
        extras=extras,
        weighting=own.weighting,
        kind=own.kind,
    )
    difference, ratio = replace(blank, name=f"{own.name}.diff"), replace(blank, name=f"{own.name}.ratio")
    if a is not None and b is not None:
        difference, ratio = replace(difference, estimate=a - b), replace(ratio, estimate=a / b if b else None)
    a_offsets, b_offsets = _offsets(own, level), _offsets(base, level)
    if a is None or b is None or a_offsets is None or b_offsets is None:
        return [replace(measure, reason="one side has no interval") for measure in (difference, ratio)]
    errors = own.std_error or 0, base.std_error or 0
    difference = replace(difference, ci=difference_interval(a, a_offsets, b, b_offsets), std_error=math.hypot(*errors))
    if (ci := ratio_interval(a, a_offsets, b, b_offsets)) is None:
        return [difference, replace(ratio, reason="the baseline's interval holds 0, or is open; use the difference")]
    return [difference, replace(ratio, ci=ci, std_error=math.hypot(errors[0], a / b * errors[1]) / abs(b))]


COMMAND = Experiment(
    means.COMMAND.quantity,
    "The first TRACE is the baseline; any may be a result saved as JSON. Assumes independent runs.",
    ("compare before.json after.csv --reward n=state --check 'n.ratio < 1.05'",),
    means.COMMAND.records,
    dict.fromkeys(("stop", "quantile", "horizon"), ""),
    drive=_comparisons,
    arguments="Trace | Report",
)
