"""A tree of `Node`s to an array, one NumPy operation per node.

An undefined value (0/0, the log of a negative number) stays NaN through comparisons and logic, so that it is reported
rather than counted as false. `where`, `and` and `or` can guard it, as in Python.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, Protocol

import numpy as np

from regencli.columns.arrow import Array, from_texts
from regencli.columns.types import Column, Labels, Levels, Vector, as_numbers, concatenate, equals, identities
from regencli.columns.values import Value, format_value, identity_of, leaves, mix
from regencli.errors import RowError, UsageError, quoted
from regencli.expressions.parser import Expression, Node

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.true_divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
}
_ORDER = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_FOLDS: dict[str, Callable[..., Any]] = {"min": np.minimum, "max": np.maximum, "sum": np.add}
LABEL_SLOTS = 4  # measures kept ready for labels that the start of a trace does not show
_NOTHING_TO_FOLD = {"min": np.nan, "max": np.nan, "sum": 0.0}


class Scope(Protocol):
    """The rows that an expression sees."""

    def __len__(self) -> int: ...

    def column(self, name: str) -> Column: ...

    def holding_times(self) -> Array: ...

    def neighbours(self, shift: int) -> Array:
        """For each row, the index of the row `shift` further on, stopping at the ends of its run."""


def evaluate(expression: Expression, scope: Scope) -> Column:
    """The expression's value on every row."""
    return _run(expression, scope, lambda value: _broadcast(value, len(scope)))


def evaluate_numbers(expression: Expression, scope: Scope) -> Array:
    """The value on every row as bool or float64. It may hold NaN or infinity: see `require_finite`."""

    def finish(value: Any) -> Array:
        return value if _is_boolean(value) and np.ndim(value) else np.broadcast_to(_numbers(value), len(scope))

    return _run(expression, scope, finish)


def require_finite(values: Array, expression: Expression) -> None:
    """Raise for the first row on which the expression is undefined."""
    if values.dtype != bool and not (finite := np.isfinite(values)).all():
        row = int(finite.argmin())
        raise RowError(
            row,
            f"{quoted(expression.text)} is {values[row]} here. Guard it, as in where(x > 0, log(x), 0).",
        )


def _run(expression: Expression, scope: Scope, finish: Callable[[Any], Any]) -> Any:
    try:
        with np.errstate(all="ignore"):
            return finish(_value(expression.node, scope, {}))
    except TypeError as error:
        raise UsageError(f"In the expression {quoted(expression.text)}: {error}.", "bad-expression") from None


def _value(node: Node, scope: Scope, shared: dict[Node, Any]) -> Any:
    """A column, or one value that stands for every row."""
    op = node.op
    if op == "constant":
        return node.value
    if op == "column":
        return scope.column(node.value)
    if op == "dt":
        return scope.holding_times()
    if op == "shared":
        if node not in shared:
            shared[node] = _value(node.args[0], scope, shared)
        return shared[node]
    args = [_value(arg, scope, shared) for arg in node.args]
    if op in _ARITHMETIC:
        return _ARITHMETIC[op](*map(_numbers, args))
    if op in _FOLDS:
        return reduce(_FOLDS[op], [_fold(op, arg) for arg in args])
    if op in ("and", "or"):
        return reduce(lambda left, right: _logic(op, left, right), map(_truth, args))
    if op == "not":
        return _negated(_truth(args[0]))
    if op == "where":
        return _choose(_truth(args[0]), args[1], args[2], len(scope))
    if op == "tuple":
        return Vector(tuple(_broadcast(arg, len(scope)) for arg in args))
    if op == "component":
        return _component(args[0], node.value)
    if op == "new label":
        return new_label_slots(args[0], node.value[0]) == node.value[1]
    if op == "shift":
        return args[0][scope.neighbours(node.value)] if _is_column(args[0]) else args[0]
    computed = [arg for arg, source in zip(args, node.args, strict=True) if source.op not in ("column", "constant")]
    return _undefined_where_nan(_compare(node, args, len(scope)), computed)


def new_label_slots(column: Column, known: tuple[int, ...]) -> Array:
    """−1 for the rows whose identity is `known`.

    Any other label falls to one of `LABEL_SLOTS`, the same in any input.
    """
    keys = column.levels.identities if isinstance(column, Labels) else identities(column)
    slots = np.where(
        np.isin(keys, np.array(known, np.uint64)), -1, (mix(keys) % np.uint64(LABEL_SLOTS)).astype(np.int8)
    )
    return slots[column.codes] if isinstance(column, Labels) else slots


