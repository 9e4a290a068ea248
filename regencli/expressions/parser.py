"""Parses the text of an expression into a tree of `Node`s, whose names are resolved to a trace's columns.

Python's `ast` module does the parsing. Only the node types handled here get through, and nothing is ever run.
"""

from __future__ import annotations

import ast
import hashlib
import math
import re
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

from regencli.columns.values import parse_value
from regencli.errors import ColumnError, UsageError, quoted
from regencli.records import frozen

#: An expression may have this many characters, which is room for a rule over a hundred columns.
MAX_LENGTH = 4000
#: Operations may be nested this deep, which is well short of Python's recursion limit.
MAX_DEPTH = 100
#: prev() and next() reach at most this many rows, because that many are carried from one block of rows to the next.
MAX_SHIFT = 1000
#: A number must be smaller than this to fit a float.
_FLOAT_LIMIT = 1e308
#: Whole numbers below this stay exact as 64-bit integers. Larger ones become floats.
_INTEGER_LIMIT = 2**63

_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}
_COMPARE = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
#: The fewest and the most arguments that each function takes.
_ARITY = {
    **dict.fromkeys(("abs", "sqrt", "exp", "log", "sin", "cos", "floor"), (1, 1)),
    "atan2": (2, 2),
    **dict.fromkeys(("min", "max", "sum"), (1, MAX_LENGTH)),
    **dict.fromkeys(("prev", "next"), (1, 2)),
    "where": (3, 3),
}
#: This finds the column names that Python cannot parse: `in backquotes`, or by position as in #2. It also matches
#: strings, so that what is inside them is left alone.
_NAMES_AND_STRINGS = re.compile(
    r"""(?P<string>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|`(?P<backquoted>[^`]*)`|(?P<position>#\d*)"""
)
#: While Python parses the text, each such name is replaced by this prefix and a number.
_PLACEHOLDER = "_backquoted_"
_PLACEHOLDERS = re.compile(rf" ?({_PLACEHOLDER}\d+) ?")
#: This matches NAME=EXPR. The name has no quotes or signs of comparison, and the = is not the start of ==.
_NAMED_EXPRESSION = re.compile(r"""(?P<name>[^=<>!`'"]++)=(?!=)(?P<expression>.*)""", re.DOTALL)
#: This finds an = that is no part of a comparison.
_LONE_EQUALS_SIGN = re.compile(r"(?<![=<>!])=(?!=)")


@dataclass(frozen=True, eq=False)
class Node:
    """One operation of an expression, applied to the nodes in `args`.

    `op` is an operator such as "+", "==" or "and", a function such as "sqrt" or "where", or one of these:

    - "constant" is the constant in `value`, and "column" is the column that `value` names.
    - "dt" is each row's holding time.
    - "tuple" joins its arguments into a vector, and "component" takes the part of a vector at the index `value`.
    - "shift" takes its argument from `value` rows further on. That is negative for prev().
    - "in" tests whether its argument is among the constants in `value`.
    - "new label" tests for a label that the start of the trace did not show. See `evaluate.new_label_slots`.
    - "aggregate" reduces its argument over many rows, by the function that `value` names. It is never evaluated.
    - "moment" is a call such as var(x), with the function's name and its argument's text in `value`. Nor is this.
    - "shared" marks an argument that several nodes use, as both comparisons in `a < x < b` use `x`.

    Code that walks a tree must visit a shared node only once, or nested comparisons would take exponential time. That
    is why the properties here are cached, and why nodes are compared by their digests.
    """

    op: str
    args: tuple[Node, ...] = ()
    value: Any = None

    @cached_property
    def digest(self) -> bytes:
        """A hash of the whole tree from this node down, which is the same for equal trees."""
        return hashlib.sha256(ascii((self.op, self.value, [arg.digest for arg in self.args])).encode()).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def parts(self) -> frozenset[Node]:
        """Every distinct node below this one."""
        return frozenset(self.args).union(*(arg.parts for arg in self.args))

    @cached_property
    def columns(self) -> frozenset[str]:
        """The names of all the columns that the expression reads."""
        return frozenset(part.value for part in (self, *self.parts) if part.op == "column")

    @cached_property
    def reach(self) -> tuple[int, int]:
        """How many rows behind and ahead of its own a row's value depends on."""
        behind = max((arg.reach[0] for arg in self.args), default=0)
        ahead = max((arg.reach[1] for arg in self.args), default=0)
        shift = self.value if self.op == "shift" else 0
        return behind + max(-shift, 0), ahead + max(shift, 0)

    @property
    def describes_step(self) -> bool:
        """Whether the expression describes the step into a row, because it looks back and not ahead."""
        behind, ahead = self.reach
        return behind > 0 and ahead == 0

    def uses(self, op: str) -> bool:
        """Say whether the operation occurs anywhere in the expression."""
        return self.op == op or any(part.op == op for part in self.parts)

    @property
    def is_condition(self) -> bool:
        """Whether the value can only be 0 or 1."""
        return self.op in ("and", "or", "not", "in", "new label", *_COMPARE.values())


