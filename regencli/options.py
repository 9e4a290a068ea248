"""How an option is declared, and how loosely typed values become each stage's frozen record.

A stage's record is a frozen dataclass whose fields come from `option`. Flags, Python keywords and the manual's table
are all made from those declarations.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Protocol, TypeAlias, TypeVar

from regencli.errors import Advice, Message, UsageError, quoted
from regencli.records import frozen


class ArrowStream(Protocol):
    """An Arrow table, batch or reader, or a pandas or Polars DataFrame."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class Frame(Protocol):
    """A pandas DataFrame or Series."""

    @property
    def iloc(self) -> Any: ...


class ArrayLike(Protocol):
    """A NumPy array, plain or structured, or anything that converts to one."""

    def __array__(self) -> Any: ...


Path: TypeAlias = str | os.PathLike[str]
#: A file or folder, a table, an array, a list of numbers, or a dict of columns.
Trace: TypeAlias = Path | ArrowStream | Frame | ArrayLike | Sequence[float] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class ValueType:
    """A kind of value that options take, such as a column's name or a probability.

    `read` takes the value as text, and raises `ValueError` with the words that follow the flag in a message.
    """

    metavar: str
    annotation: str  # of the Python keyword, in the names of `regencli.api.keywords`
    read: Callable[[str], Any] = str
    choices: tuple[str, ...] = ()
    may_be_blank: bool = False
    #: Whether the value names a file or a folder. The shell completes it, and in a config file it is relative to that.
    is_path: bool = False
    #: Spells an entry of a mapping.
    pair: Callable[[str, Any], str] = "{}={}".format


SWITCH = ValueType("", "bool")
COLUMN = ValueType("COL", "str")
EXPRESSION = ValueType("EXPR", "str")
NAMED_EXPRESSION = ValueType("[NAME=]EXPR", "Expressions")
STATE = ValueType("STATE", "State")
MOMENT = ValueType("T", "Moment")
INPUT_FILE = ValueType("FILE", "Path", is_path=True)
INPUT_TRACE = ValueType("FILE", "Trace", is_path=True)  # a path, or a table in memory
ARGUMENTS = ValueType("COMMAND", "Iterable[str | Path]")
OUTPUT_PATH = ValueType("FILE", "Path", is_path=True)


def one_of(*choices: str) -> ValueType:
    def read(text: str) -> str:
        if text not in choices:
            raise ValueError(f"is one of {' '.join(choices)}")
        return text

    return ValueType("|".join(choices), "Literal[" + ", ".join(f'"{each}"' for each in choices) + "]", read, choices)


def whole_number(least: int, metavar: str = "N", most: float = math.inf) -> ValueType:
    def read(text: str) -> int:
        if not text.isascii() or not text.isdigit() or len(text) > 19 or int(text) < least:
            raise ValueError(f"needs a whole number from {least} up")
        if int(text) > most:
            raise ValueError(f"is at most {most}")
        return int(text)

    return ValueType(metavar, "int", read)


def real_number(metavar: str, fits: Callable[[float], bool], wanted: str, *, percent: bool = False) -> ValueType:
    def read(text: str) -> float:
        in_percent = percent and text.strip().endswith("%")
        try:
            number = float(text.strip().removesuffix("%")) / 100 if in_percent else float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number) or not fits(number):
            raise ValueError(f"needs {wanted}")
        return number

    return ValueType(metavar, "float | str" if percent else "float", read)


NOT_NEGATIVE = real_number("T", lambda time: 0 <= time < math.inf, "a time of 0 or more, in clock units or rows")
PROBABILITY = real_number("P", lambda p: 0 < p < 1, "a probability between 0 and 1, such as 0.95 or 95%", percent=True)


