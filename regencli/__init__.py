"""Steady-state estimates with honest confidence intervals, from simulation traces.

Each command is a function: `regencli.analyze("trace.csv", return_state=0)`. See `regencli.api`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from regencli.errors import InputError, NotEnoughDataError, RegenError, UsageError
from regencli.version import __version__

if TYPE_CHECKING:
    from regencli.api import analyze, compare, cycles, gradient, hitting, moments, spectrum, states, value
    from regencli.results import Measure, Report, Result

__all__ = [
    "InputError",
    "Measure",
    "NotEnoughDataError",
    "RegenError",
    "Report",
    "Result",
    "UsageError",
    "__version__",
    "analyze",
    "compare",
    "cycles",
    "gradient",
    "hitting",
    "moments",
    "spectrum",
    "states",
    "value",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that `regencli --help` loads none of it."""
        if name not in __all__:
            raise AttributeError(f"module 'regencli' has no attribute {name!r}")
        return getattr(import_module("regencli.results" if name[0].isupper() else "regencli.api"), name)

    def __dir__() -> list[str]:
        return __all__
