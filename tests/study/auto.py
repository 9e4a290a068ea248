"""What `analyze` does with no options on models that have no return state, beside ArviZ and pymbar."""

import logging
import math
import warnings

import numpy as np
import pyarrow as pa

import regencli
from tests import hard_models, models
from tests.hard_models import PANEL, autoregressive, series
from tests.study.harness import covers, first, header, percent, repeat, row
from tests.study.means import Z

STEPS = 2000  # the other tools take no clock, so a timed run is averaged over so many equal steps


def even(run):
    values = run["x"].to_numpy().astype(float)
    if "time" not in run.column_names:
        return values
    times = run["time"].to_numpy()
    grid = np.linspace(0, times[-1], STEPS + 1)
    return np.diff(np.interp(grid, times, np.append(0, np.cumsum(values[:-1] * np.diff(times))))) / grid[1]


def by_arviz(chains):
    """With the first tenth of each chain cut."""
    import arviz

    kept = chains[:, chains.shape[1] // 10 :]
    return kept.mean(), float(np.ravel(arviz.mcse(kept, method="mean"))[0])


def by_pymbar(chains):
    """On the average of the chains, after its own detection of the warm-up."""
    from pymbar import timeseries

    level = chains.mean(axis=0)
    cut, inefficiency, _ = timeseries.detect_equilibration(level, nskip=len(level) // 20)
    return level[cut:].mean(), math.sqrt(inefficiency * level[cut:].var() / len(level[cut:]))


def without_options(runs):
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    for peer in (by_arviz, by_pymbar):  # imports them before the workers fork
        peer(np.sin(np.arange(100.0))[None])
    header("Model", "regencli", "Regenerative", "Warned", "ArviZ", "pymbar")
    table = []
    for name, (make, truth, count) in PANEL.items():

        def experiment(rng, make=make, truth=truth, count=count):
            traces = [make(rng) for _ in range(count)]
            result = first(regencli.analyze, models.with_runs(traces))
            chains = np.array([even(trace) for trace in traces])
            peers = [abs(mean - truth) <= Z * error for mean, error in (by_arviz(chains), by_pymbar(chains))]
            if result is None:
                return [0, 0, 1, *peers]
            return [
                covers(result.measures[0].ci, truth),
                result.method == "regenerative",
                bool(result.warnings),
                *peers,
            ]

        table.append(repeat(name, runs, experiment).mean(axis=0))
        row(name, *map(percent, table[-1]))
    row("Mean", *map(percent, np.mean(table, axis=0)))
    worst = np.min(table, axis=0)
    row("Worst", percent(worst[0]), "", "", *map(percent, worst[3:]))


#: A name, and (one long run, its mean, the exact variance of its average).
LONG = {
    "AR 0.9, 200,000 steps": (lambda rng: series(autoregressive(rng, 200_000, 0.9)), 0, 19 / 200_000),
    "Ward with fixed stays, 5,000 days": (lambda rng: hard_models.ward(rng, 5000, 0), 30, 30 / 5000),
    "Ward, 5,000 days": (lambda rng: hard_models.ward(rng, 5000, 1), 30, 60 / 5000),
    "Base stock, 50,000 days": (lambda rng: hard_models.stock(rng, 50_000), 20, 3200 / 50_000),
    "M/M/1 at 0.5 plus noise, 200,000": (
        lambda rng: series(models.waits(rng, 200_000, 0.5) + rng.standard_normal(200_000)),
        1,
        30 / 200_000,
    ),
    "AR 0.9, 4 runs of 50,000": (
        lambda rng: models.with_runs([series(autoregressive(rng, 50_000, 0.9, 20)) for _ in range(4)]),
        0,
        19 / 200_000,
    ),
}


def long_runs(runs):
    header("Model", "Coverage", "Median width over the exact", "Warned", "TAVC's interval")
    for name, (make, truth, variance) in LONG.items():

        def experiment(rng, make=make, truth=truth, variance=variance):
            result = first(regencli.analyze, make(rng))
            own, total = result.measures[0], sum(result.span.values())
            width = (own.ci[1] - own.ci[0]) / (2 * Z * math.sqrt(variance))
            return covers(own.ci, truth), width, bool(result.warnings), covers(own.tavc_ci, variance * total)

        found = repeat(name, runs, experiment).T
        row(name, percent(found[0]), f"{np.median(found[1]):.2f}", percent(found[2]), percent(found[3]))


def endless(rng, step):
    """`step` gives the next values from the last one."""

    def batches():
        last = None
        while True:
            last = (block := step(last))[-1]
            yield pa.record_batch({"x": block[:-1]})

    return pa.RecordBatchReader.from_batches(pa.schema({"x": pa.float64()}), batches())


def sequential_stop(runs):
    def far_ar(rng):
        return endless(rng, lambda last: 5 + autoregressive(rng, 20_001, 0.98, 10 if last is None else last - 5))

    def sojourns(rng):
        return endless(
            rng, lambda last: 1 + models.waits(rng, 20_001, 0.8, start=(last or 1) - 1) + 1e-9 * rng.random(20_001)
        )

    def skewed(rng):
        return endless(rng, lambda last: np.exp(autoregressive(rng, 20_001, 0.95, last and math.log(last))))

    header("Model", "Precision", "Coverage", "Median rows read")
    for name, make, truth, precision in (
        ("AR 0.98, far start", far_ar, 5, "10%"),
        ("AR 0.98, far start", far_ar, 5, "2%"),
        ("M/M/1 at 0.8, waits plus 1 and noise", sojourns, 5, "10%"),
        ("Lognormal over AR 0.95", skewed, math.exp(0.5), "10%"),
    ):

        def experiment(rng, make=make, truth=truth, precision=precision):
            result = first(regencli.analyze, make(rng), precision=precision, stop=True)
            return covers(result.measures[0].ci, truth), result.rows

        found = repeat(f"{name} {precision}", runs, experiment).T
        row(name, precision, percent(found[0]), f"{np.median(found[1]):,.0f}")
