"""The one table of warning codes. The order of warnings, what `inspect` shows and the manual all follow from it.

To add a code, write a line in the group with its rank and stage, and run `make generated`.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

#: Where a warning arises. `inspect` sees only the start of a trace, so it shows only the warnings of "reading".
Stage: TypeAlias = Literal["reading", "estimating", "comparing", "keeping"]


class WarningCode(NamedTuple):
    """What holds for every warning that has one code."""

    #: A warning of a lower rank weighs more, and is shown first.
    rank: int
    stage: Stage
    #: What was seen, in Markdown for the manual.
    meaning: str


#: The meaning of each code, in groups of one rank and stage.
_GROUPS: dict[tuple[int, Stage], dict[str, str]] = {
    # A misread trace makes every number wrong.
    (0, "reading"): {
        "mixed-series": (
            "A column seems to label several series, a count of steps starts again, or pooled runs differ in a "
            "parameter"
        ),
        "identical-runs": (
            "Some or all runs are exact copies, as when a seed is ignored. `--stop` does not stop while this holds"
        ),
        "unused-clock": "A column rises like a clock, and using it would move an estimate",
        "maybe-observations": (
            "A measure's values suggest [another reading](traces.md#when-the-reading-is-in-doubt), as observations, "
            "which gives another number"
        ),
        "running-mean": "A column is the average so far, so its own interval is too narrow",
        "maybe-counter": (
            "A measure's values suggest [another reading](traces.md#when-the-reading-is-in-doubt), as a counter, which "
            "gives another number"
        ),
        "maybe-level": (
            "A measure's values suggest [another reading](traces.md#when-the-reading-is-in-doubt), as a level, which "
            "gives another number"
        ),
        "maybe-weights": (
            "A column looks like holding times, weights or the counts behind means, and `--weight` would move an "
            "estimate"
        ),
        "dropped-time": (
            "`--where` or `--by` seems to take rows out of one timed series, whose time then counts for the row before "
            "them, or is lost from the ends of short runs. See [Filters](traces.md#filters)"
        ),
        "maybe-event-log": (
            "Many entities each go through the same few labels once, as in an [event log](traces.md#event-logs), but "
            "the file was not read as one"
        ),
        "maybe-parts": (
            "Each pooled file's clock starts where another's ends. If they are parts of one run, give `--concat`"
        ),
        "maybe-resumed": (
            "Under `--split-on-reset`, the clock goes back only part of the way, as after a restart from a checkpoint. "
            "If this is one run, give `--resumed` instead"
        ),
        "maybe-transposed": (
            "An array given to a function of [`regencli.stats`](python.md#statistics-of-arrays) has at least ten times "
            "as many rows as columns. Each row is read as a run, so if the runs are in the columns, transpose it"
        ),
        "not-an-aggregate": (
            "A reward, impulse or observation takes the `max`, `min` or `sum` of a single value. It sees one row at a "
            "time, so `max(x)` is just `x`. The message gives the `--outcome` that covers a whole run"
        ),
        "repeated-entity": "One entity has records that overlap, or starts a span twice",
        "suspect-value": (
            'The data hold something that is probably not what it seems: a stand-in for "no value" such as -1 or '
            "4294967295, a row of totals, date-times without separators, or labels that differ only in case"
        ),
        "missing-values": (
            "A column that you did not name has no number on some rows, and was averaged over the other rows. Or a "
            "condition leaves blank rows out, a formula mixes means over different rows, `--missing split` finds many "
            "gaps, or a JSON key first appears too late in the file to be read"
        ),
        "truncated-line": "The last line stops short, and was left out",
    },
    # The estimate is not of what was meant, or an option could not do its job. The start of a trace cannot show these.
    (0, "estimating"): {
        "unfinished": (
            "Some durations were not seen to their end. A log lacks the customers still present when it stops, many "
            "spans never end, durations are blank towards the ends of runs, or an outcome's event never came in some "
            "runs. Unfinished durations tend to be long, so the mean is too low"
        ),
        "empty-runs": "Some runs have no row left for an outcome such as `max` or `mean`, so it rests on the others",
        "survivors": "Runs die out, so later groups of `--by` or stretches of a curve rest only on those still going",
        "run-ends-unknown": (
            "Runs seem to go on after their last rows, and holding their last values to the latest end would move an "
            "estimate by over its half-width or out of its interval: give `--end-time`. The signs are runs of one row, "
            "a last value that no run ever leaves, or ends that differ by only a holding time or two"
        ),
        "unpaid-impulse": (
            "The row that closes a generated cycle has an impulse. Such a row earns nothing, so the impulse is not "
            "counted"
        ),
        "control-mean": "The draws of a `--control` do not average its stated mean, so it is not used",
        "control-varies": "The mean of a `--control`'s draws changes over the run, so it is not used",
        "control-order": (
            "The draws of a `--control` depend on earlier rows, so only the [textbook terms](controls.md) are used"
        ),
        "score-mean": "A `--score` does not average 0, as every true score does, so its formula is wrong",
        "uneven-weights": "A few cycles carry most of the weight under `--log-weight`",
    },
    (0, "comparing"): {
        "redefined-measure": (
            "The systems of a comparison or a ranking were [not measured alike](experiments.md#measured-alike), or an "
            "option cannot be applied because all of them are saved results"
        ),
        "missing-measure": "One side of a comparison lacks a measure or a quantile, which is therefore not compared",
    },
    (0, "keeping"): {
        "not-kept": "`run --keep` could not save a run, as on a full disk. The result is not affected",
    },
    # The model has no steady state, or the run has not reached it.
    (1, "estimating"): {
        "drift": "The trace shows no steady state. See [Drift](methods.md#drift)",
        "long-tail": (
            "The run ends in an unfinished cycle that is over twice as long as the longest complete one. Perhaps there "
            "is no steady state"
        ),
        "runs-disagree": "The runs have not mixed: their means differ far more than their own noise explains",
        "start-end-mismatch": "Generated cycles start and end in differently distributed states",
        "warmup-too-short": (
            "An initial transient that moves the estimate was kept, by `--warmup 0` or because the measure "
            "[chooses no cut](methods.md#the-warm-up). The message gives the estimate with and without it. It is also "
            "given if the trace settles so late, and so far from its start, that rounding error swamps a `var()`"
        ),
        "large-warmup": (
            "Over a quarter of the data was cut unasked, and the estimate from the whole run, `whole_run`, lies "
            "outside the interval. The start may be part of the question"
        ),
    },
    # The theory behind the interval does not hold.
    (2, "estimating"): {
        "heavy-tails": (
            "The extremes fall off like a power law of index under 2, so the variance is not finite and the mean's "
            "interval is too narrow. Quantiles, shares and capped values can still be estimated, unless the message "
            "blames the holding times. While this holds, `--stop` and `run --precision` do not accept an "
            "interval as precise enough"
        ),
        "long-memory": (
            "Correlations last over every time scale in the run, so the intervals are too narrow. Independent "
            "replications still give a valid interval. While this holds, `--stop` and `run --precision` do not accept "
            "an interval as precise enough"
        ),
    },
    # The cycles are not what the method assumes.
    (3, "estimating"): {
        "dependent-cycles": "Neighbouring cycles are correlated, so the rule is probably no regeneration",
        "long-head": "Over a fifth of the trace comes before the first cycle, and is not used",
        "short-runs": (
            "Pooled runs are so short that the bias correction exceeds 3 standard errors. The threshold is lower if "
            "much of the runs' time lies in unfinished cycles"
        ),
        "no-tails": (
            "Eight or more pooled runs all end on a regeneration. The bias correction is meant for runs that are cut "
            "off at a fixed time, so if yours end with a cycle by design, give `--run-ends cycles`"
        ),
        "zero-length-visits": "Over 1% of cycles come from visits or absences that last no time",
        "auto-return-state": "A state other than all zeros was chosen for you, and could not be checked",
    },
    # The data are too few.
    (4, "estimating"): {
        "few-cycles": (
            "There are too few data to trust the interval: under 50 cycles (250 for a gradient or the like), under 10 "
            "replications, or a run that is short against its relaxation time. It is also given if the TAVC estimated "
            "from one-dependent cycles is not positive"
        ),
        "dominant-cycle": "A single cycle accounts for over 70% of an estimated variance",
        "few-hits": (
            "Under 30 cycles hit a target or enter a state, or under 25 go beyond a quantile, so the interval rests on "
            "few events"
        ),
        "constant-reward": "The reward is the same in every cycle. There is then no interval, and no gate passes",
    },
}
WARNING_CODES = {
    code: WarningCode(*group, meaning) for group, meanings in _GROUPS.items() for code, meaning in meanings.items()
}
