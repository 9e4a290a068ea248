"""`--method auto`: whether a return state that nobody named is to be believed."""

from __future__ import annotations

import math

from regencli.errors import NotEnoughDataError
from regencli.estimators.diagnostics import shared_variance
from regencli.estimators.intervals import Residuals, variance_interval
from regencli.estimators.mean import RatioFit
from regencli.marking.marking import StateChoice
from regencli.marking.return_state import ReturnState
from regencli.quantities.means.approximate import ApproximateCycles
from regencli.quantities.means.cycles import CycleMeans
from regencli.traces.window import Window

TOO_SHORT_TO_JUDGE = 100  # rows; approximate cycles could tell nothing about a return state from fewer
#: A state must be entered this often in the pilot run. Rounded measurements recur a few times by chance.
FEWEST_ENTRIES = 20
#: The variance that approximate cycles find may be this many times the cycles' own. An interval that is too narrow by
#: that much still covers 92%.
VARIANCE_RATIO = 1.25
#: Groups of cycles may have this share more or less variance than their cycles, or differ by so many standard errors.
#: That gives up a true return state once in twenty times, which costs little.
SHARED_VARIANCE, SHARED_ERRORS = 0.03, 2.3


def candidate(marking: ReturnState, pilot: list[Window]) -> StateChoice:
    """The return state to try, if any recurs enough."""
    try:
        choice = marking.choose(pilot)
    except NotEnoughDataError:
        return StateChoice()
    rare = choice.is_guess and choice.entries < FEWEST_ENTRIES
    return StateChoice() if rare and sum(window.size for window in pilot) >= TOO_SHORT_TO_JUDGE else choice


def objection(cycles: CycleMeans, blocks: ApproximateCycles, is_zero: bool) -> str | None:
    """Why the cycles are not to be used, if they are not.

    An empty system is a regeneration in most models, so the all-zero state stands unless the trace speaks against it.
    Any other may be a mere projection of the model's state, and stands only on evidence.
    """
    findings, rule = cycles.findings, cycles.cutter.marker.rule
    codes, span = {warning.code for warning in findings.warnings}, findings.span
    varying = [at for at in range(len(cycles.rewards.items)) if (fit := blocks.fit(at)).total and not fit.is_constant]
    units = min((len(blocks.units(at).z) for at in varying), default=0)
    if span and span["cycles"] < span["head"] + span["tail"]:
        return f"most of the trace lies outside the cycles of {rule}"
    if "few-cycles" not in codes and all(cycles.fit(at).is_constant for at in varying if cycles.fit(at).total):
        return None  # a periodic trace, whose blocks differ only by where they cut it
    if "dependent-cycles" in codes or ("drift" in codes and not is_zero):
        return f"the cycles of {rule} are not independent"
    if not is_zero and any(_share_variance(cycles.fit(at), len(varying)) for at in varying if cycles.fit(at).total):
        return f"the cycles of {rule} are not independent"
    if "few-cycles" in codes and (units > findings.cycles or not is_zero):
        return f"{rule} gives only {findings.cycles} cycles"
    for at in (at for at in varying if not is_zero or blocks.fault(at) is None):
        if cycles.fit(at).total and (fault := disagreement(cycles.fit(at).tavc, blocks.units(at), believed=is_zero)):
            return f"the cycles of {rule} {fault} the variance"
    return None


def _share_variance(fit: RatioFit, tests: int) -> bool:
    sizes = [size for size in (1, 4, 16, 64, 256) if len(fit.y) >= 16 * size]
    found = (shared_variance(fit.z, fit.squared_residuals, size) for size in sizes)
    return any(
        abs(share) > SHARED_VARIANCE and abs(errors) > SHARED_ERRORS + 0.3 * math.log(tests) for share, errors in found
    )


def disagreement(tavc: float, units: Residuals, *, believed: bool) -> str | None:
    """How a TAVC from cycles differs from that of approximate units. A `believed` one gets the benefit of the doubt."""
    if not units.z.any():
        return None
    found = units.tavc
    low, high = variance_interval(found, units.z, 0.99 if believed else 0.8)
    if (low if believed else found) > VARIANCE_RATIO * tavc:
        return "understate"
    return "overstate" if not believed and tavc > max(high, VARIANCE_RATIO * found) else None
