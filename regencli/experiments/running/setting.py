"""One combination of parameter values: how much of it to simulate, and what is known of it so far."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from regencli.engine.groups import group_label, parse_text
from regencli.errors import UsageError
from regencli.experiments.running.design import Trial
from regencli.results import Result

#: Each round has at least this much more than the last: more frequent tests would catch lucky dips in the variance.
#: And at most so much, since an early estimate of what is needed is rough.
LEAST_GROWTH, MOST_GROWTH = 1.25, 4.0
MARGIN = 1.1  # on the estimate of what is needed, so that one more round is usually the last
#: Two runs whose totals agree on so many varying stretches had the same random numbers.
_ALIKE_STRETCHES = 12


@dataclass(eq=False)
class Setting:
    first: Trial
    runs: int
    #: How many bytes of each run count; None for all.
    target: int | None
    #: Parameters that are kept as text, since some of their values are one number: 1.1 and 1.10.
    spelled: frozenset[str] = frozenset()
    results: list[Result] = field(default_factory=list)
    #: Whether some run has more than was read; and the bytes and the simulators' seconds so far.
    goes_on: bool = False
    bytes: int = 0
    rounds: int = 0
    #: All its runs wrote the same few bytes.
    coincide: bool = False
    seconds: float = 0.0

    def trials(self, done: int) -> Iterator[Trial]:
        return (replace(self.first, seed=self.first.seed + at) for at in range(done, self.runs))

    def named(self, result: Result, source: str) -> Result:
        parameters = {
            name: text if name in self.spelled else parse_text(text) for name, text in self.first.parameters.items()
        } | dict(result.parameters)
        return replace(result, source=source, parameters=parameters, group=group_label(parameters))

    def grow(self, needed: float, most_runs: int) -> bool:
        """Read on if the runs go on, and else add seeds. False at the limit."""
        self.rounds += 1
        growth = min(max(needed * MARGIN, LEAST_GROWTH), MOST_GROWTH)
        if self.goes_on and self.target is not None:
            self.target = math.ceil(self.target * growth)
            return True
        before, self.target, self.runs = self.runs, None, min(math.ceil(self.runs * growth), most_runs)
        return self.runs > before


def alike(which: str, more: str = "") -> UsageError:
    message = (
        f"the runs of {which} came out identical, so the interval would be false. Make the simulator use {{seed}}."
    )
    return UsageError(message + more, "identical-runs")


def require_distinct_runs(result: Result) -> None:
    """By their values, since a file may print a seed that the model then ignores."""
    if (stretches := result.stretches) is None or not stretches.measures:
        return
    used = np.any([slopes != 0 for _, slopes in stretches.measures.values()], axis=0)
    totals, runs = stretches.y[used].sum(axis=0), stretches.runs
    varied = np.bincount(runs[1:], (totals[1:] != totals[:-1]) & (runs[1:] == runs[:-1]), runs[-1] + 1)
    marks = np.bincount(runs, totals * np.sin(stretches.places + 1.0))
    marks[varied < _ALIKE_STRETCHES] = np.nan
    order = np.argsort(marks, kind="stable")
    if len(same := np.flatnonzero(marks[order][1:] == marks[order][:-1])):
        raise alike("seeds " + " and ".join(stretches.labels[run][1] for run in order[same[0] : same[0] + 2]))
