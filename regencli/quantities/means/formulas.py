"""The formulas of `--derive`, as far as they can be read before the measures are known."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from regencli.errors import UsageError
from regencli.expressions.parser import Expression, Node, Resolver, parse, split_name
from regencli.methods.estimator import Estimated
from regencli.results.measure import Measure

MOMENTS = ("mean", "var", "sd")


@dataclass(frozen=True, order=True)
class Moment:
    """The mean or the variance of an expression. A standard deviation is the root of a variance."""

    argument: str
    is_variance: bool

    @classmethod
    def of(cls, node: Node) -> Moment:
        """The moment that a call of mean(), var() or sd() needs."""
        function, argument = node.value
        return cls(argument, function != "mean")

    @property
    def label(self) -> str:
        return f"{'var' if self.is_variance else 'mean'}({self.argument})"


def parse_formula(text: str, resolve: Resolver, known: str = "") -> tuple[str, Expression]:
    """Parse NAME=EXPR. The arguments of its moments stay text, since they speak of rows and not of measures."""
    name, source = split_name(text, lambda _: None)
    return name, parse(source, resolve, known, moments=MOMENTS)


def calls_of_moments(formula: Node) -> list[Node]:
    return [part for part in (formula, *formula.parts) if part.op == "moment"]


def moments_in(texts: Iterable[str]) -> list[Moment]:
    """The distinct moments that the formulas hold."""
    return sorted({Moment.of(call) for text in texts for call in calls_of_moments(_with_any_names(text))})


def names_in(texts: Iterable[str]) -> list[str]:
    """The names that stand outside the formulas' moments. Each must be a measure, a parameter or a constant."""
    return sorted({name for text in texts for name in _with_any_names(text).columns})


def _with_any_names(text: str) -> Node:
    """Parse a formula, taking every name for a measure. If it is not valid, it may still be one measure's name."""
    source = split_name(text, lambda _: None)[1]
    try:
        return parse_formula(text, lambda name: None if name == source else Node("column", value=name))[1].node
    except UsageError:  # It is parsed again once the measures are known, and any error is reported then.
        return Node("column", value=source.strip())


#: The estimate of each moment, by the moment and by the point of a curve, which is None for the whole run.
MomentEstimates: TypeAlias = dict[tuple[Moment, float | str | None], Estimated]


def point_of(measure: Measure) -> float | str | None:
    """Where on its curve a measure lies, or None if it is no point of one. A formula combines measures of one point."""
    return measure.at if measure.stretch else None
