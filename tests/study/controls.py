"""What `--control` gains, and whether its intervals hold."""

import sys

import numpy as np
import pyarrow as pa

import regencli
from tests.control_models import HELD_BACK, MISTAKES, MODELS, erlang_wait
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
        any(warning.code in ("control-mean", "control-varies") for warning in found.warnings),
    )


def gains(runs, sizes=(100_000, 10_000), models=MODELS | HELD_BACK):
    """The gain is the ratio of mean squared errors where no control was dropped. The stated gain is the median."""
    header("Model", "Rows", "Gain", "Stated gain", "Plain, %", "Controlled, %", "Or warned, %", "Guards, %")
    for rows in sizes:
        for name, model in models.items():
            found = repeat(f"{name} {rows}", runs, lambda rng, model=model, rows=rows: _once(model, rows, rng))
            kept = found[found[:, -1] == 0]
            gain = np.mean(kept[:, 0] ** 2) / np.mean(kept[:, 1] ** 2)
            row(name, f"{rows:,}", f"{gain:.1f}", f"{np.median(found[:, 2]):.1f}", *map(percent, found[:, 3:-1].T))


def mistakes(runs, rows=20_000):
    """Each run is analysed twice: with the draws as used and their nominal means, and with standard draws."""
    titles = "Missed silently, %", "`control-mean`, %", "`control-varies`, %", "Standard: covered, %", "Stated gain"
    header("Mistake", "Plain: covered, %", "Nominal: covered, %", *titles)
    for name, model in MISTAKES.items():

        def experiment(rng, model=model, truth=model.truth()):  # noqa: B008 (worked out before the workers fork)
            trace = pa.table(model.simulate(rng, rows))
            nominal, standard = (
                first(regencli.analyze, trace.select(["wait", *means]), control=means, observation="wait")
                for means in ({"gap": model.nominal_gap, "service": 1}, {"e_gap": 1, "e_service": 1})
            )
            codes, is_covered = {warning.code for warning in nominal.warnings}, covers(nominal["wait"].ci, truth)
            return (
                covers(nominal["wait"].estimators["uncontrolled"].ci, truth),
                is_covered,
                not is_covered and not codes,
                "control-mean" in codes,
                "control-varies" in codes,
                covers(standard["wait"].ci, truth),
                standard["wait"].controls.gain,
            )

        found = repeat(name, runs, experiment)
        row(name, *map(percent, found[:, :-1].T), f"{np.median(found[:, -1]):.1f}")


def false_alarms(runs, rows=10_000):
    """How often each test of the draws alarms on the models whose controls are right."""
    tests = ("control-mean", "control-varies", "control-order")
    header("Model", *(f"`{code}`, %" for code in tests), "Any, %")
    for name, model in (MODELS | HELD_BACK).items():
        if name == "M/M/8, in order of departure":
            continue

        def experiment(rng, model=model):
            trace = pa.table(model.simulate(rng, rows))
            found = first(regencli.analyze, trace, control=model.controls, **model.options)
            return [any(warning.code == code for warning in found.warnings) for code in tests]

        found = repeat(f"{name} {rows}", runs, experiment)
        row(name, *map(percent, found.T), percent(found.any(axis=1)))


def sequential(runs):
    """Each experiment starts processes, so there are few, and fewer still of the long ones without controls."""
    header("`run --precision 2%`, clinic with 5 staff", "Experiments", "Coverage, %", "Median patients")
    clinic = [sys.executable, "-S", str(SAMPLES / "clinic.py"), "--seed", "{seed}"]
    for name, more, controls, count in (
        ("With controls", ["--draws"], ["e_gap=1", "e_service=1"], max(runs // 5, 1)),
        ("Without", [], [], max(runs // 100, 1)),
    ):

        def experiment(rng, more=more, controls=controls):
            seed = int(rng.integers(2**40))
            found = first(regencli.run, [*clinic, *more], precision="2%", control=controls, seed=seed)
            return covers(found.measures[0].ci, 10 * erlang_wait(5, 3.5)), found.rows

        covered, rows = repeat(name, count, experiment).T
        row(name, count, percent(covered), f"{np.median(rows):,.0f}")
