"""A measure: one estimated number, with its confidence interval and everything else that is known of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, TypeAlias

from regencli.errors import quoted
from regencli.results.json_values import json_value
from regencli.results.messages import ResultWarning
from regencli.results.rounding import level, with_interval

#: A lower and an upper limit. A side that the data cannot bound is infinite here, and null in the JSON.
Interval: TypeAlias = tuple[float, float]
#: How one system is set against another: their difference, their ratio, or the gap to the best of the others.
Contrast: TypeAlias = Literal["diff", "ratio", "gap"]

_UNREACHED = "the quantile falls among runs that have no value"


@dataclass(frozen=True)
class ConfidenceInterval:
    """The limits of a confidence interval, with the name of the method that formed them."""

    low: float
    high: float
    kind: str

    @property
    def limits(self) -> Interval:
        return self.low, self.high


@dataclass(frozen=True)
class Estimate:
    """The value that one estimator gives for a measure, or the reason why it gives none."""

    estimate: float | None
    ci: Interval | None = None
    reason: str | None = None
    #: For Meketon-Heidelberger, `--horizon` as it was given, or else the least and the greatest of the runs' own
    #: horizons, each counted from the start of its run's data. It is not part of the JSON.
    horizon: str | tuple[float, float] | None = None


@dataclass(frozen=True)
class Quantile:
    """An estimate of the quantile at probability `p` of a measure's distribution."""

    p: float
    estimate: float
    ci: Interval | None
    #: How many cycles go beyond the quantile, if they are too few to rely on.
    beyond: int | None = None
    #: The size of the bias correction for pooled runs, in half-widths of the interval.
    correction: float = 0.0
    #: As for a measure. Runs that never finished do not make a quantile partial, since they count as the latest.
    partial: str | None = None

    @property
    def name(self) -> str:
        """The quantile's short name, such as p95."""
        return f"p{100 * self.p:.10g}"


@dataclass(frozen=True)
class RunLength:
    """Advice on run length: to reach `half_width`, simulate `factor` times as long."""

    half_width: float
    factor: float
    #: For replications, the same advice as a number of runs to add.
    more_runs: int | None = None


@dataclass(frozen=True)
class ControlDraws:
    """One control's `stated` mean, beside the `observed` average of its draws and that average's standard error."""

    name: str
    stated: float
    observed: float | None
    std_error: float | None
    #: The error in the stated mean that would move the estimate by half its half-width, or None if none would.
    tolerance: float | None
    #: Whether the trace would have shown an error of that size, as the warning `control-mean`.
    confirmed: bool | None


@dataclass(frozen=True)
class ControlUse:
    """What `--control` did for a measure."""

    #: "textbook" terms are the plain sums of the draws, and "learned" ones weight each draw by the state before it.
    used: Literal["learned", "textbook", "none"]
    #: The variance without controls over that with them. It is None if they explain the measure exactly.
    gain: float | None
    #: Each control, in the order given.
    draws: tuple[ControlDraws, ...] = ()


