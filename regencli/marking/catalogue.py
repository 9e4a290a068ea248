"""The list of the ways to mark cycles, and the choice among them from the options."""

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
    """Build the marking that the options ask for. Only its own module is imported."""
    asked = (location for option_name, location in MARKINGS.items() if getattr(options, option_name) is not None)
    default = ("generated", "ListedCycles") if layout.metadata.listed_cycles else ("return_state", "ReturnState")
    module, class_name = next(asked, default)
    marking_class = getattr(import_module(f"regencli.marking.{module}"), class_name)
    return marking_class(layout, options, seed)
