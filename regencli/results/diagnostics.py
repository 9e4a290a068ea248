"""The record of how well a trace bears out the assumptions of its method.

The record holds numbers, and its properties hold them against `regencli.thresholds`. The choice of a method, the
decision to stop and the warnings are three separate functions of it, so no warning can steer an estimate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, TypeVar

from regencli import thresholds
from regencli.records import frozen


@frozen
class LevelChange:
    """A measure's level early and late in a run, where the two differ by more than chance explains."""

    before: float
    after: float


@frozen
class CycleDrift:
    """A change of level along the sequence of cycles."""

    #: The label of the measure that changes, or None if it is the mean cycle length.
    measure: str | None
    #: The order in which the cycles were taken: that of a single run, of their places in their runs, or of the runs.
    order: Literal["single run", "within runs", "across runs"]
    #: How far along that order the change lies, from 0 to 1.
    position: float
    change: LevelChange


@frozen
class Dependence:
    """The strongest rank correlation between cycles, and the size from which it would be more than chance."""

    correlation: float = 0.0
    limit: float = math.inf

    @property
    def is_real(self) -> bool:
        return abs(self.correlation) > max(self.limit, thresholds.NEGLIGIBLE_CORRELATION)


@frozen
class CycleRule:
    """How the cycles that were tested are marked."""

    rule: str
    #: "enter", "exit" or "every" for a rule that is a condition on the rows, and otherwise None.
    on: str | None
    #: The cycles as a message names them, such as "cycles of state == 0".
    name: str
    #: Whether neighbouring cycles are allowed to be dependent.
    one_dependent: bool = False
    #: The impulses that are read from their own row. Logged one row late, they would make cycles look dependent.
    impulses: tuple[str, ...] = ()


@frozen
class CycleDiagnostics:
    """What the tests found in a trace's regenerative cycles. Lengths are in clock units, or in rows without a clock."""

    rule: CycleRule
    cycles: int
    runs: int
    #: The total length of the complete cycles, of the parts before them, and of the unfinished cycles after them.
    in_cycles: float
    in_heads: float
    in_tails: float
    longest_cycle: float
    #: The longest unfinished cycle. A run that never regenerates counts as one.
    longest_unfinished: float
    #: The longest, and the total, of the parts before a first regeneration, over the runs that do regenerate.
    longest_head: float
    before_first_cycles: float
    drift: CycleDrift | None = None
    #: Drift makes neighbouring cycles alike, so dependence is tested only where there is none.
    dependence: Dependence = field(default_factory=Dependence)
    #: Whether the runs were corrected for being cut off at a fixed time, although each ends on a regeneration.
    corrected_without_tails: bool = False

    @property
    def are_few(self) -> bool:
        return self.cycles < thresholds.FEW_CYCLES

    @property
    def has_long_tail(self) -> bool:
        """Whether a run ends in an unfinished cycle that is far longer than any complete one."""
        mean_run_length = (self.in_heads + self.in_cycles + self.in_tails) / self.runs
        matters = self.longest_unfinished > thresholds.LONG_TAIL_SHARE * mean_run_length
        factor = thresholds.LONG_TAIL if matters else thresholds.RUNAWAY_TAIL
        return self.longest_unfinished > factor * self.longest_cycle

    @property
    def head_share(self) -> float:
        return self.before_first_cycles / (self.in_cycles + self.before_first_cycles)

    @property
    def has_long_head(self) -> bool:
        """Whether much of the trace comes before the first regeneration."""
        is_unusual = self.longest_head > thresholds.LONG_TAIL * self.longest_cycle
        return is_unusual and self.head_share > thresholds.LONG_HEAD_SHARE

    @property
    def runs_end_on_regenerations(self) -> bool:
        """Whether so many runs end on a regeneration that they were probably made to."""
        return self.corrected_without_tails and self.runs >= thresholds.RUNS_ENDING_ALIKE


@frozen
class Step:
    """A jump from one lasting level to another."""

    levels: LevelChange
    #: How long after the start of a run it comes, in clock units or rows, and as a share of the run.
    age: float
    share: float


@frozen
class UncutStart:
    """What a warm-up that one measure needs, but did not get, would have done to it."""

    measure: str
    #: The length of that warm-up, in clock units or rows.
    warmup: float
    estimate: float
    estimate_after_warmup: float
    #: The half-width of Student's interval after that warm-up. The start itself inflates the interval without it.
    half_width: float
    #: Whether `--warmup 0` forbade the cut. If not, the measure is of a kind that chooses no cut.
    is_forbidden: bool

    @property
    def matters(self) -> bool:
        return abs(self.estimate - self.estimate_after_warmup) > thresholds.START_SHIFT * self.half_width


@frozen
class Copies:
    """Runs that have the same values throughout, and vary too much for that to be chance."""

    runs: int
    #: How many of the runs repeat an earlier one.
    repeats: int
    #: The numbers of two runs that are the same, counted from 0.
    example: tuple[int, int]


