"""Thresholds of hitting times, values, gradients, reweighting, candidate states and spectra."""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from unittest import mock

import numpy as np

from regencli.errors import RegenError
from regencli.quantities import reweighting, spectrum, states, value
from regencli.quantities.gradient import Gradient
from regencli.quantities.hitting import Hitting
from tests.thresholds.case import Flips, alternating


def warns_of_few_hits(hits):
    findings = mock.Mock()
    Hitting._warn_of_few_hits(SimpleNamespace(sampled=None, origin=None), {}, hits, 1000, findings)
    return findings.warn.called


def counts_unfinished_cycles(runs):
    hitting = mock.Mock()
    hitting.cutter.tails.return_value = {"length": np.ones(runs)}
    return Hitting._counted_as_miss(hitting).any()


def warns_of_few_entries(entries):
    quantity = mock.MagicMock()
    quantity.options[None].at = ["1"]
    with mock.patch.object(value, "SmoothMeasures") as smooth:
        smooth().rows = {"entered": np.array([[entries]])}
        return value.ValueFunction.conclude(quantity).warn.called


def warns_of_score(errors):
    """A hundred scores of mean m and spread 1 have the sum 100m, and the standard error 10·√(m² + 1)."""
    gradient, findings = mock.Mock(score_numbers=[1], cutter=SimpleNamespace(cycles=100)), mock.Mock()
    gradient._variable().name = "score"
    mean = errors / math.sqrt(100 - errors**2)
    Gradient._warn_of_scores(gradient, {"y": [mean + alternating(100)]}, findings)
    return findings.warn.called


def refuses_weights(mean, std_error):
    ratios = mean + 2 * std_error * alternating(4)
    try:
        reweighting.require_likelihood_ratios(ratios, np.ones(4), used=ratios)
    except RegenError:
        return True
    return False


def warns_of_uneven_weights(effective_after, effective_before):
    quantity, findings = SimpleNamespace(cutter=SimpleNamespace(cycles=1)), mock.Mock()
    rows = {"weighted_tau": np.ones((1, 1)), "ratio": np.ones(1)}
    with (
        mock.patch.object(reweighting, "effective_number", side_effect=[effective_after, effective_before]),
        mock.patch.object(reweighting, "weights"),
    ):
        reweighting.Reweighted._warn_of_uneven_weights(quantity, rows, 0, findings)
    return findings.warn.called


@dataclass
class Candidate:
    measure: SimpleNamespace
    tavc_relative_error: float
    few_cycles: bool = False
    tavc_disagrees: bool = False


def tavcs_disagree(factor, relative_error):
    pair = [Candidate(SimpleNamespace(tavc=1), 0), Candidate(SimpleNamespace(tavc=factor), relative_error)]
    return states._compared_with_each_other(pair)[1].tavc_disagrees


def tries_state(entries):
    quantity = mock.Mock(sources=[None], plan=None, marking=SimpleNamespace(return_state=None))
    with mock.patch.object(states, "VisitCounts") as counts:
        counts().most_entered.return_value = [SimpleNamespace(state=1, entries=entries)]
        counts().zero_state.return_value = None
        return states.States._states_to_try(quantity, [])


def estimates_spectrum(denominator):
    """The frequency and the mean length of a cycle are both 1."""
    quantity = mock.MagicMock(choices=SimpleNamespace(frequencies=[1.0]), cutter=SimpleNamespace(cycles=1))
    smooth = mock.Mock(rows={"b": np.array([[denominator]]), "length": np.ones(1)})
    with mock.patch.object(spectrum, "replace"), mock.patch.object(spectrum, "_real_terms", return_value={}):
        spectrum.Spectrum._estimate(quantity, smooth, 0, 0)
    return smooth.measure.called


CASES = [
    Flips("FEW_TARGET_HITS", warns_of_few_hits, no=30, yes=29),
    Flips("FEW_UNFINISHED_CYCLES", counts_unfinished_cycles, no=8, yes=7),
    Flips("FEW_STATE_ENTRIES", warns_of_few_entries, no=30, yes=29),
    Flips("SCORE_MEAN_ERRORS", warns_of_score, no=3.49, yes=3.51),
    Flips("LIKELIHOOD_RATIO_ERRORS", lambda mean: refuses_weights(mean, 0.1), no=1.399, yes=1.401),
    Flips("LARGEST_MEAN_LIKELIHOOD_RATIO", lambda mean: refuses_weights(mean, 4), no=10, yes=10.01),
    Flips("ACCEPTED_MEAN_LIKELIHOOD_RATIO", lambda mean: refuses_weights(mean, 0), no=1.0099, yes=1.0101),
    Flips("FEW_REWEIGHTED_CYCLES", lambda left: warns_of_uneven_weights(left, 500), no=200, yes=199.9),
    Flips("LEAST_REWEIGHTED_SHARE", lambda left: warns_of_uneven_weights(left, 10_000), no=1000, yes=999),
    Flips("STATE_TAVC_DISAGREEMENT_ERRORS", lambda errors: tavcs_disagree(math.e, 1 / errors), no=2.99, yes=3.01),
    Flips("STATE_TAVC_DISAGREEMENT_FACTOR", lambda factor: tavcs_disagree(factor, 0), no=1.199, yes=1.201),
    Flips("FEWEST_CANDIDATE_ENTRIES", tries_state, no=2, yes=3),
    Flips("SPECTRUM_PERIODIC_SHARE", estimates_spectrum, no=0.00999, yes=0.01001),
]
