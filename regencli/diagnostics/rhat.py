"""R̂, which says how well several runs have mixed: it is near 1 if they all sample one distribution."""

from __future__ import annotations

import math

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import edges_of
from regencli.diagnostics.ranks import ROUNDING, mid_ranks
from regencli.estimators.blocks import BlockSeries
from regencli.estimators.distributions import normal_quantiles

#: Runs are taken until they hold this many blocks. More would not change R̂ in its third decimal.
MOST_BLOCKS = 1 << 16
#: Each half of a run needs two blocks to have a variance.
FEWEST_BLOCKS_PER_RUN = 4
#: A variance of normal scores below this is rounding.
NO_VARIANCE = 1e-20


def split_rhat(series: BlockSeries) -> float | None:
    """The rank-normalised split R̂ of the blocks' means (Vehtari and others, 2021), or None for fewer than two runs.

    Runs under half the median length are left out, the others are cut to one length, and each is split in two. R̂ is
    worked out for the values and for their distances from the median, and the larger is returned.
    """
    has_weight = series.tau > ROUNDING * series.tau.max()
    sizes = series.run_totals(has_weight.astype(int))
    long_enough = np.flatnonzero(sizes >= max(np.median(sizes) / 2, FEWEST_BLOCKS_PER_RUN))
    if len(long_enough) < 2:
        return None
    length = int(sizes[long_enough].min())
    half = length // 2
    run_starts = edges_of(sizes)[long_enough[: max(MOST_BLOCKS // length, 2)]]
    half_starts = np.concatenate([run_starts, run_starts + length - half])
    chains = (series.y[has_weight] / series.tau[has_weight])[half_starts[:, None] + np.arange(half)]
    of_values = _rhat(_normal_scores(chains))
    of_distances = _rhat(_normal_scores(np.abs(chains - np.median(chains))))
    return max((rhat for rhat in (of_values, of_distances) if rhat is not None), default=None)


def _rhat(chains: Array) -> float | None:
    """√((n − 1)/n + B/W) for chains of n values, whose means have the variance B and whose mean variance is W."""
    length = chains.shape[1]
    within = float(chains.var(axis=1, ddof=1).mean())
    between = float(chains.mean(axis=1).var(ddof=1))
    if within > NO_VARIANCE:
        return math.sqrt((length - 1) / length + between / within)
    return math.inf if between > NO_VARIANCE else None


def _normal_scores(values: Array) -> Array:
    """Replace each value by the normal quantile of its rank r among the n values, at (r − 3/8)/(n + 1/4)."""
    ranks = mid_ranks(values.ravel(), ROUNDING * np.ptp(values))
    return normal_quantiles((ranks - 3 / 8) / (values.size + 1 / 4)).reshape(values.shape)
