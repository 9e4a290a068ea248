"""The warnings about a method's assumptions. Each says what was seen, and what to do about it.

Each method warns of drift in its own way. The regenerative method tests the cumulative sum of the ranks of 200
stretches. Approximate cycles warn if a straight line or a step fits the settled blocks better than chance explains, or
if the run spans under 15 relaxation times, or under 30 if it needed the longest warm-up allowed. Batch means warn if
MSER-5 would cut over 45% of the run. Both of these also warn if a first level lasts for at least 5% of the run and 12
relaxation times, and then ends in an abrupt step.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from regencli import thresholds
from regencli.errors import Advice, Message, about, for_shell, quoted
from regencli.estimators.batch_means import MSER_ROWS
from regencli.results import Diagnostics, Measure, ResultWarning
from regencli.results.diagnostics import (
    BatchDiagnostics,
    Copies,
    CycleDiagnostics,
    CycleDrift,
    MemoryDiagnostics,
    NegativeTavc,
    SeriesDiagnostics,
    Step,
    TailDiagnostics,
    UncutStart,
    VarianceDiagnostics,
)


def warnings_of(diagnostics: Diagnostics) -> Iterator[ResultWarning]:
    """Yield the warnings that follow from what the tests found."""
    unit = "time units" if diagnostics.timed else "rows"
    if diagnostics.copies is not None:
        yield _identical_runs(diagnostics.copies)
    yield from (_warmup_too_short(start, unit) for start in diagnostics.of(UncutStart) if start.matters)
    yield from (_heavy_tails(tail) for tail in diagnostics.of(TailDiagnostics) if tail.is_heavy)
    yield from (_long_memory(memory) for memory in diagnostics.of(MemoryDiagnostics) if memory.is_long)
    tried_cycles = diagnostics.cycles or diagnostics.rejected_cycles
    if tried_cycles is not None and diagnostics.has_long_tail:
        yield _long_tail(tried_cycles)
    if diagnostics.cycles is not None:
        yield from _of_cycles(diagnostics.cycles)
        yield from _of_variances(diagnostics.of(VarianceDiagnostics), diagnostics.cycles)
    for negative in diagnostics.of(NegativeTavc):
        label, tavc = negative.measure, negative.tavc
        message = (
            f"The one-dependent TAVC of {quoted(label)} comes out zero or negative ({about(tavc, 3)}), as it can on a "
            "short run, so the interval rests on blocks of cycles. Run longer."
        )
        yield ResultWarning("few-cycles", message, measure=label)
    for series in diagnostics.of(SeriesDiagnostics):
        if series.step is not None:
            yield _two_levels(series.measure, series.step, unit)
        elif not series.is_sound:
            yield _of_series(series)
    for batches in diagnostics.of(BatchDiagnostics):
        if batches.step is not None:
            yield _two_levels(batches.measure, batches.step, unit)
        else:
            yield from _of_batches(batches)
    if diagnostics.replications is not None and diagnostics.has_few_replications:
        message = (
            f"There are only {diagnostics.replications} runs, too few to trust the interval. Make at least "
            f"{thresholds.FEW_RUNS - diagnostics.replications} more runs."
        )
        if diagnostics.replications == 1:
            message = Message(
                "One run gives no interval.",
                Advice("If each file is one run, give {}; otherwise make more runs.", ("--pool",), "Make more runs."),
            )
        yield ResultWarning("few-cycles", message)


def _heavy_tails(tail: TailDiagnostics) -> ResultWarning:
    """The warning carries no options, since the mean is still estimated, and still warned of, beside a quantile."""
    if tail.of_holding_times:
        message = Message(
            f"The {tail.extremes:,} longest holding times that weight {quoted(tail.measure)} fall off like a power law "
            f"of index {tail.index:.1f}. With an index under 2, the lengths of the cycles have no finite variance, so "
            "the interval of any mean over time is too narrow, however bounded its values.",
            Advice("No sequential stop trusts it."),
            "Check the clock for gaps. The mean over a run of fixed length can still be estimated from many runs.",
        )
        return ResultWarning("heavy-tails", message, measure=tail.measure)
    return ResultWarning(
        "heavy-tails",
        Message(
            f"The {tail.extremes:,} most extreme values of {quoted(tail.measure)} fall off like a power law of index "
            f"{tail.index:.1f}. With an index under 2 there is no finite variance, and under 1 there is no mean. The "
            "interval of the mean is therefore too narrow.",
            Advice("No sequential stop trusts it."),
            Advice("A quantile ({}),", ("--quantile", "0.5"), "A quantile (stats.quantile),"),
            "the share above a limit or the mean of capped values can still be estimated.",
        ),
        measure=tail.measure,
    )


def _long_memory(memory: MemoryDiagnostics) -> ResultWarning:
    return ResultWarning(
        "long-memory",
        Message(
            f"{quoted(memory.measure)} is correlated over every time scale in the run (Hurst exponent "
            f"{memory.hurst:.2f}, where a short memory has 0.5). Its intervals are then too narrow, those of "
            "quantiles too.",
            Advice("No sequential stop trusts them."),
            Advice(
                "The mean over a run of this length can still be estimated: make "
                f"{thresholds.FEW_RUNS} or more independent runs, and give {{}}.",
                ("--method", "replications"),
            ),
        ),
        measure=memory.measure,
    )


def theory_holds_off_stop(diagnostics: Diagnostics) -> str:
    """Say why a stop did not come, given diagnostics in which the theory fails."""
    cause = "heavy tails" if diagnostics.has_heavy_tails else "long memory"
    return f"With {cause}, a narrow interval is no sign of precision"


def _identical_runs(copies: Copies) -> ResultWarning:
    first, second = (run + 1 for run in copies.example)
    if copies.repeats == copies.runs - 1:
        seen = f"All {copies.runs:,} runs are copies of each other"
    else:
        seen = (
            f"Only {copies.runs - copies.repeats:,} of the {copies.runs:,} runs differ, and the rest are copies (such "
            f"as runs {first:,} and {second:,}, counted as they were read)"
        )
    return ResultWarning(
        "identical-runs",
        f"{seen}. A copy adds no information, so any interval is too narrow. Give each run a seed of its own, and "
        "check that the model uses it and that no run was included twice.",
    )


def _warmup_too_short(start: UncutStart, unit: str) -> ResultWarning:
    """The warning carries no options, since its advice is to change one that was given, or depends on the question."""
    advice = Advice("For the long-run mean, leave out {}, and that warm-up will be cut.", ("--warmup", "0"))
    if not start.is_forbidden:
        advice = Advice(
            "Shares of labels and unfinished durations choose no warm-up. For its long-run mean, give one with {}.",
            ("--warmup",),
        )
    return ResultWarning(
        "warmup-too-short",
        Message(
            f"The start matters: {quoted(start.measure)} averages {about(start.estimate, 6)} as it stands, and "
            f"{about(start.estimate_after_warmup, 6)} ± {about(start.half_width, 2)} after a warm-up of "
            f"{about(start.warmup, 6)} {unit}.",
            advice,
        ),
        measure=start.measure,
    )


def _two_levels(label: str, step: Step, unit: str) -> ResultWarning:
    """Which remedy is right depends on what the first level is, so the warning carries no options."""
    return ResultWarning(
        "drift",
        Message(
            f"{quoted(label)} stays near {about(step.levels.before)} for about {about(step.age, 6)} {unit} "
            f"({step.share:.0%} of the run), and then steps to {about(step.levels.after)}. A warm-up would fade "
            "gradually, so this is probably not one, and a mean over both levels describes neither. It may be two "
            "series one after the other, or a change in the model: analyse the parts separately.",
            Advice(
                "If the start was only stuck, give {}, with T just past the step.",
                ("--warmup", "T"),
                "If the start was only stuck, give a `warmup` just past the step.",
            ),
        ),
        measure=label,
    )


def _of_cycles(cycles: CycleDiagnostics) -> Iterator[ResultWarning]:
    if cycles.are_few:
        alternative = Advice("Or find a commoner state with 'regencli states'.") if cycles.rule.on else ""
        yield ResultWarning(
            "few-cycles",
            Message(
                f"There are only {cycles.cycles} {cycles.rule.name}, too few to trust the interval. "
                f"Run at least {math.ceil(thresholds.FEW_CYCLES / cycles.cycles)} times as long.",
                alternative,
            ),
        )
    if cycles.has_long_head:
        yield ResultWarning(
            "long-head",
            Message(
                f"{cycles.head_share:.0%} of the trace comes before the first of the {cycles.rule.name}, and is not "
                "used.",
                Advice("If that is a start far from the steady state, say so with {}.", ("--warmup",)),
                "If the model can return to those early states, the run is much too short.",
            ),
        )
    if cycles.drift is not None:
        yield _cycle_drift(cycles.drift)
    if cycles.dependence.is_real:
        yield _dependent_cycles(cycles)
    if cycles.runs_end_on_regenerations:
        yield ResultWarning(
            "no-tails",
            Message(
                f"All {cycles.runs:,} runs end on a regeneration, but the pooled correction is for runs cut off at "
                "a fixed time. If these runs stop at a cycle's end by design, that correction adds a bias:",
                Advice("give {}.", ("--run-ends", "cycles"), "give the cycles' totals to stats.regenerative."),
            ),
            options=("--run-ends", "cycles"),
        )


def _long_tail(cycles: CycleDiagnostics) -> ResultWarning:
    return ResultWarning(
        "long-tail",
        f"{'The' if cycles.runs == 1 else 'A'} run ends {about(cycles.longest_unfinished)} into an unfinished cycle, "
        f"{about(cycles.longest_unfinished / cycles.longest_cycle, 3)} times the longest complete one. Perhaps there "
        "is no steady state: check that the model is stable (arrivals slower than service). If it is, run much longer.",
    )


def _cycle_drift(drift: CycleDrift) -> ResultWarning:
    where = {"single run": "the run", "within runs": "each run", "across runs": "the list of runs"}[drift.order]
    subject = "the mean cycle length" if drift.measure is None else quoted(drift.measure)
    if drift.order == "across runs":
        advice = "Pool only runs of one model."
    else:
        advice = Message(
            "Check that the model does not change with time;",
            Advice("cut a slow start with {}.", ("--warmup",), "cut off a slow start."),
        )
    message = Message(
        f"About {drift.position:.0%} of the way through {where}, {subject} moves from {about(drift.change.before)} to "
        f"{about(drift.change.after)}, more than chance explains.",
        advice,
    )
    return ResultWarning("drift", message, measure=drift.measure)


def _dependent_cycles(cycles: CycleDiagnostics) -> ResultWarning:
    """Which remedy is right depends on the model, not on anything in the trace, so the warning carries no options."""
    rule = cycles.rule
    if rule.one_dependent:
        which = "Cycles two apart"
        advice = Advice("Raise --lag, or use --method approximate.")
    else:
        which = "Neighbouring cycles"
        on_exit = "try --on exit, which suits clocks that are not exponential; " if rule.on == "enter" else ""
        advice = Advice(
            f"Choose another rule; {on_exit}if only neighbours are dependent, give {{}}.",
            ("--one-dependent",),
            "Cut the cycles at another point.",
        )
    misplaced = [
        Advice(
            f"If {quoted(impulse)} is for the step that led to its row, it goes to the wrong cycle: give "
            f"--impulse {for_shell(f'next({impulse})')}."
        )
        for impulse in rule.impulses[:1]
    ]
    return ResultWarning(
        "dependent-cycles",
        Message(
            f"{which} are correlated (rank correlation {cycles.dependence.correlation:+.2f}), so the model probably "
            f"does not start afresh with the {rule.name}, and the interval may be wrong.",
            advice,
            *misplaced,
        ),
    )


def _of_variances(variances: list[VarianceDiagnostics], cycles: CycleDiagnostics) -> Iterator[ResultWarning]:
    """Each fault is reported for the first measure that has it, since one remedy serves them all."""
    dominated = [variance for variance in variances if variance.has_dominant_unit]
    if dominated:
        first = dominated[0]
        message = (
            f"One cycle carries {first.largest_share:.0%} of the variance of {quoted(first.measure)}, so the run has "
            "hardly sampled its extreme cycles. Run several times as long."
        )
        yield ResultWarning("dominant-cycle", message, measure=first.measure)
    biased = [variance for variance in variances if variance.runs_are_too_short]
    if biased:
        first = biased[0]
        message = (
            f"The runs are so short that the bias correction of {quoted(first.measure)}, {first.correction:+.3g}, is "
            f"{first.correction_in_errors:.1f} standard errors, and the remaining bias may exceed the interval. Make "
            "fewer, longer runs."
        )
        yield ResultWarning("short-runs", message, measure=first.measure)
    lacking = [variance for variance in variances if variance.lacks_long_cycles(cycles.cycles)]
    if lacking and not cycles.are_few:
        factor = math.ceil(2 * thresholds.CYCLES_FOR_PRODUCTS / cycles.cycles)
        message = (
            f"{quoted(lacking[0].measure)} rests on the rare long cycles, and {cycles.cycles:,} cycles hold too few of "
            f"those to trust its interval. Run at least {factor} times as long."
        )
        yield ResultWarning("few-cycles", message, measure=lacking[0].measure)


def _of_series(series: SeriesDiagnostics) -> ResultWarning:
    """The gravest thing that is wrong with a series of blocks."""
    name = quoted(series.measure)
    longer = f"at least {math.ceil(2 * thresholds.ENOUGH_RELAXATION_TIMES / series.relaxation_times)} times as long"
    if series.trend is not None:
        code = "drift"
        message: str = Message(
            f"{name} moves from about {about(series.trend.before)} to {about(series.trend.after)}, after any warm-up, "
            "so it has no steady state in this run and its interval means nothing. Check that the model is stable and "
            "does not change with time, and run longer.",
            Advice("For runs that end by themselves, give {}.", ("--method", "replications")),
        )
    elif series.disagreeing_run_means is not None:
        lowest, highest = series.disagreeing_run_means
        code = "runs-disagree"
        message = Message(
            f"The runs' means of {name} range from {about(lowest)} to {about(highest)}, far more than their own noise "
            "explains, so the interval treats each run's mean as one observation. Make each run longer; if they are "
            "of different models,",
            Advice("give {} with the column that tells them apart.", ("--by",), "analyse each model apart."),
        )
    elif series.wanders:
        code = "drift"
        message = f"{name} wanders and never settles. It has no steady state, or needs a run {longer}."
    else:
        code = "few-cycles"
        message = (
            f"The run is too short for {name}, whose relaxation time (the time it takes to forget its past) is about "
            f"1/{series.relaxation_times:.0f} of the run. The interval may be too narrow. Run {longer}."
        )
    return ResultWarning(code, message, measure=series.measure)


def _of_batches(batches: BatchDiagnostics) -> Iterator[ResultWarning]:
    name = quoted(batches.measure)
    if batches.are_too_small:
        message = f"The batches hold only about {MSER_ROWS * batches.groups} rows. Run longer."
        yield ResultWarning("few-cycles", message, measure=batches.measure)
    if batches.drifts:
        message = (
            f"MSER-5 would cut {batches.warmup_share:.0%} of the run for {name}, which is about the most that it is "
            "allowed to cut, so the run has not settled. Check that the model is stable, and run longer."
        )
        yield ResultWarning("drift", message, measure=batches.measure)
    if batches.are_correlated:
        message = (
            f"Neighbouring parts of {name} are correlated ({batches.correlation:+.2f}), so the batches are too "
            "short and the interval too narrow. Run at least 4 times as long."
        )
        yield ResultWarning("dependent-cycles", message, measure=batches.measure)


def of_quantiles(measure: Measure) -> Iterator[ResultWarning]:
    """Yield the warnings about a measure's quantiles."""
    name = quoted(measure.name)
    biased = [quantile for quantile in measure.quantiles if quantile.correction > thresholds.LARGE_QUANTILE_CORRECTION]
    if biased:
        message = (
            f"The runs are so short that the bias correction of the {biased[0].p:g} quantile of {name} is "
            f"{biased[0].correction:.1f} half-widths of its interval, and the remaining bias may matter. Make fewer, "
            "longer runs."
        )
        yield ResultWarning("short-runs", message, measure=measure.label)
    rarely_passed = [quantile for quantile in measure.quantiles if quantile.beyond is not None]
    if rarely_passed:
        fewest = min(quantile.beyond or 0 for quantile in rarely_passed)
        probabilities = " and ".join(f"{quantile.p:g}" for quantile in rarely_passed)
        is_unbounded = any(math.isinf(limit) for quantile in rarely_passed for limit in quantile.ci or ())
        effect = "too few to bound it on that side" if is_unbounded else "so the whole interval may fall short of it"
        message = (
            f"Only {fewest} separate excursions of the run go beyond the {probabilities} quantile of {name}, {effect}. "
            "Run longer."
        )
        yield ResultWarning("few-hits", message, measure=measure.label)


