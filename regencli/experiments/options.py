"""The options of comparisons and rankings."""

from __future__ import annotations

from regencli.errors import quoted
from regencli.options import SWITCH, Record, ValueType, option
from regencli.records import frozen

_NAME = ValueType("NAME", "str")


@frozen
class PairingOptions(Record):
    """Whether the systems were simulated with common random numbers."""

    heading = "Experiments"

    paired: bool = option(
        SWITCH, "Pair the systems' runs, as they share random numbers.", excludes=("cycle_id",), everyday=True
    )


@frozen
class RankingOptions(Record):
    """What makes a system the best."""

    heading = "Experiments"

    minimize: str | None = option(
        _NAME,
        "The best system has the lowest value of this measure or parameter.",
        excludes=("maximize",),
        everyday=True,
    )
    maximize: str | None = option(
        _NAME, "The best system has the highest value of this measure or parameter.", everyday=True
    )

    @property
    def objective(self) -> str | None:
        """The name of the measure or parameter to rank by, or None if no ranking was asked for."""
        return self.minimize or self.maximize

    @property
    def given_in(self) -> str:
        """The option that names the objective, as a message quotes it."""
        return f"{'--maximize' if self.maximize else '--minimize'} {quoted(self.objective)}"
