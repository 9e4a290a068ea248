"""Confidence intervals for any estimate whose error is, to first order, ΣZ/Στ over independent units.

A unit is a cycle, a group of cycles, a batch or a run. Unit i has the length τᵢ and the residual Zᵢ, and T = Στᵢ.
For the steady-state mean α = ΣYᵢ/T, where Yᵢ is the unit's total reward, the residual is Zᵢ = Yᵢ − ατᵢ. For other
estimates, Zᵢ/T is the unit's influence by the delta method. docs/methods.md compares the kinds of interval.
"""

from __future__ import annotations

import math
from dataclasses import field, replace

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.per_run import even_starts
from regencli.estimators.distributions import normal_multiplier, student_multiplier
from regencli.estimators.options import IntervalOptions
from regencli.estimators.resampling import bootstrap_t, in_groups, resampled_sums
from regencli.records import frozen
from regencli.results import ConfidenceInterval, Interval

#: The sectioning estimator cuts the cycles into this many sections. Each must still hold many cycles.
SECTIONS = 10
#: Residuals that differ by less than this share of the largest are equal but for rounding.
_TIE = 1e-6
#: The exponential of anything much larger overflows.
_LARGEST_EXPONENT = 700

#: The kind of interval for batches and whole runs whose standard error has the divisor n − 1.
STUDENT = "student"
#: The kind of interval of the method of batch means, which is Student's whatever kind was asked for.
BATCH_MEANS = "batch-means"


@frozen
class BiasCorrection:
    """The amount that is added to an estimate pooled from several runs, to remove its bias.

    A run that stops at a fixed time drops its unfinished cycle, which is longer than most. More runs shrink the
    interval but not this bias. Tin's correction for R runs is R·ΣZτ/T², estimated from the same cycles.
    """

    amount: float
    runs: float


def corrected(estimate: float, correction: BiasCorrection | None) -> float:
    """Return the estimate with its bias correction added, if it has one."""
    return estimate if correction is None else estimate + correction.amount


