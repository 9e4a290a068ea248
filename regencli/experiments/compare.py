"""The command `compare`, which sets each system against the first, the baseline."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from regencli import thresholds
from regencli.engine.conclude import failed
from regencli.engine.gates import Check, named
from regencli.engine.options import GateOptions, InputOptions
from regencli.engine.run import Analysis, Experiment
from regencli.engine.sources import refuse_repeated_stdin
from regencli.errors import InputError, UsageError, listed
from regencli.estimators.options import IntervalOptions
from regencli.experiments.contrasts import Comparison, contrast_of
from regencli.experiments.definitions import held_alike
from regencli.experiments.options import PairingOptions
from regencli.experiments.overlap import common_estimates, warnings_of_missing
from regencli.experiments.pairing import (
    INDEPENDENT_NOTE,
    SHARED_NOTE,
    match_runs,
    plainly_share_random_numbers,
)
from regencli.experiments.saved import saved_results
from regencli.options import Options, Trace
from regencli.quantities.means import command as means
from regencli.quantities.means.options import MeanOptions
from regencli.results import Measure, Result, ResultSet
from regencli.results.curves import first_stretch, peak

_PAIRED_NOTE = "Runs were matched, so the differences are over the times that both systems have, after one warm-up."
_PAIRED_RUNS_NOTE = "Runs were matched, so the intervals rest on the differences within each pair of runs."
_CONTROLS_NOTE = (
    "The intervals assume that the controls' stated means are exact. To see how exact they must be, analyze each side "
    "alone."
)
_UNSHARED_POINTS = "only one side has some of the curve's points"
_TOO_FEW_SYSTEMS = "compare needs a baseline and at least one more trace or saved result."


def _compare_traces(analysis: Analysis, traces: Sequence[Trace | ResultSet]) -> list[Result]:
    """Analyse each argument, or read its saved results, and compare them all with the baseline."""
    if not traces:
        raise UsageError(_TOO_FEW_SYSTEMS)
    refuse_repeated_stdin(traces)
    # The comparisons are made to hold together below, so the systems' own intervals need not be widened.
    options = analysis.options.changed(joint=False)
    analysis = replace(analysis, matched=True, options=options)

    first, baseline_is_saved = _results_of(traces[0], analysis)
    later = [_results_of(trace, analysis) for trace in traces[1:]]
    pooled = options[InputOptions].pool
    baselines, others = _split_first_argument(first, is_only_argument=len(traces) == 1, pooled=pooled)
    if len({result.group for result in baselines}) < len(baselines):
        message = "The baseline holds several results. Give one trace, or pool a directory of them with --pool."
        raise UsageError(message, options=() if baseline_is_saved or pooled else ("--pool",))
    if baseline_is_saved:
        baselines = [_without_options(baseline) for baseline in baselines]
    others += [result for results, _ in later for result in results]
    all_saved = baseline_is_saved and all(is_saved for _, is_saved in later)
    return _compare_results(baselines, others, options, all_saved)


def _results_of(argument: Trace | ResultSet, analysis: Analysis) -> tuple[list[Result], bool]:
    """Return the argument's results, and whether they were made earlier rather than analysed now."""
    saved = saved_results(argument)
    return (analysis.results([cast(Trace, argument)]), False) if saved is None else (saved, True)


def _without_options(baseline: Result) -> Result:
    """Drop the options that a saved baseline advises. It is not analysed again, so no option could help it."""
    warnings = tuple(replace(warning, options=()) for warning in baseline.warnings)
    error = None if baseline.error is None else replace(baseline.error, options=())
    return replace(baseline, warnings=warnings, error=error)


def _split_first_argument(
    results: list[Result], *, is_only_argument: bool, pooled: bool
) -> tuple[list[Result], list[Result]]:
    """Split the first argument's results into the baseline's, one per group, and those that are not the baseline."""
    first = results[0]
    has_one_source = all(result.source == first.source or result.error for result in results)
    if is_only_argument and first.group is not None and has_one_source:
        # The groups of one trace are compared with its first group.
        return [replace(first, source=first.title, group=None, parameters={})], results[1:]
    if pooled:
        # The files that could not be read stand after their pool, and are reported apart.
        others = [result for result in results[1:] if result.error is not None]
    elif is_only_argument:
        # The files of one directory are compared with its first file.
        others = [result for result in results if result.source != first.source]
    else:
        others = []
    return [result for result in results if result not in others], others


