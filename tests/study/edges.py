"""Coverage where the estimators are at their limits: few cycles, short runs and far quantiles."""

import math

import numpy as np
import pyarrow as pa
from scipy.optimize import brentq

import regencli
from tests import models
from tests.study.harness import covers, first, header, percent, repeat, row
from tests.study.means import WAITS

EMPTY = {"return_state": 0}
SCORE = "(next(state) > state)/0.5 - dt"


def few_cycles(runs):
    header("M/M/1, cycles", "TAVC", "Spectrum at 0", "Gradient", "or warned", "Relative value of 3", "or warned")
    relative = models.Chain.queue(0.5, 1, 60).relative_values[3]
    for cycles in (100, 300, 1000, 10_000):

        def experiment(rng, cycles=cycles):
            trace = models.mm1(rng, 4 * cycles)
            found = [
                covers(first(regencli.analyze, trace, **EMPTY).measures[0].tavc_ci, 24),
                covers(first(regencli.spectrum, trace, frequency=0, **EMPTY).measures[0].ci, 24),
            ]
            for command, options, truth in (
                (regencli.gradient, {"score": SCORE}, 4),
                (regencli.value, {"at": 3}, relative),
            ):
                result = first(command, trace, **options, **EMPTY)
                found += [covered := covers(result.measures[0].ci, truth), covered or bool(result.warnings)]
            return found

        row(f"{cycles:,}", *map(percent, repeat(f"few {cycles}", runs, experiment).T))


def short_runs(runs):
    header("M/M/1 runs, by length", "Mean estimate", "Coverage", "Warned", "Silent misses", "Mean TAVC", "Its coverage")
    for lengths in (
        {5000: 1, 0: 50},
        {5000: 1, 2: 100},
        {20: 400},
        {20: 40},
        {50: 100},
        {50: 400},
        {100: 50},
        {200: 200},
    ):

        def experiment(rng, lengths=lengths):
            traces = [
                models.mm1(rng, length).slice(0, None if length else 1)
                for length, count in lengths.items()
                for _ in range(count)
            ]
            result = first(regencli.analyze, models.with_runs(traces), **EMPTY)
            own, warned = result.measures[0], bool(result.warnings)
            return (
                own.estimate,
                covers(own.ci, 1),
                warned,
                not (warned or covers(own.ci, 1)),
                own.tavc,
                covers(own.tavc_ci, 24),
            )

        name = " and ".join(f"{count} of {length:,}" for length, count in lengths.items())
        found = repeat(name, runs, experiment).T
        row(name, f"{found[0].mean():.3f}", *map(percent, found[1:4]), f"{found[4].mean():.1f}", percent(found[5]))


def far_quantiles(runs):
    header("M/M/1 waits at ρ=0.8", "Quantile", "Coverage", "Warned", "Silent misses")
    for count, customers, p in (
        (1, 10_000, 0.99),
        (1, 30_000, 0.99),
        (1, 100_000, 0.99),
        (50, 1000, 0.9),
        (200, 500, 0.95),
    ):

        def experiment(rng, count=count, customers=customers, p=p):
            traces = [pa.table({"wait": models.waits(rng, customers, 0.8)}) for _ in range(count)]
            result = first(regencli.analyze, models.with_runs(traces), quantile=p, **WAITS)
            covered = covers(result.measures[0].quantiles[0].ci, 5 * math.log(0.8 / (1 - p)))
            return covered, bool(result.warnings), not (covered or result.warnings)

        name = f"{count} of {customers:,}"
        row(name, p, *map(percent, repeat(name, runs, experiment).T))


def bias(runs):
    keys = ("ratio", "time_average", "tin", "jackknife", "bootstrap", "sectioning", "glynn", "meketon_heidelberger")

    def experiment(rng):
        result = first(regencli.analyze, models.mm1(rng, 100), interval="normal", **EMPTY)
        return [result.measures[0].estimators[key].estimate - 1 if result else math.nan for key in keys]

    found = repeat("bias", 10 * runs, experiment)
    header("Bias, M/M/1 of length 100", *(f"`{key}`" for key in keys))
    row(
        f"±{np.nanstd(found[:, 0]) / math.sqrt(len(found)):.3f}",
        *(f"{each:+.3f}" for each in np.nanmean(found, axis=0)),
    )


def papers(runs):
    chain, arrival = models.Chain.queue(0.5, 1, 60), "next(state) > state"
    median = brentq(lambda time: chain.hit_within(4, time)[0] - 0.5, 1, 500)
    hit = {"target": "state >= 4", "within": 20, "quantile": 0.5, "reward": "state"}

    def towards(rate):
        return {"log_weight": f"({arrival})*{math.log(rate / 0.5)} - {rate - 0.5}*dt"}

    cases = {
        "`hitting --within 20`": (regencli.hitting, hit, 4, chain.hit_within(4, 20)[0]),
        "`hitting --quantile 0.5`": (regencli.hitting, hit, 5, median),
        "`hitting --reward`": (regencli.hitting, hit, 6, np.linalg.solve(-chain.generator[:4, :4], np.arange(4))[0]),
        "`--log-weight` to λ=0.4": (regencli.analyze, towards(0.4), 0, 0.4 / 0.6),
        "`--log-weight` to λ=0.55": (regencli.analyze, towards(0.55), 0, 0.55 / 0.45),
        "`--log-weight` to λ=0.65": (regencli.analyze, towards(0.65), 0, 0.65 / 0.35),
        "`gradient --per`": (regencli.gradient, {"score": SCORE, "per": arrival}, 0, 4),
        "`--return-set --per`": (regencli.analyze, {"return_set": "state <= 3", "per": arrival}, 0, 2),
    }
    header("M/M/1", "1,000 cycles", "Warned", "10,000 cycles", "Warned")
    for name, (command, options, at, truth) in cases.items():

        def experiment(rng, command=command, options=options, at=at, truth=truth):
            found = [first(command, models.mm1(rng, 4 * cycles), **options, **EMPTY) for cycles in (1000, 10_000)]
            return [own for each in found for own in (covers(each.measures[at].ci, truth), bool(each.warnings))]

        row(name, *map(percent, repeat(name, runs, experiment).T))