@dataclass(frozen=True, eq=False)
class Option:
    """The declaration of one option: its type, its help, and how it goes with other options."""

    type: ValueType
    help: str
    #: What the manual says beyond the help.
    more: str = ""
    #: An empty tuple makes the option repeatable.
    default: Any = None
    #: Other options, of any record, by name.
    excludes: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    #: For a value of this option, the options that make no sense with it, and what to say of the value.
    rules_out: Mapping[str, tuple[tuple[str, ...], str]] = field(default_factory=dict)
    required: bool = False
    #: Whether a trace that is read with this option cannot be split into pieces for a cluster. That is so if the option
    #: needs all earlier rows, or may drop any number of rows at the seam between two pieces.
    needs_whole_trace: bool = False
    #: Whether it changes what a measure means, so that results can be compared only if they agree in it. An option
    #: for "rows" decides which rows count, for how much, or what they hold. One for "measures" is also stated in the
    #: `definition` of each measure that it bears on. An option that only says where a column is defines nothing.
    defines: Literal["rows", "measures"] | None = None
    #: It is in the short help.
    everyday: bool = False
    name: str = ""

    @property
    def repeatable(self) -> bool:
        return self.default == ()

    def value_of(self, given: Any) -> Any:
        """Convert what the user gave to the typed value, or raise a `UsageError` that says what is needed."""
        if self.type is SWITCH:
            return bool(given)
        if self.type is INPUT_TRACE and not isinstance(given, str | os.PathLike):
            return given
        if self.type is ARGUMENTS:
            return tuple(map(str, given if isinstance(given, list | tuple) else [given]))
        if not self.repeatable:
            return self._one_value(given)
        if isinstance(given, Mapping):
            given = [self.type.pair(key, item) for key, item in given.items()]
        if self.type in (COLUMN, NAMED_EXPRESSION) and len(getattr(given, "shape", ())):
            raise UsageError(f"{self.name} takes the name of a column, or an expression; not the column's values.")
        several = hasattr(given, "__iter__") and not isinstance(given, str)
        return tuple(dict.fromkeys(map(self._one_value, given if several else [given])))

    def _one_value(self, given: Any) -> Any:
        text = os.fspath(given) if isinstance(given, os.PathLike) else str(given)
        if not text.strip() and not self.type.may_be_blank:
            raise UsageError(about_option(flag(self.name), "needs a value, and was given an empty one."))
        try:
            return self.type.read(text)
        except ValueError as error:
            raise UsageError(about_option(flag(self.name), f"{error}, not {quoted(text)}.")) from None

    def clashes(self, value: Any) -> tuple[str, ...]:
        """Return the names of the options that cannot be used when this one has the given value."""
        return self.excludes + self.rules_out.get(str(value), ((), ""))[0]

    def is_set(self, value: Any) -> bool:
        """Say whether the value was given and differs from the default."""
        return value is not None and (self.default is None or value != self.default)


def option(type: ValueType, help: str, more: str = "", **rules: Any) -> Any:
    """Declare an option as a field of a record. `rules` are the other fields of `Option`."""
    rules.setdefault("default", False if type is SWITCH else None)
    declared = Option(type, help, more, **rules)
    return field(default=declared.default, metadata={"option": declared})


class Record:
    """One stage's options. `heading` stands over them in the help and the manual."""

    heading: ClassVar[str]
    #: False for options that only say where other options come from, or how a result is written.
    bears_on_result: ClassVar[bool] = True
    __dataclass_fields__: ClassVar[dict[str, Any]]  # subclasses are dataclasses


R = TypeVar("R", bound=Record)


_declared: dict[type[Record], tuple[Option, ...]] = {}


def declared(record: type[Record]) -> tuple[Option, ...]:
    """Return a record's options, each with its name filled in."""
    if record not in _declared:
        _declared[record] = tuple(replace(each.metadata["option"], name=each.name) for each in fields(record))
    return _declared[record]


def flag(name: str) -> str:
    """Return the command line's spelling of an option's name."""
    return "--from" if name == "from_state" else "--" + name.replace("_", "-")


def about_option(flag: str, *rest: str | Advice) -> Message:
    """Return a message that starts with an option, as "--seed needs a whole number" does."""
    return Message(Advice("{}", (flag,)), *rest)


