"""Text to a tree of `Node`s whose names are resolved to a trace's columns.

Python's `ast` module does the parsing. Only the node types handled here get through, and nothing is ever run.
"""

from __future__ import annotations

import ast
import hashlib
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

from regencli.columns.values import parse_value
from regencli.errors import ColumnError, UsageError, quoted

MAX_LENGTH = 4000  # characters: room for a rule over a hundred columns
MAX_DEPTH = 100  # operations inside one another: well short of Python's recursion limit
MAX_SHIFT = 1000  # rows that prev() and next() reach; that many are carried from block to block

_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}
_COMPARE = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_ARITY = {
    **dict.fromkeys(("abs", "sqrt", "exp", "log"), (1, 1)),
    **dict.fromkeys(("min", "max", "sum"), (1, MAX_LENGTH)),
    **dict.fromkeys(("prev", "next"), (1, 2)),
    "where": (3, 3),
}
_NAMES_AND_STRINGS = re.compile(r"""('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|`([^`]*)`|(#\d*)""")
_PLACEHOLDER = "_backquoted_"


@dataclass(frozen=True, eq=False)
class Node:
    """One operation. `value` is a constant's value, a column's name, a component's index or a shift's rows.

    In `a < x < b` two comparisons have one `x`, under a node "shared". Nothing may visit that once per path to it.
    """

    op: str
    args: tuple[Node, ...] = ()
    value: Any = None

    @cached_property
    def digest(self) -> bytes:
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
        own = {self.value} if self.op == "column" else set()
        return frozenset(own.union(*(arg.columns for arg in self.args)))

    @cached_property
    def reach(self) -> tuple[int, int]:
        """How many rows behind and ahead of its own a row's value depends on."""
        behind = max((arg.reach[0] for arg in self.args), default=0)
        ahead = max((arg.reach[1] for arg in self.args), default=0)
        shift = self.value if self.op == "shift" else 0
        return behind + max(-shift, 0), ahead + max(shift, 0)

    @property
    def is_of_step(self) -> bool:
        """Whether it describes the step into a row: it looks back, and not ahead."""
        return self.reach[0] > 0 and not self.reach[1]

    def uses(self, op: str) -> bool:
        return self.op == op or any(part.op == op for part in self.parts)

    @property
    def is_condition(self) -> bool:
        """Whether the value can only be 0 or 1."""
        return self.op in ("and", "or", "not", "in", "new label", *_COMPARE.values())


@dataclass(frozen=True)
class Expression:
    """A parsed expression, with the text that messages quote."""

    text: str
    node: Node


#: Finds the node for a column name or `state`; returns None if there is no such column.
Resolver = Callable[[str], Node | None]


def parse(text: str, resolve: Resolver, known: str = "") -> Expression:
    """Parse `text`. A bare column name works whatever its characters. `known` lists the columns for messages."""
    if (column := resolve(text)) is not None:
        return Expression(text.strip(), column)
    return Expression(text.strip(), _Parser(text.strip(), resolve, known).parse())


def split_name(text: str, resolve: Resolver) -> tuple[str, str]:
    """`NAME=EXPR` as (NAME, EXPR). NAME defaults to EXPR."""
    named = re.fullmatch(r"""([^=<>!`'"]++)=(?!=)(.*)""", text.lstrip(), re.DOTALL)
    return (named[1].strip(), named[2]) if named and resolve(text) is None else (text.strip(), text)


def _shared(node: Node) -> Node:
    return Node("shared", (node,)) if node.args else node


