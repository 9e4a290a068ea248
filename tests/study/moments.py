"""Variances and ratios of moments in `--derive`, on dependent data with exact answers."""

import numpy as np
import pyarrow as pa
from scipy.signal import lfilter

import regencli
from tests.study.harness import covers, first, header, percent, repeat, row

ROWS = 20_000


def autoregression(rng, level=0.0, phi=0.9):
    """A stationary Gaussian AR(1) series with variance 1."""
    shocks = rng.normal(size=ROWS) * np.sqrt(1 - phi**2)
    shocks[0] = rng.normal()
    return pa.table({"x": level + lfilter([1], [1, -phi], shocks)})


def immigration_death(rng, mean=10):
    """Arrivals at the rate `mean` that each stay for a mean time of 1. The count is Poisson, and starts at 0."""
    arrivals = np.cumsum(rng.exponential(1 / mean, ROWS))
    times = np.concatenate([arrivals, arrivals + rng.exponential(size=ROWS)])
    order = np.argsort(times)[:ROWS]
    return pa.table({"time": times[order], "x": np.cumsum(np.where(order < ROWS, 1, -1))})


def queue(rng, load=0.5):
    """The number in an M/M/1 queue, which is geometric with variance ρ/(1 − ρ)²."""
    arrivals = np.cumsum(rng.exponential(1 / load, ROWS))
    services = rng.exponential(size=ROWS)
    work = np.cumsum(services)
    times = np.concatenate([arrivals, work + np.maximum.accumulate(arrivals - work + services)])
    order = np.argsort(times)[:ROWS]
    return pa.table({"time": times[order], "x": np.cumsum(np.where(order < ROWS, 1, -1))})


VARIANCE, SD, FANO = "var(x)", "sd(x)", "var(x)/mean(x)"
BINDER = "1 - mean(x**4)/(3*mean(x**2)**2)"
MODELS = {
    "AR(1), φ = 0.9": (autoregression, {VARIANCE: 1, SD: 1, BINDER: 0}),
    "The same plus 10⁹": (lambda rng: autoregression(rng, 1e9), {VARIANCE: 1, SD: 1}),
    "Immigration-death, mean 10": (immigration_death, {VARIANCE: 10, SD: 10**0.5, FANO: 1}),
    "M/M/1, load 0.5": (queue, {VARIANCE: 2, SD: 2**0.5, FANO: 2}),
}


def coverage(runs):
    formulas = (VARIANCE, SD, FANO, BINDER)
    header("Model", "Variance, %", "Standard deviation, %", "Fano factor, %", "Binder cumulant, %", "Warned, %")
    for name, (simulate, truths) in MODELS.items():

        def experiment(rng, simulate=simulate, truths=truths):
            found = first(regencli.analyze, simulate(rng), derive=list(truths))
            intervals = {measure.name: measure.ci for measure in found.measures}
            return *(covers(intervals[formula], truth) for formula, truth in truths.items()), bool(found.warnings)

        *covered, warned = map(percent, repeat(name, runs, experiment).T)
        by_formula = dict(zip(truths, covered, strict=True))
        row(name, *(by_formula.get(formula, "") for formula in formulas), warned)


def short_queues(rng, runs, length, load=0.5):
    """Runs of an M/M/1 queue's number in system, each from empty to a fixed time."""
    steps = int(2 * (1 + load) * length) + 50
    moves = np.where(rng.random((runs, steps)) < load / (1 + load), 1, -1) * (np.arange(steps) > 0)
    walk = moves.cumsum(axis=1)
    times = (rng.exponential(1 / (1 + load), (runs, steps)) * (np.arange(steps) > 0)).cumsum(axis=1)
    kept = times < length
    number = walk - np.minimum.accumulate(walk, axis=1)
    return pa.table({"run": np.nonzero(kept)[0], "time": times[kept], "state": number[kept]})


def pooled(runs):
    """Derived measures of many short runs, beside the measure that they are made of."""
    truths = {"n": 1, "same=1*n": 1, "ratio=n/busy": 2, "waiting=n - busy": 0.5}
    header("Runs", *(f"`{formula}`, %" for formula in truths))
    for count, length in ((100, 200), (200, 200), (100, 500), (20, 1000)):

        def experiment(rng, count=count, length=length):
            rewards, formulas = ["n=state", "busy=state > 0"], list(truths)[1:]
            found = first(
                regencli.analyze, short_queues(rng, count, length), reward=rewards, derive=formulas, end_time=length
            )
            return [covers(found[formula.split("=")[0]].ci, truth) for formula, truth in truths.items()]

        row(f"{count} of length {length:,}", *map(percent, repeat(f"derived {count} {length}", runs, experiment).T))
