"""Repeat a seeded experiment on all cores, print table rows, and put them into the page of tables."""

import contextlib
import inspect
import io
import multiprocessing
import re
import sys
import zlib
from collections.abc import Callable
from typing import NamedTuple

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


class Section(NamedTuple):
    """A part of the study: the function that prints its tables, its usual `--runs`, and the words above the tables."""

    study: Callable
    runs: int
    legend: str


class _Echoed(io.StringIO):
    """Keeps what is printed, and shows it too, since a section takes minutes."""

    def write(self, text):
        print(text, end="", file=sys.__stdout__, flush=True)
        return super().write(text)


def measure(page, name, section, runs):
    """Run one section, and replace its part of the page. A section that fails or is interrupted changes nothing."""
    print(f"\n## {name}\n", flush=True)
    with contextlib.redirect_stdout(_Echoed()) as printed:
        section.study(runs)
    tables = printed.getvalue().strip("\n")
    if not tables.startswith("|"):
        tables = f"```text\n{tables}\n```"
    part = f"## {name}\n\n{inspect.cleandoc(section.legend)}\n\nMeasured with `--runs {runs}`.\n\n{tables}\n\n"
    text = page.read_text(encoding="utf-8")
    text, found = re.subn(rf"^## {name}\n.*?(?=^## |\Z)", lambda _: part, text, flags=re.M | re.S)
    page.write_text((text if found else f"{text}\n{part}").rstrip() + "\n", encoding="utf-8")
