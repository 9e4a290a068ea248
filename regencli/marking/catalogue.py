"""The list of markings."""

from __future__ import annotations

from importlib import import_module

from regencli.marking.marking import Marking
from regencli.marking.options import MarkingOptions
from regencli.traces.layout import Layout

#: The option that asks for each, and its module and class. Without any of them, cycles start in a return state.
MARKINGS = {
    "regen": ("rule", "Rule"),
    "return_set": ("return_set", "ReturnSet"),
    "cycle_id": ("generated", "GeneratedCycles"),
    "regen_prob": ("splitting", "Splitting"),
    "split_matrix": ("matrix", "MatrixSplitting"),
}


def marking_for(layout: Layout, options: MarkingOptions, seed: int) -> Marking:
    default = ("generated", "ListedCycles") if layout.metadata.listed_cycles else ("return_state", "ReturnState")
    module, name = next((kind for key, kind in MARKINGS.items() if getattr(options, key) is not None), default)
    return getattr(import_module(f"regencli.marking.{module}"), name)(layout, options, seed)
