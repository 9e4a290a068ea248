"""Computes an expression on a block of rows, with one NumPy operation for each node of its tree.

The value of a node is either a column (an array, `Labels` or a `Vector`) or one constant that stands for every row. The
helpers raise TypeError for a value of the wrong kind, and the user sees that as an error in the expression.

An undefined value (0/0, the log of a negative number) stays NaN through comparisons and logic, so that it is reported
rather than counted as false. `where`, `and` and `or` can guard it, as in Python.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NoReturn, Protocol

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import (
    MISSING,
    Column,
    Labels,
    Vector,
    as_numbers,
    concatenate,
    equals,
    identities,
    is_among,
)
from regencli.columns.values import format_value, identity_of, leaves, mix
from regencli.errors import RowError, UsageError, quoted
from regencli.expressions.exact import Stamps, as_plain, as_stamps, exactly, ticks_per_unit
from regencli.expressions.parser import Expression, Node
from regencli.records import frozen

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "*": np.multiply,
    "/": np.true_divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "atan2": np.arctan2,
    "floor": np.floor,
}
_SUMS = {"+": np.add, "-": np.subtract}
_ORDER = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_FOLDS: dict[str, Callable[..., Any]] = {"min": np.minimum, "max": np.maximum, "sum": np.add}
#: What min, max and sum give for a state that has no parts.
_NOTHING_TO_FOLD = {"min": np.nan, "max": np.nan, "sum": 0.0}
#: NumPy's codes for the kinds of array that are told apart here.
_BOOLEAN, _INTEGER, _FLOAT, _DATE_TIME, _DURATION = "b", "i", "f", "M", "m"
#: This many measures are kept ready for labels that the start of a trace does not show.
LABEL_SLOTS = 4


class Scope(Protocol):
    """The rows that an expression sees."""

    def __len__(self) -> int: ...

    def column(self, name: str) -> Column:
        """Return the named column's value on each row."""

    def holding_times(self) -> Array:
        """Return how long each row lasts, which expressions call dt."""

    def neighbours(self, shift: int) -> Array:
        """Return for each row the index of the row `shift` further on, stopping at the ends of its run."""


@frozen
class BareColumns:
    """A `Scope` whose rows have no holding times and no neighbours.

    It serves --where and --column, which see each row alone, and arrays that are no rows, such as a value for each run.
    """

    columns: Mapping[str, Column]
    size: int

    def __len__(self) -> int:
        return self.size

    def column(self, name: str) -> Column:
        return self.columns[name]

    def holding_times(self) -> NoReturn:
        raise TypeError("dt applies only to the rows of a trace, so it cannot be used here")

    def neighbours(self, shift: int) -> NoReturn:
        raise TypeError("prev() and next() apply only to the rows of a trace, so they cannot be used here")


def evaluate(expression: Expression, scope: Scope) -> Column:
    """Return the expression's value on every row, which may be a number, a label or a vector."""
    return _evaluate_and_convert(expression, scope, lambda value: _broadcast(value, len(scope)))


def evaluate_numbers(expression: Expression, scope: Scope) -> Array:
    """Return the value on every row as bool or float64. It may hold NaN or infinity: see `require_finite`."""

    def to_numbers(value: Any) -> Array:
        if _is_boolean(value) and np.ndim(value) > 0:
            return value
        return np.broadcast_to(_numbers(value), len(scope))

    return _evaluate_and_convert(expression, scope, to_numbers)


def with_blanks(column: Array, missing: Array) -> Any:
    """Return a column for `BareColumns` that is NaN on the missing rows, and keeps all its digits on the others."""
    numbers = np.where(missing, np.nan, as_numbers(column))
    per_unit = ticks_per_unit(column)
    return as_stamps(column, numbers, per_unit) if per_unit else numbers


def require_finite(values: Array, expression: Expression) -> None:
    """Raise an error for the first row on which the expression's value is undefined or infinite, if there is one."""
    if values.dtype == bool:
        return
    is_finite = np.isfinite(values)
    if not is_finite.all():
        row = int(is_finite.argmin())
        raise RowError(
            row,
            f"{quoted(expression.text)} is {values[row]} here. Guard it, as in where(x > 0, log(x), 0), or for a "
            "blank as in x != 'NA' and x < 20.",
        )


def _evaluate_and_convert(expression: Expression, scope: Scope, convert: Callable[[Any], Any]) -> Any:
    """Compute the expression and convert its value. A value of the wrong kind, in either step, is the user's error."""
    try:
        with np.errstate(all="ignore"):
            return convert(as_plain(_value(expression.node, scope, {})))
    except TypeError as error:
        raise UsageError(f"In the expression {quoted(expression.text)}: {error}.", "bad-expression") from None


