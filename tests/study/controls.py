"""What `--control` gains, and whether its intervals hold."""

import sys

import numpy as np
import pyarrow as pa

import regencli
from tests.control_models import HELD_BACK, MODELS, erlang_wait
from tests.study.harness import covers, first, header, percent, repeat, row
from tests.support import SAMPLES


def _once(model, rows, rng):
    found = first(regencli.analyze, pa.table(model.simulate(rng, rows)), control=model.controls, **model.options)
    measure = found.measures[0]
    plain = measure.estimators["uncontrolled"]
    return (
        plain.estimate - model.truth,
        measure.estimate - model.truth,
        measure.controls.gain,
        covers(plain.ci, model.truth),
        covers(measure.ci, model.truth),
        covers(measure.ci, model.truth) or bool(found.warnings),
        any(warning.code.startswith("control-") for warning in found.warnings),
    )


def gains(runs, sizes=(100_000, 10_000), models=MODELS | HELD_BACK):
    """The gain is the ratio of mean squared errors. The stated gain is the median of what the results say."""
    header("Model", "Rows", "Gain", "Stated gain", "Plain, %", "Controlled, %", "Or warned, %", "Guards, %")
    for rows in sizes:
        for name, model in models.items():
            found = repeat(f"{name} {rows}", runs, lambda rng, model=model, rows=rows: _once(model, rows, rng))
            gain = np.mean(found[:, 0] ** 2) / np.mean(found[:, 1] ** 2)
            row(name, f"{rows:,}", f"{gain:.1f}", f"{np.median(found[:, 2]):.1f}", *map(percent, found[:, 3:].T))


def sequential(runs):
    """Each experiment starts processes, so there are few, and fewer still of the long ones without controls."""
    header("`run --precision 2%`, clinic with 5 staff", "Experiments", "Coverage, %", "Median patients")
    clinic = [sys.executable, "-S", str(SAMPLES / "clinic.py"), "--seed", "{seed}"]
    for name, more, controls, count in (
        ("With controls", ["--draws"], ["gap=1/0.35", "service=10"], max(runs // 5, 1)),
        ("Without", [], [], max(runs // 100, 1)),
    ):

        def experiment(rng, more=more, controls=controls):
            seed = int(rng.integers(2**40))
            found = first(regencli.run, [*clinic, *more], precision="2%", control=controls, seed=seed)
            return covers(found.measures[0].ci, 10 * erlang_wait(5, 3.5)), found.rows

        covered, rows = repeat(name, count, experiment).T
        row(name, count, percent(covered), f"{np.median(rows):,.0f}")
