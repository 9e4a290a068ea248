"""Thresholds of control variates."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
from regencli.quantities.means.controls.estimates import Controller, RegressionRows
from regencli.quantities.means.controls.steady import is_plausible_despite_drift, unit_count
from scipy import stats

from regencli.diagnostics.draws import DrawDiagnostics
from regencli.estimators import controls
from regencli.estimators.controls import Candidate, ControlledFit, group_starts
from regencli.estimators.mean import RatioFit
from regencli.sums.controls import Control, ControlTerms, Predictor
from regencli.traces.reward import column_expression
from tests.thresholds.case import Flips, Gives

DESIGN = ControlTerms((Control(column_expression("draw"), 2.0),), (Predictor(column_expression("x"), 0, 1, True),))


def draws(errors=0.0, dependence=0.0, kurtosis=3.0, count=10**7):
    return DrawDiagnostics(count, 0.0, errors, 1.0, dependence, kurtosis)


def controller():
    made = object.__new__(Controller)
    made.__dict__ |= {"_design": DESIGN, "_usable": {0}, "_are_in_order": True, "_most_sensitive": {}}
    made._weights = np.ones(len(DESIGN.terms))
    return made


def is_chosen(variance=0.1, terms=1, units=60):
    with mock.patch.object(controls, "_variance_of_intercept", side_effect=[variance, 1.0] * 2):
        return (
            controls._best_candidate(np.ones((units, terms + 1)), np.ones(units), [Candidate(np.arange(terms))])
            is not None
        )


def is_fitted(runs):
    surprises = np.zeros((len(DESIGN.terms), runs))
    surprises[0] = np.arange(runs) - runs / 2
    return controller().fit(RegressionRows.of_runs(surprises), surprises[0], np.ones(runs), frozenset()) is not None


def handicap(position):
    return controller()._candidates(SimpleNamespace(is_steady=True), frozenset("x"))[position].handicap


def sensitivity(slope):
    made = controller()
    made._note_sensitivity("x", ControlledFit(np.array([0]), np.array([slope]), 0.0, None, np.zeros(1)), 1.0, 1.0)
    return made._most_sensitive


def is_plausible(shift):
    """The units' levels are −50, −49, …, 50."""
    return is_plausible_despite_drift(shift, RatioFit(0.0, np.arange(-50.0, 51), np.ones(101)), np.arange(101))


CASES = [
    Flips("CONTROL_MEAN_FALSE_ALARMS", lambda p: draws(stats.norm.isf(p / 2)).has_wrong_mean, no=5.1e-5, yes=4.9e-5),
    Flips("CONTROL_ORDER_ERRORS", lambda z: draws(dependence=z, count=99).depends_on_earlier_rows, no=4, yes=4.01),
    Flips("CONTROL_ORDER_ERRORS_IF_AMPLE", lambda z: draws(dependence=z).depends_on_earlier_rows, no=4.6, yes=4.61),
    Flips("AMPLE_DRAWS", lambda n: draws(dependence=4.3, count=n).depends_on_earlier_rows, no=30_000, yes=29_999),
    Flips("LONG_TAILED_KURTOSIS", lambda kurtosis: draws(kurtosis=kurtosis).has_long_tails, no=15, yes=15.1),
    Gives("CONTROL_UNIT_RELAXATION_TIMES", lambda time: unit_count(3840, time, 1), {10: 128, 10.1: 96}),
    Gives("LEAST_UNITS_OF_BLOCKS", lambda terms: unit_count(4000, 100, terms), {21: 64, 22: 128}),
    Gives("MOST_CONTROL_UNITS", lambda blocks: unit_count(blocks, 1, 1), {767: 224, 4000: 256}),
    Flips("FEWEST_CONTROL_UNITS", is_fitted, no=11, yes=12),
    Flips("CONTROL_UNITS_PER_TERM", lambda terms: is_chosen(terms=terms), no=21, yes=20),
    Gives("CONTROL_GROUPS", lambda units: len(group_starts(units)), {31: 31, 33: 32}),
    Flips("CONTROL_LEAST_GAIN", lambda gain: is_chosen(1 / gain), no=1.14, yes=1.16),
    Gives("HANDICAP_OF_FEW_TERMS", handicap, {0: 20, 1: 20}),
    Gives("HANDICAP_OF_CURVED_TERMS", handicap, {3: 64}),
    Flips("DRIFTING_CONTROL_TAIL", is_plausible, no=40.1, yes=39.9),
    Gives("PLAUSIBLE_ERROR_OF_A_MEAN", lambda slope: sensitivity(slope)[0][2], {500: 1}),
    Flips("NOTED_SENSITIVITY", sensitivity, no=124, yes=126),
]
