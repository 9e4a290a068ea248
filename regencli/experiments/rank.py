"""`rank`: which systems may be the best, by multiple comparisons with the best (Edwards and Hsu).

Each pair's difference gets an interval at the level 1 − α/(k − 1). Those that involve the true best then hold together,
so it is ruled out with a chance under α, however many systems tie with it.
"""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from regencli.engine.gates import judged, more_data, named, with_quantiles
from regencli.engine.options import GateOptions, InputOptions
from regencli.engine.run import Analysis, Experiment
from regencli.errors import UsageError, quoted
from regencli.estimators.options import IntervalOptions
from regencli.estimators.run_length import run_factor
from regencli.experiments.compare import INDEPENDENT, SHARED
from regencli.experiments.contrasts import contrasts, matched, plainly_share_random_numbers
from regencli.experiments.options import PairingOptions, RankingOptions
from regencli.experiments.saved import saved_results
from regencli.formats.header import folded
from regencli.options import Options, Trace
from regencli.quantities.means import command as means
from regencli.results import Measure, Result, ResultSet, worst_outcome
from regencli.traces.options import TraceOptions


def _ranking(analysis: Analysis, traces: Sequence[Trace | ResultSet]) -> list[Result]:
    """With `--pool`, each argument is pooled apart, unless `--by` tells files apart."""
    options, analysis = analysis.options, replace(analysis, matched=True)
    if options[RankingOptions].objective is None:
        raise UsageError("rank needs --minimize NAME or --maximize NAME, for a measure or a --by column.")
    results: list[Result] = []
    files: list[Trace] = []
    for trace in traces:
        if isinstance(trace, ResultSet):
            results += trace.results
        elif saved := saved_results(trace):
            results += saved
        elif options[InputOptions].pool and (not options[TraceOptions].by or os.path.isdir(str(trace))):
            results += analysis.results([trace])
        else:
            files.append(trace)
    results += analysis.results(files) if files or not traces else []
    if len(results) < 2 and results[0].error is None:
        raise UsageError("rank needs at least two systems. Give a trace or a folder for each, or --by for a column.")
    return ranked(results, options, paired=options[PairingOptions].paired)


def ranked(results: list[Result], options: Options, *, paired: bool) -> list[Result]:
    """Contenders first, each with its gates and its gap; then the others; then the inputs that could not be read."""
    systems = [judged(result, options[GateOptions]) for result in results if result.error is None]
    ranking = Ranking(systems, options, paired)
    places = sorted(
        range(len(systems)), key=lambda at: (not ranking.contends(at), ranking.fails(at), ranking.score(at))
    )
    notes = ranking.notes(places) if len(systems) > 1 else ()
    return [ranking.result(at, places[0], notes) for at in places] + [each for each in results if each.error]