@frozen
class Expression:
    """A parsed expression, with the text that messages quote."""

    text: str
    node: Node


#: A function that returns the node for a column name or for `state`, or None if there is no such column.
Resolver = Callable[[str], Node | None]


def parse(
    text: str, resolve: Resolver, known: str = "", aggregates: Collection[str] = (), moments: Collection[str] = ()
) -> Expression:
    """Parse `text`, or raise an error that says what is wrong with it.

    A column name on its own works whatever its characters. `known` is a sentence that lists the columns, for messages.
    `aggregates` are functions of one argument that reduce many rows to one number. Within one, there are no others.
    `moments` are functions of one argument too, but it is kept as text, because its names are of another kind.
    """
    node = resolve(text) or _Parser(text.strip(), resolve, known, aggregates, moments).parse()
    return Expression(text.strip(), node)


def split_name(text: str, resolve: Resolver) -> tuple[str, str]:
    """Split `NAME=EXPR` into the name and the expression.

    Text without a name is its own name. So is the name of a column, even if it has an = in it.
    """
    named = _NAMED_EXPRESSION.fullmatch(text.lstrip())
    if named and resolve(text) is None:
        return named["name"].strip(), named["expression"]
    return text.strip(), text


def _shared(node: Node) -> Node:
    """Mark a node that is used more than once, so that it is computed once. Columns and constants need no mark."""
    return Node("shared", (node,)) if node.args else node


def _number(number: float) -> Node:
    """Return the node of a number as written. True and False become 1 and 0."""
    if isinstance(number, int) and abs(number) < _INTEGER_LIMIT:
        return Node("constant", value=int(number))
    return Node("constant", value=float(number))


def _tuple(parts: tuple[Node, ...]) -> Node:
    """Return the node of a tuple, which is a constant if all its parts are."""
    if all(part.op == "constant" for part in parts):
        return Node("constant", value=tuple(part.value for part in parts))
    return Node("tuple", parts)


def _signed(sign: int, operand: Node) -> Node:
    """Return the node of +x or −x. A signed number stays a constant, so that it can be an index or in a list."""
    if operand.op == "constant" and isinstance(operand.value, int | float):
        return Node("constant", value=sign * operand.value)
    return Node("*", (Node("constant", value=sign), operand))


