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
    module, class_name = _module_and_class(layout, options)
    marking_class = getattr(import_module(f"regencli.marking.{module}"), class_name)
    return marking_class(layout, options, seed)


def _module_and_class(layout: Layout, options: MarkingOptions) -> tuple[str, str]:
    for option_name, location in MARKINGS.items():
        if getattr(options, option_name) is not None:
            return location
    if layout.metadata.listed_cycles:
        return "generated", "ListedCycles"
    return "return_state", "ReturnState"
