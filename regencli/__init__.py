"""Steady-state estimates with honest confidence intervals, from simulation traces.

Each command is a function: `regencli.analyze("trace.csv", return_state=0)`. See `regencli.api.functions`.
For arrays in memory there is `regencli.stats`: `regencli.stats.mean(values)`.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from regencli.errors import InputError as InputError
from regencli.errors import NotEnoughDataError as NotEnoughDataError
from regencli.errors import RegenError as RegenError
from regencli.errors import RegenWarning as RegenWarning
from regencli.errors import UsageError as UsageError
from regencli.version import __version__ as __version__

if TYPE_CHECKING:
    from regencli import stats as stats
    from regencli.api.functions import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that `regencli --help` loads none of it."""
        if name == "__all__":
            errors = ["InputError", "NotEnoughDataError", "RegenError", "RegenWarning", "UsageError"]
            return [*errors, "__version__", "stats", *import_module("regencli.api.functions").__all__]
        if name == "stats":
            return import_module("regencli.stats")
        # `from regencli import thresholds` asks here first, and must not load the commands.
        if name.isidentifier() and not name.startswith("_") and find_spec(f"regencli.{name}") is None:
            functions = import_module("regencli.api.functions")
            if name in functions.__all__:
                return getattr(functions, name)
        raise AttributeError(f"module 'regencli' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __getattr__("__all__")
