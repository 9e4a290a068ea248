"""Thresholds that are held against the plain records of the diagnostics."""

from dataclasses import replace

from regencli.methods.warnings import of_quantiles
from regencli.results import Measure, Quantile
from regencli.results.diagnostics import (
    BatchDiagnostics,
    CycleDiagnostics,
    CycleRule,
    Dependence,
    Diagnostics,
    SeriesDiagnostics,
    VarianceDiagnostics,
)
from tests.thresholds.case import Flips


def cycles(**changes):
    """Healthy cycles in one run of length 1,000."""
    healthy = CycleDiagnostics(
        CycleRule("state == 0", "enter", "cycles of state == 0"),
        cycles=500,
        runs=1,
        in_cycles=1000,
        in_heads=0,
        in_tails=0,
        longest_cycle=10,
        longest_unfinished=0,
        longest_head=0,
        before_first_cycles=0,
    )
    return replace(healthy, **changes)


def series(**changes):
    return replace(SeriesDiagnostics("x", blocks=1000, runs=1, relaxation_times=100), **changes)


def variance(**changes):
    return replace(VarianceDiagnostics("x", units=100, effective_units=50, largest_share=0.1), **changes)


def batches(**changes):
    return replace(BatchDiagnostics("x", groups=1000, warmup_share=0, correlation=0), **changes)


def has_long_tail(unfinished, longest_cycle):
    return cycles(longest_unfinished=unfinished, longest_cycle=longest_cycle).has_long_tail


def has_long_head(longest, share):
    return cycles(longest_head=longest, before_first_cycles=share, in_cycles=1 - share).has_long_head


def runs_are_too_short(errors, tail_share):
    return variance(correction_in_errors=errors, tail_share=tail_share).runs_are_too_short


def lacks_long_cycles(count, effective_units):
    return variance(rests_on_products=True, effective_units=effective_units).lacks_long_cycles(count)


def carried_by(effective_units):
    return Diagnostics(variances=[variance(effective_units=effective_units)])


def warns_of_quantile(correction):
    quantile = Quantile(0.9, 1.0, (0.0, 2.0), correction=correction)
    return list(of_quantiles(replace(Measure("x", 1.0, (0.0, 2.0), 0.95, "normal"), quantiles=(quantile,))))


CASES = [
    Flips("FEW_CYCLES", lambda n: cycles(cycles=n).are_few, no=50, yes=49),
    Flips("NEGLIGIBLE_CORRELATION", lambda r: Dependence(r, limit=0).is_real, no=0.03, yes=0.0301),
    Flips("LONG_TAIL", lambda length: has_long_tail(length, 100), no=200, yes=201),
    Flips("LONG_TAIL", lambda length: has_long_head(length, 0.5), no=20, yes=20.1),
    Flips("LONG_TAIL_SHARE", lambda length: has_long_tail(length, 10), no=49.9, yes=50.1),
    Flips("RUNAWAY_TAIL", lambda length: has_long_tail(length, 1), no=10, yes=10.01),
    Flips("LONG_HEAD_SHARE", lambda share: has_long_head(100, share), no=0.199, yes=0.201),
    Flips(
        "RUNS_ENDING_ALIKE",
        lambda n: cycles(runs=n, corrected_without_tails=True).runs_end_on_regenerations,
        no=7,
        yes=8,
    ),
    Flips("DOMINANT_SHARE", lambda share: variance(largest_share=share).has_dominant_unit, no=0.7, yes=0.701),
    Flips(
        "FEWEST_FOR_A_DOMINANT_CYCLE", lambda n: variance(units=n, largest_share=0.9).has_dominant_unit, no=9, yes=10
    ),
    Flips("CYCLES_FOR_PRODUCTS", lambda n: lacks_long_cycles(n, 5), no=250, yes=249),
    Flips("EFFECTIVE_CYCLES_FOR_PRODUCTS", lambda n: lacks_long_cycles(100, n), no=20, yes=19.9),
    Flips("LARGE_CORRECTIONS", lambda errors: runs_are_too_short(errors, 0), no=3, yes=3.01),
    Flips("LARGE_CORRECTIONS", lambda errors: runs_are_too_short(errors, 0.06), no=1, yes=1.01),
    Flips("LARGE_CORRECTIONS", lambda errors: runs_are_too_short(errors, 0.12), no=0.3, yes=0.301),
    Flips("LARGE_CORRECTIONS", lambda share: runs_are_too_short(2, share), no=0.0599, yes=0.06),
    Flips("LARGE_CORRECTIONS", lambda share: runs_are_too_short(0.5, share), no=0.1199, yes=0.12),
    Flips("LARGE_QUANTILE_CORRECTION", warns_of_quantile, no=0.5, yes=0.501),
    Flips("ENOUGH_RELAXATION_TIMES", lambda n: series(relaxation_times=n).is_short, no=40, yes=39.9),
    Flips("SETTLED_RELAXATION_TIMES", lambda n: series(relaxation_times=n).wanders, no=15, yes=14.9),
    Flips(
        "SETTLED_RELAXATION_TIMES",
        lambda n: series(relaxation_times=n, warmup_is_longest=True).wanders,
        no=30,
        yes=29.9,
    ),
    Flips("RUNS_AS_UNITS", lambda n: series(relaxation_times=20, runs=n).is_short, no=10, yes=9),
    Flips("SUB_BATCHES", lambda n: batches(groups=n).are_too_small, no=80, yes=79),
    Flips("SUB_BATCH_CORRELATION", lambda r: batches(correlation=r).are_correlated, no=0.4, yes=0.401),
    Flips("UNSETTLED_WARMUP_SHARE", lambda share: batches(warmup_share=share).drifts, no=0.45, yes=0.451),
    Flips("FEW_RUNS", lambda n: Diagnostics(replications=n).has_few_replications, no=10, yes=9),
    Flips("STOP_EFFECTIVE_UNITS", lambda n: carried_by(n).allows_stop, no=9.99, yes=10),
    Flips("RULE_OUT_EFFECTIVE_UNITS", lambda n: carried_by(n).allows_ruling_out, no=4.99, yes=5),
]
