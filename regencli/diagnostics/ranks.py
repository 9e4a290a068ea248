"""Tests on independent units. Most use ranks, because cycle rewards are too heavy-tailed for tests of moments."""

from __future__ import annotations

import math

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.distinct import distinct
from regencli.columns.per_run import even_starts, places_within
from regencli.estimators.batch_means import level_of
from regencli.estimators.distributions import normal_multiplier
from regencli.results.diagnostics import Dependence, LevelChange

#: The test for a change point pools the cycles into this many groups. That is enough for its limit law to hold, and
#: few enough that a group's mean shows a shift in the tail.
CHANGE_POINT_GROUPS = 200
#: Two distribution functions are compared at this many of their quantiles, which finds any gap of 2% or more.
COMPARED_QUANTILES = 64
#: Values that differ by less than this share of their size differ only by rounding.
ROUNDING = 1e-9


def mid_ranks(values: Array, tolerance: float | None = None) -> Array:
    """Rank the values from 1 up, giving tied values the mean of their ranks.

    Unlike SciPy's `rankdata`, this counts values as tied if they lie within `tolerance` of each other, or by default
    within rounding. Equal cycles would otherwise be ranked by the rounding of the clock, which grows along the run and
    would pass for drift.
    """
    order = np.argsort(values)
    ordered = values[order]
    differs_from_next = np.diff(ordered) > (ROUNDING * np.abs(ordered[1:]) if tolerance is None else tolerance)
    tie_edges = np.flatnonzero(np.concatenate([[True], differs_from_next, [True]]))
    ranks = np.empty(len(values))
    ranks[order] = np.repeat((tie_edges[1:] + tie_edges[:-1] + 1) / 2, np.diff(tie_edges))
    return ranks


def standard_ranks(values: Array) -> Array:
    """Return the mid-ranks, shifted and scaled to mean 0 and variance 1. Equal values all get 0."""
    ranks = mid_ranks(values) - (len(values) + 1) / 2
    return ranks / (ranks.std() or 1.0)


def serial_dependence(lengths: Array, residuals: list[Array], cycles_per_run: Array, lag: int = 1) -> Dependence:
    """Find the strongest rank correlation between a cycle and the one `lag` cycles later in the same run.

    The cycles' lengths, and each reward's residuals, are set against themselves, and the lengths against each reward
    in both directions. For independent cycles, a rank correlation over n pairs is about normal with variance 1/n,
    whatever the distribution. The limit allows for the number of correlations tried (Bonferroni).
    """
    run_of_cycle = np.repeat(np.arange(len(cycles_per_run)), cycles_per_run)
    in_one_run = run_of_cycle[lag:] == run_of_cycle[:-lag]
    pairs = int(in_one_run.sum())
    if pairs < thresholds.FEWEST_FOR_A_RANK_TEST:
        return Dependence()
    length_ranks = standard_ranks(lengths)
    reward_ranks = [standard_ranks(values) for values in residuals]
    combinations = [(ranks, ranks) for ranks in (length_ranks, *reward_ranks)]
    combinations += [(ranks, length_ranks) for ranks in reward_ranks]
    combinations += [(length_ranks, ranks) for ranks in reward_ranks]
    correlations = [float((earlier[:-lag] * in_one_run) @ later[lag:]) / pairs for earlier, later in combinations]
    limit = normal_multiplier(1 - thresholds.FALSE_ALARM / len(combinations)) / math.sqrt(pairs)
    return Dependence(max(correlations, key=abs), limit)


def change_point(y: Array, tau: Array, tests: int) -> tuple[float, LevelChange] | None:
    """Look for a change in the level y/τ along a sequence of independent units.

    Returns how far along the sequence it lies, from 0 to 1, and the levels on either side; or None if there is none.
    If nothing changes, the cumulative sum of n groups' standard ranks, over √n, is a Brownian bridge B, for which
    P(max |B| > x) ≈ 2·exp(−2x²). `tests` is the number of such tests that share one chance of a false alarm.
    """
    cuts = even_starts(len(y), CHANGE_POINT_GROUPS)
    groups = len(cuts)
    if groups < thresholds.FEWEST_FOR_A_RANK_TEST:
        return None
    y, tau = np.add.reduceat(y, cuts), np.add.reduceat(tau, cuts)
    levels = np.divide(y, tau, out=np.full(groups, float(y.sum() / tau.sum())), where=tau > 0)
    bridge = np.abs(np.cumsum(standard_ranks(levels))) / math.sqrt(groups)
    if bridge.max() <= math.sqrt(math.log(2 * tests / thresholds.FALSE_ALARM) / 2):
        return None
    split = int(bridge.argmax()) + 1
    return split / groups, levels_around(y, tau, split)


def levels_around(y: Array, tau: Array, split: int) -> LevelChange:
    """The level Σy/Στ of the units before `split`, and of those from it on."""
    return LevelChange(level_of(y[:split], tau[:split]), level_of(y[split:], tau[split:]))


def uncentred(change: LevelChange, centre: float, scale: float = 1.0) -> LevelChange:
    """The change in the measure's own units, if a level x stands for (centre + x)·scale."""
    return LevelChange((centre + change.before) * scale, (centre + change.after) * scale)


def by_place_in_run(rows_per_run: Array) -> Array:
    """Order the rows of several runs by how far through its own run each one is."""
    progress = (places_within(rows_per_run) + 0.5) / np.repeat(rows_per_run, rows_per_run)
    return np.argsort(progress, kind="stable")


def distribution_gap(first: Array, last: Array) -> float | None:
    """The largest gap between the distribution functions of two paired samples, or None if chance explains it.

    At each of some quantiles, McNemar's test compares how often only the one or only the other of a pair lies below.
    """
    both = np.sort(np.concatenate([first, last]))
    levels = distinct(both[np.linspace(0, len(both) - 1, COMPARED_QUANTILES).astype(int)])
    first_is_below, last_is_below = first <= levels[:, None], last <= levels[:, None]
    gaps = np.abs(first_is_below.sum(axis=1) - last_is_below.sum(axis=1))
    discordant_pairs = np.maximum((first_is_below != last_is_below).sum(axis=1), 1)
    if (gaps / np.sqrt(discordant_pairs)).max() <= normal_multiplier(1 - thresholds.FALSE_ALARM / len(levels)):
        return None
    return float(gaps.max()) / len(first)
