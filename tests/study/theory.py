"""How often `heavy-tails` and `long-memory` are given where the central limit theorem fails, and where it holds."""

import numpy as np

import regencli
from tests import hard_models, theory_models
from tests.study.harness import covers, first, header, percent, repeat, row

ROWS = 20_000


def _outcomes(name, runs, trace_of, truth=0):
    """For each run: heavy tails, long memory, whether the interval covers, and whether it misses with no warning."""

    def experiment(rng):
        found = first(regencli.analyze, trace_of(rng), reward="x")
        covered = covers(found.measures[0].ci, truth)
        codes = {warning.code for warning in found.warnings}
        return "heavy-tails" in codes, "long-memory" in codes, covered, not (covered or codes)

    return repeat(name, runs, experiment).T


def _traces(values_of):
    return lambda rng: hard_models.series(values_of(rng, ROWS))


def warning_rates(runs):
    header("Model, 20,000 rows", "`heavy-tails`", "`long-memory`", "Coverage", "Missed with no warning")
    for name, (values_of, truth) in theory_models.FAILING.items():
        row(name, *map(percent, _outcomes(name, runs, _traces(values_of), truth)))

    healthy = {name: lambda rng, name=name: hard_models.experiment(rng, name) for name in hard_models.PANEL}
    healthy |= {name: _traces(values_of) for name, values_of in theory_models.LOOKALIKES.items()}
    print()
    header("Model with neither fault", "Either warning")
    rates = []
    for name, trace_of in healthy.items():
        rates.append(_outcomes(name, runs, trace_of)[:2].max(axis=0).mean())
        row(name, percent(rates[-1]))
    row(f"Mean of {len(rates)}", percent(np.array(rates)))
