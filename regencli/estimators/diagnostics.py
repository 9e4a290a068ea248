"""Tests of the method's assumptions. They use ranks, since cycle rewards are too heavy-tailed for moment tests."""

from __future__ import annotations

import math

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.distributions import normal_multiplier

#: Each test raises a false alarm this often, so that all together stay near 1% of healthy runs.
FALSE_ALARM = 0.003
#: On a very long run a test detects anything; a rank correlation below this changes no interval noticeably.
NEGLIGIBLE_CORRELATION = 0.03
DRIFT_GROUPS = 200  # enough for the limit law to hold, and few enough that a group's mean shows a shift in the tail
FEWEST_TO_TEST = 20


def mid_ranks(values: Array, rounding: float | None = None) -> Array:
    """From 1. Values within `rounding` of each other count as tied; by default, within 1e-9 of their size."""
    order = np.argsort(values)
    ordered = values[order]
    apart = np.diff(ordered) > (1e-9 * np.abs(ordered[1:]) if rounding is None else rounding)
    edges = np.flatnonzero(np.concatenate([[True], apart, [True]]))
    ranks = np.empty(len(values))
    ranks[order] = np.repeat((edges[1:] + edges[:-1] + 1) / 2, np.diff(edges))
    return ranks


def standard_ranks(values: Array) -> Array:
    """Mid-ranks with mean 0 and variance 1; all 0 if the values are equal."""
    ranks = mid_ranks(values) - (len(values) + 1) / 2
    return ranks / (ranks.std() or 1.0)


def serial_dependence(series: list[Array], per_run: Array, lag: int = 1) -> tuple[float, bool]:
    """The strongest rank correlation between a cycle's features and those `lag` cycles on, and whether it is real.

    `series[0]` is the cycle length, which is also set against each other feature of the neighbour. For independent
    cycles, a correlation over n pairs is about normal with variance 1/n whatever the distribution.
    """
    run = np.repeat(np.arange(len(per_run)), per_run)
    paired = run[lag:] == run[:-lag]
    if (pairs := int(paired.sum())) < FEWEST_TO_TEST:
        return 0.0, False
    ranks = [standard_ranks(values) for values in series]
    combinations = [(own, own) for own in ranks] + [(other, ranks[0]) for other in ranks[1:]]
    combinations += [(ranks[0], other) for other in ranks[1:]]
    strongest = max((float((one[:-lag] * paired) @ other[lag:]) / pairs for one, other in combinations), key=abs)
    threshold = normal_multiplier(1 - FALSE_ALARM / len(combinations)) / math.sqrt(pairs)
    return strongest, abs(strongest) > max(threshold, NEGLIGIBLE_CORRELATION)


def change_point(y: Array, tau: Array, tests: int) -> tuple[float, float, float] | None:
    """Where the level of y/τ changes along the rows (as a share of them), and the level before and after; or None.

    The cumulative sum of the groups' ranks is a Brownian bridge if nothing changes: P(sup > x) ≈ 2·exp(−2x²).
    """
    groups = min(len(y), DRIFT_GROUPS)
    if groups < FEWEST_TO_TEST:
        return None
    cuts = np.arange(groups) * len(y) // groups
    y, tau = np.add.reduceat(y, cuts), np.add.reduceat(tau, cuts)
    level = float(y.sum() / tau.sum())
    bridge = np.abs(np.cumsum(standard_ranks(np.divide(y, tau, out=np.full(groups, level), where=tau > 0))))
    at = int(bridge.argmax()) + 1
    if bridge[at - 1] / math.sqrt(groups) <= math.sqrt(math.log(2 * tests / FALSE_ALARM) / 2):
        return None
    before, after = (float(y[part].sum() / (tau[part].sum() or 1.0)) for part in (slice(at), slice(at, None)))
    return at / groups, before, after


def by_place_in_run(rows_per_run: Array) -> Array:
    """An order of the rows by how far through its own run each is."""
    within = np.arange(rows_per_run.sum()) - np.repeat(np.cumsum(rows_per_run) - rows_per_run, rows_per_run)
    return np.argsort((within + 0.5) / np.repeat(rows_per_run, rows_per_run), kind="stable")


def distributions_differ(first: Array, last: Array) -> tuple[float, bool]:
    """The largest gap between the distribution functions of paired samples, and whether it is real (McNemar's test)."""
    both = np.sort(np.concatenate([first, last]))
    levels = np.unique(both[np.linspace(0, len(both) - 1, 64).astype(int)])
    below_first, below_last = first <= levels[:, None], last <= levels[:, None]
    gaps = np.abs(below_first.sum(axis=1) - below_last.sum(axis=1))
    z = gaps / np.sqrt(np.maximum((below_first != below_last).sum(axis=1), 1))
    return float(gaps.max()) / len(first), bool(z.max() > normal_multiplier(1 - FALSE_ALARM / len(levels)))


def shared_variance(z: Array, squares: Array, size: int) -> tuple[float, float]:
    """What groups of `size` neighbouring rows have in variance beyond their cycles' own: as a share, and in errors.

    `squares` is each row's ΣZ² over its cycles. For independent cycles, each group's (ΣZ)² − ΣZ² has mean 0.
    """
    cuts = np.arange(0, len(z), size)
    excess = (np.add.reduceat(z, cuts) ** 2 - np.add.reduceat(squares, cuts)) / (float(squares.sum()) or 1.0)
    return float(excess.sum()), float(excess.sum()) / (float(np.linalg.norm(excess)) or 1.0)
