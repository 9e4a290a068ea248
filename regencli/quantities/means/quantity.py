"""Gathers the sums that each possible method needs in one pass, and then takes the method that the trace bears out."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from regencli.errors import NotEnoughDataError, UsageError, quoted
from regencli.estimators.mixing import run_means, split_rhat
from regencli.marking.catalogue import marking_for
from regencli.marking.markers import Marker
from regencli.marking.marking import Marking, StateChoice
from regencli.marking.options import MarkingOptions
from regencli.marking.return_set import MemberMarker, SetMarker
from regencli.marking.return_state import ReturnState
from regencli.methods.catalogue import APPROXIMATE, REPLICATIONS
from regencli.options import Options
from regencli.quantities import assumptions
from regencli.quantities.base import Choices, Findings, Quantity
from regencli.quantities.command import ChartOptions, RatioOptions
from regencli.quantities.means import auto
from regencli.quantities.means.approximate import FEWEST_ROWS, ApproximateCycles
from regencli.quantities.means.batches import BatchMeans, batch_cutter
from regencli.quantities.means.charts import TraceStart, charts_of
from regencli.quantities.means.cycles import CycleMeans
from regencli.quantities.means.derived import Linearised, derived
from regencli.quantities.means.method import Method, scaled
from regencli.quantities.means.milestones import RowMilestones
from regencli.quantities.means.new_labels import NewLabels
from regencli.quantities.means.options import MeanOptions
from regencli.quantities.means.replications import Replications
from regencli.quantities.means.return_set import SemiRegenerative
from regencli.quantities.means.second_opinions import SecondOpinions, other_readings
from regencli.quantities.means.trajectories import SampledRows, trajectory_of
from regencli.quantities.regenerative import RegenerativeCycles
from regencli.results import Measure
from regencli.sums.blocks import Blocks, BlockSums, first_block_length
from regencli.sums.cutter import CycleCutter
from regencli.sums.cycle_ends import UnpaidImpulses
from regencli.sums.means import MeanSums
from regencli.sums.rewards import Rewards, provisional_centres, provisional_scales, ranges_of
from regencli.sums.table import CycleTable
from regencli.sums.values import RewardValues
from regencli.traces.layout import Layout
from regencli.traces.options import MeasureOptions
from regencli.traces.plan import MeasurePlan
from regencli.traces.window import Window

MOST_DRAWN, FULLY_DRAWN = 60, 2  # measures with a picture, and with the charts of their cycles too


class Means(Quantity):
    cycles: RegenerativeCycles | None
    blocks: BlockSums | None
    batches: CycleCutter[CycleTable] | None
    values: RewardValues | None
    unpaid: UnpaidImpulses | None
    start: TraceStart | None

    def __init__(self, layout: Layout, options: Options) -> None:
        self.plan = MeasurePlan(layout, options[MeasureOptions])
        super().__init__(layout, options)
        self.own, marking = options[MeanOptions], options[MarkingOptions]
        self._has_rule = marking != MarkingOptions() or (layout.metadata.listed_cycles and self.own.method == "auto")
        self.method = "regenerative" if self._has_rule else self.own.method
        self.marking = None
        if self.method == "regenerative" or (self.method == "auto" and layout.state_columns):
            self.marking = marking_for(layout, marking, self.intervals.seed)
        asked = [own for name, (_, own) in options.given().items() if name in ("check", "minimize", "maximize")]
        #: Columns that a gate or a ranking names stay measures even if they never vary.
        self._gated = {
            re.split("[<>]", text)[0].strip(" `").casefold() for own in asked for text in np.atleast_1d(own).tolist()
        }
        self.per = layout.optional(options[RatioOptions].per)
        self._whole_runs = self.method == "replications" or (self.method == "auto" and layout.has_a_row_per_run)
        layout.runs_end_in_turn = self._whole_runs and layout.sequential
        if self.own.quantile:
            layout.require_held("--quantile")
        if self.own.quantile and self.plan.has_only_lumps:
            raise UsageError("--quantile needs a --reward: an impulse or a counter has no level to take quantiles of.")

    def choose(self, pilot: list[Window]) -> Choices:
        state = StateChoice()
        if isinstance(self.marking, ReturnState) and self.method == "auto":
            state = auto.candidate(self.marking, pilot)
        elif self.marking is not None:
            state = self.marking.choose(pilot)
        items = self.plan.rewards(pilot)
        scales = provisional_scales(items, pilot)
        return Choices(
            state,
            provisional_centres(items, self.per, pilot, scales),
            scales,
            items,
            other_readings(items, pilot) if self.per is None else (),
            first_block_length(pilot),
            ranges=ranges_of(Rewards(items, (0.0,) * len(items), self.per, scales), pilot),
        )

    def begin(self) -> None:
        choices = self.choices
        self.rewards = rewards = Rewards(choices.rewards, choices.centres, self.per, choices.scales)
        self.cycles = self.blocks = self.batches = self.values = self.unpaid = self.start = None
        self.labels, self.opinions, marker = NewLabels(rewards.items), SecondOpinions(choices.doubts), None
        if self.marking is not None and (self.method == "regenerative" or choices.state.return_state is not None):
            marker = self._begin_cycles(self.marking)
        if self.method == "batch-means":
            self.batches = batch_cutter(rewards)
            marker = self.batches.marker
        # Generated cycles each have their own clock, so they have no blocks of time.
        if self.options[MarkingOptions].cycle_id is None:
            self.blocks = BlockSums(rewards, choices.block_length)
        if self.own.quantile:
            self.values = RewardValues(
                rewards, marker, None if self.method in ("regenerative", "batch-means") else self.blocks
            )
        if self.options[ChartOptions].report and self.cycles is not None:
            self.start = TraceStart(self.cycles.marker, rewards.items[0])
        self.sample = SampledRows(rewards) if self.options[ChartOptions].report and self.blocks else None
        self.collectors += filter(
            None, (self.batches, self.blocks, self.values, self.unpaid, self.start, self.sample, self.labels)
        )
        self.collectors += [self.opinions] * bool(choices.doubts)
        if self.method != "regenerative":
            counted = self.milestones[REPLICATIONS if self._whole_runs else APPROXIMATE] = RowMilestones(
                self._whole_runs
            )
            self.collectors.append(counted)

    def _begin_cycles(self, marking: Marking) -> Marker:
        rewards, choice = self.rewards, self.choices.state
        statistic = MeanSums(rewards, moments=True, lagged=marking.options.dependent_cycles, horizon=self.own.horizon)
        ratios = [(at + 1, rewards.denominator_variable(at)) for at in range(len(rewards.items))]
        products = sorted({(min(a, b), max(a, b)) for ratio in ratios for a in (0, *ratio) for b in ratio})
        self.cycles = cycles = RegenerativeCycles(marking, choice, statistic, rewards, products)
        self.add_cycles(cycles.cutter, cycles.collectors)
        self.reference = cycles.cutter
        if isinstance(cycles.marker, SetMarker) and choice.return_state not in (None, choice.anchor):
            assert choice.return_state is not None
            self.reference = CycleCutter(
                MemberMarker(cycles.marker, choice.return_state), statistic, CycleTable(statistic)
            )
            self.collectors.append(self.reference)
        if cycles.marker.closes_runs and self.timed:
            self.unpaid = UnpaidImpulses([item.expression for item in rewards.items if item.impulse], self.per)
        return cycles.cutter.marker

    @property
    def width(self) -> int:
        return 1 if self.cycles is None else len(self.rewards.items)

    def conclude(self) -> Findings:
        self.rewards.items = tuple(map(self.labels.named, self.rewards.items))
        blocks = self.blocks.blocks() if self.blocks else None
        method, reason = self._method(blocks)
        findings = method.findings
        findings.method_reason, findings.method_was_named = reason, self.own.method != "auto" and not self._has_rule
        known: dict[str, Linearised] = {}
        idle, linearised = {}, self.own.derive or self.matched or self.intervals.joint
        for at, item in enumerate(self.rewards.items):
            if item.at is not None and item.at.startswith("\0"):
                continue
            if (
                item.found
                and item.name.casefold() not in self._gated
                and blocks is not None
                and (why := self._why_no_measure(blocks, at))
            ):
                idle[item.name] = why
                continue
            findings.measures.append(measure := self._finished(method, blocks, at))
            findings.warnings += assumptions.of_quantiles(measure)
            if measure.estimate is not None and blocks is not None and len(findings.trajectories) < MOST_DRAWN:
                of_runs = findings.method.one_value_per_run
                findings.trajectories[measure.label] = trajectory_of(
                    blocks, at, measure.warmup or 0, self.sample, of_runs=of_runs
                )
            if measure.estimate is not None:
                findings.warnings += self.opinions.warnings(item, measure)
                known |= {item.label: Linearised.of(method, at, measure.estimate)} if linearised else {}
        if not findings.measures:
            raise NotEnoughDataError(
                "no column varies, so there is nothing to estimate. Check the trace.", "no-measure"
            )
        for text in self.own.derive:
            findings.measures.append(
                replace(derived(text, method, known), kind="derived", warmup=findings.measures[0].warmup)
            )
        findings.influences = {label: each.influence for label, each in known.items()}
        if self.matched and blocks is not None:
            findings.stretches = blocks.stretches(
                {label: (each.constant, each.slopes) for label, each in known.items()}
            )
        if self.own.horizon and any(
            each.estimators["meketon_heidelberger"].estimate is None for each in findings.measures if each.estimators
        ):
            findings.effective_cycles = 0  # a sequential stop then reads on until the cycle at the horizon has ended
        if idle:
            findings.notes.append(
                "Not measured: " + "; ".join(f"{quoted(name)} {why}" for name, why in list(idle.items())[:12]) + "."
            )
        findings.notes += self.plan.notes(self.rewards.items)
        findings.warnings += assumptions.of_unpaid(self.unpaid.rows) if self.unpaid else ()
        if self.start is not None and isinstance(method, CycleMeans):
            shown = [own.label for own in findings.measures] if len(findings.measures) <= FULLY_DRAWN else []
            fits = {item.label: method.fit(at) for at, item in enumerate(self.rewards.items) if item.label in shown}
            findings.charts = charts_of(self.start, self.cutter.sink, method.rows, fits, self.intervals)
        return findings

    def _method(self, blocks: Blocks | None) -> tuple[Method, str]:
        asked = "as asked"
        if self.batches is not None:
            return BatchMeans(self.batches, self.rewards, self.intervals), asked
        if self.method == "regenerative" or blocks is None:
            return self._by_cycles(), "by your rule" if self._has_rule else asked
        rows = blocks.rows_per_run
        one_each = np.count_nonzero(rows) > 1 and (rows.max() == 1 or not blocks.sums["length"].any())
        if self.method == "replications" or (self.method == "auto" and one_each):
            return (
                Replications(blocks, self.intervals),
                asked
                if self.method != "auto"
                else "each run has one row"
                if rows.max() == 1
                else "each run has one time",
            )
        if self.cycles is None:
            lacking = "no state recurs often" if self.marking else "no column is the model's state"
            return ApproximateCycles(blocks, self.intervals), lacking if self.method == "auto" else asked
        return self._by_the_better(blocks, int(rows.sum()))

    def _by_cycles(self) -> CycleMeans:
        assert self.cycles is not None
        if self.cycles.pieces is not None:
            return SemiRegenerative(self.cycles, self.reference, self.intervals, self.timed)
        method = CycleMeans(self.cycles, self.intervals, self.timed)
        method.allow_for_the_clock(self.choices.ranges)
        return method

    def _by_the_better(self, blocks: Blocks, rows: int) -> tuple[Method, str]:
        rule, is_zero = self.cutter.marker.rule, not self.choices.state.is_guess
        try:
            exact = self._by_cycles()
        except NotEnoughDataError:
            if rows < FEWEST_ROWS:
                raise
            return ApproximateCycles(blocks, self.intervals), f"{rule} gives too few cycles"
        if rows < auto.TOO_SHORT_TO_JUDGE:
            return exact, f"{rule} recurs"
        approximate = ApproximateCycles(blocks, self.intervals)
        if (objection := auto.objection(exact, approximate, is_zero)) is None:
            exact.findings.warnings = [each for each in exact.findings.warnings if each.code != "auto-return-state"]
            exact.witness = None if is_zero else approximate
            return exact, f"the cycles of {rule} pass the checks"
        if is_zero and any(approximate.fault(at) for at in range(len(self.rewards.items))):
            approximate.findings.warnings += [each for each in exact.findings.warnings if each.code == "long-tail"]
        if is_zero and self.timed and any(each.code == "dependent-cycles" for each in exact.findings.warnings):
            approximate.findings.notes.append(
                "If this is a queue whose clocks are not exponential, --on exit is exact."
            )
        return approximate, objection

    def _why_no_measure(self, blocks: Blocks, at: int) -> str | None:
        """A column that nobody named is none if it never changes, or only from run to run as a parameter does."""
        item, series = self.rewards.items[at], blocks.series(at)
        if not series.tau.any():
            return "has no values"
        if not self.rewards.is_average(at):
            return None
        means, tau = run_means(series)
        squares = float(blocks.sums["squares"][at].sum())
        if not squares or squares - float(series.y.sum()) ** 2 / float(tau.sum()) <= 1e-12 * squares:
            level = (self.rewards.centres[at] + float(series.y.sum() / tau.sum())) * self.choices.scales[at]
            return None if item.at and level < 0.5 else f"is always {item.at or format(level, '.6g')}"
        per_run = squares - float(means * means @ tau) <= 1e-12 * squares and np.median(blocks.rows_per_run) > 2
        return "is constant within each run" if per_run and len(self.rewards.items) > 1 else None

    def _finished(self, method: Method, blocks: Blocks | None, at: int) -> Measure:
        """The method's mean, with what all methods add to it, in the reward's own units."""
        item, measure = self.rewards.items[at], method.mean(at)
        is_share = item.expression.node.is_condition and self.per is None and not (item.impulse and self.timed)
        if measure.ci and self.intervals.interval == "calibrated" and is_share:
            measure = replace(measure, ci=(max(measure.ci[0], 0.0), min(measure.ci[1], 1.0)))
        if self.values is not None and not item.impulse and item.at is None and measure.estimate is not None:
            distribution = method.distribution(at, self.values)
            quantiles = (distribution.quantile(p, method.resampling) for p in self.own.quantile if distribution.total)
            measure = replace(measure, quantiles=tuple(quantiles))
        if blocks is not None and measure.std_error:
            measure = self._with_mixing(measure, blocks, at)
        weighting = "time" if self.timed and item.kind != "observation" else "row"
        kind = "share" if item.at else item.kind
        measure = replace(measure, weighting=weighting, kind=kind, warmup=measure.warmup or 0.0)
        measure = replace(measure, extras={"mean_tavc_covariance": None, **measure.extras})
        measure = measure.defined(item.definition(self.per))
        node = item.expression.node
        is_plain = node.op == "column" and item.kind in ("level", "observation") and self.per is None
        measure = replace(measure, per=self.per.text if self.per else None, column=node.value if is_plain else None)
        return scaled(measure, self.choices.scales[at])

    def _with_mixing(self, measure: Measure, blocks: Blocks, at: int) -> Measure:
        """ess is the variance of the reward's values over that of the estimate."""
        series, cut = blocks.series(at), round((measure.warmup or 0) / blocks.length)
        kept, ess = series.after(cut), None
        if self.rewards.is_average(at) and measure.std_error and (total := float(kept.tau.sum())):
            squares = float(blocks.sums["squares"][at] @ (series.places >= cut))
            ess = max(squares / total - (float(kept.y.sum()) / total) ** 2, 0) / measure.std_error**2
        return replace(measure, ess=ess, rhat=split_rhat(kept) if len(kept.sizes) > 1 else None)
