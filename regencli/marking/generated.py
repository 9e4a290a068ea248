"""`--cycle-id`: cycles that were generated independently, each under its own number."""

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
    closes_runs = True

    def __init__(self, column: str) -> None:
        self.rule = f"at each new {column}"

    def find(self, window: Window) -> Array:
        return np.union1d(window.run_starts, window.id_changes)


class GeneratedCycles(Marking):
    def read_columns(self, layout: Layout) -> None:
        self.column = layout.cycle_id or ""
        self.starting_state = layout.state if layout.state_columns else None

    def choose(self, pilot: list[Window]) -> StateChoice:
        _refuse_interleaved_ids(pilot, self.column)
        return StateChoice()

    def marker(self, choice: StateChoice) -> Marker:
        return CycleIdMarker(self.column)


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


class RowMarker(Marker):
    rule = "on each row of the table"
    closes_runs = lacks_tails = True

    def find(self, window: Window) -> Array:
        return np.arange(len(window))


class ListedCycles(Marking):
    """The table that `cycles` writes: each row is one."""

    def read_columns(self, layout: Layout) -> None:
        pass

    def marker(self, choice: StateChoice) -> Marker:
        return RowMarker()
