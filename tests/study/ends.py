"""Runs that end by design: outcomes, the points of curves, and whole bands, on two models with exact answers."""

import math

import numpy as np
import pyarrow as pa

import regencli
from tests.study.harness import covers, first, header, percent, repeat, row

#: Each experiment is this many independent runs.
SIZES = (20, 200)
#: The pure death process starts with this many, each of whom lives an exponential time with mean 1.
POPULATION = 10
#: The infinite-server queue starts empty. It has Poisson arrivals at this rate, and exponential stays with mean 1.
ARRIVAL_RATE = 10
CLOSING_TIME = 5

#: Each outcome of the death process: its title, its expression and its exact mean.
OUTCOMES = {
    "lived": ("Total time lived, nearly normal", "integral(n)", POPULATION),
    "last": ("Time to extinction, skewed", "time_when(n == 0)", sum(1 / k for k in range(1, POPULATION + 1))),
    "early": ("Time of the first death, exponential", f"time_when(n < {POPULATION})", 1 / POPULATION),
    "late": ("Any alive at time 3, yes or no", "time_when(n == 0) > 3", 1 - (1 - math.exp(-3)) ** POPULATION),
}
MEDIAN_EXTINCTION = -math.log(1 - 0.5 ** (1 / POPULATION))


def deaths(rng, runs):
    times = np.c_[np.zeros(runs), np.sort(rng.exponential(size=(runs, POPULATION)))]
    alive = np.tile(np.arange(POPULATION, -1, -1), runs)
    return pa.table({"run": np.repeat(np.arange(runs), POPULATION + 1), "time": times.ravel(), "n": alive})


def deaths_until(end):
    """The death process, watched until `end`."""

    def trace(rng, runs):
        whole = deaths(rng, runs)
        return whole.filter(whole["time"].to_numpy() < end)

    return trace


def infinite_servers(rng, runs):
    owners = np.repeat(np.arange(runs), rng.poisson(ARRIVAL_RATE * CLOSING_TIME, runs))
    arrivals = rng.uniform(0, CLOSING_TIME, len(owners))
    run = np.r_[np.arange(runs), owners, owners]
    time = np.r_[np.zeros(runs), arrivals, arrivals + rng.exponential(size=len(owners))]
    change = np.repeat([0, 1, -1], [runs, len(owners), len(owners)])
    order = np.lexsort((time, run))
    # Every run empties in the end, so one running total serves them all.
    whole = pa.table({"run": run[order], "time": time[order], "n": np.cumsum(change[order])})
    return whole.filter(time[order] < CLOSING_TIME)


def mean_decay(start, step):
    """The mean of exp(−t) over the stretch from `start`."""
    return (math.exp(-start) - math.exp(-start - step)) / step


def mean_alive(start, step):
    return POPULATION * mean_decay(start, step)


def mean_busy(start, step):
    return ARRIVAL_RATE * (1 - mean_decay(start, step))


#: Each curve: its model, its exact mean over a stretch, its step and its end.
CURVES = {
    "Infinite servers, 10 points": (infinite_servers, mean_busy, 0.5, CLOSING_TIME),
    "Infinite servers, 50 points": (infinite_servers, mean_busy, 0.1, CLOSING_TIME),
    "Deaths until 0.5 are left, 12 points": (deaths_until(3), mean_alive, 0.25, 3),
    "Deaths until 0.02 are left, 12 points": (deaths_until(6), mean_alive, 0.5, 6),
}


def outcomes(experiments):
    def coverage(runs):
        def experiment(rng):
            asked = [f"{name}={expression}" for name, (_, expression, _) in OUTCOMES.items()]
            found = first(regencli.analyze, deaths(rng, runs), time="time", run="run", outcome=asked, quantile=0.5)
            measures = {measure.name: measure for measure in found.measures}
            means = [covers(measures[name].ci, truth) for name, (_, _, truth) in OUTCOMES.items()]
            return [*means, covers(measures["last"].quantiles[0].ci, MEDIAN_EXTINCTION)]

        return repeat(f"outcomes {runs}", experiments, experiment).T

    header("Outcome of the death process", *(f"{runs} runs" for runs in SIZES))
    titles = [*(title for title, _, _ in OUTCOMES.values()), "Median time to extinction"]
    for title, *held in zip(titles, *map(coverage, SIZES), strict=True):
        row(title, *map(percent, held))


def curves(experiments):
    header("Curve", "Runs", "Points, on average", "First point", "Last point", "Whole band")
    for title, curve in CURVES.items():
        for runs in SIZES:
            held = repeat(f"{title} {runs}", experiments, _curve_experiment(runs, *curve))
            points, band = held[:, 0], held[:, 1].all(axis=1)
            row(title, runs, percent(points), percent(points[:, 0]), percent(points[:, -1]), percent(band))


def _curve_experiment(runs, model, truth, step, end):
    """An experiment that says which points hold their exact means, without `--joint` and with it."""

    def experiment(rng):
        trace, held = model(rng, runs), []
        options = {"time": "time", "run": "run", "reward": "n", "curve": step, "end_time": end}
        for joint in (False, True):
            points = first(regencli.analyze, trace, joint=joint, **options).measures
            assert len(points) == round(end / step)
            held.append([covers(point.ci, truth(point.at, step)) for point in points])
        return held

    return experiment
