"""A user's script. The project's mypy run checks it strictly, and test_docstrings.py runs it."""

from typing import assert_type

import numpy as np

import regencli
from regencli import stats

waits = np.random.default_rng(1).exponential(2.0, size=2000)

report = regencli.analyze({"wait": waits}, quantile=0.95)
wait = report["wait"]
assert_type(wait, regencli.Measure)
assert_type(wait.ci, tuple[float, float] | None)
assert "wait.p95" in report
print(wait, report.results[0]["wait.p95"])

assert_type(stats.mean(waits, confidence=0.9), regencli.Measure)
assert_type(stats.quantile([waits[:1000], waits[1000:]], 0.5).estimate, float | None)
assert_type(regencli.stats.ess(waits), float)

print(regencli.analyze(waits)["value"])
print(regencli.analyze([float(each) for each in waits])["value"])
print(regencli.analyze([waits[:1000], waits[1000:]], pool=True)["value"])
