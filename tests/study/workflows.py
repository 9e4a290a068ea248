"""Coverage after a sequential stop, after pooling short runs, and of comparisons."""

import numpy as np

import regencli
from tests import models
from tests.study.harness import covers, first, header, percent, repeat, row
from tests.study.means import WAITS, queue


def sequential_stop(runs):
    header("M/M/1 wait", "Precision", "Coverage", "Median customers read")
    for load in (0.5, 0.8):
        for precision in ("10%", "5%"):

            def experiment(rng, load=load, precision=precision):
                result = first(
                    regencli.analyze, models.endless_waits(rng, load), precision=precision, stop=True, **WAITS
                )
                return covers(result.measures[0].ci, models.mean_wait(load)), result.rows

            found = repeat(f"stop {load} {precision}", runs, experiment).T
            row(f"ρ={load}", precision, percent(found[0]), f"{np.median(found[1]):,.0f}")


def pooling(runs):
    header("M/M/1 number in system", "Pooled", "Uncorrected ratio", "Warned")
    for count, horizon, load in ((200, 200, 0.5), (20, 1000, 0.8), (4, 1000, 0.8)):

        def experiment(rng, count=count, horizon=horizon, load=load):
            result = first(regencli.analyze, [models.mm1(rng, horizon, load) for _ in range(count)], pool=True)
            own, truth = result.measures[0], load / (1 - load)
            return covers(own.ci, truth), covers(own.estimators["ratio"].ci, truth), bool(result.warnings)

        name = f"{count} traces of length {horizon:,}, ρ={load}"
        row(name, *map(percent, repeat(name, runs, experiment).T))


def comparisons(runs):
    loads = (0.7, 0.7, 0.75, 0.8)
    truths = [models.mean_wait(load) for load in loads]

    def experiment(rng):
        results = regencli.compare([queue("M", load, 20_000)(rng) for load in loads], jobs=1, **WAITS).results
        pairs = list(zip(results, truths[1:], strict=True))
        differences = all(covers(result.measures[0].ci, truth - truths[0]) for result, truth in pairs)
        return differences, all(covers(result.measures[1].ci, truth / truths[0]) for result, truth in pairs)

    header("M/M/1 wait, 20,000 customers", "All differences", "All ratios")
    row("ρ=0.7, 0.75 and 0.8 against ρ=0.7", *map(percent, repeat("compare", runs, experiment).T))
