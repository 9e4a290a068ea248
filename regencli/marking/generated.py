"""Cycles that the input marks itself: those generated under `--cycle-id`, and those listed one to a row."""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import identities
from regencli.columns.values import combine
from regencli.marking.markers import Marker
from regencli.marking.marking import Marking, StateChoice
from regencli.traces.layout import Layout
from regencli.traces.window import Window


class CycleIdMarker(Marker):
    """Starts a cycle on each run's first row, and wherever the cycle id changes."""

    closes_runs = True

    def __init__(self, column: str) -> None:
        self.rule = f"at each new {column}"

    def find(self, window: Window) -> Array:
        return np.union1d(window.run_starts, window.id_changes)


class GeneratedCycles(Marking):
    """The marking for `--cycle-id`. The trace names its cycles, which need not all start in the same state."""

    def read_columns(self, layout: Layout) -> None:
        self.column = layout.cycle_id or ""
        self.starting_state = layout.state if layout.state_columns else None

    def choose(self, pilot: list[Window]) -> StateChoice:
        _refuse_interleaved_ids(pilot, self.column)
        return StateChoice()

    def marker(self, choice: StateChoice) -> Marker:
        return CycleIdMarker(self.column)


def _refuse_interleaved_ids(pilot: list[Window], column: str) -> None:
    """Raise an error if, within a window of the pilot run, a run goes back to a cycle id that it has used before."""
    for window in pilot:
        firsts = np.union1d(window.edges[:-1], window.id_changes)
        runs = np.searchsorted(window.edges, firsts, "right").astype(np.uint64)
        cycle_ids = identities(window.column(column))[firsts]
        _, first_uses = np.unique(combine([runs, cycle_ids]), return_index=True)
        if len(first_uses) < len(firsts):
            raise window.rows.fault(
                int(np.delete(firsts, first_uses)[0]),
                "this cycle id was used further up. If cycles are interleaved, add --sort with the same column; "
                "if ids restart with each replication, add --run.",
                column,
            )


class RowMarker(Marker):
    """Makes each row a cycle of its own."""

    rule = "on each row of the table"
    closes_runs = True
    lacks_tails = True

    def find(self, window: Window) -> Array:
        return np.arange(len(window))


class ListedCycles(Marking):
    """The marking for a table that the `cycles` command wrote, in which each row is a cycle."""

    def read_columns(self, layout: Layout) -> None:
        pass

    def marker(self, choice: StateChoice) -> Marker:
        return RowMarker()
