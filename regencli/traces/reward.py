"""Rewards: the quantities whose long-run averages are estimated."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Literal, TypeAlias

from regencli.errors import UsageError, quoted
from regencli.expressions.parser import Expression, Node
from regencli.records import frozen

#: A level holds for a time; an impulse is a lump; an observation is a value per row; a counter is a running total.
RewardKind: TypeAlias = Literal["level", "impulse", "observation", "counter"]


@frozen
class MomentTerm:
    """What a hidden reward contributes to a mean or a variance in `--derive`."""

    #: The moment's argument x, as it was written.
    argument: str
    #: The centre c if the reward is (x − c)², and None if it is x itself.
    squared_about: float | None = None


@frozen
class Reward:
    """A named expression to average, with the rules for how its rows are weighted and which of them count."""

    name: str
    expression: Expression
    kind: RewardKind = "level"
    #: Whether it was found among the columns, not named by the user. If so, it is skipped when it is constant.
    automatic: bool = False
    #: For a share of time, the label whose share it is.
    at: str | None = None
    #: Columns in which NaN marks a row that does not count for this reward.
    gaps: frozenset[str] = frozenset()
    #: Whether a blank is a value that is unknown, so that its row adds nothing to `--per` either.
    blanks_are_unknown: bool = False
    #: For an observation, the column that says how long before its row it began.
    lag: str | None = None
    #: Whether only the first of several rows with the same time counts.
    once_per_tick: bool = False
    #: Whether the count of `--per` is repeated on all the rows with the same time, and so counts on the first alone.
    per_is_repeated: bool = False
    #: How much each row counts, in place of its holding time.
    weight: Expression | None = None
    #: The part that it plays in a moment, if it is summed only for that.
    term: MomentTerm | None = None
    #: Whether it is part of an outcome. It is then followed only for the checks, such as that for copied runs.
    in_outcome: bool = False

    @property
    def is_hidden(self) -> bool:
        """Whether it is summed for a moment or an outcome, and not reported."""
        return self.term is not None or self.in_outcome

    @property
    def impulse(self) -> bool:
        """Whether its values are amounts, which are added up without regard to holding times."""
        return self.kind in ("impulse", "counter")

    @property
    def label(self) -> str:
        return self.name if self.at is None else f"{self.name}@{self.at}"

    @property
    def is_placeholder(self) -> bool:
        """Whether it is a spare share, kept for a label that may yet turn up. Its label starts with a zero byte."""
        return self.at is not None and self.at.startswith("\0")

    @property
    def counts_every_row(self) -> bool:
        """Whether it is a level or an impulse that has a value on every row."""
        return self.kind in ("level", "impulse") and not self.gaps

    @property
    def counts_all_time(self) -> bool:
        """Whether it is averaged over all of the time, not over rows or the times when it is known."""
        return self.counts_every_row and self.weight is None

    def is_same(self, other: Reward) -> bool:
        """Whether another reward averages the same values over the same rows, whatever it is called."""
        same_rows = (self.kind, self.gaps, self.weight) == (other.kind, other.gaps, other.weight)
        return same_rows and self.expression.node == other.expression.node

    def definition(self, per: Expression | None) -> str:
        """State what is averaged, so that a saved result can be told from another of the same name."""
        text = _as_written(self.expression)
        if per is not None:
            text = f"{text} per {_as_written(per)}"
        if self.weight is not None:
            text = f"{text} weighted by {_as_written(self.weight)}"
        return text if self.kind == "level" else f"{self.kind} {text}"


def _as_written(expression: Expression) -> str:
    return expression.node.value if expression.node.op == "column" else expression.text


def column_expression(name: str) -> Expression:
    """Return the expression that reads one column, whatever characters its name has."""
    return Expression(name, Node("column", value=name))


def increments(total: Expression) -> Expression:
    """Return the expression for what a running total gains from each row to the next.

    A total that falls is assumed to have been reset to 0, so its gain is then the whole of its next value.
    """
    current = total.node
    following = Node("shift", (current,), 1)
    was_reset = Node("<", (following, current))
    gain = Node("-", (following, current))
    return Expression(total.text, Node("where", (was_reset, following, gain)))


def require_distinct_labels(labels: Iterable[str]) -> None:
    """Refuse measures that could not be told apart."""
    for label, times in Counter(labels).items():
        if times > 1:
            raise UsageError(f"Two measures are named {quoted(label)}. Give them different names with NAME=EXPR.")
