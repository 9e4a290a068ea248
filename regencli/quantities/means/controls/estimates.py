"""Applies the controls to measures, as far as the tests of the draws allow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.diagnostics.draws import diagnose_draws
from regencli.errors import about, quoted
from regencli.estimators.controls import Candidate, ControlledFit, errors_over_groups, fit_controls
from regencli.estimators.intervals import BiasCorrection, Residuals, interval
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.methods.findings import Findings
from regencli.methods.method import NO_TAILS
from regencli.results import Estimate, Measure, ResultWarning
from regencli.results.measure import ControlUse
from regencli.sums.controls import ControlTerms, DrawTests, Family

#: The sets of families that are tried, from the fewest terms to the most.
_TEXTBOOK: frozenset[Family] = frozenset({"textbook"})
_LINEAR: frozenset[Family] = _TEXTBOOK | {"linear", "change"}
_PAIRED: frozenset[Family] = _LINEAR | {"paired", "paired change"}
_CURVED: frozenset[Family] = _PAIRED | {"curved", "curved change"}


@dataclass(frozen=True)
class RegressionRows:
    """The rows that all measures are regressed over: blocks of time, or whole runs."""

    length: Array
    #: The terms' sums, with the shape (terms, rows).
    terms: Array
    #: The rows at which the regression's units begin.
    unit_starts: Array
    #: Whether the rows are of a steady state, in which the predictors' changes have the mean zero.
    is_steady: bool

    @classmethod
    def of_runs(cls, terms: Array) -> RegressionRows:
        runs = terms.shape[1]
        units = min(runs, thresholds.MOST_CONTROL_UNITS)
        return cls(np.ones(runs), terms, np.arange(units) * runs // units, is_steady=False)

    def errors(
        self, fit: RatioFit, tail_y: Array = NO_TAILS, tail_tau: Array = NO_TAILS
    ) -> tuple[Residuals, BiasCorrection | None]:
        """The residuals of any ratio over these rows. Derived measures get their intervals this way."""
        return errors_over_groups(fit.z / fit.total, self.unit_starts), None


class Controller:
    """Tests the draws, and then corrects each measure by the terms that may be used and that help it."""

    def __init__(self, design: ControlTerms, tests: DrawTests, intervals: IntervalOptions, findings: Findings) -> None:
        assert tests.sums is not None
        self._design = design
        self._weights = tests.sums.weights
        self._intervals = intervals
        self._findings = findings
        self._draws = [diagnose_draws(tests.sums, index, each.mean) for index, each in enumerate(design.controls)]
        self._usable = {index for index, draws in enumerate(self._draws) if draws.count and not draws.has_wrong_mean}
        self._are_in_order = not any(self._draws[index].depends_on_earlier_rows for index in self._usable)
        #: For each control, the measure that an error in its mean would move most: in half-widths, by label and amount.
        self._most_sensitive: dict[int, tuple[float, str, float]] = {}
        findings.warn(*self._warnings())

    def _warnings(self) -> Iterator[ResultWarning]:
        for control, draws in zip(self._design.controls, self._draws, strict=True):
            name = quoted(control.expression.text)
            if not draws.count:
                yield ResultWarning(
                    "control-mean", f"No row has a draw of {name}, so that control was not used. Check its column."
                )
            elif draws.has_wrong_mean:
                message = (
                    f"The {draws.count:,} draws of {name} average {about(draws.observed_mean, 5)}, with a standard "
                    f"error of {about(draws.std_error, 2)}, and not {about(draws.stated_mean, 5)}. So that control "
                    "was not used. Check that the value you gave is the mean and not the rate, and that a row "
                    "without a draw is empty and not 0."
                )
                yield ResultWarning("control-mean", message)
        dependent = [index for index in sorted(self._usable) if self._draws[index].depends_on_earlier_rows]
        if dependent:
            message = (
                f"The draws of {quoted(self._design.controls[dependent[0]].expression.text)} depend on the rows "
                "before them, as they do in a log in the order of departure. The controls were therefore not "
                "weighted by the state before each draw, and reduce the variance far less. Log each draw on the row "
                "at which it is made, or --sort by the time of arrival."
            )
            yield ResultWarning("control-order", message)

    def fit(self, rows: RegressionRows, y: Array, tau: Array, columns: frozenset[str]) -> ControlledFit | None:
        """Regress a measure that is made of these `columns`. None means that no terms help it."""
        if len(rows.unit_starts) < thresholds.FEWEST_CONTROL_UNITS or not tau.sum() > 0:
            return None
        return fit_controls(y, tau, rows.length, rows.terms, rows.unit_starts, self._candidates(rows, columns))

    def _candidates(self, rows: RegressionRows, columns: frozenset[str]) -> list[Candidate]:
        """The sets of terms to try: the textbook's, then with the measure's own predictors, and then with all."""
        predictors = self._design.predictors
        own = {index for index, each in enumerate(predictors) if each.expression.node.columns <= columns}
        choices: list[tuple[frozenset[Family], set[int]]] = [(_TEXTBOOK, set())]
        if self._are_in_order:
            choices += product((_LINEAR, _PAIRED, _CURVED), (own, set(range(len(predictors)))))
        handicap_of_few = thresholds.HANDICAP_OF_FEW_TERMS if rows.is_steady else 0.0
        handicaps = {_PAIRED: 0.0, _CURVED: thresholds.HANDICAP_OF_CURVED_TERMS}
        candidates: dict[tuple[int, ...], float] = {}
        for families, used in choices:
            positions = tuple(
                position
                for position, term in enumerate(self._design.terms)
                if term.family in families
                and self._usable.issuperset(term.controls)
                and used.issuperset(term.predictors)
                and (rows.is_steady or not term.is_change)
            )
            candidates.setdefault(positions, handicaps.get(families, handicap_of_few))
        return [Candidate(np.array(positions, int), handicap) for positions, handicap in candidates.items()]

    @property
    def linear_terms(self) -> int:
        """How many terms there are without the paired and the curved ones."""
        return sum(term.family in _LINEAR for term in self._design.terms)

    def applied(self, measure: Measure, plain: float, fit: ControlledFit | None, scale: float = 1.0) -> Measure:
        """Return the measure with the controlled estimate as its headline.

        `plain` is the estimate from the rows of the fit without controls, and `scale` is the unit of the fit's numbers.
        """
        measure = replace(
            measure, estimators={"uncontrolled": Estimate(measure.estimate, measure.ci), **measure.estimators}
        )
        if fit is None or not measure.std_error:
            return replace(measure, controls=ControlUse("none", 1.0))
        estimate = plain + fit.shift * scale
        is_textbook = all(self._design.terms[position].family == "textbook" for position in fit.terms)
        use = ControlUse("textbook" if is_textbook else "learned", None)
        if fit.residuals is None:
            return replace(measure, estimate=estimate, ci=(estimate, estimate), std_error=0.0, controls=use)
        std_error = fit.residuals.std_error * scale
        # What the terms leave is mostly the squares of the draws. If those have long tails, a run may well lack its
        # share of them, so the interval is guarded as that of a variance is.
        has_long_tails = any(self._draws[index].has_long_tails for index in self._usable)
        offsets = interval(0.0, replace(fit.residuals, order=2 if has_long_tails else 1), self._intervals)
        limits = replace(offsets, low=estimate + offsets.low * scale, high=estimate + offsets.high * scale)
        self._note_sensitivity(measure.label, fit, scale, (limits.high - limits.low) / 2)
        use = replace(use, gain=(measure.std_error / std_error) ** 2)
        return replace(measure, estimate=estimate, std_error=std_error, controls=use).with_interval(limits)

    def _note_sensitivity(self, label: str, fit: ControlledFit, scale: float, half_width: float) -> None:
        """Raising a control's mean by δ lowers each of its terms by δ times the sum of the term's weights."""
        terms = [self._design.terms[position] for position in fit.terms]
        per_unit_of_mean = fit.slopes * self._weights[fit.terms] * scale
        for index in self._usable:
            is_own = np.array([term.controls[:1] == (index,) for term in terms])
            error = thresholds.PLAUSIBLE_ERROR_OF_A_MEAN * self._design.controls[index].mean
            move = abs(float(per_unit_of_mean @ is_own) * error)
            if move / half_width > self._most_sensitive.get(index, (thresholds.NOTED_SENSITIVITY,))[0]:
                self._most_sensitive[index] = move / half_width, label, move

    def add_notes(self) -> None:
        """Say what the controls did not do, and how much the estimates rest on the stated means."""
        notes, measures = self._findings.notes, self._findings.measures
        if any(measure.quantiles for measure in measures):
            notes.append("The quantiles are estimated without controls.")
        for index, (_, label, move) in sorted(self._most_sensitive.items()):
            notes.append(
                f"An error of {thresholds.PLAUSIBLE_ERROR_OF_A_MEAN:.1%} in the mean of "
                f"{quoted(self._design.controls[index].expression.text)} would move {quoted(label)} by about "
                f"{about(move, 2)}, so give that mean exactly."
            )


def within(measure: Measure, low: float, high: float) -> Measure:
    """Keep a controlled estimate and its interval within the values that the measure can take."""
    if measure.estimate is None or measure.ci is None:
        return measure
    estimate, lower, upper = np.clip([measure.estimate, *measure.ci], low, high).tolist()
    return replace(measure, estimate=estimate, ci=(lower, upper))