class Ranking:
    """Signs are turned so that less is better. A system is beaten only by one that surely meets the constraints."""

    def __init__(self, systems: list[Result], options: Options, paired: bool) -> None:
        self._systems, self._intervals = systems, options[IntervalOptions]
        self._paired = paired
        self._name, self._sign = options[RankingOptions].objective or "", -1 if options[RankingOptions].maximize else 1
        self._outcomes = [worst_outcome(gate for gate in each.gates if gate.kind == "check") for each in systems]
        self._values = list(map(self._objective, systems))
        self._feasible = sorted((at for at in range(len(systems)) if not self.fails(at)), key=self.score)
        self._level = 1 - (1 - self._intervals.confidence) / max(len(self._feasible) - 1, 1)
        self._contrast, self.contends = cache(self._work_out), cache(self._contends)

    def _objective(self, system: Result) -> Measure:
        flag = f"--{'maximize' if self._sign < 0 else 'minimize'} {quoted(self._name)}"
        for name, value in system.parameters.items():
            if folded(name) == folded(self._name):
                if isinstance(value, str):
                    raise UsageError(f"{flag} needs numbers, and one of its values is {quoted(value)}.")
                return Measure(name, float(value), (value, value), self._intervals.confidence, "exact")
        if len(found := named(self._name, list(with_quantiles(system.measures)), system, flag)) > 1:
            raise UsageError(f"{flag} names several measures. Give one, such as {quoted(found[0].label)}.")
        return found[0]

    def fails(self, at: int) -> bool:
        return self._outcomes[at] == "fail"

    def score(self, at: int) -> float:
        return math.inf if (value := self._values[at].estimate) is None else self._sign * value

    def _work_out(self, at: int, other: int) -> Measure:
        own, base = self._values[at], self._values[other]
        runs = None
        if self._paired and own.interval != "exact":
            runs = matched(self._systems[other], self._systems[at], in_part=True)
        if (own.ci is None) != (base.ci is None):  # one never varied: it is taken at its value
            own, base = (replace(each, ci=each.ci or (each.estimate or 0,) * 2) for each in (own, base))
        return contrasts(base, own, self._level, self._intervals, runs)[0]

    def _excess(self, at: int, other: int) -> tuple[float, float, float]:
        """How much worse `at` is than `other`: the lower limit, the estimate and the upper limit."""
        found, sign = self._contrast(max(at, other), min(at, other)), self._sign * (1 if at > other else -1)
        low, high = sorted(sign * limit for limit in found.ci or (-math.inf, math.inf))
        return low + 0.0, sign * (found.estimate or 0) + 0.0, high + 0.0

    def _contends(self, at: int) -> bool:
        better = (other for other in self._feasible if other != at and self._outcomes[other] != "undecided")
        return not self.fails(at) and all(self._excess(at, other)[0] <= 0 for other in better)

    def _gap(self, at: int) -> Measure:
        """Its excess over the best of the others. If it is the best, that is its largest excess; if not, its excess
        over one of the contenders."""
        own, others = self._values[at], [other for other in self._feasible if other != at]
        gap = replace(own, name=f"{own.name}.gap", estimate=None, ci=None, std_error=None, tavc=None, tavc_ci=None)
        gap = replace(
            gap,
            estimators={},
            quantiles=(),
            run_length=None,
            extras={},
            kind=None,
            ess=None,
            rhat=None,
            contrast="gap",
            subject=own.label,
        )
        if not others or own.estimate is None:
            return replace(gap, reason="no other system meets the constraints" if others == [] else own.reason)
        estimate = self._excess(at, others[0])[1]
        cases = [self._excess(at, other)[::2] for other in others if self.contends(other)]
        if self.contends(at) or not cases:
            limits = [self._excess(at, other) for other in others]
            cases.append((max(each[0] for each in limits), max(each[2] for each in limits)))
        ci = sorted(
            (
                self._sign * min(estimate, *(low for low, _ in cases)),
                self._sign * max(estimate, *(high for _, high in cases)),
            )
        )
        ci = [self._sign * estimate] * 2 if own.interval == "exact" else ci
        error = self._contrast(max(at, others[0]), min(at, others[0])).std_error
        return replace(gap, estimate=self._sign * estimate, ci=(ci[0], ci[1]), std_error=error, reason=None)

    def result(self, at: int, leader: int, notes: tuple[str, ...]) -> Result:
        system, gap = self._systems[at], self._gap(at)
        if self.contends(at) and self._outcomes[at] == "undecided":
            notes += (f"{system.setting or system.source} stays a contender, as its constraint is undecided.",)
        if self.contends(at) and at != leader and gap.std_error and gap.estimate:
            low, estimate, _ = self._excess(at, leader)
            advice = more_data(
                run_factor(gap, estimate - low, estimate), system.runs if system.method == "replications" else None
            )
            notes += (
                f"To tell {system.setting or system.source} from the leader, if they differ as they seem to, {advice}.",
            )
        return replace(
            system,
            measures=(*system.measures, gap),
            contender=self.contends(at),
            notes=(*system.notes, *notes),
            key_notes=tuple(note for note in notes if note != INDEPENDENT),
            paired=self._paired,
        )

    def notes(self, places: list[int]) -> tuple[str, ...]:
        if self._paired and len({each.runs for each in self._systems}) > 1:
            return ("Some systems have more runs than others. Each gap is over the seeds that both have.",)
        if self._paired or self._values[places[0]].interval == "exact":
            return ()
        first, second = (self._systems[at] for at in places[:2])
        return (SHARED if plainly_share_random_numbers(first, second, self._values[places[0]].label) else INDEPENDENT,)


COMMAND = Experiment(
    means.COMMAND.quantity,
    "A system is a TRACE or a group. A --check is a constraint: a system that fails it is no contender.",
    (
        "rank fifo/ priority/ --pool --minimize wait --paired",
        "rank runs/ --by staff --pool --minimize staff --check 'wait < 2'",
    ),
    (*means.COMMAND.records, RankingOptions, PairingOptions),
    dict.fromkeys(("stop", "horizon"), ""),
    drive=_ranking,
    arguments="Trace | Report",
)