@frozen
class Residuals:
    """What an interval is formed from: each unit's residual and length, and the estimate's standard error."""

    #: The residual Zᵢ of each unit. They sum to 0.
    z: Array
    #: The length τᵢ of each unit.
    tau: Array
    std_error: float
    #: The residual and the length of each run's unfinished cycle, centred on the same estimate.
    tail_z: Array = field(default_factory=lambda: np.zeros(0))
    tail_tau: Array = field(default_factory=lambda: np.zeros(0))
    #: This is 2 where Z is a product of two of a cycle's totals, as for the TAVC. Its records then outgrow each other
    #: faster, so the calibrated interval doubles its guard.
    order: int = 1
    #: Whether the units are so few that the textbook interval is Student's, not the normal one.
    uses_student: bool = False
    #: Whether the units are the batches of the method of batch means, which always forms Student's interval.
    are_batches: bool = False

    def interval_kind(self, asked: str) -> str:
        """Return the kind of interval that is formed from these residuals when the kind `asked` is wanted."""
        if self.are_batches:
            return BATCH_MEANS
        return STUDENT if asked == "normal" and self.uses_student else asked

    @classmethod
    def of_whole_units(cls, z: Array, tau: Array, total: float) -> Residuals:
        """Return the residuals of n batches or whole runs, whose standard error is √(ΣZ²·n/(n − 1))/T."""
        units = len(z)
        std_error = float(np.linalg.norm(z)) * math.sqrt(units / max(units - 1, 1)) / total
        return cls(z, tau, std_error, uses_student=True)

    @property
    def effective_units(self) -> float:
        """The number of units that in effect carry the variance, m = (ΣZ²)²/ΣZ⁴."""
        return effective_number(over_largest(self.z) ** 2)

    @property
    def tavc(self) -> float:
        """The time-average variance constant σ², for which the standard error is √(σ²/T)."""
        return self.std_error**2 * float(self.tau.sum())

    @property
    def bias_per_run(self) -> float:
        """What the estimate loses when one run drops its last, length-biased cycle: ΣZτ/T²."""
        return float(self.z @ self.tau) / float(self.tau.sum()) ** 2

    def in_blocks(self) -> Residuals:
        """Sum n one-dependent units over blocks of about n^⅓ neighbours, which are nearly independent."""
        units = len(self.z)
        wanted_size = round(units ** (1 / 3)) + 1
        size = max(min(wanted_size, units // 2), 1)  # There must be two blocks, if there are two units.
        starts = np.arange(0, units - size + 1, size)
        z = np.add.reduceat(self.z, starts)
        tau = np.add.reduceat(self.tau, starts)
        return replace(self, z=z, tau=tau, std_error=math.sqrt(z @ z) / float(tau.sum()))


def around(estimate: float, half_width: float) -> Interval:
    """Return the symmetric interval of the given half-width."""
    return estimate - half_width, estimate + half_width


def interval(
    estimate: float, residuals: Residuals, options: IntervalOptions, correction: BiasCorrection | None = None
) -> ConfidenceInterval:
    """Form the confidence interval that `options` ask for.

    `estimate` is always the uncorrected one. If a `correction` is given, the interval is that of the corrected one.
    """
    kind = residuals.interval_kind(options.interval)
    return ConfidenceInterval(*_limits(kind, estimate, residuals, options, correction), kind)


def _limits(
    kind: str, estimate: float, residuals: Residuals, options: IntervalOptions, correction: BiasCorrection | None
) -> Interval:
    """Return the limits of the given kind of interval."""
    centre = corrected(estimate, correction)
    if kind == "normal":
        return around(centre, normal_multiplier(options.confidence) * residuals.std_error)
    if kind in (STUDENT, BATCH_MEANS):
        return around(centre, student_multiplier(options.confidence, len(residuals.z) - 1) * residuals.std_error)
    if kind == "jackknife":
        shift, half_width = jackknife(residuals, options.confidence)
        # The jackknife removes the bias of one run. The correction for several runs takes its place.
        return around(estimate + shift if correction is None else centre, half_width)
    if correction is not None:
        residuals = _with_error_of_correction(residuals, correction.runs)
    if kind == "bootstrap":
        low, high = _bootstrap_multipliers(residuals.z, residuals.tau, options)
        return centre + low * residuals.std_error, centre + high * residuals.std_error
    low, high = _calibrated_offsets(residuals, options, correction)
    return min(estimate + low, centre), max(estimate + high, centre)


def _with_error_of_correction(residuals: Residuals, runs: float) -> Residuals:
    """Raise the standard error to include the noise of the bias correction for R runs. It is never lowered.

    Adding R·ΣZτ/T² raises a cycle's influence by the factor 1 + R(τ − Στ²/T)/T, so long cycles count for more.
    """
    time_share = residuals.tau / residuals.tau.sum()
    influence = over_largest(residuals.z)
    corrected_influence = influence * (1 + runs * (time_share - time_share @ time_share))
    factor = float(np.linalg.norm(corrected_influence) / np.linalg.norm(influence))
    return replace(residuals, std_error=residuals.std_error * max(factor, 1.0))


def jackknife(residuals: Residuals, confidence: float) -> tuple[float, float]:
    """Return what the jackknife adds to the ratio α, and the half-width of its Student interval.

    The pseudo-value nα − (n−1)(ΣY − Yᵢ)/(T − τᵢ) equals α + (n−1)Zᵢ/(T − τᵢ), which is computed without cancellation.
    The n units are assumed independent. If one of them holds all the time, the half-width is infinite.
    """
    units = len(residuals.z)
    time_of_others = residuals.tau.sum() - residuals.tau
    if units < 2 or time_of_others.min() <= 0:
        return 0.0, math.inf
    pseudo_values = (units - 1) * residuals.z / time_of_others
    half_width = student_multiplier(confidence, units - 1) * float(pseudo_values.std(ddof=1)) / math.sqrt(units)
    return float(pseudo_values.mean()), half_width


def bootstrap_shift(residuals: Residuals, seed: int) -> float:
    """Return what the bootstrap adds to the ratio α, which is α less the mean of the resampled ratios.

    A resampled ratio is α + ΣZ*/Στ*. Its linear part ΣZ*/T has mean 0, and is left out since it is most of the
    resampling noise. The units are assumed independent.
    """
    z_scale = float(np.abs(residuals.z).max()) or 1.0
    total = float(residuals.tau.sum())
    z, tau = in_groups(residuals.z / z_scale, residuals.tau / total)
    sum_z, sum_tau = resampled_sums([z, tau], seed)
    has_length = sum_tau > 0
    nonlinear_part = sum_z[has_length] * (1 / sum_tau[has_length] - 1)
    return -float(np.mean(nonlinear_part)) * z_scale / total


def sectioning_shift(residuals: Residuals) -> float | None:
    """Return what sectioning adds to the ratio α, or None if there are not two sections or one has no length.

    The units are cut into m consecutive sections, and the estimate is (mα − the mean of their ratios)/(m − 1). It
    assumes a bias proportional to 1/T, so that a section has m times the bias of the whole.
    """
    starts = even_starts(len(residuals.z), SECTIONS)
    sections = len(starts)
    z = np.add.reduceat(residuals.z, starts)
    tau = np.add.reduceat(residuals.tau, starts)
    if sections > 1 and tau.min() > 0:
        return -float(np.mean(z / tau)) / (sections - 1)
    return None


def _calibrated_offsets(residuals: Residuals, options: IntervalOptions, correction: BiasCorrection | None) -> Interval:
    """Return the limits of the calibrated interval, as offsets from the uncorrected estimate.

    It is a bootstrap-t on the cycles and the unfinished tails, with each limit guarded against a cycle not yet seen.
    Misses come from runs that happen to lack their share of extreme cycles, which no resampling can invent. So the
    upper limit is taken from the sample plus a weighted copy of the unit with the largest Z, and the lower limit
    likewise with the smallest.
    """
    z_scale = float(np.abs(residuals.z).max())  # Z is divided by this, so that its fourth power cannot overflow.
    has_length = residuals.tail_tau > 0
    z = np.concatenate([residuals.z, residuals.tail_z[has_length]]) / z_scale
    tau = np.concatenate([residuals.tau, residuals.tail_tau[has_length]])
    # This turns ‖Z‖/T into the given standard error, which may come from finer units: single cycles, or a return set.
    error_scale = residuals.std_error * float(residuals.tau.sum()) / float(np.linalg.norm(residuals.z / z_scale))
    guard_weight = residuals.order * _guard_weight(z)
    least_multiplier = _least_multiplier(len(residuals.z), options.confidence)

    def guarded_offset(is_upper: bool) -> float:
        is_extreme = z >= z.max() - _TIE if is_upper else z <= z.min() + _TIE
        extreme = is_extreme.argmax()  # Of units that tie, the first is taken, whatever rounding has done to them.
        guarded_z = np.append(z, guard_weight * z[extreme])
        guarded_tau = np.append(tau, guard_weight * tau[extreme])
        shift = float(guarded_z.sum() / guarded_tau.sum())
        guarded_z -= shift * guarded_tau
        lower, upper = _bootstrap_multipliers(guarded_z, guarded_tau, options)
        multiplier = max(upper, least_multiplier) if is_upper else min(lower, -least_multiplier)
        return z_scale * shift + multiplier * error_scale * float(np.linalg.norm(guarded_z) / guarded_tau.sum())

    low = guarded_offset(is_upper=False)
    high = guarded_offset(is_upper=True)
    if correction is not None:
        # Counting the tails and adding the correction repair the same bias, so the correction replaces the shift that
        # the tails cause. But if the tails go further the same way, the limit on that side keeps their shift.
        shift_by_tails = z_scale * float(z.sum() / tau.sum())
        if not shift_by_tails < correction.amount < 0:
            low += correction.amount - shift_by_tails
        if not shift_by_tails > correction.amount > 0:
            high += correction.amount - shift_by_tails
    return low, high


def _guard_weight(z: Array) -> float:
    """Return min(MAX_GUARD_WEIGHT, GUARD_UNITS/m), where m = (ΣZ²)²/ΣZ⁴ units in effect carry the variance."""
    squares = z * z
    return min(
        thresholds.MAX_GUARD_WEIGHT, thresholds.GUARD_UNITS * float(squares @ squares) / float(squares.sum()) ** 2
    )


def _least_multiplier(units: int, confidence: float) -> float:
    """Return the shortest that a side may be, in standard errors: Student's t·√(n/(n − 1)) for few units, else 0."""
    if units >= thresholds.FEWEST_UNITS_TO_TRUST_RESAMPLING:
        return 0.0
    freedom = max(units - 1, 1)
    return student_multiplier(confidence, freedom) * math.sqrt(units / freedom)


def _bootstrap_multipliers(z: Array, tau: Array, options: IntervalOptions) -> Interval:
    """Return the bootstrap-t limits in standard errors, extrapolated if the resamples cannot resolve the level."""
    resolved = min(options.confidence, thresholds.MAX_RESAMPLED_CONFIDENCE)
    return at_confidence(bootstrap_t(z, tau, resolved, options.seed), resolved, options.confidence)


def at_confidence(offsets: Interval, have: float, want: float) -> Interval:
    """Carry limits, given as offsets from the estimate, from the confidence level `have` to the level `want`.

    A skewed limit is az + bz² to second order (Cornish–Fisher), where z is the normal quantile. The shorter side is
    scaled by z alone, and the longer side's excess over it by z².
    """
    if have == want:
        return offsets
    ratio = normal_multiplier(want) / normal_multiplier(have)
    below, above = -offsets[0], offsets[1]
    shorter = min(below, above)
    if math.isinf(shorter):
        return offsets
    new_below = shorter * ratio + (below - shorter) * ratio**2
    new_above = shorter * ratio + (above - shorter) * ratio**2
    return -new_below, new_above


def log_interval(estimate: float, std_error: float, multiplier: float) -> Interval:
    """Return estimate·exp(±multiplier·std_error/estimate), which suits an estimate that must be positive."""
    spread = math.exp(min(multiplier * std_error / estimate, _LARGEST_EXPONENT))
    return estimate / spread, estimate * spread


def variance_interval(variance: float, z: Array, confidence: float) -> Interval:
    """Return a Student interval on the log scale, for a variance that is proportional to ΣZ² over n independent units.

    Its squared relative error is ΣZ⁴/(ΣZ²)² − 1/n, but never less than the 2/(n − 1) that normal residuals would give.
    """
    units = len(z)
    squares = over_largest(z) ** 2
    shares = squares / squares.sum()
    relative_error = math.sqrt(max(float(shares @ shares) - 1 / units, 2 / (units - 1)))
    return log_interval(variance, variance * relative_error, student_multiplier(confidence, units - 1))


def effective_number(weights: Array) -> float:
    """Return Kish's effective sample size (Σw)²/Σw², the number of equal weights that would be as even as these."""
    weights = weights / weights.max()
    return float(weights.sum() ** 2 / (weights @ weights))


def over_largest(values: Array) -> Array:
    """Divide values, of which not all are 0, by the largest in size, so that their powers cannot overflow."""
    return values / np.abs(values).max()
