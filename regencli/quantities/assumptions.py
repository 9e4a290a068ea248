"""The warnings about cycles: each says what was seen and what to do."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator
from typing import Any

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import about, quoted
from regencli.estimators import diagnostics
from regencli.estimators.intervals import BiasCorrection, Residuals
from regencli.estimators.mean import RatioFit
from regencli.marking.marking import StateChoice
from regencli.marking.options import MarkingOptions
from regencli.quantities.base import Findings
from regencli.results import Measure, ResultWarning
from regencli.sums.cutter import CycleCutter, S
from regencli.sums.means import weights
from regencli.sums.statistic import Sums
from regencli.sums.table import CycleTable

FEW_CYCLES = 50  # below this even the calibrated interval has too little to tell the skewness from
#: Gradients and the like cover under 90% on a queue with fewer cycles, of which fewer than so many carry the variance.
CYCLES_FOR_PRODUCTS, CARRYING_PRODUCTS = 250, 20
#: One cycle then outweighs the others twice over. At a half, 6 to 9% of healthy runs of busy queues would be warned.
DOMINANT_SHARE = 0.7
#: An unfinished cycle is a length-biased draw, so it is often among the longest. Twice the record is not chance.
LONG_TAIL = 2.0
LONG_TAIL_SHARE = 0.05  # and below this share of a run it moves no estimate much
LONG_HEAD_SHARE = 0.2  # a shorter head is an ordinary warm-up
RUNAWAY_TAIL = 10.0  # unless it is this many times the record
RUNS_ENDING_ALIKE = 8  # fewer may all end on a regeneration by chance
FLEETING_SHARE = 0.01  # the odd tie comes from rounding the clock, and does no harm
STRANDED_SHARE = 0.25  # beyond this, too much of a return set's chain has no equation for the solve to mean anything
#: The pooled correction removes the first-order bias. What remains is roughly a fifth of it on runs of some tens of
#: cycles, and more on shorter ones; at this many standard errors, that remainder starts to cost coverage.
LARGE_CORRECTION = 3.0
#: Where unfinished cycles take this share of the time, the longest cycles never fit in a run, and the correction,
#: which is made from those that do, falls short by about its own size.
LARGE_TAILS = 0.06
#: In half-widths. A tail is made of the longest cycles, which a run cuts off most, so its correction falls short
#: sooner.
LARGE_QUANTILE_CORRECTION = 0.5


def of_marking(cutter: CycleCutter[S], choice: StateChoice) -> Iterator[ResultWarning]:
    if choice.warning is not None:
        yield choice.warning
    if cutter.zero_length_visits > FLEETING_SHARE * cutter.cycles:
        yield ResultWarning(
            "zero-length-visits",
            f"{cutter.zero_length_visits:,} visits to {cutter.marker.rule}, or away from it, last no time, yet start "
            "cycles. If they only come from the order in which simultaneous events are logged, give --ties last.",
        )


def of_cycles(
    cutter: CycleCutter[CycleTable],
    rows: Sums,
    rewards: dict[str, RatioFit],
    options: MarkingOptions,
    impulses: list[str],
) -> Iterator[ResultWarning]:
    if cutter.cycles < FEW_CYCLES:
        yield ResultWarning(
            "few-cycles",
            f"There are only {cutter.cycles} {cutter.marker.cycles}, too few to trust the interval. "
            f"Run at least {np.ceil(FEW_CYCLES / cutter.cycles):.0f} times as long"
            + (", or find a commoner state with 'regencli states'." if cutter.marker.on else "."),
        )
    yield from _long_tail(cutter, float(rows["length"].sum()))
    yield from _long_head(cutter, float(rows["length"].sum()))
    drift = _drift(cutter.sink, rows, rewards)
    yield from drift or dependence(
        cutter, len(rewards), options, impulses
    )  # drift makes neighbours alike, so it is said alone


def _long_tail(cutter: CycleCutter[CycleTable], in_cycles: float) -> Iterator[ResultWarning]:
    heads, tails = cutter.heads()["length"], cutter.tails()["length"]
    unfinished = np.where(cutter.regenerated, tails, heads)
    longest, run_length = unfinished.max(), (in_cycles + heads.sum() + tails.sum()) / len(unfinished)
    if longest > (LONG_TAIL if longest > LONG_TAIL_SHARE * run_length else RUNAWAY_TAIL) * cutter.sink.longest:
        yield ResultWarning(
            "long-tail",
            f"{'The' if len(unfinished) == 1 else 'A'} run ends {about(longest)} into an unfinished cycle, "
            f"{about(longest / cutter.sink.longest, 3)} times the longest complete one. Perhaps there is no "
            "steady state: "
            "check that the model is stable (arrivals slower than service). If it is, run much longer.",
        )


def _long_head(cutter: CycleCutter[CycleTable], in_cycles: float) -> Iterator[ResultWarning]:
    heads = cutter.heads()["length"] * cutter.regenerated
    if heads.max() > LONG_TAIL * cutter.sink.longest and heads.sum() > LONG_HEAD_SHARE * (in_cycles + heads.sum()):
        yield ResultWarning(
            "long-head",
            f"{heads.sum() / (in_cycles + heads.sum()):.0%} of the trace comes before the first of the "
            f"{cutter.marker.cycles}, and is not used. "
            "If that is a start far from the steady state, say so with --warmup. If the model can get there "
            "again, the run is much too short.",
        )


def _drift(table: CycleTable, rows: Sums, rewards: dict[str, RatioFit]) -> list[ResultWarning]:
    series = [(quoted(name), fit.centre, fit.y, fit.tau) for name, fit in rewards.items()]
    series.append(("the mean cycle length", 0.0, rows["length"], rows["n"]))
    per_run = table.rows_per_run()
    orders: dict[str, Any] = {"the run": slice(None)}
    if len(per_run) > 1:
        orders = {"each run": diagnostics.by_place_in_run(per_run), "the list of runs": slice(None)}
    for where, order in orders.items():
        for name, centre, y, tau in (each for each in series if each[3].any()):
            if change := diagnostics.change_point(y[order], tau[order], len(series) * len(orders)):
                advice = "Check that the model does not change with time; cut a slow start with --warmup."
                advice = "Pool only runs of one model." if where == "the list of runs" else advice
                message = (
                    f"About {change[0]:.0%} of the way through {where}, {name} moves from "
                    f"{about(centre + change[1])} to "
                    f"{about(centre + change[2])}, more than chance explains. {advice}"
                )
                return [ResultWarning("drift", message)]
    return []


def rank_dependence(table: CycleTable, rewards: int, lag: int = 1) -> tuple[float, bool]:
    cycles, per_run = table.single_cycles()
    fits = [RatioFit(0.0, cycles["y"][at], tau) for at in range(rewards) if (tau := weights(cycles, at)).sum() > 0]
    return diagnostics.serial_dependence([cycles["length"], *(f.z for f in fits if not f.is_constant)], per_run, lag)


def dependence(
    cutter: CycleCutter[CycleTable], rewards: int, options: MarkingOptions, impulses: list[str]
) -> Iterator[ResultWarning]:
    correlation, real = rank_dependence(cutter.sink, rewards, 2 if options.dependent_cycles else 1)
    if not real:
        return
    if options.dependent_cycles:
        which, advice = "Cycles two apart", "Raise --lag, or use --method approximate."
    else:
        leave = "try --on exit, which suits clocks that are not exponential; " if cutter.marker.on == "enter" else ""
        which = "Neighbouring cycles"
        advice = f"Choose another rule; {leave}if only neighbours are dependent, give --one-dependent."
    if impulses:
        later = shlex.quote(f"next({impulses[0]})")
        advice += (
            f" If {quoted(impulses[0])} is for the step that led to its row, it goes to the wrong cycle: give "
            f"--impulse {later}."
        )
    yield ResultWarning(
        "dependent-cycles",
        f"{which} are correlated (rank correlation {correlation:+.2f}), so the model probably does not start "
        f"afresh with the {cutter.marker.cycles}, and the interval may be wrong. {advice}",
    )


def of_run_ends(cutter: CycleCutter[S], timed: bool) -> Iterator[ResultWarning]:
    tails = cutter.tails()["length"]
    unfinished = (tails > (0 if timed else 1)).any()
    if len(tails) >= RUNS_ENDING_ALIKE and not unfinished and not cutter.marker.closes_runs:
        yield ResultWarning(
            "no-tails",
            f"All {len(tails):,} runs end on a regeneration, but the pooled correction is for runs cut off at a "
            "fixed time. If these stop at a cycle's end by design, it adds a bias: give --run-ends cycles.",
        )


def of_ends(first: Array, last: Array) -> Iterator[ResultWarning]:
    gap, real = diagnostics.distributions_differ(first, last)
    if real:
        yield ResultWarning(
            "start-end-mismatch",
            f"Cycles start and end in differently distributed states (the distributions differ by up to {gap:.0%}), so "
            "the estimate is not the steady-state mean. Draw each start from the distribution of the ends, and log "
            "the end state on each cycle's last row.",
        )


def of_unpaid(rows: int) -> Iterator[ResultWarning]:
    if rows:
        yield ResultWarning(
            "unpaid-impulse",
            f"{rows:,} rows that only close a cycle have an impulse or --per count, which was not counted. If it "
            "belongs to the step into the row, write it for the row before: next(cost), or next(state) < state.",
        )


def of_quantiles(measure: Measure) -> Iterator[ResultWarning]:
    for each in [each for each in measure.quantiles if each.correction > LARGE_QUANTILE_CORRECTION][:1]:
        yield ResultWarning(
            "short-runs",
            f"The runs are so short that the bias correction of the {each.p:g} quantile of {quoted(measure.name)} is "
            f"{each.correction:.1f} half-widths of its interval, and the bias left may matter. Make fewer, longer "
            "runs.",
        )
    if doubtful := [each for each in measure.quantiles if each.beyond is not None]:
        unbounded = any(each.ci is not None and not np.isfinite(each.ci).all() for each in doubtful)
        effect = "too few to bound it on that side" if unbounded else "so the whole interval may fall short of it"
        yield ResultWarning(
            "few-hits",
            f"Only {min(each.beyond or 0 for each in doubtful)} separate stretches of the run go beyond the "
            f"{' and '.join(f'{each.p:g}' for each in doubtful)} quantile of {quoted(measure.name)}, {effect}. "
            "Run longer.",
        )


def constant_reward(name: str, value: float, cycles: int) -> ResultWarning:
    return ResultWarning(
        "constant-reward",
        f"{quoted(name)} averages {value:.6g} in each of the {cycles:,} cycles, so they give no interval. An event "
        f"not seen in them may still come as often as once in {max(cycles // 3, 1):,} cycles. Check the expression; "
        "if the event is rare, run longer.",
    )


def judge_residuals(findings: Findings, label: str, residuals: Residuals, correction: BiasCorrection | None) -> None:
    """Warn, once per code, if one cycle carries a measure's variance or if pooled runs are too short."""
    squares = (residuals.z / np.abs(residuals.z).max()) ** 2
    findings.effective_cycles = min(findings.effective_cycles, residuals.effective_units)
    said = {warning.code for warning in findings.warnings}
    if (share := 1 / float(squares.sum())) > DOMINANT_SHARE and len(squares) >= 10 and "dominant-cycle" not in said:
        message = (
            f"One cycle carries {share:.0%} of the variance of {quoted(label)}, so the run has hardly sampled its "
            "extreme cycles. Run several times as long."
        )
        findings.warnings.append(ResultWarning("dominant-cycle", message))
    if correction is None or "short-runs" in said:
        return
    tails = findings.span["tail"] / (findings.span["tail"] + findings.span["cycles"]) if findings.span else 0
    errors = abs(correction.amount) / residuals.std_error
    if errors > LARGE_CORRECTION or (errors > 1 and tails > LARGE_TAILS) or (errors > 0.3 and tails > 2 * LARGE_TAILS):
        message = (
            f"The runs are so short that the bias correction of {quoted(label)}, {correction.amount:+.3g}, is "
            f"{errors:.1f} standard errors, and the bias left may exceed the interval. Make fewer, longer runs."
        )
        findings.warnings.append(ResultWarning("short-runs", message))


def judge_products(findings: Findings, label: str, residuals: Residuals) -> None:
    """Warn, once, if an estimate that rests on the rare long cycles has seen too few of them."""
    if (
        findings.cycles < CYCLES_FOR_PRODUCTS
        and residuals.effective_units < CARRYING_PRODUCTS
        and all(each.code != "few-cycles" for each in findings.warnings)
    ):
        message = (
            f"{quoted(label)} rests on the rare long cycles, and {findings.cycles:,} cycles hold too few of those to "
            f"trust its interval. Run at least {math.ceil(2 * CYCLES_FOR_PRODUCTS / findings.cycles)} times as long."
        )
        findings.warnings.append(ResultWarning("few-cycles", message))