@frozen
class SeriesDiagnostics:
    """What the tests found in one measure's series of blocks, after its warm-up."""

    measure: str
    blocks: int
    runs: int
    #: How many relaxation times all the runs span together.
    relaxation_times: float
    #: Whether the warm-up took about as much of a run as is left of it.
    warmup_is_longest: bool = False
    trend: LevelChange | None = None
    step: Step | None = None
    #: The lowest and the highest mean of a run, if the runs differ by far more than their own noise explains.
    disagreeing_run_means: tuple[float, float] | None = None

    @property
    def runs_disagree(self) -> bool:
        return self.disagreeing_run_means is not None

    @property
    def is_short(self) -> bool:
        """Whether the run is too short for its relaxation time. With many runs that does not matter."""
        return self.relaxation_times < thresholds.ENOUGH_RELAXATION_TIMES and self.runs < thresholds.RUNS_AS_UNITS

    @property
    def wanders(self) -> bool:
        """Whether the series is no different from a random walk."""
        if not self.is_short or self.runs_disagree or self.blocks < thresholds.ENOUGH_RELAXATION_TIMES:
            return False
        needed = thresholds.SETTLED_RELAXATION_TIMES * (2 if self.warmup_is_longest else 1)
        return self.relaxation_times < needed

    @property
    def drifts(self) -> bool:
        return self.step is not None or self.trend is not None or self.wanders

    @property
    def is_sound(self) -> bool:
        return not (self.drifts or self.runs_disagree or self.is_short)


@frozen
class VarianceDiagnostics:
    """How evenly the independent units share in the variance of one measure."""

    measure: str
    units: int
    #: How many units in effect carry the variance: (ΣZ²)²/ΣZ⁴, where Z is a unit's residual.
    effective_units: float
    #: The share of the variance that the most extreme unit carries.
    largest_share: float
    #: The bias correction for pooled runs, in the measure's units and in standard errors. Both are 0 without one.
    correction: float = 0.0
    correction_in_errors: float = 0.0
    #: The share of the time that unfinished cycles take.
    tail_share: float = 0.0
    #: Whether the estimate rests on products of a cycle's totals, as a gradient does.
    rests_on_products: bool = False

    @property
    def has_dominant_unit(self) -> bool:
        enough = self.units >= thresholds.FEWEST_FOR_A_DOMINANT_CYCLE
        return enough and self.largest_share > thresholds.DOMINANT_SHARE

    @property
    def runs_are_too_short(self) -> bool:
        """Whether the bias that the correction leaves may exceed the interval."""
        return any(
            self.correction_in_errors > errors and self.tail_share >= tail_share
            for errors, tail_share in thresholds.LARGE_CORRECTIONS
        )

    def lacks_long_cycles(self, cycles: int) -> bool:
        """Whether the estimate rests on the rare long cycles, and so many `cycles` hold too few of them."""
        return (
            self.rests_on_products
            and cycles < thresholds.CYCLES_FOR_PRODUCTS
            and self.effective_units < thresholds.EFFECTIVE_CYCLES_FOR_PRODUCTS
        )


@frozen
class BatchDiagnostics:
    """What the tests found in one measure's batches."""

    measure: str
    #: How many groups of five rows are left after the warm-up.
    groups: int
    warmup_share: float
    #: The correlation of neighbouring batches that are a quarter as long as those behind the interval.
    correlation: float
    step: Step | None = None

    @property
    def are_too_small(self) -> bool:
        return self.groups < thresholds.SUB_BATCHES

    @property
    def drifts(self) -> bool:
        return self.step is not None or self.warmup_share > thresholds.UNSETTLED_WARMUP_SHARE

    @property
    def are_correlated(self) -> bool:
        return self.correlation > thresholds.SUB_BATCH_CORRELATION


@frozen
class TailDiagnostics:
    """How slowly one measure's extremes fall off, on the side where they do so more slowly."""

    measure: str
    #: How many of the most extreme values were used, and in how many separate bursts they came.
    extremes: int
    bursts: int
    #: Hill's estimate of 1/α, for a tail that falls as x^(−α). The variance is infinite from ½ on.
    hill: float
    #: The same from the outermost quarter of those values, and from the three times as many that come next to them.
    outer_hill: float
    inner_hill: float
    #: Whether the extremes are rows that hold for long, rather than extreme values of the measure itself.
    of_holding_times: bool = False

    @property
    def index(self) -> float:
        """The tail index α."""
        return 1 / self.hill if self.hill else math.inf

    @property
    def is_power_law(self) -> bool:
        """Whether the tail is heavy at every depth. A mixture of two scales is so only where they meet."""
        holds_outwards = self.outer_hill > thresholds.OUTER_TAIL_SHARE * self.hill
        return holds_outwards and self.inner_hill > thresholds.INNER_TAIL_SHARE * self.hill

    @property
    def is_heavy(self) -> bool:
        """Whether the index is under 2 by more than chance explains. At 2, `hill` has the standard error ½/√bursts."""
        if self.bursts < thresholds.FEWEST_TAIL_BURSTS or not self.is_power_law:
            return False
        return self.hill > 0.5 * (1 + thresholds.HEAVY_TAIL_ERRORS / math.sqrt(self.bursts))