@frozen
class Options:
    """The records of one call, by type. Only what hands them to the stages sees them all."""

    records: Mapping[type[Record], Record] = field(default_factory=dict)

    def __getitem__(self, record: type[R]) -> R:
        found = self.records.get(record)
        return found if isinstance(found, record) else record()

    @classmethod
    def build(cls, records: Iterable[type[Record]], given: Mapping[str, Any]) -> Options:
        """Build the records from the keyword arguments that `records` declare."""
        built = {
            record: record(
                **{
                    declaration.name: declaration.value_of(given[declaration.name])
                    for declaration in declared(record)
                    if declaration.name in given
                }
            )
            for record in records
        }
        return cls(built)

    def given(self) -> dict[str, tuple[Option, Any]]:
        """Return the declaration and the value of each option that is not at its default, by name."""
        return dict(self._given)

    @cached_property
    def _given(self) -> dict[str, tuple[Option, Any]]:
        """Many stages ask for this, and the records never change, so it is worked out once."""
        given = {}
        for record_type, record in self.records.items():
            for declaration in declared(record_type):
                value = getattr(record, declaration.name)
                if declaration.is_set(value):
                    given[declaration.name] = (declaration, value)
        return given

    @property
    def defining(self) -> list[Option]:
        """The declarations of the options that change what a measure means."""
        return [option for record in self.records for option in declared(record) if option.defines]

    @property
    def defined_by(self) -> dict[str, list[str]]:
        """The values that were given for those options, as text, by the option's name."""
        return {
            name: list(map(str, value if option.repeatable else [value]))
            for name, (option, value) in self._given.items()
            if option.defines
        }

    def require_consistent(self) -> None:
        """Raise a `UsageError` if two options exclude each other, or if one lacks another that it needs."""
        given = self.given()
        for name, (declaration, value) in given.items():
            for other in declaration.excludes:
                if other in given:
                    raise UsageError(f"{flag(name)} and {flag(other)} cannot be used together. Leave one out.")
            for other in declaration.needs:
                if other not in given:
                    raise UsageError(f"{flag(name)} needs {flag(other)}.")
            if declaration.rules_out and value in declaration.rules_out:
                ruled_out, why = declaration.rules_out[value]
                for other in ruled_out:
                    if other in given:
                        clash = Advice(f"does not apply with {{}}{why}. Leave it out.", (flag(name), value))
                        raise UsageError(about_option(flag(other), clash))

    def __reduce__(self) -> tuple[Any, ...]:
        """Send only the records to another process. The declarations in `_given` cannot be pickled."""
        return Options, (self.records,)

    def changed(self, **values: Any) -> Options:
        """Return a copy in which the named options have these values, which must already be typed."""
        records = {}
        for record_type, record in self.records.items():
            changes = {
                declaration.name: values[declaration.name]
                for declaration in declared(record_type)
                if declaration.name in values
            }
            records[record_type] = replace(record, **changes)
        return Options(records)

    def words(self) -> list[list[str]]:
        """Spell each given option that bears on the result for the command line, as its flag and any value."""
        bearing = {option.name for record in self.records if record.bears_on_result for option in declared(record)}
        return [
            [flag(name)] if option.type is SWITCH else [flag(name), str(each)]
            for name, (option, value) in self._given.items()
            if name in bearing
            for each in (value if option.repeatable else [value])
        ]

    def with_words(self, words: Iterable[str]) -> Options:
        """Return a copy with these words of a command line added, or raise `UsageError` if they do not go with it."""
        by_flag = {flag(option.name): (record, option) for record in self.records for option in declared(record)}
        options, remaining = self, iter(words)
        for word in remaining:
            if word not in by_flag:
                raise UsageError(f"this command has no {word}.")
            record, option = by_flag[word]
            value = option.value_of(option.type is SWITCH or next(remaining))
            if option.repeatable:
                value = tuple(dict.fromkeys([*getattr(options[record], option.name), *value]))
            options = options.changed(**{option.name: value})
        options.require_consistent()
        return options

    def paths(self, *types: ValueType) -> dict[str, str]:
        """Return the files that options of these types name."""
        named = self.given().items()
        return {
            name: value for name, (declaration, value) in named if declaration.type in types and isinstance(value, str)
        }
