"""Repeat a seeded experiment on all cores, and print table rows."""

import multiprocessing
import zlib

import numpy as np

_experiment = None


def _once(seed):
    return _experiment(np.random.default_rng(seed))


def repeat(name, runs, experiment):
    """An array with a row per run. The seeds follow from the name. Workers are forked, so closures serve."""
    global _experiment
    _experiment = experiment
    with multiprocessing.get_context("fork").Pool() as pool:
        return np.array(pool.map(_once, [(zlib.crc32(name.encode()), run) for run in range(runs)], 10), float)


def first(command, trace, **options):
    """The first result of a command, or None if it is refused for too little data."""
    import regencli

    try:
        return command(trace, jobs=1, **options).results[0]
    except regencli.NotEnoughDataError:
        return None


def covers(ci, truth):
    """No interval counts as a miss."""
    return ci is not None and ci[0] <= truth <= ci[1]


def header(*titles):
    row(*titles)
    row("---", *["---:"] * (len(titles) - 1))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def percent(outcomes):
    return f"{100 * np.mean(outcomes):.1f}"
