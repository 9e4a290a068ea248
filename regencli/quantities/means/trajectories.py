"""Works out how each measure went over the run, and its distribution."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import edges_of
from regencli.estimators.draws import seed_of, uniforms
from regencli.results.charts import Trajectory
from regencli.sums.blocks import Blocks
from regencli.sums.cutter import Absorb
from regencli.sums.rewards import Rewards
from regencli.traces.window import Window

OUTLINE, DETAIL = 16, 240  # stretches, for a terminal and for a page
OVERLAID_RUNS, BINS = 8, 40
SAMPLED_ROWS = 20_000  # give a histogram that is smooth to the eye


class SampledRows:
    """Every so many rows' age, and each reward's value and weight. The step doubles as the trace grows."""

    def __init__(self, rewards: Rewards) -> None:
        self._rewards, self._level = rewards, 0
        self._rows = np.zeros((2 + 2 * len(rewards.items), 0))

    def collect(self, window: Window) -> Absorb:
        # By a hash of the place, since a fixed step could fall in with a period of the model.
        ranks = uniforms(window.places()[window.live], seed_of(int(window.runs[0])))
        kept, each = np.flatnonzero(ranks < 0.5**self._level), range(len(self._rewards.items))
        columns = [
            ranks,
            window.ages(),
            *(self._rewards.values(window, at)[0] for at in each),
            *(self._rewards.shares(window, at) for at in each),
        ]
        return partial(self._add, np.array([column[kept] for column in columns]))

    def _add(self, rows: Array) -> None:
        self._rows = np.hstack([self._rows, rows])
        while (kept := self._rows[0] < 0.5**self._level).sum() > SAMPLED_ROWS:
            self._level += 1
        self._rows = self._rows[:, kept]

    def merge(self, other: Self, offset: int) -> None:
        self._level = max(self._level, other._level)
        self._add(other._rows)

    def after(self, warmup: float, at: int) -> tuple[Array, Array]:
        rows = self._rows[:, self._rows[1] >= warmup]
        return rows[2 + at], rows[2 + len(self._rewards.items) + at]


def trajectory_of(blocks: Blocks, at: int, warmup: float, sample: SampledRows | None, *, of_runs: bool) -> Trajectory:
    """With a `sample`, in the detail that a report needs. `of_runs` says that the measure is one value per run."""
    series, rewards = blocks.series(at), blocks.rewards
    places, count, scale = series.places, int(series.sizes.max()), rewards.scales[at]

    def means(stretches: int, rows: slice) -> Array:
        stretches = min(stretches, count)
        y, tau = (
            np.bincount(places[rows] * stretches // count, each[rows], stretches) for each in (series.y, series.tau)
        )
        return (rewards.centres[at] + np.divide(y, tau, out=np.full(stretches, np.nan), where=tau > 0)) * scale

    length, outline = count * blocks.length, means(OUTLINE, slice(None)).tolist()
    if sample is None:
        return Trajectory(length, warmup, outline)
    edges = edges_of(series.sizes)[: OVERLAID_RUNS + 1].tolist() if len(series.sizes) > 1 else []
    levels = np.array([means(DETAIL, slice(None)), *(means(DETAIL, slice(*run)) for run in pairwise(edges))])
    if of_runs:
        values, weights = series.run_means()
        values, weights, what = (values + rewards.centres[at]) * scale, weights > 0, "the runs' means"
    elif rewards.is_average(at):
        (values, weights), what = sample.after(warmup, at), "its values"
        values = values * scale
    else:
        values, what = (
            levels[min(len(levels) - 1, 1) :, int(warmup / length * levels.shape[1]) :].ravel(),
            "its rate over short stretches",
        )
        weights = np.isfinite(values)
    return Trajectory(
        length, warmup, outline, levels, _histogram(values[weights > 0], weights[weights > 0] + 0.0, what)
    )


def _histogram(values: Array, weights: Array, what: str) -> tuple[Array, Array, str] | None:
    if not len(values) or not (size := float(np.ptp(values))) > 1e-12 * np.abs(values).max():
        return None
    whole = size <= 2 * BINS and bool((values == np.rint(values)).all())
    bins = np.arange(values.min() - 0.5, values.max() + 1) if whole else min(BINS, max(int(len(values) ** 0.5), 4))
    shares, edges = np.histogram(values, bins, weights=weights / weights.sum())
    return shares, edges, what
