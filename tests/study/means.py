"""Intervals for a mean against other tools' on the same traces, and how often the warnings are raised."""

import logging
import math
import warnings

import numpy as np
import pyarrow as pa
from scipy import stats

import regencli
from tests import models
from tests.study.harness import covers, first, header, percent, repeat, row

NINE = [
    ("M", 0.5, 200),
    ("M", 0.5, 2000),
    ("M", 0.8, 1000),
    ("M", 0.8, 10_000),
    ("M", 0.9, 2000),
    ("M", 0.9, 10_000),
    ("M", 0.9, 50_000),
    ("D", 0.8, 2000),
    ("lognormal", 0.7, 5000),
]
WAITS = {"regen": "wait == 0", "reward": "wait"}
Z = stats.norm.ppf(0.975)


def queue(service, load, customers):
    return lambda rng: pa.table({"wait": models.waits(rng, customers, load, service)})


def cases():
    """Name, simulator, options, truth, and the series that the other tools are given."""
    for service, load, customers in NINE:
        name, truth = f"M/{service}/1 ρ={load}, {customers:,}", models.mean_wait(load, service)
        yield name, queue(service, load, customers), WAITS, truth, lambda trace: trace["wait"].to_numpy()
    for name, chain, rows, state in (
        ("M/M/3 ρ=0.8, timed, 20,000 rows", models.three_servers(), 20_000, 2),
        ("(s,S) inventory, 1,000 periods", models.inventory(), 1000, 9),
        ("Availability, timed, 2,000 rows", models.repair_shop(), 2000, 0),
    ):
        yield name, lambda rng, c=chain, n=rows: c.trace(rng, n), {"return_state": state}, chain.mean, even_series
    options, truth = WAITS | {"reward": "wait > 15"}, 0.8 * math.exp(-3)
    yield "P(wait > 15), ρ=0.8, 20,000", queue("M", 0.8, 20_000), options, truth, lambda t: t["wait"].to_numpy() > 15


def even_series(trace):
    """The other tools take no clock, so they get exact averages over as many equal steps as there are rows."""
    values = trace["reward" if "reward" in trace.column_names else "state"].to_numpy()
    if "time" not in trace.column_names:
        return values
    times = trace["time"].to_numpy()
    grid = np.linspace(0, times[-1], len(times))
    return np.diff(np.interp(grid, times, np.append(0, np.cumsum(values[:-1] * np.diff(times))))) / grid[1]


def peer_half_widths(series):
    import arviz
    from pymbar import timeseries

    if not np.ptp(series):
        return 0, 0, 0
    batches = series[: len(series) // 20 * 20].reshape(20, -1).mean(axis=1)
    return (
        Z * float(np.ravel(arviz.mcse(series[None, :], method="mean"))[0]),
        Z * math.sqrt(timeseries.statistical_inefficiency(series) * series.var() / len(series)),
        stats.t.ppf(0.975, 19) * stats.sem(batches),
    )


def against_peers(runs):
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    peer_half_widths(np.sin(np.arange(100.0)))  # imports them before the workers fork
    header("Model, customers", "Calibrated", "Width", "Bootstrap", "Normal", "ArviZ", "pymbar", "Batch means")
    coverages = []
    for name, simulate, options, truth, series_of in cases():

        def experiment(rng, simulate=simulate, options=options, truth=truth, series_of=series_of):
            trace = simulate(rng)
            series = series_of(trace).astype(float)
            peers = [abs(series.mean() - truth) <= width for width in peer_half_widths(series)]
            results = [first(regencli.analyze, trace, interval=kind, **options) for kind in ("calibrated", "bootstrap")]
            if results[0] is None or (own := results[0].measures[0]).ci is None:
                return [0, math.nan, 0, 0, *peers]
            width = (own.ci[1] - own.ci[0]) / (2 * Z * own.std_error)
            others = results[1].measures[0].ci, own.estimators["ratio"].ci
            return [covers(own.ci, truth), width, *(covers(ci, truth) for ci in others), *peers]

        found = repeat(name, runs, experiment).T
        row(name, percent(found[0]), f"{np.nanmedian(found[1]):.2f}", *map(percent, found[2:]))
        coverages.append(found.mean(axis=1))
    means = np.mean(coverages[: len(NINE)], axis=0)
    row("Mean of the first nine", percent(means[0]), "", *map(percent, means[2:]))


def long_runs(runs):
    def width(rng):
        own = first(regencli.analyze, queue("M", 0.5, 200_000)(rng), **WAITS).measures[0]
        return covers(own.ci, 1), (own.ci[1] - own.ci[0]) / (2 * Z * own.std_error)

    def continuous(rng):
        result = first(regencli.analyze, queue("M", 0.8, 50_000)(rng), quantile=(0.5, 0.95, 0.99), **WAITS)
        return [covers(q.ci, 5 * math.log(0.8 / (1 - q.p))) for q in result.measures[0].quantiles]

    def with_atoms(rng):
        result = first(regencli.analyze, models.mm1(rng, 62_500, 0.8), quantile=0.95, return_state=0)
        return covers(result.measures[0].quantiles[0].ci, 13)

    header("Quantity", "Coverage", "Median width", "Largest width")
    found = repeat("width", runs, width).T
    row("Mean wait, ρ=0.5, 200,000", percent(found[0]), f"{np.median(found[1]):.2f}", f"{found[1].max():.2f}")
    for p, outcomes in zip((0.5, 0.95, 0.99), repeat("quantiles", runs, continuous).T, strict=True):
        row(f"{p} quantile of the wait, ρ=0.8, 50,000", percent(outcomes), "", "")
    row("0.95 quantile of the number in system, ρ=0.8, 50,000", percent(repeat("atoms", runs, with_atoms)), "", "")


def warning_rates(runs):
    changing = np.repeat([0.5, 0.8], [25_000, 24_999])
    header("Model, customers", "Flagged or refused", "Commonest warning")
    codes = ["dominant-cycle", "drift", "dependent-cycles", "long-tail", "few-cycles"]
    for name, simulate, options in (
        ("Healthy: M/M/1 ρ=0.5, 50,000", queue("M", 0.5, 50_000), WAITS),
        ("Healthy: M/M/1 ρ=0.8, 50,000", queue("M", 0.8, 50_000), WAITS),
        ("Healthy: M/M/1 ρ=0.9, 200,000", queue("M", 0.9, 200_000), WAITS),
        ("Healthy: M/lognormal/1 ρ=0.7, 50,000", queue("lognormal", 0.7, 50_000), WAITS),
        ("Healthy: M/M/1 ρ=0.8, timed, 50,000", lambda rng: models.mm1(rng, 62_500, 0.8), {}),
        ("Unstable: M/M/1 ρ=1.05, 50,000", queue("M", 1.05, 50_000), WAITS),
        ("Changing: ρ=0.5, then 0.8, 50,000", queue("M", changing, 50_000), WAITS),
    ):

        def experiment(rng, simulate=simulate, options=options):
            result = first(regencli.analyze, simulate(rng), **options)
            said = {warning.code for warning in result.warnings} if result else set()
            return [result is None or bool(said), *(code in said for code in codes)]

        found = repeat(name, runs, experiment).mean(axis=0)
        row(name, percent(found[0]), f"`{codes[found[1:].argmax()]}` ({percent(found[1:].max())})")