def _compare(node: Node, args: list[Any], rows: int) -> Any:
    if node.op == "in":
        wanted = np.array([identity_of(item) for item in node.value], np.uint64)
        return np.isin(identities(_broadcast(args[0], rows)), wanted)
    left, right = (_as_time_of(other, one) for one, other in (args, args[::-1]))
    if node.op in _ORDER:
        if all(isinstance(side, int) or _kind(side) in ("i", "M") for side in (left, right)) and (
            (_kind(left) == "M") == (_kind(right) == "M")
        ):
            return _ORDER[node.op](left, right)  # without a detour through floats, which would blur 64-bit ticks
        return _ORDER[node.op](_numbers(left), _numbers(right))
    if not _is_column(left):
        left, right = right, left
    if _kind(left) == _kind(right) == "M":
        same = left == right
    elif _is_column(right):
        same = identities(left) == identities(right)
    else:
        left = as_numbers(left) if _kind(left) in ("m", "M") else _broadcast(left, rows)
        same = equals(left, right.item() if isinstance(right, np.generic | np.ndarray) else right)
    return same if node.op == "==" else ~same


def _as_time_of(other: Any, value: Any) -> Any:
    """`value` as a date-time, if it is text and is compared with a date-time column."""
    if isinstance(value, str) and _kind(other) == "M":
        try:
            return np.datetime64(value.removesuffix("Z"))
        except ValueError:
            raise TypeError(f"{quoted(value)} is not a date-time such as '2026-03-01T12:00'") from None
    return value


def _kind(value: Any) -> str:
    return value.dtype.kind if isinstance(value, np.ndarray | np.generic) else ""


def _is_boolean(value: Any) -> bool:
    return _kind(value) == "b"


def _is_column(value: Any) -> bool:
    return isinstance(value, Labels | Vector) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _numbers(value: Any) -> Any:
    if _is_column(value):
        return as_numbers(value)
    if isinstance(value, str | tuple):
        raise TypeError(f"{quoted(format_value(value))} is not a number")
    return np.float64(value)


def _broadcast(value: Any, rows: int) -> Column:
    if _is_column(value):
        return value
    return _constant_labels(value, rows) if isinstance(value, str | tuple) else np.full(rows, value)


def _constant_labels(value: Value, rows: int) -> Labels:
    return Labels(np.zeros(rows, np.int32), Levels(from_texts([format_value(value)])))


def _undefined_where_nan(truth: Any, operands: list[Any]) -> Any:
    for operand in operands:
        if isinstance(operand, Vector):
            truth = _undefined_where_nan(truth, list(operand.parts))
        elif _kind(operand) == "f" and (undefined := np.isnan(operand)).any():
            truth = np.where(undefined, np.nan, truth)
    return truth


def _truth(value: Any) -> Any:
    """Booleans; or 0, 1 and NaN where some rows are undefined."""
    if _is_boolean(value):
        return value
    numbers = _numbers(value)
    return _undefined_where_nan(numbers != 0, [numbers])


def _negated(truth: Any) -> Any:
    return ~truth if _is_boolean(truth) else 1 - truth


def _logic(op: str, left: Any, right: Any) -> Any:
    if _is_boolean(left) and _is_boolean(right):
        return left & right if op == "and" else left | right
    decisive = op == "or"
    return np.where((left == decisive) | (right == decisive), float(decisive), _numbers(left) * _numbers(right))


def _choose(condition: Any, yes: Any, no: Any, rows: int) -> Any:
    if all(isinstance(side, str | Labels) for side in (yes, no)) and _is_boolean(condition):
        both = concatenate([_broadcast(yes, rows), _broadcast(no, rows)])
        return both[np.arange(rows) + rows * ~condition]
    return _undefined_where_nan(np.where(condition, _numbers(yes), _numbers(no)), [condition])


def _component(vector: Any, index: int) -> Any:
    if isinstance(vector, Labels) and vector.levels.matrix is None:
        return vector.mapped(lambda value: (value if isinstance(value, tuple) else ())[index], f"has no part {index}.")
    if isinstance(vector, Labels):
        matrix = vector.levels.matrix
        assert matrix is not None
        vector.require(np.full(len(matrix), -matrix.shape[1] <= index < matrix.shape[1]), f"has no part {index}.")
        return matrix[:, index][vector.codes]
    parts = vector.parts if isinstance(vector, Vector) else vector if isinstance(vector, tuple) else (vector,)
    if not -len(parts) <= index < len(parts):
        raise TypeError(f"[{index}] is past the end of a state of {len(parts)}; the first part is [0]")
    return parts[index]


def _fold(op: str, value: Any) -> Any:
    """`min`, `max` or `sum` over the parts of one argument."""
    if isinstance(value, Vector | tuple):
        parts = value.parts if isinstance(value, Vector) else value
        return reduce(_FOLDS[op], [_fold(op, part) for part in parts]) if parts else _NOTHING_TO_FOLD[op]
    if not isinstance(value, Labels):
        return _numbers(value)
    if value.levels.matrix is not None:
        return reduce(_FOLDS[op], value.levels.matrix.T)[value.codes]
    return as_numbers(value.mapped(lambda level: float(_fold(op, tuple(leaves(level)))), "is not made of numbers."))
