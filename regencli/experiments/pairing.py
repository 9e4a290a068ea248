"""Matching the runs of two systems that share random numbers, and noticing when two systems do."""

from __future__ import annotations

import math

import numpy as np

from regencli import thresholds
from regencli.errors import UsageError, listed
from regencli.estimators.paired import MatchedRuns
from regencli.results import Result
from regencli.results.stretches import Stretches
from regencli.results.warmup import forbids_cutting

INDEPENDENT_NOTE = "The comparison assumes independent runs."
SHARED_NOTE = (
    "The runs appear to share random numbers, so intervals that treat them as independent are far too cautious. Give "
    "--paired."
)
UNPAIRED_QUANTILES_NOTE = (
    "Quantiles are not paired: their intervals are those of independent runs, which is cautious if the systems rise "
    "and fall together."
)

_MOST_RUNS_LISTED = 5


def match_runs(baseline: Result, other: Result, *, allow_extra_runs: bool = False) -> MatchedRuns:
    """Match the runs of two systems by their labels, or by their order if no label is on both sides.

    A run without a match is an error. With `allow_extra_runs`, one side may have further seeds beside all those of
    the other.
    """
    if baseline.stretches is None or other.stretches is None:
        message = "--paired needs the traces themselves. A saved result does not keep its runs."
        raise UsageError(message, "unmatched-runs")
    baseline_runs, baseline_labels = _runs_and_labels(baseline.stretches)
    other_runs, other_labels = _runs_and_labels(other.stretches)
    fewer_runs = min(len(baseline_runs), len(other_runs))
    labels_are_distinct = all(len(set(labels)) == len(labels) for labels in (baseline_labels, other_labels))
    shared_labels = (set(baseline_labels) & set(other_labels)) - {""}

    if labels_are_distinct and shared_labels:
        unmatched = set(baseline_labels) ^ set(other_labels)
        if unmatched and not (allow_extra_runs and len(shared_labels) == fewer_runs):
            runs = listed(sorted(unmatched), _MOST_RUNS_LISTED)
            raise _unmatched(f"only one of {baseline.title} and {other.title} has the runs {runs}")
        other_run_of = dict(zip(other_labels, other_runs, strict=True))
        pairs = [
            (run, other_run_of[label])
            for run, label in zip(baseline_runs, baseline_labels, strict=True)
            if label in shared_labels
        ]
    else:
        if len(baseline_runs) != len(other_runs) and not (allow_extra_runs and fewer_runs == 1):
            raise _unmatched(
                f"{baseline.title} has {len(baseline_runs):,} runs and {other.title} has {len(other_runs):,}"
            )
        pairs = list(zip(baseline_runs, other_runs, strict=False))

    whole_runs = baseline.has_one_value_per_run or other.has_one_value_per_run
    may_cut = not (forbids_cutting(baseline.warmup) and forbids_cutting(other.warmup))
    return MatchedRuns((baseline.stretches, other.stretches), np.array(pairs).T, whole_runs=whole_runs, may_cut=may_cut)


def _runs_and_labels(stretches: Stretches) -> tuple[list[int], list[str]]:
    """Return the runs' numbers and their labels. Where there are several files, a label includes its file's."""
    runs = np.unique(stretches.runs).tolist()
    several_files = len({file_label for _, file_label in stretches.labels}) > 1
    labels = []
    for run in runs:
        run_label, file_label = stretches.labels[run]
        parts = [run_label, file_label] if several_files else [run_label]
        labels.append(" ".join(part for part in parts if part))
    return runs, labels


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
