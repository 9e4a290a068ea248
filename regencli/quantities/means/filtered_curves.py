"""The curves of runs from which `--where` or `--by` has taken rows.

A rate of impulses is per unit of the run's own time. The rows that were kept cover only the time from the first of them
to the last, so the rest of each run is added here.
"""

from __future__ import annotations

import math

import numpy as np

from regencli.columns.arrow import Array
from regencli.methods.gathering import TraceSums
from regencli.options import Options
from regencli.quantities.means.options import EndOptions
from regencli.results.warmup import forbids_cutting
from regencli.schema.options import TraceOptions
from regencli.sums.curve import MOST_STRETCHES, Curves, CurveSums, require_few_stretches
from regencli.sums.grid import Ruler


def whole_curves(own: CurveSums, sums: TraceSums, runs: Array, is_empty: Array, options: Options) -> Curves:
    """Return the sums of these runs, of which `is_empty` marks those that have no row."""
    step, trace, whole = options[EndOptions].curve, options[TraceOptions], sums.roll.whole
    if sums.roll.times is None or not sums.setup.timed:
        return own.curves(whole, runs, np.zeros(0, np.int64))

    times = np.nan_to_num(sums.roll.times[:, runs])
    if trace.end_time is not None:
        times[2:] = float(trace.end_time)
    times[1:3, is_empty] = times[3, is_empty]
    times = times.clip(min=-np.inf if trace.warmup is None or forbids_cutting(trace.warmup) else float(trace.warmup))
    places = np.zeros(0, np.int64)
    if step is not None:
        first, stop = math.floor(times.min() / step), math.ceil(times.max() / step - Ruler.rounding)
        require_few_stretches(stop - first, step, MOST_STRETCHES)
        places = np.arange(first, stop)
    curves = own.curves(whole, runs, places)

    # Each of the four times, brought into each stretch, has the shape (stretches, runs).
    starts = curves.places[:, None] * (step or 0)
    start, first_kept, last_kept, end = (each.clip(starts, starts + step) if step else each[None] for each in times)
    further_time = (first_kept - start) + (end - last_kept)
    curves.length[:] += further_time

    # A run's last row earns nothing, since it only closes the run. The last that was kept is no such row.
    ends = sums.ends
    parts = ends.runs[np.isin(whole[ends.runs], runs)]
    columns = np.searchsorted(runs, whole[parts])
    goes_on = (ends.end_times[parts] == times[2, columns]) & (times[2, columns] < times[3, columns])
    parts, columns = parts[goes_on], columns[goes_on]
    rows = np.searchsorted(curves.places, Ruler(step).places(times[2, columns])) if step else 0
    for index, last_values in zip(ends.followed, ends.last_values[parts], strict=True):
        reward = sums.setup.rewards.items[index]
        if reward.kind == "impulse":
            curves.tau[index] += further_time
            curves.y[index, rows, columns] += np.nan_to_num(last_values) * (not reward.expression.node.describes_step)
    return curves