@dataclass(frozen=True)
class Measure:
    """One estimated number with its confidence interval, such as the long-run mean of a column.

    Attributes
    ----------
    label : str
        The full name, by which `report[label]` finds it.
    estimate : float or None
        The number. If it or its interval is missing, `reason` says why.
    ci : (float, float) or None
        The limits of the interval, at the level `confidence`. A side that the data cannot bound is infinite.
    std_error, tavc, ess, rhat, warmup : float or None
        The standard error, time-average variance constant, effective sample size, R̂, and what was cut as warm-up.
    whole_run : float or None
        The estimate with no automatic warm-up cut, or None if none was cut.
    partial : str or None
        Why the estimate rests on only part of the evidence, or was not made alike for all the systems that are
        compared. A check on such a measure is undecided.
    extras : mapping
        The fields that only one command has. The JSON's other fields are attributes.

    Examples
    --------
    >>> import regencli
    >>> wait = regencli.Measure("wait", 1.0234, (0.9123, 1.1345), confidence=0.95, interval="t")
    >>> wait
    wait: 1.02 (95% CI 0.91 to 1.13)
    """

    name: str
    estimate: float | None
    ci: Interval | None
    confidence: float
    #: The kind of interval that `ci` is. Where there is none, this is the kind that was asked for.
    interval: str
    #: Where the measure is taken, if its name alone does not say: a label, a state, a frequency or a time.
    at: float | str | None = None
    #: The reward that the measure belongs to, for commands that give several measures of each.
    reward: str | None = None
    std_error: float | None = None
    #: The time-average variance constant: a mean over a run of length T has the variance tavc/T.
    tavc: float | None = None
    tavc_ci: Interval | None = None
    #: Other estimators of the same number, such as the bias-corrected ones.
    estimators: Mapping[str, Estimate] = field(default_factory=dict)
    quantiles: tuple[Quantile, ...] = ()
    run_length: RunLength | None = None
    #: Why the estimate or its interval is missing.
    reason: str | None = None
    #: Fields that only one command has, such as `density`. In the JSON they stand beside the others.
    extras: Mapping[str, Any] = field(default_factory=dict)
    #: "time" if each row counts for as long as it holds, and "row" if each counts once.
    weighting: str | None = None
    #: How its rows were read: level, observation, impulse, counter, share, outcome or derived.
    kind: str | None = None
    #: What was cut from the start of each run without being asked, in clock units or rows.
    warmup: float | None = None
    #: The effective sample size: how many independent observations would give this standard error.
    ess: float | None = None
    #: The rank-normalised split R̂ of the runs, or None for a single run.
    rhat: float | None = None
    #: The unit of measurement, as the file gives it.
    unit: str | None = None
    #: For a ratio of totals, the expression in the denominator.
    per: str | None = None
    #: The expression that weights each row, if `--weight` gives one.
    weight: str | None = None
    #: For a point of a curve, the length of its stretch, which starts at `at`.
    stretch: float | None = None
    #: What the controls did, if any were given.
    controls: ControlUse | None = None
    #: For a measure that sets one system against another, how it does so.
    contrast: Contrast | None = None
    #: For a contrast or a quantile, the label of the measure that it is about.
    subject: str | None = None
    #: For a quantile that stands as a measure of its own, or a contrast of two, the probability. Not in the JSON.
    p: float | None = None
    #: The column that was averaged, if the measure is the plain mean of one. It is not part of the JSON.
    column: str | None = None
    #: What the measure is, in a few words, if it is no mean. It is not part of the JSON.
    description: str | None = None
    #: For the main answer among a command's measures, its name in words. It is not part of the JSON.
    headline: str | None = None
    #: The reasons to doubt a measure from `regencli.stats`. A command's are on its `Result`. Not part of the JSON.
    warnings: tuple[ResultWarning, ...] = ()
    #: Why the estimate rests on only part of the evidence, or was not made alike on all sides of a comparison.
    #: Whatever is made from the measure inherits this.
    partial: str | None = None
    #: The probabilities of the quantiles that were asked for, but that fall among runs without a value.
    unreached: tuple[float, ...] = ()
    #: The estimate with the automatic `warmup` left in, or None if none was cut.
    whole_run: float | None = None
    #: For a difference or a ratio, whether the difference's interval lies above 0, below it, or about it.
    verdict: Literal["higher", "lower", "unclear"] | None = None

    def __repr__(self) -> str:
        """One line, rounded as in the table, such as `wait: 1.02 (95% CI 0.91 to 1.13)`."""
        estimate, limits = with_interval(self.estimate, self.ci)
        value = "no estimate" if self.estimate is None else f"{estimate} {self.unit or ''}".rstrip()
        doubt = f"{level(self.confidence)} CI {limits}" if self.ci else self.reason or "no interval"
        return " ".join(f"{self.label}: {value} ({doubt})".split())

    @property
    def label(self) -> str:
        """The full name, as `--check` takes it: [REWARD.]NAME[@AT]."""
        if self.at is None:
            return self._stem
        if isinstance(self.at, float):
            return f"{self._stem}@{self.at:{'.12g' if self.stretch else 'g'}}"
        return f"{self._stem}@{self.at}"

    @property
    def _stem(self) -> str:
        return f"{self.reward}.{self.name}" if self.reward else self.name

    @property
    def title(self) -> str:
        """What a table calls the measure: its label, after its name in words if it has one."""
        return f"{self.headline} ({self.label})" if self.headline else self.label

    @property
    def curve(self) -> str | None:
        """For a point of a curve, the curve's name, which is the label without its time."""
        return None if self.stretch is None else self._stem

    @property
    def series(self) -> str:
        """The name that all the points of a curve share. For any other measure, it is the label."""
        return self.curve or self.label

    @property
    def runs(self) -> int | None:
        """For an outcome, how many runs have a value of it. For a point of a curve, how many last into its stretch."""
        return self.extras.get("runs")

    @property
    def definition(self) -> str | None:
        """A statement of what was estimated. It tells a saved measure from another of the same name."""
        return self.extras.get("definition")

    @property
    def is_controlled(self) -> bool:
        """Whether control variates went into the estimate."""
        return self.controls is not None and self.controls.used != "none"

    def defined(self, definition: str) -> Measure:
        """Return the measure with this `definition`."""
        return replace(self, extras={**self.extras, "definition": definition})

    def in_part(self, reason: str | None) -> Measure:
        """Return the measure with itself and its quantiles partial for this reason, if there is one."""
        if reason is None:
            return self
        return replace(self, partial=reason, quantiles=tuple(replace(each, partial=reason) for each in self.quantiles))

    def with_interval(self, interval: ConfidenceInterval) -> Measure:
        """Return the measure with the interval's limits, and with the interval's own name for its kind."""
        return replace(self, ci=interval.limits, interval=interval.kind)

    def with_its_quantiles(self) -> Iterator[Measure]:
        """Yield the measure, and then each of its quantiles as a measure named like `wait.p95`.

        Whatever compares, ranks or judges estimates takes them from here, and so need not know about quantiles.
        One that is `unreached` comes without an estimate, so that it can still be named.
        """
        yield self
        for quantile in (*self.quantiles, *(Quantile(p, math.inf, None, partial=_UNREACHED) for p in self.unreached)):
            is_unreached = quantile.p in self.unreached
            yield Measure(
                f"{self.name}.{quantile.name}",
                None if is_unreached else quantile.estimate,
                quantile.ci,
                self.confidence,
                self.interval,
                at=self.at,
                reward=self.reward,
                weighting=self.weighting,
                kind=self.kind,
                warmup=self.warmup,
                unit=self.unit,
                subject=self.label,
                p=quantile.p,
                reason=_UNREACHED if is_unreached else None,
                partial=quantile.partial,
            )

    def to_dict(self) -> dict[str, Any]:
        """The measure as it stands in the JSON.

        Returns
        -------
        dict
            Plain values, in which an unbounded limit is None.

        Examples
        --------
        >>> import regencli
        >>> wait = regencli.Measure("wait", 1.0234, (0.9123, 1.1345), confidence=0.95, interval="t")
        >>> wait.to_dict()["ci"]
        [0.9123, 1.1345]
        """
        fields = asdict(self)
        for internal in ("p", "column", "description", "headline", "warnings"):
            del fields[internal]
        for estimator in fields["estimators"].values():
            del estimator["horizon"]
        extras = fields.pop("extras")
        return json_value(fields | extras)


def lacking_runs(name: str, with_value: int, runs: int) -> str | None:
    """Return why a mean over the runs is partial, or None if every run has a value."""
    return f"only {with_value:,} of the {runs:,} runs have a value of {quoted(name)}" if with_value < runs else None
