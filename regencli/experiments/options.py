"""The options of comparisons and rankings."""

from __future__ import annotations

from dataclasses import dataclass

from regencli.options import SWITCH, Record, ValueType, option

_NAME = ValueType("NAME", "str")


@dataclass(frozen=True)
class PairingOptions(Record):
    heading = "Experiments"

    paired: bool = option(
        SWITCH, "The systems share random numbers: match their runs.", excludes=("cycle_id",), everyday=True
    )


@dataclass(frozen=True)
class RankingOptions(Record):
    heading = "Experiments"

    minimize: str | None = option(
        _NAME, "The best has the least of this measure or parameter.", excludes=("maximize",), everyday=True
    )
    maximize: str | None = option(_NAME, "The best has the most.", everyday=True)

    @property
    def objective(self) -> str | None:
        return self.minimize or self.maximize
