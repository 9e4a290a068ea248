"""The list of markings."""

from __future__ import annotations

from regencli.marking.generated import GeneratedCycles, ListedCycles
from regencli.marking.marking import Marking
from regencli.marking.matrix import MatrixSplitting
from regencli.marking.options import MarkingOptions
from regencli.marking.return_set import ReturnSet
from regencli.marking.return_state import ReturnState
from regencli.marking.rule import Rule
from regencli.marking.splitting import Splitting
from regencli.traces.layout import Layout

#: The option that asks for each. Without any of them, cycles start in a return state.
MARKINGS: dict[str, type[Marking]] = {
    "regen": Rule,
    "return_set": ReturnSet,
    "cycle_id": GeneratedCycles,
    "regen_prob": Splitting,
    "split_matrix": MatrixSplitting,
}


def marking_for(layout: Layout, options: MarkingOptions, seed: int) -> Marking:
    asked = (kind for name, kind in MARKINGS.items() if getattr(options, name) is not None)
    return next(asked, ListedCycles if layout.metadata.listed_cycles else ReturnState)(layout, options, seed)
