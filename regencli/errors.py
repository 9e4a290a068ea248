"""The errors that regencli raises, each with the exit code of the command line, and the parts of messages.

A message that can reach a caller of `regencli.stats`, and that names an option or a command, is a `Message` of plain
strings and `Advice`. `stats/analysis.py: for_python` words it again from its parts: each `Advice` becomes its `instead`
sentence, or names the keyword, or is left out if `stats` has none. Words to paste are quoted by `for_shell`.
"""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final


class ExitCode:
    """The exit codes of the command line."""

    FINE: Final = 0
    CHECK_FAILED: Final = 1
    USAGE: Final = 2
    INPUT: Final = 3
    NOT_ENOUGH_DATA: Final = 4
    #: After Ctrl-C. It is 128 + SIGINT, as shells report it.
    INTERRUPTED: Final = 130


@dataclass(frozen=True)
class Advice:
    """A part of a message that speaks of an option or a command, and so is worded by each interface in its own way."""

    #: Its first `{}` stands for the `options`. It is no format string, so users' text may stand anywhere after that.
    #: Without options, it is shown as it is, and only on the command line.
    sentence: str
    #: Each option's flag, followed by any value, such as ("--method", "replications").
    options: tuple[str, ...] = ()
    #: What to say instead to a caller of `regencli.stats`. By default that caller is given the option as a keyword, or
    #: is told nothing if there is no such keyword.
    instead: str = ""

    def worded(self, options: str) -> str:
        """Return the sentence with this spelling of its options."""
        return self.sentence.replace("{}", options, 1) if options else self.sentence

    def __str__(self) -> str:
        return self.worded(for_shell(*self.options))


class Message(str):
    """The command line's wording of a message, which keeps its `parts` so that it can be worded for Python too.

    The parts are joined by spaces, and empty ones are left out. Any operation on strings gives plain text, so to add
    to a message, make it a part of a new `Message`.
    """

    parts: tuple[str | Advice, ...]

    def __new__(cls, *parts: str | Advice) -> Message:
        flattened = tuple(each for part in parts if part for each in getattr(part, "parts", [part]))
        message = super().__new__(cls, " ".join(map(str, flattened)))
        message.parts = flattened
        return message


class RegenError(Exception):
    """Base of every error that regencli raises on purpose.

    `code` is the `error.code` of the JSON. `options` are the words to add to the command line to follow the message's
    advice, such as ("--time", "clock"), and are empty if no option would help.

    Examples
    --------
    >>> import regencli
    >>> try:
    ...     regencli.analyze([1.0, 2.0], confidence=200)
    ... except regencli.RegenError as error:
    ...     print(error.code, error.exit_code)
    usage 2
    """

    exit_code: int = ExitCode.INPUT
    code = "error"

    def __init__(self, message: str, code: str | None = None, options: Sequence[str] = ()) -> None:
        super().__init__(message)
        #: Unlike `str(error)`, this keeps the parts of a `Message`.
        self.message = message
        self.options = tuple(options)
        if code is not None:
            self.code = code


class UsageError(RegenError):
    """Wrong options, a bad expression or an unknown column.

    Examples
    --------
    >>> import regencli
    >>> try:
    ...     regencli.analyze([1.0, 2.0], reward="wait")
    ... except regencli.UsageError as error:
    ...     print(error.exit_code)
    2
    """

    exit_code = ExitCode.USAGE
    code = "usage"


class InputError(RegenError):
    """A trace could not be read.

    Examples
    --------
    >>> import regencli
    >>> try:
    ...     regencli.analyze({"time": [0, 1, 2], "queue": [0, 1]})
    ... except regencli.InputError as error:
    ...     print(error.exit_code)
    3
    """

    exit_code = ExitCode.INPUT
    code = "bad-input"


class DamagedFileError(InputError):
    """A file is too damaged to tell whether it held a trace. In a folder it is reported, and not skipped."""

    code = "not-a-trace"


class NotEnoughDataError(RegenError):
    """The trace was read but holds too little to estimate from.

    Examples
    --------
    >>> import regencli
    >>> try:
    ...     regencli.analyze({"state": [0, 1, 0]}, return_state=9)
    ... except regencli.NotEnoughDataError as error:
    ...     print(error.exit_code)
    4
    """

    exit_code = ExitCode.NOT_ENOUGH_DATA
    code = "too-few-cycles"


class ColumnError(UsageError):
    """The options do not fit this trace's columns. Another trace of the same call may still fit."""

    code = "unknown-column"


class RegenWarning(UserWarning):
    """A reason to doubt an answer of `regencli.stats`. `code` is the warning's code in the JSON, such as "drift".

    Examples
    --------
    >>> import warnings
    >>> import regencli
    >>> with warnings.catch_warnings(record=True, action="always", category=regencli.RegenWarning) as doubts:
    ...     rising = regencli.stats.mean([step + step % 3 * 2.5 for step in range(2000)])
    >>> "drift" in [doubt.message.code for doubt in doubts]
    True
    """

    def __init__(self, message: str, code: str = "warning") -> None:
        super().__init__(message)
        self.code = code


class RowError(Exception):
    """A fault at an index of an array. `Rows.locating` turns it into an `InputError` that names the line."""

    def __init__(self, index: int, problem: str, column: str | None = None, options: Sequence[str] = ()) -> None:
        super().__init__(problem)
        #: Unlike `str(error)`, this keeps the parts of a `Message`.
        self.problem = problem
        self.options = tuple(options)
        self.index = int(index)
        self.column = column


def quoted(text: object, limit: int = 60) -> str:
    """Users' text for a message: in quotes, cut short, with control characters escaped."""
    shown = str(text)
    return repr(shown if len(shown) <= limit else shown[:limit] + "...")


def for_shell(*words: str) -> str:
    """Words of a command line, quoted so that they can be pasted into a shell of this platform."""
    return " ".join(map(_for_windows if sys.platform == "win32" else _for_posix, words))


def _for_posix(word: str) -> str:
    """A condition such as x != 'a' is easier to read in double quotes, if nothing in it is expanded there."""
    is_plain_in_double_quotes = "'" in word and not re.search(r'["$`\\]|!(?!=)', word)
    return f'"{word}"' if is_plain_in_double_quotes else shlex.quote(word)


def _for_windows(word: str) -> str:
    """The Command Prompt knows only double quotes. A quote within them is doubled, as is a backslash before a quote."""
    if re.fullmatch(r"[\w./:\\=+-]+", word):
        return word
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'


def listed(names: list[str], limit: int = 12) -> str:
    """A list of users' names for a message, cut short."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(quoted(name, 80) for name in names[:limit]) + more


def about(value: float, digits: int = 4) -> str:
    """A number for a message, without an exponent unless it is vast or tiny."""
    rounded = f"{value:.{digits}g}"
    if 1 <= abs(value) < 1e12:
        return f"{float(rounded):,.15g}"
    return rounded


def counted(number: int, noun: str) -> str:
    """A number with its noun for a message, such as "1 cycle" or "1,200 cycles"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"
