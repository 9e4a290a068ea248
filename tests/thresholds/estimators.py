"""Thresholds of intervals, quantiles, bias corrections and comparisons."""

import math
from types import SimpleNamespace
from unittest import mock

import numpy as np

import regencli
from regencli.estimators import intervals
from regencli.estimators.joint import joint_level
from regencli.estimators.mean import _tavc_correction
from regencli.estimators.paired import MatchedRuns
from regencli.estimators.quantiles import Distribution, _allows_limit
from regencli.estimators.resampling import bootstrap_t
from regencli.experiments import pairing
from regencli.methods.cycles import pooled_runs
from tests.support import table
from tests.thresholds.case import Flips, Gives, alternating


def resampled_confidence(confidence):
    with mock.patch.object(intervals, "bootstrap_t", return_value=(-2.0, 2.0)) as bootstrap:
        intervals._bootstrap_multipliers(alternating(20), np.ones(20), SimpleNamespace(confidence=confidence, seed=0))
    return bootstrap.call_args.args[2]


def upper_limit_of_one_event(units):
    """A resample that misses the one event has no variance. Its mean is too low by √(n/(n − 1)) standard errors."""
    z = np.eye(units)[0] - 1 / units
    return bootstrap_t(z, np.ones(units), 0.95, seed=0)[1]


def corrects_tavc(runs, errors):
    return _tavc_correction(SimpleNamespace(bias_per_run=errors / runs, std_error=1.0), runs) is not None


def uses_correlation(confidence):
    influence = np.random.default_rng(1).normal(size=64)
    return joint_level(confidence, [influence, influence], others=0, seed=0) < confidence**0.5


def are_enough_beyond(beyond, cycles):
    distribution = SimpleNamespace(_stretches=range(cycles), _stretches_with=lambda times: beyond)
    return Distribution._count_if_too_few(distribution, None, 0.1, is_atom=False) is None


def runs_that_count(short_length):
    """Two runs last 100, and a third never regenerates. It is ordinary if x ≥ (20,000 + x²)/(200 + x)/4, or 23.0."""
    cutter = mock.MagicMock(runs=np.arange(3), regenerated=np.array([True, True, False]))
    cutter.marker.closes_runs = False
    cutter.sink.settled().runs = np.array([0, 1])
    cutter.sink.settled().sums = {"length": np.array([100.0, 100.0])}
    cutter.sink.single_cycles.return_value = [{"length": np.array([1.0, 2.0, 3.0])}]
    cutter.tails.return_value = {"length": np.zeros(3)}
    cutter.heads.return_value = {"length": np.array([0, 0, short_length])}
    return pooled_runs(cutter, True, SimpleNamespace(run_ends="time"))


def seem_to_share_random_numbers(units, share):
    def residuals(of_baseline, of_other):
        is_difference = of_baseline and of_other
        return SimpleNamespace(std_error=share * math.sqrt(2) if is_difference else 1.0, z=range(units))

    side = regencli.analyze(table(x=np.sin(np.arange(40))), discrete=True).results[0]
    with mock.patch("regencli.experiments.pairing.match_runs") as match:
        match().measure().residuals = residuals
        return pairing.plainly_share_random_numbers(side, side, "x")


def notes_the_unmatched(share):
    sides = [table(x=values) for values in np.random.default_rng(1).normal(size=(2, 200))]

    def match_runs(baseline, other):
        matched = pairing.match_runs(baseline, other)
        matched.matched_share = share
        return matched

    with mock.patch("regencli.experiments.compare.match_runs", match_runs):
        compared = regencli.compare(*sides, paired=True, discrete=True)
    return any("has a match" in note for each in compared.results for note in each.key_notes)


def paired_warmup(given):
    """The cut of one run of 1,000 stretches of length 1, in which no warm-up is detected."""
    matched = mock.MagicMock(
        _stretches_per_run=np.array([1000]), _stretch_length=1.0, whole_runs=False, _whole_runs=False
    )
    with mock.patch("regencli.estimators.paired.warmup_blocks", return_value=0):
        MatchedRuns.measure(matched, "x", warmup=given)
    return matched._measure_after.call_args.args[1]


CASES = [
    Gives("MAX_RESAMPLED_CONFIDENCE", resampled_confidence, {0.994: 0.994, 0.996: 0.995}),
    Gives("GUARD_UNITS", lambda units: intervals._guard_weight(alternating(units)), {4: 1, 8: 0.5}),
    Gives("MAX_GUARD_WEIGHT", lambda units: intervals._guard_weight(alternating(units)), {3: 4 / 3, 2: 1.5}),
    Flips("FEWEST_UNITS_TO_TRUST_RESAMPLING", lambda units: intervals._least_multiplier(units, 0.95), no=10, yes=9),
    Gives("LEAST_RESAMPLED_ERROR", upper_limit_of_one_event, {20: math.sqrt(20 / 19) / 0.1}),
    Flips("TAVC_POOLED_RUNS", lambda runs: corrects_tavc(runs, 1), no=7.9, yes=8),
    Flips("LEAST_TAVC_CORRECTION", lambda errors: corrects_tavc(16, errors), no=0.25, yes=0.251),
    Flips("HIGHEST_SIMULATED_CONFIDENCE", uses_correlation, no=0.9951, yes=0.995),
    Flips("FEWEST_CYCLES_BEYOND_QUANTILE", _allows_limit, no=7, yes=8),
    Flips("RELIABLE_CYCLES_BEYOND_QUANTILE", lambda beyond: are_enough_beyond(beyond, 1000), no=24, yes=25),
    Flips("COMMON_SHARE_BEYOND_QUANTILE", lambda cycles: are_enough_beyond(20, cycles), no=81, yes=80),
    Gives("ORDINARY_RUN_SHARE", runs_that_count, {22.9: 2, 23.1: 3}),
    Flips("SHARED_RANDOM_NUMBERS_LIMITS", lambda share: seem_to_share_random_numbers(20, share), no=0.601, yes=0.599),
    Flips("SHARED_RANDOM_NUMBERS_LIMITS", lambda share: seem_to_share_random_numbers(8, share), no=0.351, yes=0.349),
    Flips("SHARED_RANDOM_NUMBERS_LIMITS", lambda share: seem_to_share_random_numbers(4, share), no=0.101, yes=0.099),
    Flips("SHARED_RANDOM_NUMBERS_LIMITS", lambda units: seem_to_share_random_numbers(units, 0.5), no=19, yes=20),
    Flips("SHARED_RANDOM_NUMBERS_LIMITS", lambda units: seem_to_share_random_numbers(units, 0.3), no=7, yes=8),
    Flips("SHARED_RANDOM_NUMBERS_LIMITS", lambda units: seem_to_share_random_numbers(units, 0.05), no=3, yes=4),
    Flips("NOTED_MATCHED_SHARE", notes_the_unmatched, no=0.9, yes=0.899),
    Gives("LONGEST_PAIRED_WARMUP_SHARE", paired_warmup, {699: 699, 701: 700}),
]