def _compare_results(baselines: list[Result], others: list[Result], options: Options, all_saved: bool) -> list[Result]:
    """Compare each of `others` with the baseline of its group, or with the one baseline that has no groups.

    There is a comparison for each measure and each quantile of each system. With m of them, each interval is formed at
    the level 1 − α/m, so that by Bonferroni's inequality all hold together with the confidence 1 − α. If
    there are checks, m counts only the comparisons that they name, since no decision rests on the others.
    """
    if not others:
        if any(baseline.error for baseline in baselines):  # A trace that could not be read shows none of its groups.
            return baselines
        raise UsageError(_TOO_FEW_SYSTEMS)
    baseline_of = {result.group: result for result in baselines}
    pairs = [(baseline_of.get(other.group, baseline_of.get(None)), other) for other in others]
    checks = [Check.parse(text) for text in options[GateOptions].check]
    counts = [_comparisons_that_count(baseline, other, checks) for baseline, other in pairs if baseline is not None]
    count, covers_all = sum(counted for counted, _ in counts), all(counted == made for counted, made in counts)
    confidence = options[IntervalOptions].confidence
    level = 1 - (1 - confidence) / max(count, 1)
    results = [_compare(baseline, other, level, options, all_saved) for baseline, other in pairs]
    results += _missing_groups(baselines, others)
    if count <= 1:
        return results
    which = "comparisons" if covers_all else "checked comparisons"
    note = f"The {count} {which} hold together with {100 * confidence:g}% confidence (Bonferroni)."
    return [replace(each, notes=(note, *each.notes), joint=covers_all and each.error is None) for each in results]


def _comparisons_that_count(baseline: Result, other: Result, checks: list[Check]) -> tuple[int, int]:
    """Return how many of a system's comparisons must hold together, and how many it has in all."""
    common = [estimate for _, estimate in common_estimates(baseline, other)]
    blanks = [contrast_of(each, kind, None, each.confidence) for each in common for kind in ("diff", "ratio")]
    checked: set[str | None] = set()
    for check in checks:
        with contextlib.suppress(UsageError):  # The check is refused when it is judged.
            checked |= {each.subject for each in named(check.name, blanks, other, check.given_in)}
    return len(checked if checks else common), len(common)


def _missing_groups(baselines: list[Result], others: list[Result]) -> list[Result]:
    """Return an error for each group that the baseline has and another grouped trace lacks."""
    present = {(other.source, other.group) for other in others}
    grouped_sources = dict.fromkeys(other.source for other in others if other.group is not None)
    error = InputError(
        "only the baseline has this group, so it was not compared. Check whether the other trace should have it too.",
        "missing-group",
    )
    return [
        failed(source, error, baseline.group)
        for source in grouped_sources
        for baseline in baselines
        if baseline.group and (source, baseline.group) not in present
    ]


