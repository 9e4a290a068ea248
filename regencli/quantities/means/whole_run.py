"""The estimates with the automatic warm-up left in. The start of a run may be part of the user's question."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from regencli import thresholds
from regencli.errors import Advice, Message, about, quoted
from regencli.methods.estimator import Estimated, Estimator
from regencli.options import Options
from regencli.results import ResultWarning

#: Runs whose weights differ by under this share of their mean give the same answer whether or not they count equally.
EQUAL_WEIGHTS = 0.01


def with_whole_run(estimated: Estimated) -> Estimated:
    """Give a mean that has lost a warm-up its `whole_run`, which is the plain average of all the rows."""
    measure = estimated.measure
    average = measure.estimators.get("time_average")
    if not measure.warmup or average is None:
        return estimated
    return replace(estimated, measure=replace(measure, whole_run=average.estimate))


def share_cut(estimator: Estimator, warmup: float) -> float:
    """Return the share of the data that a warm-up of length w takes: Σ min(w, T)/ΣT over the runs' lengths T."""
    if not warmup:
        return 0.0
    blocks = estimator.sums.blocks
    lengths = blocks.series(0).run_totals(blocks.sums["length"])
    return float(np.minimum(lengths, warmup).sum() / lengths.sum())


def large_warmup(estimator: Estimator, estimates: list[Estimated], options: Options) -> Iterator[ResultWarning]:
    """Warn of the first measure that a large cut has moved out of reach of its whole run. One remedy serves all."""
    for estimated in estimates:
        measure, whole_run = estimated.measure, estimated.measure.whole_run
        if whole_run is None or measure.estimate is None:
            continue
        low, high = measure.ci or (measure.estimate, measure.estimate)
        if low <= whole_run <= high or np.isclose(whole_run, measure.estimate, atol=0):
            continue
        share = share_cut(estimator, measure.warmup or 0.0)
        if share > thresholds.LARGE_WARMUP_SHARE:
            remedy = _options_for_whole_runs(estimator, estimated.reward or 0, options)
            message = Message(
                f"{share:.0%} of the data was cut as a warm-up, unasked. {quoted(measure.label)} is "
                f"{about(measure.estimate)} after it, and {about(whole_run)} over the whole run. The first is right "
                "for the long run, and the second if the start is part of the question, as a day's opening is.",
                Advice("For the whole run, give {}.", remedy) if remedy else "",
            )
            yield ResultWarning("large-warmup", message, remedy, measure.label)
            return


def _options_for_whole_runs(estimator: Estimator, index: int, options: Options) -> tuple[str, ...]:
    """Replications suit runs that end by design, but weight them equally. No option that the user gave is changed."""
    given = options.given()
    weights = estimator.sums.blocks.series(index).run_means()[1]
    may_replicate = len(weights) > 1 and not {"method", "period"} & given.keys()
    if may_replicate and ("warmup" in given or np.ptp(weights) <= EQUAL_WEIGHTS * weights.mean()):
        return "--method", "replications"
    return () if "warmup" in given else ("--warmup", "0")
