"""Differences and ratios of quantiles, on dependent data whose quantiles are known exactly."""

import math

import pyarrow as pa
from scipy import stats

import regencli
from regencli.estimators.options import IntervalOptions
from regencli.experiments.contrasts import Comparison
from tests import models
from tests.study.harness import covers, first, header, percent, repeat, row

ROWS = 20_000
PROBABILITIES = (0.5, 0.95, 0.99)


def queue(load):
    """M/M/1 waits, for which P(W > x) = ρ·exp(−(1 − ρ)x)."""
    return (
        lambda rng: pa.table({"wait": models.waits(rng, ROWS, load)}),
        lambda p: math.log(load / (1 - p)) / (1 - load),
    )


def autoregression(mean, scale):
    """A shifted and scaled AR(1) with the coefficient 0.8. Unscaled, it is normal with the variance 1/0.36."""
    return (
        lambda rng: pa.table({"x": mean + scale * models.ar1(rng, ROWS)["x"].to_numpy()}),
        lambda p: mean + scale * stats.norm.ppf(p) / 0.6,
    )


CASES = {
    "M/M/1 wait, ρ=0.75 against 0.7": (queue(0.7), queue(0.75)),
    "AR(1), 10% higher and 20% more spread": (autoregression(10, 1), autoregression(11, 1.2)),
}


def differences_and_ratios(runs):
    """Each interval is formed at 95% as a comparison of its own, without the widening that `compare` gives several."""
    titles = [f"p{100 * p:g} {contrast}" for p in PROBABILITIES for contrast in ("difference", "ratio")]
    header(f"{ROWS:,} rows a side", *titles)
    for name, sides in CASES.items():

        def experiment(rng, sides=sides):
            results = [first(regencli.analyze, trace_of(rng), quantile=PROBABILITIES) for trace_of, _ in sides]
            covered = []
            for p in PROBABILITIES:
                baseline, other = (next(each for each in result.estimates if each.p == p) for result in results)
                before, after = (exact(p) for _, exact in sides)
                difference, ratio = Comparison(baseline, other, 0.95, IntervalOptions(), None).contrasts()
                covered += [covers(difference.ci, after - before), covers(ratio.ci, after / before)]
            return covered

        row(name, *map(percent, repeat(name, runs, experiment).T))
