"""What `analyze` does with no options on models that have no return state, beside ArviZ and pymbar."""

import logging
import math
import warnings

import numpy as np
import pyarrow as pa

import regencli
from tests import hard_models, held_back_models, models
from tests.hard_models import autoregressive, series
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


#: The share of each run that the peers discard, unless the model is listed below.
USUAL_BURN_IN = 0.1
#: These models have not settled after a tenth of a run. Each share was read off the average of a hundred or more pilot
#: runs, as a user would read it off a plot, before the peers' coverage with it was measured.
BURN_IN = {
    "Ward, 30 short runs": 0.7,
    "Call centre, 20 short runs": 0.3,
    "Line, 20 short runs": 0.2,
    "Ward, 200 very short runs": 0.6,
    "Finance: interest rate, 12 runs": 0.2,
    "Physics: critical magnet, 4 runs": 0.2,
}


def after_burn_in(chains, burn_in):
    return chains[:, round(burn_in * chains.shape[1]) :]


def by_arviz(chains, burn_in):
    """The mean and its standard error. Each run is a chain."""
    import arviz

    kept = after_burn_in(chains, burn_in)
    return kept.mean(), float(np.ravel(arviz.mcse(kept, method="mean"))[0])


def by_pymbar(chains, burn_in):
    """The mean and its standard error. pymbar finds the warm-up of one run itself, but has no such rule for several."""
    from pymbar import timeseries

    if len(chains) == 1:
        cut, inefficiency, _ = timeseries.detect_equilibration(chains[0], nskip=chains.shape[1] // 20)
        kept = chains[:, cut:]
    else:
        kept = after_burn_in(chains, burn_in)
        inefficiency = timeseries.statistical_inefficiency_multiple(list(kept), fast=True)
    return kept.mean(), math.sqrt(inefficiency * kept.var() / kept.size)


def peers_cover(name, traces, truth):
    """Whether the intervals of ArviZ and of pymbar hold the truth."""
    chains = np.array([even(trace) for trace in traces])
    answers = [peer(chains, BURN_IN.get(name, USUAL_BURN_IN)) for peer in (by_arviz, by_pymbar)]
    return [abs(mean - truth) <= Z * error for mean, error in answers]


def beside_peers(panel, runs):
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    for peer in (by_arviz, by_pymbar):  # imports them before the workers fork
        peer(np.sin(np.arange(100.0))[None], USUAL_BURN_IN)
    header("Model", "regencli", "Regenerative", "Warned", "Peers' burn-in", "ArviZ", "pymbar")
    table = []
    for name, (make, truth, count) in panel.items():

        def experiment(rng, name=name, make=make, truth=truth, count=count):
            traces = [make(rng) for _ in range(count)]
            result = first(regencli.analyze, models.with_runs(traces))
            peers = peers_cover(name, traces, truth)
            if result is None:
                return [0, 0, 1, *peers]
            return [
                covers(result.measures[0].ci, truth),
                result.method == "regenerative",
                bool(result.warnings),
                *peers,
            ]

        table.append(repeat(name, runs, experiment).mean(axis=0))
        shares = [percent(share) for share in table[-1]]
        row(name, *shares[:3], f"{BURN_IN.get(name, USUAL_BURN_IN):.0%}", *shares[3:])
    for title, summary in (("Mean", np.mean), ("Median", np.median)):
        shares = [percent(share) for share in summary(table, axis=0)]
        row(title, *shares[:3], "", *shares[3:])
    worst = np.min(table, axis=0)
    row("Worst", percent(worst[0]), "", "", "", *map(percent, worst[3:]))


def without_options(runs):
    """The models that the thresholds were tuned on."""
    beside_peers(hard_models.PANEL, runs)


def held_back(runs):
    """The models that had no say in any threshold."""
    beside_peers(held_back_models.PANEL, runs)


def beside_other_columns(runs):
    """Each model alone, beside a counter, a label and noise, and beside an unrelated queue."""
    header(
        "Model", "Alone", "Regenerative", "`large-warmup`", "Idle columns", "Regenerative", "A queue", "Regenerative"
    )
    table = []
    for name, (make, truth, count) in (hard_models.PANEL | held_back_models.PANEL).items():

        def experiment(rng, make=make, truth=truth, count=count):
            trace = models.with_runs([make(rng) for _ in range(count)]).to_pandas()
            rows = len(trace)
            idle = {"done": rng.poisson(1, rows).cumsum(), "kind": rng.choice(["a", "b"], rows), "z": rng.random(rows)}
            queue = {"n": models.reflected(rng.choice([-1, 1], rows, p=[0.7, 0.3]))[:rows]}
            found = [first(regencli.analyze, trace.assign(**more)) for more in ({}, idle, queue)]
            pairs = [(covers(each.measures[0].ci, truth), each.method == "regenerative") for each in found]
            return [*pairs[0], any(each.code == "large-warmup" for each in found[0].warnings), *pairs[1], *pairs[2]]

        table.append(repeat(name, runs, experiment).mean(axis=0))
        row(name, *map(percent, table[-1]))
    row("Mean", *map(percent, np.transpose(table)))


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