def constant_reward(label: str, value: float, cycles: int | None = None) -> ResultWarning:
    """The warning for a measure that does not vary. Give the number of `cycles` if the units are true cycles."""
    if cycles is None:
        message = (
            f"{quoted(label)} averages {value:.6g} throughout. Check its expression; if it is a rare event, run longer."
        )
    else:
        # By the rule of three, an event that was not seen in n trials may still have a chance of 3/n.
        message = (
            f"{quoted(label)} averages {value:.6g} in each of the {cycles:,} cycles, so they give no interval. An "
            f"event not seen in them may still come as often as once in {max(cycles // 3, 1):,} cycles. Check the "
            "expression; if the event is rare, run longer."
        )
    return ResultWarning("constant-reward", message, measure=label)


def zero_length_visits(visits: int, rule: str) -> ResultWarning:
    return ResultWarning(
        "zero-length-visits",
        Message(
            f"{visits:,} visits to {rule}, or away from it, last no time, yet start cycles. If they only come from "
            "the order in which simultaneous events are logged,",
            Advice("give {}.", ("--ties", "last"), "keep only the last value at each time."),
        ),
        options=("--ties", "last"),
    )


def start_end_mismatch(gap: float) -> ResultWarning:
    return ResultWarning(
        "start-end-mismatch",
        f"Cycles start and end in differently distributed states (the distributions differ by up to {gap:.0%}), so "
        "the estimate is not the steady-state mean. Draw each start from the distribution of the ends, and log "
        "the end state on each cycle's last row.",
    )


def unpaid_impulses(rows: int) -> ResultWarning:
    return ResultWarning(
        "unpaid-impulse",
        f"{rows:,} rows that only close a cycle have an impulse or --per count, which was not counted. If it "
        "belongs to the step into the row, write it for the row before: next(cost), or next(state) < state.",
    )
