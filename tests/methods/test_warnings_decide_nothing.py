"""Warnings are written last, so rewording or dropping them changes no number, no method and no stop."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from regencli.methods.warnings import warnings_of
from tests.support import result, table, worked

NOISE = np.random.default_rng(1).normal(size=4000)
STOP = {"stop": True, "precision": "50%", "discrete": True}

#: Each draws a warning. The last two are narrow enough at once, and only their diagnostics hold back the stop.
TROUBLED = {
    "few cycles": (worked(), {}),
    "few replications": (table(run=[1, 2, 3], x=[1.0, 2.5, 4.0]), {"run": "run", "discrete": True}),
    "correlated batches": (table(x=NOISE.cumsum()), {"method": "batch-means", "discrete": True}),
    "a runaway queue": (table(time=np.arange(600), state=[0, 1] * 60 + list(range(2, 482))), {}),
    "a trend": (table(x=100 + NOISE + np.arange(4000) / 100), STOP),
    "a random walk": (table(x=1000 + NOISE.cumsum()), STOP),
}


def reworded(diagnostics):
    return [replace(warning, code="other", message="Other words.", options=()) for warning in warnings_of(diagnostics)]


def dropped(diagnostics):
    return []


@pytest.mark.parametrize("change", [reworded, dropped])
@pytest.mark.parametrize("trouble", TROUBLED)
def test_only_the_warnings_change(trouble, change):
    trace, options = TROUBLED[trouble]
    usual = result(trace, **options).to_dict()
    with mock.patch("regencli.methods.findings.warnings_of", change):
        changed = result(trace, **options).to_dict()
    assert changed.pop("warnings") != usual.pop("warnings")
    assert changed == usual