class _Parser:
    def __init__(self, text: str, resolve: Resolver, known: str) -> None:
        self.text, self.resolve, self.known = text, resolve, known
        self.backquoted: dict[str, str] = {}

    def fail(self, problem: str) -> NoReturn:
        raise UsageError(f"In the expression {quoted(self.text)}: {problem}", "bad-expression")

    def parse(self) -> Node:
        if len(self.text) > MAX_LENGTH:
            self.fail(f"it is longer than {MAX_LENGTH} characters. Have the simulator log the value as a column.")
        source = _NAMES_AND_STRINGS.sub(self._hide_name, self.text).replace("\n", " ").strip()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(source, mode="eval")
        except (SyntaxError, ValueError):
            hint = "Compare with ==, not =." if re.search(r"(?<![=<>!])=(?!=)", source) else self.known
            self.fail(
                f"it is not valid. Put `backquotes` around names with spaces or signs, or like class. {hint}".strip()
            )
        except (RecursionError, MemoryError):
            self.fail(f"it is nested more than {MAX_DEPTH} deep.")
        node = self.node(tree.body, 0)
        if max(node.reach) > MAX_SHIFT:
            self.fail(f"prev() and next() reach at most {MAX_SHIFT} rows.")
        return node

    def _hide_name(self, match: re.Match[str]) -> str:
        if match[1] is not None:
            return match[1]
        placeholder = f"{_PLACEHOLDER}{len(self.backquoted)}"
        self.backquoted[placeholder] = match[3] or match[2]
        return f" {placeholder} "

    def node(self, tree: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} deep. For a long sum, write sum(a, b, c).")

        def nodes(*trees: ast.expr) -> tuple[Node, ...]:
            return tuple(self.node(inner, depth + 1) for inner in trees)

        match tree:
            case ast.Constant(value=str() as text):
                return Node("constant", value=parse_value(text))
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
                return Node("constant", value=number + 0 if abs(number) < 2**63 else float(number))
            case ast.Name() | ast.Attribute():
                return self.name(tree)
            case ast.Tuple(elts=items) | ast.List(elts=items) | ast.Set(elts=items):
                parts = nodes(*items)
                if all(part.op == "constant" for part in parts):
                    return Node("constant", value=tuple(part.value for part in parts))
                return Node("tuple", parts)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return Node("not", nodes(operand))
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                (inner,), factor = nodes(operand), -1 if isinstance(sign, ast.USub) else 1
                if inner.op == "constant" and isinstance(inner.value, int | float):
                    return Node("constant", value=factor * inner.value)
                return Node("*", (Node("constant", value=factor), inner))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                return Node(_BINARY[type(op)], nodes(left, right))
            case ast.BinOp() | ast.UnaryOp():
                self.fail("write and, or and not instead of &, | and ~, and ** for a power.")
            case ast.BoolOp(op=logic, values=values):
                return Node("and" if isinstance(logic, ast.And) else "or", nodes(*values))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                first, *inner_sides, last = nodes(left, *rest)
                sides = first, *map(_shared, inner_sides), last
                links = tuple(self.comparison(op, sides[at], sides[at + 1]) for at, op in enumerate(ops))
                return links[0] if len(links) == 1 else Node("and", links)
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return Node("where", nodes(test, body, otherwise))
            case ast.Subscript(value=vector, slice=index):
                return Node("component", nodes(vector), self.whole_number(nodes(index)[0], "an index"))
            case ast.Call(func=ast.Name(id=function), args=args, keywords=[]) if function in _ARITY:
                return self.call(function, nodes(*args))
            case ast.Call():
                self.fail(f"the functions are {', '.join(_ARITY)}, with positional arguments. {self.known}".strip())
        return self.fail("only arithmetic, comparisons, and/or/not, in, strings, indices and functions are allowed.")

    def comparison(self, op: ast.cmpop, left: Node, right: Node) -> Node:
        if type(op) in _COMPARE:
            return Node(_COMPARE[type(op)], (left, right))
        if not isinstance(op, ast.In | ast.NotIn):
            self.fail("compare with == or !=, not with 'is'.")
        right = right.args[0] if right.op == "shared" else right
        if right.op == "tuple":
            member = Node("or", tuple(Node("==", (_shared(left), item)) for item in right.args))
        elif isinstance(right.value, tuple):
            member = Node("in", (left,), right.value)
        else:
            self.fail("'in' takes a list, as in state in (0, 3).")
        return member if isinstance(op, ast.In) else Node("not", (member,))

    def call(self, function: str, args: tuple[Node, ...]) -> Node:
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
        if node.op != "constant" or not isinstance(node.value, int):
            self.fail(f"{role} must be a whole number, written out.")
        return node.value

    def name(self, tree: ast.expr) -> Node:
        words: list[str] = []
        while isinstance(tree, ast.Attribute):
            words.insert(0, tree.attr)
            tree = tree.value
        if not isinstance(tree, ast.Name):
            self.fail("values have no attributes.")
        name = ".".join([self.backquoted.get(tree.id, tree.id), *words])
        if (column := self.resolve(name)) is not None:
            return column
        if name == "dt":
            return Node("dt")
        if name.lower() in ("true", "false"):
            return Node("constant", value=parse_value(name))
        raise ColumnError(
            f"In the expression {quoted(self.text)}: there is no column {quoted(name)}. {self.known} "
            "If it is a label, put it in quotes."
        )


def spelled_name(column: str) -> str:
    """As an expression must write it."""
    return column if column.isidentifier() else f"`{column}`"
