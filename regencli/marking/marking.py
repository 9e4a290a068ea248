"""From the marking options to a `Marker`, with the choices that they leave to the start of the trace."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regencli.columns.types import identities
from regencli.columns.values import Value, combine, format_value, parse_value
from regencli.errors import NotEnoughDataError
from regencli.marking.markers import CycleIdMarker, Marker, RuleMarker, SetMarker, StateMarker, shown
from regencli.marking.options import MarkingOptions
from regencli.marking.visits import VisitCounts
from regencli.results import ResultWarning
from regencli.traces.layout import Layout
from regencli.traces.window import Window

LISTED_STATES = 10
NO_REGENERATION_ADVICE = "For a model that does not regenerate, use --method batch-means."


@dataclass(frozen=True)
class StateChoice:
    return_state: Value | None = None
    #: Of a return set, the state entered most. Its cycles are the independent units behind intervals and warnings.
    anchor: Value | None = None
    #: The commonest states at the start of the trace, for when the return state is never visited.
    seen: str = ""
    warning: ResultWarning | None = None


class Marking:
    def __init__(self, layout: Layout, options: MarkingOptions, seed: int) -> None:
        self.options, self.seed = options, seed
        self.on = options.on or ("every" if layout.time is None else "enter")
        self.cycle_id = layout.cycle_id
        self.rule = None if options.regen_prob is None else layout.expression(options.regen_prob, marks=True)
        for option in ("regen", "return_set"):
            if getattr(options, option) is not None:
                self.rule = layout.condition(getattr(options, option), option)
        needs_state = options.regen is None and options.regen_prob is None and self.cycle_id is None
        self.state = layout.state if needs_state else None

    def choose(self, pilot: list[Window]) -> StateChoice:
        options = self.options
        if self.cycle_id is not None:
            _refuse_interleaved_ids(pilot, self.cycle_id)
        if self.state is None:
            return StateChoice()
        named = None if options.return_state is None else parse_value(options.return_state)
        if options.return_set is not None:
            return self._choose_in_set(pilot, named)
        if named is not None and any(len(StateMarker(self.state, named, "every").starts(w)) for w in pilot):
            return StateChoice(named)
        counts = VisitCounts(pilot, self.state, self.on)
        if named is not None:
            return StateChoice(named, seen=_describe(counts))
        if zero := counts.zero_state():
            return StateChoice(zero.state)
        best = counts.most_entered(1)
        if not best or best[0].entries < 2:
            raise NotEnoughDataError(
                f"no state recurs at the start of the trace ({sum(w.size for w in pilot):,} rows). Run longer, or give "
                f"a rule with --regen. {NO_REGENERATION_ADVICE}"
            )
        message = (
            f"No return state was given and the all-zero state is rare or absent, so {shown(best[0].state)} was taken, "
            f"being entered most ({best[0].entries:,} times at the start). That holds only if the model forgets its "
            "past there. Compare states with 'regencli states', then give --return-state."
        )
        return StateChoice(best[0].state, warning=ResultWarning("auto-return-state", message))

    def _choose_in_set(self, pilot: list[Window], named: Value | None) -> StateChoice:
        assert self.state is not None
        counts = VisitCounts(pilot, self.state, self.on, self.set_marker())
        anchor = counts.most_entered(1)[0].state if len(counts) else named
        if anchor is None:
            raise NotEnoughDataError(
                f"the start of the trace visits no state of --return-set. "
                f"{_describe(VisitCounts(pilot, self.state, self.on))} "
                "Check the rule, or name a state of the set with --return-state.",
                "never-visited",
            )
        return StateChoice(anchor if named is None else named, anchor, _describe(counts))

    def set_marker(self) -> SetMarker:
        assert self.state is not None and self.rule is not None
        return SetMarker(self.state, self.rule, self.on)

    def marker(self, choice: StateChoice) -> Marker:
        options = self.options
        if self.cycle_id is not None:
            return CycleIdMarker(self.cycle_id)
        if options.return_set is not None:
            return self.set_marker()
        if self.rule is not None and options.regen is not None:
            return RuleMarker(self.rule, self.on)
        if self.rule is not None:
            from regencli.marking.splitting import ProbabilityMarker

            return ProbabilityMarker(self.rule, self.seed, options.lag)
        assert self.state is not None and choice.return_state is not None
        if options.split_matrix is None:
            return StateMarker(self.state, choice.return_state, self.on)
        from regencli.marking.matrix import read_transitions
        from regencli.marking.splitting import MatrixMarker

        return MatrixMarker(self.state, read_transitions(options.split_matrix), choice.return_state, self.seed)


def _describe(counts: VisitCounts) -> str:
    states = ", ".join(f"{format_value(v.state)[:40]!s} ({v.entries:,}×)" for v in counts.most_entered(LISTED_STATES))
    more = f" and {len(counts) - LISTED_STATES:,} more" if len(counts) > LISTED_STATES else ""
    return f"The states entered at the start of the trace are {states}{more}." if states else ""


def _refuse_interleaved_ids(pilot: list[Window], column: str) -> None:
    for window in pilot:
        firsts = np.union1d(window.edges[:-1], window.id_changes)
        runs = np.searchsorted(window.edges, firsts, "right").astype(np.uint64)
        distinct = np.unique(combine([runs, identities(window.column(column))[firsts]]), return_index=True)[1]
        if len(distinct) < len(firsts):
            raise window.rows.fault(
                int(np.delete(firsts, distinct)[0]),
                "this cycle id was used further up. If cycles are interleaved, add --sort with the same column; "
                "if ids restart with each replication, add --run.",
                column,
            )
