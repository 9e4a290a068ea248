"""Traces of every kind, each with the right averages of its measure, and a way to follow the tool's advice."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from regencli.cli.commands import cli

ROWS = 900


@dataclass
class Trace:
    """`columns` has the usual names. `right` holds the mean of the measure, for each series if several."""

    columns: dict
    right: list


def queue(rng, load=0.55, rows=ROWS):
    """The length of an M/M/1 queue at each change, from empty to empty, and the time for which each length holds."""
    moves = np.where(rng.random(3 * rows) < load / (1 + load), 1, -1)
    walk = np.append(0, np.cumsum(moves))
    length = walk - np.minimum.accumulate(walk)
    length = length[np.append(True, np.diff(length) != 0)][:rows]
    length = length[: np.flatnonzero(length == 0)[-1] + 1]
    return length, rng.exponential(1 / (load + (length > 0)))


def starts(holds):
    return np.cumsum(holds) - holds


def customers(rng):
    """The arrival times and the waits of the customers of an M/M/1 queue, by Lindley's recursion."""
    gaps = rng.exponential(1 / 0.6, ROWS)
    walk = np.cumsum(np.append(0, rng.exponential(1, ROWS - 1) - gaps[:-1]))
    return starts(gaps), walk - np.minimum.accumulate(walk)


def smooth(rng, mean, rows=ROWS):
    return mean + np.convolve(rng.normal(0, 0.3, rows + 3), np.ones(4), "valid")


def level_at_each_change(rng):
    length, holds = queue(rng)
    return Trace({"time": starts(holds), "length": length}, [np.average(length[:-1], weights=holds[:-1])])


def sampled_level(rng):
    length, holds = queue(rng)
    times = np.arange(ROWS) * 0.5
    seen = length[np.searchsorted(starts(holds), times, "right") - 1]
    return Trace({"time": times, "length": seen}, [seen.mean()])


def timed_observations(rng):
    """Long stays end in quick succession, so weighting them by time would give a far lower mean."""
    stays = rng.gamma(2, 1, ROWS)
    return Trace({"time": starts(rng.exponential(1 / (0.2 + stays))), "wait": stays}, [stays.mean()])


def untimed_observations(rng):
    waits = customers(rng)[1]
    return Trace({"customer": np.arange(1, ROWS + 1), "wait": waits}, [waits.mean()])


def counter(rng):
    length, holds = queue(rng)
    served, times = np.cumsum(np.append(False, np.diff(length) < 0)), starts(holds)
    return Trace({"time": times, "length": length, "served": served}, [served[-1] / times[-1]])


def holding_times(rng):
    length, holds = queue(rng)
    return Trace({"length": length, "dt": holds}, [np.average(length, weights=holds)])


def labelled_runs(rng):
    runs = [queue(rng, rows=ROWS // 3) for _ in range(4)]
    columns = {
        "run": np.repeat([1, 2, 3, 4], [len(length) for length, _ in runs]),
        "time": np.concatenate([starts(holds) for _, holds in runs]),
        "length": np.concatenate([length for length, _ in runs]),
    }
    area = sum(length[:-1] @ holds[:-1] for length, holds in runs)
    return Trace(columns, [area / sum(holds[:-1].sum() for _, holds in runs)])


def sweep(rng):
    settings = np.repeat([0.5, 2.5], 3 * 100)
    cost = smooth(rng, 0, len(settings)) + 4 * settings
    columns = {"gamma": settings, "run": np.repeat(np.arange(6), 100), "step": np.tile(np.arange(100), 6), "cost": cost}
    return Trace(columns, [cost[:300].mean(), cost[300:].mean()])


def long_table(rng):
    series = np.column_stack([smooth(rng, mean, 300) for mean in (3, 7, 12)])
    columns = {"time": np.repeat(np.arange(300), 3), "metric": np.tile(["a", "b", "c"], 300), "value": series.ravel()}
    return Trace(columns, list(series.mean(axis=0)))


def event_log(rng):
    arrivals, stays = starts(rng.exponential(2, 400)), rng.gamma(3, 1, 400)
    times = np.concatenate([arrivals, arrivals + stays])
    order = np.argsort(times)
    columns = {"time": times, "customer": np.tile(np.arange(400), 2), "event": np.repeat(["arrive", "depart"], 400)}
    return Trace({name: column[order] for name, column in columns.items()}, [stays.mean()])


def labels_with_shares(rng):
    length, holds = queue(rng)
    labels = np.array(["idle", "busy", "crowded"])[np.minimum(length, 2)]
    idle = np.average(length[:-1] == 0, weights=holds[:-1])
    return Trace({"time": starts(holds), "status": labels}, [idle])


KINDS = [
    level_at_each_change,
    sampled_level,
    timed_observations,
    untimed_observations,
    counter,
    holding_times,
    labelled_runs,
    sweep,
    long_table,
    event_log,
    labels_with_shares,
]


def written(folder, columns):
    path = folder / "trace.csv"
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def analyzed(path, *options):
    """Return the time averages of all measures, and the warnings or the error, as (code, options)."""
    words = ["analyze", str(path), *options, "--warmup", "0", "--format", "json"]
    report = json.loads(CliRunner().invoke(cli, words, catch_exceptions=False).stdout)
    errors = [each["error"] for each in (report, *report.get("results", [])) if each.get("error")]
    if errors:
        return [], [(error["code"], error.get("options") or []) for error in errors]
    measures = [measure for result in report["results"] for measure in result["measures"]]
    warnings = [*report.get("warnings", []), *(each for result in report["results"] for each in result["warnings"])]
    averages = [measure["estimators"].get("time_average", measure)["estimate"] for measure in measures]
    return averages, [(warning["code"], warning.get("options") or []) for warning in warnings]


def has_all(averages, right, tolerance=0.02):
    """The tolerance allows for the ends of a trace, and for a doubt that moves the estimate too little to be raised."""
    return all(pytest.approx(number, rel=tolerance) in averages for number in right)


def advice_that_leads_to(right, path, *options, steps=3):
    """The options that give the right numbers, found by following advice for so many steps; or None."""
    averages, messages = analyzed(path, *options)
    if has_all(averages, right):
        return list(options)
    for _, advice in messages if steps else []:
        found = advice_that_leads_to(right, path, *options, *advice, steps=steps - 1) if advice else None
        if found is not None:
            return found
    return None
