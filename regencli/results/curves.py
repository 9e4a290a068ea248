"""Curves over time. Each point is a measure of its own, and these functions see the points together."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from regencli.results.measure import Measure

#: A curve's far end, which only the longest runs reach, stays thin however many runs are made. So a point counts
#: towards the curve's precision only if at least this share of the runs reach it.
LEAST_SHARE_OF_RUNS = 0.5


def curves_of(measures: Iterable[Measure]) -> dict[str, list[Measure]]:
    """Return the points of each curve, by the curve's name. Measures that belong to no curve are left out."""
    curves: dict[str, list[Measure]] = {}
    for measure in measures:
        if measure.curve is not None:
            curves.setdefault(measure.curve, []).append(measure)
    return curves


def first_stretch(measures: Iterable[Measure]) -> float | None:
    """Return the length of the first curve's stretches, or None if there is no curve."""
    return next((measure.stretch for measure in measures if measure.stretch), None)


def firm_points(points: Sequence[Measure]) -> list[Measure]:
    """Return the points that have an interval, and that enough of the curve's runs reach."""
    most_runs = max(point.runs or 0 for point in points)
    return [point for point in points if point.ci is not None and (point.runs or 0) >= LEAST_SHARE_OF_RUNS * most_runs]


def peak(points: Sequence[Measure]) -> Measure:
    """Return the point that is furthest from 0, among the firm ones if there are any."""
    return max(firm_points(points) or points, key=lambda point: abs(point.estimate or 0))
