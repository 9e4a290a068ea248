"""The next step that a report suggests: how much more to simulate."""

from __future__ import annotations

import math
from collections.abc import Sequence

from regencli.reports.curves import all_curves
from regencli.reports.gathering import measures_of
from regencli.reports.words import times
from regencli.results import Measure, Result, RunLength
from regencli.results.curves import peak
from regencli.results.rounding import share, significant


def run_length_advice(results: Sequence[Result]) -> str | None:
    """Say how much more to simulate, for the command's main answer, or else for the measure known least well.

    There is no advice where a level drifts or the theory fails: the usual rule would mislead, and the warning gives the
    next step.
    """
    baselines = [result.against for result in results if result.against is not None]
    if any(result.diagnostics.drifts or result.diagnostics.theory_fails for result in (*results, *baselines)):
        return None
    measures = measures_of(results)
    # A curve is known as well as its peak is. Its tail, near 0, would ask for runs without end.
    telling = [measure for measure in measures if measure.curve is None]
    telling += [peak(points) for points in all_curves(results) if points[0].contrast != "ratio"]
    candidates = [(measure, measure.run_length) for measure in telling if measure.run_length is not None]
    if not candidates:
        return None
    headlines = [pair for pair in candidates if pair[0].headline]
    measure, run_length = max(headlines or candidates, key=lambda pair: _need_of_advice(*pair))

    goal = f"±{_target(measure, run_length)}"
    if len(measures) > 1:
        goal += f" on the {measure.headline}" if measure.headline else f" on {measure.label}"
    if measure.contrast in ("diff", "ratio"):
        goal += " (both sides)"
    if run_length.more_runs is not None:
        return f"For {goal}, make about {run_length.more_runs:,} more runs."
    return f"For {goal}, run about {times(run_length.factor)} times as long."


def _need_of_advice(measure: Measure, run_length: RunLength) -> tuple[bool, float, float]:
    """Order measures by their relative target, and those with the same target by how far off it is.

    No share of 0 can be reached, so a measure that may be 0 is chosen only if there is no other.
    """
    excludes_zero = measure.ci is not None and measure.ci[0] * measure.ci[1] > 0
    relative_target = run_length.half_width / abs(measure.estimate) if measure.estimate else math.inf
    return excludes_zero, significant(relative_target, 3), run_length.factor


def _target(measure: Measure, run_length: RunLength) -> str:
    """Give the half-width to aim for: as a percentage where that means something, and else in the measure's units."""
    if measure.contrast != "diff" and run_length.half_width < abs(measure.estimate or 0):
        return share(run_length.half_width, measure.estimate)
    return f"{run_length.half_width:.2g}"
