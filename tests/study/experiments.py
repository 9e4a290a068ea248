"""Paired comparisons, joint intervals and rankings."""

import math
import sys

import numpy as np
import pyarrow as pa

import regencli
from tests import models
from tests.study.harness import covers, first, header, percent, repeat, row
from tests.support import SAMPLES

_BUSY = 3.5**5 / 120 / 0.3  # Erlang's C formula for 5 staff and a load of 3.5
CLINIC_WAIT = _BUSY / (_BUSY + sum(3.5**k / math.factorial(k) for k in range(5))) / (0.5 - 0.35)


def paired(runs):
    header(
        "Service 3% slower, ρ=0.7",
        "Difference",
        "Ratio",
        "Width over unpaired",
        "Found",
        "Found unpaired",
        "Pointed out",
    )
    slow, fast = (models.shared_wait(0.7, each) for each in (1.03, 1))
    for count, customers in ((1, 20_000), (1, 100_000), (10, 5000), (40, 1000)):

        def experiment(rng, count=count, customers=customers):
            sides = zip(*(models.shared_queues(rng, customers, 0.7, (1, 1.03)) for _ in range(count)), strict=True)
            traces = [models.with_runs(list(side)) for side in sides]
            own, apart = (first(regencli.compare, traces, paired=each) for each in (True, False))
            (difference, ratio), unpaired = own.measures, apart.measures[0]
            return (
                covers(difference.ci, slow - fast),
                covers(ratio.ci, slow / fast),
                np.ptp(difference.ci) / np.ptp(unpaired.ci),
                difference.ci[0] > 0,
                unpaired.ci[0] > 0,
                "--paired" in " ".join(apart.notes),
            )

        found = repeat(name := f"{count} of {customers:,} customers", runs, experiment).T
        row(name, *map(percent, found[:2]), f"{np.median(found[2]):.2f}", *map(percent, found[3:]))


def paired_quantiles(runs):
    """A queue's wait exceeds x with the chance ρ·exp(−(μ − λ)x), which gives its quantiles exactly."""
    header("Service 3% slower, ρ=0.7", "Quantile", "Difference", "Ratio", "Ratio, if saved", "Width over unpaired")
    for count, customers, p in ((1, 20_000, 0.95), (1, 20_000, 0.99), (1, 100_000, 0.99), (40, 1000, 0.95)):
        fast, slow = (math.log(0.7 * each / (1 - p)) / (1 / each - 0.7) for each in (1, 1.03))
        label = f"wait.p{100 * p:g}"

        def experiment(rng, count=count, customers=customers, p=p, label=label, fast=fast, slow=slow):
            sides = zip(*(models.shared_queues(rng, customers, 0.7, (1, 1.03)) for _ in range(count)), strict=True)
            traces = [models.with_runs(list(side)) for side in sides]
            options = {"quantile": p, "check": f"{label}.ratio < 2"}
            reports = [regencli.analyze(trace, quantile=p) for trace in traces]
            own = first(regencli.compare, traces, paired=True, **options)
            saved, apart = (first(regencli.compare, reports, paired=each, **options) for each in (True, False))
            return (
                covers(own[f"{label}.diff"].ci, slow - fast),
                *(covers(each[f"{label}.ratio"].ci, slow / fast) for each in (own, saved)),
                np.ptp(own[f"{label}.diff"].ci) / np.ptp(apart[f"{label}.diff"].ci),
            )

        found = repeat(name := f"{count} of {customers:,} customers", runs, experiment).T
        row(name, label[5:], *map(percent, found[:3]), f"{np.nanmedian(found[3]):.2f}")


def rare_differences(runs):
    """Each run's outcome is 10 ± 1, and a few runs get worse by 3."""
    header("3% of runs get worse", "All pairs are equal", "Coverage")
    for count in (12, 40, 100):

        def experiment(rng, count=count):
            before = rng.normal(10, 1, count)
            after = before + 3 * (rng.random(count) < 0.03)
            traces = [pa.table({"run": np.arange(count), "x": side}) for side in (before, after)]
            found = first(regencli.compare, traces, paired=True, outcome="peak=max(x)")
            return (before == after).all(), covers(found["peak.diff"].ci, 0.09)

        row(name := f"{count} pairs", *map(percent, repeat(name, runs, experiment).T))


def joint(runs):
    header("Eight measures", "All hold", "Without `--joint`", "Width over single")
    tails = {f"over{k}=state > {k}": 0.5 ** (k + 1) for k in range(7)} | {"state": 1}
    cases = {
        "M/M/1 and its tails, time 40,000": (
            lambda rng: models.mm1(rng, 40_000),
            {"reward": list(tails)},
            list(tails.values()),
        ),
        "Independent AR(1), 10,000 rows": (
            lambda rng: pa.table({f"x{k}": models.ar1(rng, 10_000)["x"] for k in range(8)}),
            {},
            [0] * 8,
        ),
    }
    for name, (trace_of, options, truths) in cases.items():

        def experiment(rng, trace_of=trace_of, options=options, truths=truths):
            trace = trace_of(rng)
            both = [first(regencli.analyze, trace, joint=each, **options).measures for each in (True, False)]
            held = [all(covers(own.ci, truth) for own, truth in zip(each, truths, strict=True)) for each in both]
            return *held, np.ptp(both[0][0].ci) / np.ptp(both[1][0].ci)

        found = repeat(name, runs, experiment).T
        row(name, *map(percent, found[:2]), f"{np.median(found[2]):.2f}")


def ranking(runs):
    header("Five queues, 10,000 customers", "Paired", "The best contends", "Mean contenders")
    for name, step in (("All tie", 0), ("Each 1% slower", 0.01), ("Each 5% slower", 0.05)):
        for shared in (False, True) if step else (False,):

            def experiment(rng, step=step, shared=shared):
                slowdowns = 1 + step * np.arange(5)
                together = models.shared_queues(rng, 10_000, 0.7, slowdowns)
                traces = (
                    together if shared else [models.shared_queues(rng, 10_000, 0.7, [each])[0] for each in slowdowns]
                )
                found = regencli.rank(traces, minimize="wait", paired=shared).results
                return any(each.contender and each.source == "<table 1>" for each in found), sum(
                    each.contender for each in found
                )

            found = repeat(f"{name} {shared}", runs, experiment).T
            row(name, "yes" if shared else "no", percent(found[0]), f"{found[1].mean():.1f}")


def simulators(runs):
    """Each experiment starts processes, so there are fewer of them."""
    header("`run`, clinic with 5 staff", "Precision", "Coverage", "Median runs", "Median rows")
    clinic = [sys.executable, "-S", str(SAMPLES / "clinic.py"), "--seed", "{seed}"]
    for name, more, precision in (
        ("Endless", [], "10%"),
        ("Endless", [], "4%"),
        ("5,000 patients a run", ["--patients", "5000"], "10%"),
    ):

        def experiment(rng, more=more, precision=precision):
            found = first(regencli.run, [*clinic, *more], precision=precision, seed=int(rng.integers(2**40)))
            return covers(found.measures[0].ci, CLINIC_WAIT), found.runs, found.rows

        found = repeat(f"{name} {precision}", max(runs // 2, 1), experiment).T
        row(name, precision, percent(found[0]), *(f"{np.median(each):,.0f}" for each in found[1:]))