class _Parser:
    """Translates Python's syntax tree of one expression into `Node`s, and refuses what the language does not have."""

    def __init__(
        self, text: str, resolve: Resolver, known: str, aggregates: Collection[str], moments: Collection[str]
    ) -> None:
        self.text = text
        self.resolve = resolve
        self.known = known
        self.aggregates = aggregates
        self.moments = moments
        #: The text as Python parses it, with placeholders for some names.
        self.source = ""
        self.is_inside_aggregate = False
        #: The column name for which each placeholder stands.
        self.hidden_names: dict[str, str] = {}

    def fail(self, problem: str) -> NoReturn:
        raise UsageError(f"In the expression {quoted(self.text)}: {problem}", "bad-expression")

    def parse(self) -> Node:
        """Return the root of the expression's tree."""
        if len(self.text) > MAX_LENGTH:
            self.fail(f"it is longer than {MAX_LENGTH} characters. Have the simulator log the value as a column.")
        self.source = source = _NAMES_AND_STRINGS.sub(self._hide_name, self.text).replace("\n", " ").strip()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Python's warnings about its own syntax would only confuse.
                tree = ast.parse(source, mode="eval")
        except (SyntaxError, ValueError):
            hint = "Compare with ==, not =." if _LONE_EQUALS_SIGN.search(source) else self.known
            self.fail(
                "it is not valid. Put `backquotes` around names that contain spaces or symbols, and around Python "
                f"keywords such as class. {hint}".strip()
            )
        except (RecursionError, MemoryError):
            self.fail(f"it is nested more than {MAX_DEPTH} deep.")
        node = self.node(tree.body, 0)
        if max(node.reach) > MAX_SHIFT:
            self.fail(f"prev() and next() reach at most {MAX_SHIFT} rows.")
        return node

    def _hide_name(self, match: re.Match[str]) -> str:
        """Replace a column name that Python cannot parse by a placeholder that it can."""
        if match["string"] is not None:
            return match["string"]
        placeholder = f"{_PLACEHOLDER}{len(self.hidden_names)}"
        self.hidden_names[placeholder] = match["position"] or match["backquoted"]
        return f" {placeholder} "

    def node(self, tree: ast.expr, depth: int) -> Node:
        """Translate a part of Python's tree that lies `depth` operations below the root."""
        if depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} deep. For a long sum, write sum(a, b, c).")

        def nodes(*trees: ast.expr) -> tuple[Node, ...]:
            return tuple(self.node(inner, depth + 1) for inner in trees)

        match tree:
            case ast.Constant(value=str() as text):
                return Node("constant", value=parse_value(text))
            case ast.Constant(value=int() | float() as number) if abs(number) < _FLOAT_LIMIT:
                return _number(number)
            case ast.Name() | ast.Attribute():
                return self.name(tree)
            case ast.Tuple(elts=items) | ast.List(elts=items) | ast.Set(elts=items):
                return _tuple(nodes(*items))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return Node("not", nodes(operand))
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                return _signed(-1 if isinstance(sign, ast.USub) else 1, self.node(operand, depth + 1))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                return Node(_BINARY[type(op)], nodes(left, right))
            case ast.BinOp() | ast.UnaryOp():
                self.fail("write and, or and not instead of &, | and ~, and ** for a power.")
            case ast.BoolOp(op=logic, values=values):
                return Node("and" if isinstance(logic, ast.And) else "or", nodes(*values))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                return self.chain_of_comparisons(ops, nodes(left, *rest))
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return Node("where", nodes(test, body, otherwise))
            case ast.Subscript(value=vector, slice=index):
                return Node("component", nodes(vector), self.whole_number(nodes(index)[0], "an index"))
            case ast.Call(func=ast.Name(id=function), args=[argument], keywords=[]) if function in self.aggregates:
                return self.aggregate(function, argument, depth)
            case ast.Call(func=ast.Name(id=function), args=[argument], keywords=[]) if function in self.moments:
                return Node("moment", value=(function, self.text_of(argument)))
            case ast.Call(func=ast.Name(id=function), args=args, keywords=[]) if function in _ARITY:
                return self.call(function, nodes(*args))
            case ast.Call(func=ast.Name(id=function), args=[_], keywords=[]) if function in ("mean", "var", "sd"):
                self.fail(
                    f"{function}() is about many rows, and this option sees one row at a time. Give it to --derive."
                )
            case ast.Call():
                functions = ", ".join(dict.fromkeys((*self.moments, *self.aggregates, *_ARITY)))
                self.fail(f"the functions are {functions}, with positional arguments. {self.known}".strip())
        return self.fail("only arithmetic, comparisons, and/or/not, in, strings, indices and functions are allowed.")

    def text_of(self, tree: ast.expr) -> str:
        """Return a part of the expression as it was written, with the names that were hidden back in backquotes."""
        written = ast.get_source_segment(self.source, tree) or ""
        return _PLACEHOLDERS.sub(lambda found: f"`{self.hidden_names.get(found[1], found[1])}`", written)

    def chain_of_comparisons(self, operators: list[ast.cmpop], operands: tuple[Node, ...]) -> Node:
        """Translate one comparison, or a chain such as `a < x < b`, which means `a < x and x < b`."""
        first, *middle, last = operands
        sides = (first, *map(_shared, middle), last)
        links = tuple(self.comparison(op, sides[index], sides[index + 1]) for index, op in enumerate(operators))
        return links[0] if len(links) == 1 else Node("and", links)

    def comparison(self, op: ast.cmpop, left: Node, right: Node) -> Node:
        """Translate one comparison. `x in (a, b)` becomes `x == a or x == b`, unless a and b are constants."""
        if type(op) in _COMPARE:
            return Node(_COMPARE[type(op)], (left, right))
        if not isinstance(op, ast.In | ast.NotIn):
            self.fail("compare with == or !=, not with 'is'.")
        if right.op == "shared":
            right = right.args[0]
        if right.op == "tuple":
            member = Node("or", tuple(Node("==", (_shared(left), item)) for item in right.args))
        elif isinstance(right.value, tuple):
            member = Node("in", (left,), right.value)
        else:
            self.fail("'in' takes a list, as in state in (0, 3).")
        return member if isinstance(op, ast.In) else Node("not", (member,))

    def aggregate(self, function: str, argument: ast.expr, depth: int) -> Node:
        """Translate a call of an aggregate. Inside another, max, min and sum keep their meaning for a single row."""
        if self.is_inside_aggregate:
            if function not in _ARITY:
                self.fail(
                    f"{function}() reduces many rows to one number, so it cannot stand inside another function that "
                    "does so."
                )
            return self.call(function, (self.node(argument, depth + 1),))
        self.is_inside_aggregate = True
        inner = self.node(argument, depth + 1)
        self.is_inside_aggregate = False
        return Node("aggregate", (inner,), function)

    def call(self, function: str, args: tuple[Node, ...]) -> Node:
        """Translate a call of one of the language's functions."""
        fewest, most = _ARITY[function]
        if not fewest <= len(args) <= most:
            self.fail(f"{function}() cannot take {len(args)} arguments.")
        if function not in ("prev", "next"):
            return Node(function, args)
        rows = self.whole_number(args[1], "the number of rows") if len(args) == 2 else 1
        if rows < 1:
            self.fail(f"{function}() needs 1 row or more.")
        return Node("shift", args[:1], rows if function == "next" else -rows)

    def whole_number(self, node: Node, role: str) -> int:
        """Return the value of a node that must be a whole number. `role` says what it is for, in the message."""
        if node.op != "constant" or not isinstance(node.value, int):
            self.fail(f"{role} must be a whole number, written out.")
        return node.value

    def name(self, tree: ast.expr) -> Node:
        """Translate a name, which may have dots in it, as `queue.size` has. A column wins over dt, pi and true."""
        words: list[str] = []
        while isinstance(tree, ast.Attribute):
            words.insert(0, tree.attr)
            tree = tree.value
        if not isinstance(tree, ast.Name):
            self.fail("values have no attributes.")
        name = ".".join([self.hidden_names.get(tree.id, tree.id), *words])
        column = self.resolve(name)
        if column is not None:
            return column
        if name == "dt":
            return Node("dt")
        if name == "pi":
            return Node("constant", value=math.pi)
        if name.lower() in ("true", "false"):
            return Node("constant", value=parse_value(name))
        raise ColumnError(
            f"In the expression {quoted(self.text)}: there is no column {quoted(name)}. {self.known} "
            "If it is a label, put it in quotes."
        )


def spelled_name(column: str) -> str:
    """Return a column's name as an expression must write it, which is in backquotes unless it is a plain word."""
    return column if column.isidentifier() else f"`{column}`"