def _compare(baseline: Result | None, other: Result, level: float, options: Options, all_saved: bool) -> Result:
    """Return the result of one system against its baseline, or the error that keeps them from being compared."""
    if other.error is not None:
        return other
    if baseline is None:
        message = "the baseline has no such group. Use the same --by for both."
        return failed(other.source, InputError(message), other.group)
    if baseline.error is not None:
        message = f"in the baseline {baseline.title}, {baseline.error.message}"
        return Result(other.source, other.group, replace(baseline.error, message=message))
    uneven_curves = _curves_with_unshared_points(baseline, other)
    # Only the other side is marked, since the contrasts inherit from it and one warning is enough.
    marked = tuple(each.in_part(_UNSHARED_POINTS) if each.series in uneven_curves else each for each in other.measures)
    other = held_alike([baseline, replace(other, measures=marked)], options, all_saved=all_saved)[1]
    common = common_estimates(_with_labels_of(other, baseline), _with_labels_of(baseline, other))
    if not common or baseline.weighting != other.weighting:
        return failed(other.source, _unlike_results(baseline, other), other.group)
    try:
        matched = match_runs(baseline, other) if options[PairingOptions].paired else None
    except UsageError as error:
        return failed(other.source, error, other.group)

    comparisons = [Comparison(*sides, level, options[IntervalOptions], matched) for sides in common]
    measures = [contrast for each in comparisons for contrast in each.contrasts()]
    notes: list[str] = []
    key_notes = []
    if any(estimate.series in uneven_curves for _, estimate in common):
        key_notes.append("The curves are compared only at the points that both sides have.")
    if any(each.is_controlled for each in (*baseline.measures, *other.measures)):
        key_notes.append(_CONTROLS_NOTE)
    if baseline.interrupted:
        key_notes.append("The baseline was interrupted, so it covers only what had been read.")
    if matched is not None:
        notes.append(_PAIRED_RUNS_NOTE if other.is_across_runs else _PAIRED_NOTE)
        if matched.matched_share < thresholds.NOTED_MATCHED_SHARE:
            key_notes.append(
                f"Only {matched.matched_share:.0%} of the longer side has a match on the other side, and only that "
                "part was used."
            )
        key_notes += dict.fromkeys(filter(None, (each.note() for each in comparisons)))
        apart = [
            estimate.label
            for (_, estimate), each in zip(common, comparisons, strict=True)
            if estimate.p and not each.is_paired
        ]
        if apart:
            notes.append(
                f"Pairing cannot narrow the intervals of {listed(apart)}, so they are those of independent runs."
            )
    elif plainly_share_random_numbers(baseline, other, _label_to_test(common)):
        key_notes.append(SHARED_NOTE)
    else:
        notes.append(INDEPENDENT_NOTE)

    # The groups of one trace share the warnings about how it was read.
    shared = other.warnings if other.group is not None and baseline.group is None else ()
    return replace(
        other,
        baseline=baseline.title,
        against=replace(baseline, block_totals=None),
        measures=tuple(measures),
        warnings=(
            *(
                replace(each, message=f"In the baseline: {each.message}")
                for each in baseline.warnings
                if each not in shared
            ),
            *warnings_of_missing(baseline, other, options[MeanOptions].quantile),
            *other.warnings,
        ),
        notes=(*notes, *key_notes),
        key_notes=tuple(key_notes),
        paired=matched is not None,
        joint=False,
        contender=None,
        charts=None,
        pairing=None,
        trajectories={},
    )


def _with_labels_of(model: Result, side: Result) -> Result:
    """Give a side the share 0, with no interval, for each label that it never showed but the `model` did.

    A check of all a column's shares is then undecided, and cannot pass on the other labels alone.
    """
    columns = {each.name for each in side.measures if each.kind == "share"}
    unseen = (
        each for each in model.measures if each.kind == "share" and each.name in columns and each.label not in side
    )
    return replace(side, measures=(*side.measures, *(replace(each, estimate=0.0, ci=None) for each in unseen)))


def _label_to_test(common: list[tuple[Measure, Measure]]) -> str:
    """Choose the measure by which shared random numbers are noticed: the first, or the peak of the first curve."""
    first = common[0][0]
    return (peak([each for each, _ in common if each.curve == first.curve]) if first.curve else first).label


def _curves_with_unshared_points(baseline: Result, other: Result) -> set[str]:
    """Name the curves of which one side has points that the other lacks, as when its runs last longer."""
    theirs, ours = ({(each.curve, each.at) for each in side.measures if each.curve} for side in (baseline, other))
    return {curve for curve, _ in theirs ^ ours}


def _unlike_results(baseline: Result, other: Result) -> UsageError:
    steps = [first_stretch(side.measures) for side in (baseline, other)]
    if all(steps) and steps[0] != steps[1]:
        message = (
            f"its curve has stretches of {steps[1]:g}, and the baseline's of {steps[0]:g}. Use one --curve for both."
        )
        return UsageError(message, "unlike-results")
    other_labels = listed([measure.label for measure in other.measures])
    baseline_labels = listed([measure.label for measure in baseline.measures])
    message = (
        f"it has {other_labels}, weighted by {other.weighting}, and the baseline has {baseline_labels}, weighted by "
        f"{baseline.weighting}. Analyse both with the same options, and name rewards with --reward NAME=EXPR."
    )
    return UsageError(message, "unlike-results")


COMMAND = Experiment(
    means.COMMAND.quantity,
    "The first TRACE is the baseline; any may be a result saved as JSON.",
    (
        "compare before.json after.csv --reward n=state --check 'n.ratio < 1.05'",
        "compare before.json after.csv --paired --quantile 0.99 --check 'wait.p99.ratio < 1.05'",
        "compare old/ new/ --pool --paired",
    ),
    (*means.COMMAND.records, PairingOptions),
    dict.fromkeys(("stop", "horizon"), ""),
    drive=_compare_traces,
    arguments="Trace | Report",
)