def _value(node: Node, scope: Scope, shared: dict[Node, Any]) -> Any:
    """Compute a node, as a column or as a constant. `shared` keeps the values of the nodes that are used again."""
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
    if op in _SUMS:
        return _exactly(_SUMS[op], *args)
    if op in _ARITHMETIC:
        return _ARITHMETIC[op](*map(_numbers, args))
    if op in _FOLDS:
        return _fold(op, tuple(args))
    if op in ("and", "or"):
        return reduce(lambda left, right: _logic(op, left, right), map(_truth, args))
    if op == "not":
        return _negated(_truth(args[0]))
    if op == "where":
        return _choose(_truth(args[0]), args[1], args[2], len(scope))
    if op == "shift":
        return args[0][scope.neighbours(node.value)] if _is_column(args[0]) else args[0]
    args = list(map(as_plain, args))
    if op == "tuple":
        return Vector(tuple(_broadcast(arg, len(scope)) for arg in args))
    if op == "component":
        return _component(args[0], node.value)
    if op == "new label":
        known_labels, slot = node.value
        return new_label_slots(args[0], known_labels) == slot
    # What is left is a comparison. It is undefined where an operand was computed to be NaN, unless it asks for that.
    if Node("constant", value=MISSING) in node.args:
        return _compare(node, args, len(scope))
    computed = [arg for arg, source in zip(args, node.args, strict=True) if source.op not in ("column", "constant")]
    return _undefined_where_nan(_compare(node, args, len(scope)), computed)


def _exactly(function: Callable[..., Any], *values: Any) -> Any:
    """Apply a function that adds, subtracts or chooses numbers, so that no digit of a time stamp is lost."""
    return exactly(function, values, list(map(_numbers, values)))


def new_label_slots(column: Column, known: tuple[int, ...]) -> Array:
    """Return for each row the slot of its label, or −1 if the label's identity is among the `known` ones.

    The slot is one of `LABEL_SLOTS`. It follows from a hash of the label, so it is the same in any input.
    """
    keys = column.levels.identities if isinstance(column, Labels) else identities(column)
    is_known = is_among(keys, np.array(known, np.uint64))
    slots = np.where(is_known, -1, (mix(keys) % np.uint64(LABEL_SLOTS)).astype(np.int8))
    return slots[column.codes] if isinstance(column, Labels) else slots


def _compare(node: Node, args: list[Any], rows: int) -> Any:
    """Compute a comparison, or a test of membership in a list of constants."""
    if node.op == "in":
        wanted = np.array([identity_of(item) for item in node.value], np.uint64)
        return is_among(identities(_broadcast(args[0], rows)), wanted)
    left = _date_time_if_needed(args[0], compared_with=args[1])
    right = _date_time_if_needed(args[1], compared_with=args[0])
    if node.op in _ORDER:
        if _can_order_exactly(left, right):
            return _ORDER[node.op](left, right)
        return _ORDER[node.op](_numbers(left), _numbers(right))
    is_equal = _equal(left, right, rows)
    return is_equal if node.op == "==" else ~is_equal


def _can_order_exactly(left: Any, right: Any) -> bool:
    """Say whether both sides are integers or both are date-times. Turning those into floats would blur 64-bit ticks."""
    both_integers = all(isinstance(side, int) or _kind(side) == _INTEGER for side in (left, right))
    return both_integers or _kind(left) == _kind(right) == _DATE_TIME


def _equal(left: Any, right: Any, rows: int) -> Any:
    """Return where the two sides have the same value, however it is spelled: 0, 0.0 and FALSE are all equal."""
    if not _is_column(left):
        left, right = right, left
    if _kind(left) == _kind(right) == _DATE_TIME:
        return left == right
    if _is_column(right):
        return identities(left) == identities(right)
    column = as_numbers(left) if _kind(left) in (_DURATION, _DATE_TIME) else _broadcast(left, rows)
    constant = right.item() if isinstance(right, np.generic | np.ndarray) else right
    return equals(column, constant)


def _date_time_if_needed(value: Any, compared_with: Any) -> Any:
    """Read `value` as a date-time if it is text that is compared with a date-time column. Otherwise leave it be."""
    if isinstance(value, str) and value != MISSING and _kind(compared_with) == _DATE_TIME:
        try:
            return np.datetime64(value.removesuffix("Z"))
        except ValueError:
            raise TypeError(f"{quoted(value)} is not a date-time such as '2026-03-01T12:00'") from None
    return value


def _kind(value: Any) -> str:
    """Return NumPy's code for the kind of the value, or an empty string if it is not a NumPy value."""
    return value.dtype.kind if isinstance(value, np.ndarray | np.generic) else ""


def _is_boolean(value: Any) -> bool:
    return _kind(value) == _BOOLEAN


