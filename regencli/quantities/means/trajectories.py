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

#: A run is shown in as many slices as there is room for: in a terminal, and on a page.
OUTLINE_SLICES = 16
DETAIL_SLICES = 240
#: More runs than this could not be told apart in one chart.
OVERLAID_RUNS = 8
#: Between these limits, a histogram of n values has √n bins.
FEWEST_BINS = 4
MOST_BINS = 40
#: This many rows give a histogram that is smooth to the eye.
SAMPLED_ROWS = 20_000
#: Values whose range is under this share of their size differ only by rounding, and get no histogram.
ROUNDING_SHARE = 1e-12


class SampledRows:
    """A random sample of the trace's rows, of bounded size, for histograms.

    Each row draws a uniform number, and is kept while that is under the sampling rate. The rate is halved whenever the
    sample grows too large. A sampled row holds its draw, its age, each reward's value, and each reward's weight.
    """

    def __init__(self, rewards: Rewards) -> None:
        self._rewards = rewards
        self._rate = 1.0
        self._rows = np.zeros((2 + 2 * len(rewards.items), 0))

    def collect(self, window: Window) -> Absorb:
        # The draw is a hash of the row's place, since a fixed step could fall in with a period of the model.
        draws = uniforms(window.places()[window.live], seed_of(int(window.runs[0])))
        kept = np.flatnonzero(draws < self._rate)
        indices = range(len(self._rewards.items))
        columns = [
            draws,
            window.ages(),
            *(self._rewards.values(window, index)[0] for index in indices),
            *(self._rewards.shares(window, index) for index in indices),
        ]
        return partial(self._add, np.array([column[kept] for column in columns]))

    def _add(self, rows: Array) -> None:
        self._rows = np.hstack([self._rows, rows])
        draws = self._rows[0]
        while np.count_nonzero(draws < self._rate) > SAMPLED_ROWS:
            self._rate /= 2
        self._rows = self._rows[:, draws < self._rate]

    def merge(self, other: Self, offset: int) -> None:
        self._rate = min(self._rate, other._rate)
        self._add(other._rows)

    def after(self, warmup: float, reward_index: int) -> tuple[Array, Array]:
        """Return one reward's values and weights in the sampled rows that come after the warm-up."""
        ages = self._rows[1]
        values, weights = np.split(self._rows[2:, ages >= warmup], 2)
        return values[reward_index], weights[reward_index]


def trajectory_of(
    blocks: Blocks, index: int, warmup: float, sample: SampledRows | None, *, of_runs: bool
) -> Trajectory:
    """Return the means of the reward at `index` over equal slices of the run.

    With a `sample`, the result also has the histogram that the HTML report needs. `of_runs` says that
    the measure has one value per run.
    """
    series = blocks.series(index)
    centre = blocks.rewards.centres[index]
    scale = blocks.rewards.scale(index)
    places = series.places
    blocks_per_run = int(series.sizes.max())

    def means(slices: int, rows: slice) -> Array:
        slices = min(slices, blocks_per_run)
        slice_of_block = places[rows] * slices // blocks_per_run
        totals = np.bincount(slice_of_block, series.y[rows], slices)
        durations = np.bincount(slice_of_block, series.tau[rows], slices)
        centred = np.divide(totals, durations, out=np.full(slices, np.nan), where=durations > 0)
        return (centre + centred) * scale

    all_runs = slice(None)
    length = blocks_per_run * blocks.length
    outline = means(OUTLINE_SLICES, all_runs).tolist()
    single_runs = []
    if len(series.sizes) > 1:
        edges = edges_of(series.sizes)[: OVERLAID_RUNS + 1].tolist()
        single_runs = [slice(start, stop) for start, stop in pairwise(edges)]
    levels = np.array([means(DETAIL_SLICES, rows) for rows in [all_runs, *single_runs]])
    if sample is None:
        distribution = None
    elif of_runs:
        values, durations = series.run_means()
        distribution = _histogram((values + centre) * scale, durations > 0, "the runs' means")
    elif blocks.rewards.is_average(index):
        values, weights = sample.after(warmup, index)
        distribution = _histogram(values * scale, weights, "its values")
    else:
        first_slice = int(warmup / length * levels.shape[1])
        levels_by_run = levels[1:] if single_runs else levels
        rates = levels_by_run[:, first_slice:].ravel()
        distribution = _histogram(rates, np.isfinite(rates), "its rate over short slices")
    return Trajectory(length, warmup, outline, levels, distribution)


def _histogram(values: Array, weights: Array, subject: str) -> tuple[Array, Array, str] | None:
    """Return the shares, the edges and the subject of a weighted histogram, or None if the values do not vary."""
    counted = weights > 0
    values = values[counted]
    weights = weights[counted].astype(float)
    if not len(values):
        return None
    spread = float(np.ptp(values))
    if not spread > ROUNDING_SHARE * np.abs(values).max():
        return None
    bins: Array | int
    if spread <= 2 * MOST_BINS and (values == np.rint(values)).all():
        bins = np.arange(values.min() - 0.5, values.max() + 1)  # Each whole number has its own bin.
    else:
        bins = min(MOST_BINS, max(int(len(values) ** 0.5), FEWEST_BINS))
    shares, edges = np.histogram(values, bins, weights=weights / weights.sum())
    return shares, edges, subject