@frozen
class MemoryDiagnostics:
    """How well a power law describes the lowest frequencies of one measure."""

    measure: str
    rows: int
    #: The Hurst exponent of the best power law. It is ½ for a short memory.
    hurst: float
    #: How far its log-likelihood per run exceeds that of the best spectrum with one relaxation time plus white noise.
    advantage: float
    #: The law's deviance for each degree of freedom, which is about 1 if it is true.
    misfit: float
    #: Whether the measure is always 0 or 1.
    is_indicator: bool = False

    @property
    def is_long(self) -> bool:
        may_mislead = self.is_indicator or self.rows < thresholds.AMPLE_ROWS_FOR_MEMORY
        needed = thresholds.POWER_LAW_ADVANTAGE_IF_SHORT if may_mislead else thresholds.POWER_LAW_ADVANTAGE
        fits = self.advantage > needed and self.misfit < thresholds.POWER_LAW_MISFIT
        return fits and thresholds.LONG_MEMORY_HURST < self.hurst < thresholds.WANDERING_HURST


@frozen
class NegativeTavc:
    """A one-dependent TAVC that came out zero or negative."""

    measure: str
    tavc: float


#: What a test found about one measure.
MeasureDiagnostics: TypeAlias = (
    SeriesDiagnostics
    | BatchDiagnostics
    | VarianceDiagnostics
    | TailDiagnostics
    | MemoryDiagnostics
    | UncutStart
    | NegativeTavc
)
Found = TypeVar("Found", bound=MeasureDiagnostics)


@dataclass
class Diagnostics:
    """All that the tests found for one result. Each method fills in the parts that apply to it."""

    cycles: CycleDiagnostics | None = None
    #: The cycles of the all-zero state, if they were tried and approximate cycles were taken instead.
    rejected_cycles: CycleDiagnostics | None = None
    #: What the tests found about single measures. `of` picks out one kind.
    of_measures: list[MeasureDiagnostics] = field(default_factory=list)
    #: The share of the data that the longest automatic warm-up takes, and the measure that chose it for all.
    warmup_share: float = 0.0
    warmup_chosen_by: str | None = None
    #: The number of runs, if each gives one value.
    replications: int | None = None
    #: Whether the cycle in progress at `--horizon` has yet to end.
    horizon_is_pending: bool = False
    copies: Copies | None = None
    #: Whether the lengths in this record are in clock units, and not in rows.
    timed: bool = False

    def of(self, kind: type[Found]) -> list[Found]:
        """What one kind of test found, in the order of the measures."""
        return [found for found in self.of_measures if isinstance(found, kind)]

    @property
    def effective_units(self) -> float:
        """The fewest independent units that in effect carry the variance of any measure."""
        return min((variance.effective_units for variance in self.of(VarianceDiagnostics)), default=math.inf)

    @property
    def drifts(self) -> bool:
        """Whether some measure's level moves over the run."""
        in_cycles = self.cycles is not None and self.cycles.drift is not None
        return in_cycles or any(each.drifts for each in self.of(SeriesDiagnostics) + self.of(BatchDiagnostics))

    @property
    def runs_disagree(self) -> bool:
        """Whether the runs' means differ by far more than their own noise explains."""
        return any(series.runs_disagree for series in self.of(SeriesDiagnostics))

    @property
    def blocks_are_in_doubt(self) -> bool:
        return not all(series.is_sound for series in self.of(SeriesDiagnostics))

    @property
    def has_long_tail(self) -> bool:
        """Whether a run ends in an unfinished cycle that is far longer than any complete one.

        Cycles that were rejected still count if the blocks are in doubt too, since both then point to an unstable
        model.
        """
        if self.cycles is not None:
            return self.cycles.has_long_tail
        return self.blocks_are_in_doubt and self.rejected_cycles is not None and self.rejected_cycles.has_long_tail

    @property
    def has_heavy_tails(self) -> bool:
        return any(tail.is_heavy for tail in self.of(TailDiagnostics))

    @property
    def has_long_memory(self) -> bool:
        return any(memory.is_long for memory in self.of(MemoryDiagnostics))

    @property
    def theory_fails(self) -> bool:
        """Whether some mean lacks the finite variance or the short memory that its interval assumes."""
        return self.has_heavy_tails or self.has_long_memory

    @property
    def has_few_replications(self) -> bool:
        return self.replications is not None and self.replications < thresholds.FEW_RUNS

    @property
    def needs_more_data(self) -> bool:
        """Whether the estimate is not yet to be relied on, however narrow its interval."""
        is_misleading = (
            self.theory_fails or self.copies is not None or any(start.matters for start in self.of(UncutStart))
        )
        return self.blocks_are_in_doubt or is_misleading or self.has_few_replications or self.horizon_is_pending

    @property
    def allows_stop(self) -> bool:
        """Whether the variance estimate is steady enough for a sequential stop."""
        return not self.needs_more_data and self.effective_units >= thresholds.STOP_EFFECTIVE_UNITS

    @property
    def allows_ruling_out(self) -> bool:
        """Whether the variance estimate is steady enough to stop simulating a setting that is ruled out."""
        return not self.needs_more_data and self.effective_units >= thresholds.RULE_OUT_EFFECTIVE_UNITS