def _is_column(value: Any) -> bool:
    return isinstance(value, Labels | Vector | Stamps) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _numbers(value: Any) -> Any:
    """Convert a column or a constant to floats."""
    if isinstance(value, Stamps):
        return value.rounded
    if _is_column(value):
        return as_numbers(value)
    if isinstance(value, str | tuple):
        hint = ". Quotes make a label; to name a column, put it in `backquotes`" if isinstance(value, str) else ""
        raise TypeError(f"{quoted(format_value(value))} is not a number{hint}")
    return np.float64(value)


def _broadcast(value: Any, rows: int) -> Column:
    """Return the value as a column, repeating a constant on every row."""
    if _is_column(value):
        return value
    return Labels.constant(format_value(value), rows) if isinstance(value, str | tuple) else np.full(rows, value)


def _undefined_where_nan(result: Any, operands: list[Any]) -> Any:
    """Set the result to NaN on the rows where any operand, or any part of a vector operand, is NaN."""
    for operand in operands:
        if isinstance(operand, Vector):
            result = _undefined_where_nan(result, list(operand.parts))
        elif _kind(operand) == _FLOAT:
            is_undefined = np.isnan(operand)
            if is_undefined.any():
                result = np.where(is_undefined, np.nan, result)
    return result


def _truth(value: Any) -> Any:
    """Return whether the value is nonzero, as booleans. If some rows are undefined, return 0, 1 and NaN instead."""
    if _is_boolean(value):
        return value
    numbers = _numbers(value)
    return _undefined_where_nan(numbers != 0, [numbers])


def _negated(truth: Any) -> Any:
    return ~truth if _is_boolean(truth) else 1 - truth


def _logic(op: str, left: Any, right: Any) -> Any:
    """Compute `and` or `or`. One false side decides `and`, and one true side `or`, even if the other is undefined."""
    if _is_boolean(left) and _is_boolean(right):
        return left & right if op == "and" else left | right
    deciding_value = op == "or"
    is_decided = (left == deciding_value) | (right == deciding_value)
    # On the other rows both sides are equal or one is NaN, so their product is the answer.
    return np.where(is_decided, float(deciding_value), _numbers(left) * _numbers(right))


def _choose(condition: Any, if_true: Any, if_false: Any, rows: int) -> Any:
    """Compute where(condition, if_true, if_false). The result is labels if both choices are, and otherwise numbers."""
    are_labels = isinstance(if_true, str | Labels) and isinstance(if_false, str | Labels)
    if are_labels and _is_boolean(condition):
        both = concatenate([_broadcast(if_true, rows), _broadcast(if_false, rows)])
        return both[np.arange(rows) + np.where(condition, 0, rows)]
    chosen = _exactly(partial(np.where, condition), if_true, if_false)
    if _is_boolean(condition):
        return chosen
    return _exactly(np.add, chosen, condition * 0)  # That is NaN where the condition is undefined, and 0 elsewhere.


def _parts(value: Any) -> tuple[Any, ...]:
    """Return the parts of a vector or of a constant tuple. Any other value is its own only part."""
    if isinstance(value, Vector):
        return value.parts
    return value if isinstance(value, tuple) else (value,)


def _component(vector: Any, index: int) -> Any:
    """Compute vector[index]. A single number counts as a vector of one part."""
    if isinstance(vector, Labels):
        return _component_of_labels(vector, index)
    parts = _parts(vector)
    if not -len(parts) <= index < len(parts):
        raise TypeError(f"[{index}] is past the end of a state of {len(parts)}; the first part is [0]")
    return parts[index]


def _component_of_labels(labels: Labels, index: int) -> Any:
    """Take one part of states that are written as text, such as "(1, 2)"."""
    problem = f"has no part {index}."
    matrix = labels.levels.matrix  # Many distinct numeric states of one length are held as the rows of a matrix.
    if matrix is None:
        return labels.mapped(lambda value: (value if isinstance(value, tuple) else ())[index], problem)
    states, width = matrix.shape
    labels.require(np.full(states, -width <= index < width), problem)
    return matrix[:, index][labels.codes]


def _fold(op: str, value: Any) -> Any:
    """Compute `min`, `max` or `sum` over the parts of one argument, such as the queue lengths that make up a state."""
    if isinstance(value, Vector | tuple):
        parts = _parts(value)
        if not parts:
            return _NOTHING_TO_FOLD[op]
        return reduce(partial(_exactly, _FOLDS[op]), [_fold(op, part) for part in parts])
    if not isinstance(value, Labels):
        return _exactly(np.asarray, value)
    if value.levels.matrix is not None:
        return reduce(_FOLDS[op], value.levels.matrix.T)[value.codes]
    return as_numbers(value.mapped(lambda level: float(_fold(op, tuple(leaves(level)))), "is not made of numbers."))
