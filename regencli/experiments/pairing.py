"""Matching the runs of two systems that share random numbers, and noticing when two systems do."""

from __future__ import annotations

import math

import numpy as np

from regencli import thresholds
from regencli.errors import UsageError, listed
from regencli.estimators.paired import MatchedRuns
from regencli.estimators.pairing_summary import restored
from regencli.results import Result
from regencli.results.block_totals import BlockTotals
from regencli.results.warmup import forbids_cutting

INDEPENDENT_NOTE = "The comparison assumes independent runs."
SHARED_NOTE = (
    "The runs appear to share random numbers, so intervals that treat them as independent are far too cautious. Give "
    "--paired."
)
_MOST_RUNS_LISTED = 5


def match_runs(baseline: Result, other: Result, *, allow_extra_runs: bool = False) -> MatchedRuns:
    """Match the runs of two systems by their labels, or by their order if no label is on both sides.

    A run without a match is an error. With `allow_extra_runs`, one side may have further seeds beside all those of
    the other.
    """
    whole_runs = baseline.has_one_value_per_run or other.has_one_value_per_run
    may_cut = not (forbids_cutting(baseline.warmup) and forbids_cutting(other.warmup))
    if baseline.block_totals is None or other.block_totals is None:
        sides = _saved_totals(baseline), _saved_totals(other)
        if len({(side.pairing or {}).get("runs") for side in (baseline, other)}) > 1:
            raise _unmatched(f"{baseline.title} and {other.title} have other runs, or were analysed by other methods")
        return MatchedRuns(sides, np.tile(np.unique(sides[0].runs), (2, 1)), whole_runs=whole_runs, may_cut=may_cut)

    theirs, ours = _labels_of_runs(baseline.block_totals), _labels_of_runs(other.block_totals)
    their_run_of, our_run_of = ({label: run for run, label in side.items()} for side in (theirs, ours))
    fewer_runs = min(len(theirs), len(ours))
    labels_are_distinct = len(their_run_of) == len(theirs) and len(our_run_of) == len(ours)
    pairs = [(run, our_run_of[label]) for run, label in theirs.items() if label and label in our_run_of]

    if labels_are_distinct and pairs:
        unmatched = their_run_of.keys() ^ our_run_of.keys()
        if unmatched and not (allow_extra_runs and len(pairs) == fewer_runs):
            runs = listed(sorted(unmatched), _MOST_RUNS_LISTED)
            raise _unmatched(f"only one of {baseline.title} and {other.title} has the runs {runs}")
    elif len(theirs) == len(ours) or (allow_extra_runs and fewer_runs == 1):
        pairs = list(zip(theirs, ours, strict=False))
    else:
        raise _unmatched(f"{baseline.title} has {len(theirs):,} runs and {other.title} has {len(ours):,}")

    return MatchedRuns(
        (baseline.block_totals, other.block_totals), np.array(pairs).T, whole_runs=whole_runs, may_cut=may_cut
    )


def _saved_totals(result: Result) -> BlockTotals:
    try:
        return restored(result.pairing or {})
    except ValueError:
        message = (
            f"--paired: {result.title} does not hold what pairing needs. If it was saved by release 0.3.0 or earlier, "
            "save it again, or give its trace."
        )
        raise UsageError(message, "unmatched-runs") from None


def _labels_of_runs(totals: BlockTotals) -> dict[int, str]:
    """Return each run's label by its number. Where there are several files, a label includes its file's."""
    several_files = len({file_label for _, file_label in totals.labels}) > 1
    return {
        run: " ".join(filter(None, totals.labels[run])) if several_files else totals.labels[run][0]
        for run in np.unique(totals.runs).tolist()
    }


def _unmatched(problem: str) -> UsageError:
    return UsageError(f"--paired: {problem}. Give both the same seeds.", "unmatched-runs")


def plainly_share_random_numbers(baseline: Result, other: Result, label: str) -> bool:
    """Tell whether pairing would shrink the error of the measure `label` by far more than chance allows.

    The standard error of the paired difference is held against √(s₁² + s₂²), which it has if the runs are independent.
    Traces that drift, or whose runs differ among themselves, are alike for that reason alone, and are not judged.
    """
    for result in (baseline, other):
        if result.mixes_series or result.diagnostics.runs_disagree or result.diagnostics.drifts:
            return False
    try:
        paired = match_runs(baseline, other).measure(label, warmup=0)
    except UsageError:
        return False
    if paired is None:
        return False
    of_baseline, of_other = paired.residuals(1, 0), paired.residuals(0, 1)
    if of_baseline is None or of_other is None:
        return False
    of_difference = paired.residuals(-1, 1)
    if of_difference is None:
        return True
    share = of_difference.std_error / math.hypot(of_baseline.std_error, of_other.std_error)
    units = len(of_difference.z)
    return any(
        units >= fewest_units and share < limit for fewest_units, limit in thresholds.SHARED_RANDOM_NUMBERS_LIMITS
    )
