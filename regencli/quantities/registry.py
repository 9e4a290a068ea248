"""Which quantity serves a command. Its module is imported only when the command runs."""

from __future__ import annotations

from importlib import import_module

from regencli.options import Options
from regencli.quantities.base import Quantity

_QUANTITIES = {
    "analyze": ("steady_state", "SteadyState"),
    "compare": ("steady_state", "SteadyState"),
    "batch-means": ("batches", "BatchMeans"),
    "return-set": ("return_set", "SemiRegenerative"),
    "cycles": ("listing", "CycleList"),
    "states": ("states", "States"),
    "spectrum": ("spectrum", "Spectrum"),
    "hitting": ("hitting", "Hitting"),
    "value": ("value", "ValueFunction"),
    "gradient": ("gradient", "Gradient"),
    "moments": ("moments", "MixedMoments"),
}


def quantity_for(options: Options) -> type[Quantity]:
    key = options.method if options.method == "batch-means" else options.command
    module, name = _QUANTITIES["return-set" if key in ("analyze", "compare") and options.return_set else key]
    return getattr(import_module(f"regencli.quantities.{module}"), name)
