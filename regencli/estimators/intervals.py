"""Confidence intervals for any estimate whose error is, to first order, ΣZ/Στ over independent units."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.distributions import normal_multiplier, student_multiplier
from regencli.estimators.draws import seed_of, uniforms
from regencli.estimators.options import IntervalOptions
from regencli.results import ConfidenceInterval, Interval

RESAMPLES = 1999  # puts the noise of a 95% limit near 3% of its distance from the estimate
GROUPS = 256  # units are dealt to this many groups, which are resampled; a dominant unit still dominates its group
RESOLVED_CONFIDENCE = 0.995  # beyond it, under 5 resamples would lie past a limit
#: A resample that misses every unit with any variance has a t of infinity. Its standard error is held at this share of
#: the sample's, which is about what an exact Poisson limit for a single event would need, twice over.
LEAST_ERROR = 0.1
#: The guard is a copy of the most extreme unit, weighted by min(MAX_GUARD, GUARD_UNITS/m), where m = (ΣZ²)²/ΣZ⁴ is the
#: number of units that in effect carry the variance. A full copy when four do; fading as 1/m, the order of the
#: bootstrap's own error; and up to half more when fewer do, as the next record would exceed the last.
GUARD_UNITS, MAX_GUARD = 4.0, 1.5
#: The kind of interval for batches and whole runs whose standard error has the divisor n − 1.
STUDENT = "student"
BATCH_MEANS = "batch-means"
SECTIONS = 10  # of the sectioning estimator: each must still hold many cycles
FEW_UNITS = 10  # below this the resamples are too alike, and no side is let be shorter than Student's


@dataclass(frozen=True)
class BiasCorrection:
    """The bias correction of several runs, which has been estimated from the same cycles."""

    amount: float
    runs: float

    @classmethod
    def of(cls, runs: float, bias_per_run: float) -> BiasCorrection | None:
        return cls(runs * bias_per_run, runs) if runs > 1 else None


def corrected(estimate: float, correction: BiasCorrection | None) -> float:
    return estimate if correction is None else estimate + correction.amount


@dataclass(frozen=True)
class Residuals:
    """`z` sums to 0 over the units (cycles, or groups of them), whose weights are `tau`."""

    z: Array
    tau: Array
    std_error: float
    #: The unfinished cycle of each run, centred on the same estimate.
    tail_z: Array = field(default_factory=lambda: np.zeros(0))
    tail_tau: Array = field(default_factory=lambda: np.zeros(0))
    #: 2 where Z is a product of two of a cycle's totals. Its records then outgrow each other faster, so the guard
    #: doubles.
    order: int = 1
    #: Whether the units are so few that the textbook interval is Student's, not the normal one.
    uses_student: bool = False
    #: Whether the units are the batches of the method of batch means, which always forms Student's interval.
    are_batches: bool = False

    def interval_kind(self, asked: str) -> str:
        """The kind of interval that is formed from these residuals when the kind `asked` is wanted."""
        if self.are_batches:
            return BATCH_MEANS
        return STUDENT if asked == "normal" and self.uses_student else asked

    @classmethod
    def of_whole_units(cls, z: Array, tau: Array, total: float) -> Residuals:
        """For batches and whole runs, whose standard error has the divisor n − 1: √(ΣZ²·n/(n − 1))/T."""
        return cls(z, tau, float(np.linalg.norm(z)) * math.sqrt(len(z) / max(len(z) - 1, 1)) / total, uses_student=True)

    @property
    def effective_units(self) -> float:
        """How many units in effect carry the variance."""
        return effective_number((self.z / np.abs(self.z).max()) ** 2)

    @property
    def tavc(self) -> float:
        return self.std_error**2 * float(self.tau.sum())

    @property
    def bias_per_run(self) -> float:
        """ΣZτ/T²: what dropping one run's last, length-biased cycle takes from the estimate."""
        return float(self.z @ self.tau) / float(self.tau.sum()) ** 2

    def in_blocks(self) -> Residuals:
        """For one-dependent units: blocks of about n^⅓ neighbours, which are nearly independent."""
        size = max(min(round(len(self.z) ** (1 / 3)) + 1, len(self.z) // 2), 1)
        cuts = np.arange(0, len(self.z) - size + 1, size)
        z, tau = np.add.reduceat(self.z, cuts), np.add.reduceat(self.tau, cuts)
        return replace(self, z=z, tau=tau, std_error=math.sqrt(z @ z) / float(tau.sum()))


def around(estimate: float, half_width: float) -> Interval:
    return estimate - half_width, estimate + half_width


def interval(
    estimate: float, residuals: Residuals, options: IntervalOptions, correction: BiasCorrection | None = None
) -> ConfidenceInterval:
    """The interval of the plain `estimate`, or for pooled runs, of the corrected one."""
    kind = residuals.interval_kind(options.interval)
    return ConfidenceInterval(*_limits(estimate, residuals, replace(options, interval=kind), correction), kind)


def _limits(
    estimate: float, residuals: Residuals, method: IntervalOptions, correction: BiasCorrection | None = None
) -> Interval:
    centre = corrected(estimate, correction)
    if method.interval == "normal":
        return around(centre, normal_multiplier(method.confidence) * residuals.std_error)
    if method.interval in (STUDENT, BATCH_MEANS):
        return around(centre, student_multiplier(method.confidence, len(residuals.z) - 1) * residuals.std_error)
    if method.interval == "jackknife":
        shift, half_width = jackknife(residuals, method.confidence)
        return around(estimate + shift if correction is None else centre, half_width)
    if correction is not None:
        residuals = _with_error_of_correction(residuals, correction.runs)
    if method.interval == "bootstrap":
        low, high = _bootstrap_t(residuals.z, residuals.tau, method)
        return centre + low * residuals.std_error, centre + high * residuals.std_error
    low, high = _calibrated(residuals, method, None if correction is None else correction.amount)
    return min(estimate + low, centre), max(estimate + high, centre)


def _with_error_of_correction(residuals: Residuals, runs: float) -> Residuals:
    """Adding R·ΣZτ/T² raises a cycle's influence by the factor 1 + R(τ − Στ²/T)/T, so long cycles count for more."""
    share = residuals.tau / residuals.tau.sum()
    z = residuals.z / np.abs(residuals.z).max()
    factor = float(np.linalg.norm(z * (1 + runs * (share - share @ share))) / np.linalg.norm(z))
    return replace(residuals, std_error=residuals.std_error * max(factor, 1.0))


def jackknife(residuals: Residuals, confidence: float) -> tuple[float, float]:
    """What the jackknife adds to the ratio α, and its Student half-width.

    The pseudo-value nα − (n−1)(ΣY − Yᵢ)/(T − τᵢ) equals α + (n−1)Zᵢ/(T − τᵢ), which is computed without cancellation.
    """
    n, rest = len(residuals.z), residuals.tau.sum() - residuals.tau
    if n < 2 or rest.min() <= 0:
        return 0.0, math.inf
    pseudo = (n - 1) * residuals.z / rest
    return float(pseudo.mean()), student_multiplier(confidence, n - 1) * float(pseudo.std(ddof=1)) / math.sqrt(n)


def bootstrap_shift(residuals: Residuals, seed: int) -> float:
    """What the bootstrap adds to the ratio α: α less the mean of the resampled ratios.

    The part of each that is linear in ΣZ* has mean 0, and is left out since it is most of the resampling noise.
    """
    unit, total = float(np.abs(residuals.z).max()) or 1.0, float(residuals.tau.sum())
    sum_z, sum_tau = _resampled(list(_grouped(residuals.z / unit, residuals.tau / total)), seed)
    seen = sum_tau > 0
    return -float(np.mean(sum_z[seen] * (1 / sum_tau[seen] - 1))) * unit / total


def sectioning_shift(residuals: Residuals) -> float | None:
    """What sectioning adds to α: (mα − the mean of m consecutive sections' ratios)/(m − 1) − α.

    None if one is empty.
    """
    sections = min(SECTIONS, len(residuals.z))
    z, tau = (
        np.add.reduceat(each, np.arange(sections) * len(each) // sections) for each in (residuals.z, residuals.tau)
    )
    return -float(np.mean(z / tau)) / (sections - 1) if sections > 1 and tau.min() > 0 else None


def _grouped(z: Array, tau: Array) -> tuple[Array, Array]:
    if len(z) <= GROUPS:
        return z, tau
    padded = np.zeros((2, -(-len(z) // GROUPS) * GROUPS))
    padded[0, : len(z)], padded[1, : len(z)] = z, tau
    z, tau = padded.reshape(2, -1, GROUPS).sum(axis=1)
    return z, tau


def _calibrated(residuals: Residuals, method: IntervalOptions, correction: float | None) -> Interval:
    """Bootstrap-t on the cycles and the unfinished tails, each limit guarded against a cycle not yet seen.

    Misses come from runs that happen to lack their share of extreme cycles, which no resampling can invent. So the
    upper limit is taken from the sample plus a weighted copy of its largest Z, and the lower likewise with its
    smallest. Returns the limits as offsets from the plain estimate.
    """
    has_length = residuals.tail_tau > 0
    z = np.concatenate([residuals.z, residuals.tail_z[has_length]]) / np.abs(residuals.z).max()
    tau = np.concatenate([residuals.tau, residuals.tail_tau[has_length]])
    unit = float(np.abs(residuals.z).max())
    # Keeps an exact standard error (from single cycles, or a return set) when the units are coarser.
    scale = residuals.std_error * float(residuals.tau.sum()) / float(np.linalg.norm(residuals.z / unit))
    squares = z * z
    weight = residuals.order * min(MAX_GUARD, GUARD_UNITS * float(squares @ squares) / float(squares.sum()) ** 2)
    with_tails = unit * float(z.sum() / tau.sum())
    limits = []
    # Of units that tie, the first is taken, whatever rounding has done to them.
    for side, extreme in enumerate(((z <= z.min() + 1e-6).argmax(), (z >= z.max() - 1e-6).argmax())):
        guarded_z, guarded_tau = np.append(z, weight * z[extreme]), np.append(tau, weight * tau[extreme])
        shift = float(guarded_z.sum() / guarded_tau.sum())
        guarded_z -= shift * guarded_tau
        multiple = _bootstrap_t(guarded_z, guarded_tau, method)[side]
        if (n := len(residuals.z)) < FEW_UNITS:
            least = student_multiplier(method.confidence, max(n - 1, 1)) * math.sqrt(n / max(n - 1, 1))
            multiple = max(multiple, least) if side else min(multiple, -least)
        limit = unit * shift + multiple * scale * float(np.linalg.norm(guarded_z) / guarded_tau.sum())
        if correction is not None:
            # The tails and the pooled correction repair one bias, so the correction replaces their shift, unless they
            # go further the same way: then the limit on that side keeps it.
            further = (with_tails > correction > 0) if side else (with_tails < correction < 0)
            limit += 0.0 if further else correction - with_tails
        limits.append(limit)
    return limits[0], limits[1]


def _bootstrap_t(z: Array, tau: Array, method: IntervalOptions) -> Interval:
    """The limits in standard errors: minus the quantiles of t* = ΣZ*/√Σ(Z* − δ*τ*)², with δ* = ΣZ*/Στ*."""
    z, tau = _grouped(z, tau)
    z, tau = z / (np.linalg.norm(z) or 1.0), tau / tau.sum()
    sum_z, sum_tau, zz, zt, tt = _resampled([z, tau, z * z, z * tau, tau * tau], method.seed)
    sum_tau = np.maximum(sum_tau, 1e-12)
    shift = sum_z / sum_tau
    t = np.sort(sum_z / np.sqrt(np.maximum(zz - shift * (2 * zt - shift * tt), (LEAST_ERROR * sum_tau) ** 2)))
    confidence = min(method.confidence, RESOLVED_CONFIDENCE)
    beyond = max(math.floor((RESAMPLES + 1) * (1 - confidence) / 2 + 1e-9), 1)
    limits = min(-float(t[-beyond]), 0.0), max(-float(t[beyond - 1]), 0.0)
    return at_confidence(limits, confidence, method.confidence)


def _resampled(terms: list[Array], seed: int) -> Array:
    """Their sums in each resample. Single precision is twice as quick, and its error is far below the resampling's."""
    return (_resample_counts(len(terms[0]), seed) @ np.array(terms, np.float32).T).T.astype(float, order="C")


@lru_cache(maxsize=16)
def _resample_counts(units: int, seed: int) -> Array:
    """How often each unit is drawn in each resample: (resamples, units)."""
    counts = np.empty((RESAMPLES, units), np.float32)
    for first in range(0, RESAMPLES, 100):  # in pieces that stay in the cache
        counters = np.arange(first, min(first + 100, RESAMPLES))[:, None] + np.arange(units) * RESAMPLES
        drawn = (uniforms(counters, seed_of(seed, units)) * units).astype(np.intp)
        drawn += np.arange(len(drawn))[:, None] * units
        counts[first : first + 100] = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(-1, units)
    return counts


def at_confidence(offsets: Interval, have: float, want: float) -> Interval:
    """Limits, as offsets from the estimate, carried to another level.

    A skewed limit is az + bz² to second order (Cornish–Fisher). The shorter side is scaled by z alone, and the longer
    side's excess over it by z².
    """
    if have == want:
        return offsets
    ratio = normal_multiplier(want) / normal_multiplier(have)
    below, above = -offsets[0], offsets[1]
    short = min(below, above)
    if math.isinf(short):
        return offsets
    return -(short * ratio + (below - short) * ratio**2), short * ratio + (above - short) * ratio**2


def log_interval(estimate: float, std_error: float, multiplier: float) -> Interval:
    """For a positive estimate: symmetric on the log scale."""
    spread = math.exp(min(multiplier * std_error / estimate, 700))
    return estimate / spread, estimate * spread


def variance_interval(variance: float, z: Array, confidence: float) -> Interval:
    """For a variance that is proportional to Σz² over independent units: on the log scale, never less than for normal
    z."""
    squares = (z / np.abs(z).max()) ** 2
    n, shares = len(z), squares / squares.sum()
    error = math.sqrt(max(float(shares @ shares) - 1 / n, 2 / (n - 1)))
    return log_interval(variance, variance * error, student_multiplier(confidence, n - 1))


def effective_number(weights: Array) -> float:
    """(Σw)²/Σw²: how many equal weights would be as even."""
    weights = weights / weights.max()
    return float(weights.sum() ** 2 / (weights @ weights))
