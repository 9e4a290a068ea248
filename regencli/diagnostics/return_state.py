"""The evidence on a return state that nobody named: how its cycles compare with approximate cycles.

The all-zero state is tried first. If it is rare, the state that is entered most is tried, and is called a *guess*.
"""

from __future__ import annotations

import math

import numpy as np

from regencli import thresholds
from regencli.estimators.intervals import Residuals, variance_interval
from regencli.estimators.mean import RatioFit
from regencli.records import frozen
from regencli.results.diagnostics import CycleDiagnostics


@frozen
class SharedVariance:
    """The variance that groups of neighbouring cycles have beyond that of the cycles in them."""

    #: As a share of the cycles' own variance.
    share: float
    #: The same excess, in its own standard errors.
    in_errors: float

    def is_real(self, tests: int) -> bool:
        limit = thresholds.SHARED_VARIANCE_ERRORS + thresholds.SHARED_VARIANCE_ERRORS_PER_LOG_TEST * math.log(tests)
        return abs(self.share) > thresholds.SHARED_VARIANCE and abs(self.in_errors) > limit


@frozen
class TavcComparison:
    """A measure's TAVC from a return state's cycles, beside that from approximate cycles with its interval."""

    of_cycles: float
    approximate: float
    low: float
    high: float
    #: Whether the state is other than the all-zero one, and so does not get the benefit of the doubt.
    is_guess: bool

    @property
    def cycles_understate(self) -> bool:
        reference = self.approximate if self.is_guess else self.low
        return reference > thresholds.VARIANCE_RATIO * self.of_cycles

    @property
    def cycles_overstate(self) -> bool:
        return self.is_guess and self.of_cycles > max(self.high, thresholds.VARIANCE_RATIO * self.approximate)


@frozen
class MeasureEvidence:
    """What one measure that varies over the blocks says about the return state."""

    approximate_units: int
    #: Whether the blocks have settled and are long enough, so that their variance is a fair yardstick.
    blocks_are_sound: bool
    varies_between_cycles: bool = False
    shared_variances: tuple[SharedVariance, ...] = ()
    tavcs: TavcComparison | None = None


@frozen
class ReturnStateEvidence:
    """All that the automatic choice of a method goes by."""

    cycles: CycleDiagnostics
    #: Whether the state is other than the all-zero one.
    is_guess: bool
    measures: tuple[MeasureEvidence, ...]
    #: Whether a measure beside the state drifts or has a transient, which the cycles would keep.
    is_unsettled: bool = False


def measure_evidence(
    cycles: RatioFit, units: Residuals, *, blocks_are_sound: bool, is_guess: bool, is_foreign: bool
) -> MeasureEvidence:
    """Set one measure's fit over the cycles against its residuals over approximate cycles.

    A measure `is_foreign` if it uses columns beside those that were found to be the state. It may then have a memory of
    its own, which even an empty system does not wipe out.
    """
    if not cycles.total:  # The measure has no weight in any complete cycle.
        return MeasureEvidence(len(units.z), blocks_are_sound)
    largest = len(cycles.y) / thresholds.FEWEST_GROUPS if is_guess or is_foreign else 0
    sizes = [size for size in thresholds.GROUP_SIZES if size <= largest]
    return MeasureEvidence(
        approximate_units=len(units.z),
        blocks_are_sound=blocks_are_sound,
        varies_between_cycles=not cycles.is_constant,
        shared_variances=tuple(shared_variance(cycles, size) for size in sizes),
        tavcs=compare_tavcs(cycles.tavc, units, is_guess=is_guess),
    )


def shared_variance(cycles: RatioFit, size: int) -> SharedVariance:
    """Group the table's rows by `size`. If cycles are independent, each group's (ΣZ)² − ΣZ² has mean 0."""
    cuts = np.arange(0, len(cycles.z), size)
    squares = cycles.squared_residuals
    excess = (np.add.reduceat(cycles.z, cuts) ** 2 - np.add.reduceat(squares, cuts)) / (float(squares.sum()) or 1.0)
    share = float(excess.sum())
    return SharedVariance(share, share / (float(np.linalg.norm(excess)) or 1.0))


def compare_tavcs(tavc: float, units: Residuals, *, is_guess: bool) -> TavcComparison | None:
    """Set the `tavc` from cycles against that of approximate units. Returns None if those do not vary."""
    if not units.z.any():
        return None
    confidence = thresholds.DOUBT_OF_A_GUESSED_STATE if is_guess else thresholds.DOUBT_OF_THE_ZERO_STATE
    low, high = variance_interval(units.tavc, units.z, confidence)
    return TavcComparison(tavc, units.tavc, low, high, is_guess)
