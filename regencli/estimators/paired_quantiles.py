"""Turns a quantile into the mean of a reward, so that it can be paired as any mean is.

To first order the p quantile is q + s·(G − (1 − p)), where q is its estimate, G is the share of the values above q, and
s is the slope of the quantile function (Bahadur, 1966). So each block contributes s times its weight above q.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from regencli.estimators.quantiles import Replay
from regencli.results import Measure
from regencli.results.block_totals import BlockTotals


def with_quantile(totals: BlockTotals, quantile: Measure, replay: Replay, *, whole_runs: bool) -> BlockTotals:
    """Add a quantile to the totals. `replay` yields the values, their weights, and the blocks in which they lie.

    The slope s is the mean of those from the estimate to each limit of the quantile's own interval. That is steeper
    than the slope right across it, and so allows for a run that lacks its share of extremes. A quantile that is
    unbounded cannot be added.
    """
    q, (low, high) = quantile.estimate, quantile.ci or (-math.inf, math.inf)
    if q is None or quantile.p is None or not math.isfinite(high - low):
        return totals
    above, tau = np.zeros((2, len(totals.runs)))
    within, gap = np.zeros(2), math.inf
    for values, weights, blocks in replay():
        above += np.bincount(blocks, weights * (values > q), len(tau))
        tau += np.bincount(blocks, weights, len(tau))
        within += np.array([(low <= values) & (values <= q), (q <= values) & (values <= high)]) @ weights
        gap = np.abs(values - q).min(where=values != q, initial=gap)
    slope = tau.sum() * np.divide([q - low, high - q], within, out=np.zeros(2), where=within > 0).mean()
    y = slope * (above - (1 - quantile.p) * tau)
    if whole_runs:  # Each run then counts once, but the quantile is that of all their values together.
        blocks_per_run = np.bincount(totals.runs)
        tau = tau.sum() / np.count_nonzero(blocks_per_run) / blocks_per_run[totals.runs]
    return replace(
        totals,
        y=np.vstack([totals.y, y]),
        tau=np.vstack([totals.tau, tau]),
        measures={**totals.measures, quantile.label: (q, {len(totals.y): 1.0})},
        gaps={**totals.gaps, quantile.label: float(gap) if math.isfinite(gap) else 0.0},
    )
