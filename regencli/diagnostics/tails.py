"""The test for heavy tails: whether the largest values fall off so slowly that their variance is infinite.

If P(X > x) falls as x^(−α), the variance is finite only for an index α over 2, and the mean only for one over 1. With
the distances from the median in falling order, the scaled spacings i·log(Xᵢ/Xᵢ₊₁) are then about independent and
exponential with mean γ = 1/α. The mean of the first k is Hill's estimate of γ. A true power law gives the same mean at
every depth, which a mixture of two scales does not.

Each distance is multiplied by its row's weight or holding time, and the 1,536 largest on either side are kept. Hill's
estimate uses the top √n of them, but at most a seventh of those kept. There is a warning if it exceeds ½ by 2.2
standard errors, with extremes that come in one burst counted as one, and if the tail is about as heavy further out and
further in. For replications and outcomes, the test is applied to the runs' values.

A tail that the holding times account for is not warned of if the regenerative cycles' lengths have an index above 2,
nor for replications, since long rows do not enlarge a run's mean.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.results.diagnostics import TailDiagnostics
from regencli.sums.extremes import Extremes

#: The spacings are also averaged this many times less deep than Hill's estimate goes, and this many times deeper.
_DEPTH_STEP = 4
#: Extremes belong to one burst if they are closer than this share of their mean distance in time.
_BURST_GAP = 0.125


def tail_of_rows(label: str, sides: Iterable[Extremes], rows: int, length: float) -> TailDiagnostics | None:
    """Test the extremes of `rows` rows, which last for `length` in all. Return the heavier side, if any can be told."""
    tails = []
    for side in sides:
        depth = _depth(rows, len(side.distances))
        if depth >= thresholds.FEWEST_TAIL_BURSTS:
            order = np.argsort(-side.distances)
            falling = side.distances[order]
            is_top = side.distances >= falling[depth - 1]
            bursts = _bursts(side.runs[is_top], side.ages[is_top], _BURST_GAP * length / depth)
            tail = _tail(label, falling, depth, min(bursts, depth))
            tails.append(replace(tail, of_holding_times=_is_due_to(side.holding_times[order], falling, depth)))
    return heaviest(tails)


def _is_due_to(factors: Array, falling: Array, depth: int) -> bool:
    """Whether the `factors` make up most of the step, in logarithms, from the next extremes up to the top `depth`."""
    top, beneath = slice(depth), slice(depth, _DEPTH_STEP * depth)
    with np.errstate(divide="ignore", invalid="ignore"):  # With --per, a row of no duration may have an amount.
        own, whole = (np.log(each[top]).mean() - np.log(each[beneath]).mean() for each in (factors, falling))
    return bool(2 * own > whole)


def tail_of_runs(label: str, values: Array) -> TailDiagnostics | None:
    """Test independent values, one from each run. Return the heavier side, if any can be told."""
    if not len(values):
        return None
    rising = np.sort(values)
    deviations = rising - rising[len(rising) // 2]
    tails = []
    for falling in (deviations[deviations > 0][::-1], -deviations[deviations < 0]):
        depth = _depth(len(values), len(falling))
        if depth >= thresholds.FEWEST_TAIL_BURSTS:
            tails.append(_tail(label, falling, depth, bursts=depth))
    return heaviest(tails)


def heaviest(tails: Iterable[TailDiagnostics | None]) -> TailDiagnostics | None:
    """Return the gravest of several findings about one measure."""
    found = (tail for tail in tails if tail is not None)
    return max(found, key=lambda tail: (tail.is_heavy, tail.hill), default=None)


def _depth(values: int, beyond_centre: int) -> int:
    """How many extremes Hill's estimate rests on: √n, or fewer if few values lie on this side of the centre."""
    return min(math.isqrt(values), beyond_centre // thresholds.VALUES_PER_EXTREME)


def _bursts(runs: Array, ages: Array, gap: float) -> int:
    """Count the groups of rows that are in different runs, or more than `gap` apart."""
    order = np.lexsort((ages, runs))
    return 1 + int(np.count_nonzero((np.diff(runs[order]) != 0) | (np.diff(ages[order]) > gap)))


def _tail(label: str, falling: Array, depth: int, bursts: int) -> TailDiagnostics:
    logs = np.log(falling[: _DEPTH_STEP * depth + 1])
    spacings = np.arange(1, len(logs)) * (logs[:-1] - logs[1:])
    outermost = math.ceil(depth / _DEPTH_STEP)
    return TailDiagnostics(
        measure=label,
        extremes=depth,
        bursts=bursts,
        hill=float(spacings[:depth].mean()),
        outer_hill=float(spacings[:outermost].mean()),
        inner_hill=float(spacings[depth:].mean()),
    )
