"""Every option of every command, checked once. The command line and the Python API both arrive here."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from regencli.errors import UsageError, quoted

CHOICES = {
    "hold": ("after", "before"),
    "ties": ("keep", "last"),
    "missing": ("error", "split"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "on": ("enter", "exit", "every"),
    "interval": ("calibrated", "normal", "jackknife", "bootstrap"),
    "method": ("regenerative", "batch-means"),
    "format": ("table", "json", "csv", "markdown", "junit"),
}
#: The options that not every command takes, and who takes them.
ONLY_FOR = {
    **dict.fromkeys(("horizon", "quantile"), ("analyze",)),
    **dict.fromkeys(("per", "method"), ("analyze", "compare")),
    **dict.fromkeys(("target", "moments", "from_state", "importance", "log_weight"), ("hitting",)),
    **dict.fromkeys(("discount", "at"), ("value",)),
    **dict.fromkeys(("score", "reward_derivative"), ("gradient",)),
    **dict.fromkeys(
        ("check", "precision", "pool", "scheduler", "report"),
        ("analyze", "compare", "states", "spectrum", "hitting", "value", "gradient", "moments"),
    ),
    "stop": ("analyze", "spectrum", "hitting", "value", "gradient", "moments"),
    "frequency": ("spectrum",),
    "permutations": ("moments",),
    "top": ("states",),
}
MAX_MOMENT = 20  # sample moments beyond this are all noise, and their powers overflow
MAX_CONFIDENCE = 0.999999
_WHOLE_NUMBERS = {"skip": 0, "seed": 0, "lag": 1, "jobs": 1, "moments": 1, "permutations": 1, "top": 1}
_EXCLUSIVE = [
    ("regen", "return_state"),
    ("regen", "regen_prob", "split_matrix", "cycle_id", "return_set"),
    ("return_state", "regen_prob", "cycle_id"),
    ("on", "regen_prob", "split_matrix", "cycle_id"),
    ("discrete", "time", "arrival"),
    ("discrete", "end_time"),
    ("return_set", "one_dependent"),
    ("return_set", "per"),
    ("stop", "pool", "by"),
    ("stop", "sort"),
    ("arrival", "split_on_reset"),
    ("stop", "arrival"),
    ("stop", "scheduler"),
    ("cycle_id", "end_time"),
    ("cycle_id", "warmup"),
    ("cycle_id", "horizon"),
    ("cycle_id", "one_dependent"),
]
_NEEDS = [
    ("arrival", "departure"),
    ("departure", "arrival"),
    ("stop", "precision"),
    ("lag", "regen_prob"),
    ("importance", "log_weight"),
    ("log_weight", "importance"),
    ("split_matrix", "return_state"),
]
_MARKING = ("return_state", "regen", "on", "regen_prob", "split_matrix", "cycle_id", "return_set", "one_dependent")


@dataclass(frozen=True)
class Precision:
    """A wanted half-width: a share of the estimate, or an absolute one."""

    amount: float
    relative: bool

    def half_width(self, estimate: float) -> float:
        return self.amount * abs(estimate) if self.relative else self.amount

    def __str__(self) -> str:
        return f"{100 * self.amount:g}%" if self.relative else f"{self.amount:g}"


@dataclass(frozen=True)
class Options:
    """The options of one call. Each field is the flag of the same name; docs/cli.md gives their meanings."""

    command: str = "analyze"
    # Reading
    time: str | None = None
    discrete: bool = False
    state: tuple[str, ...] = ()
    reward: tuple[str, ...] = ()
    impulse: tuple[str, ...] = ()
    per: str | None = None
    hold: str = "after"
    end_time: str | None = None
    warmup: str | None = None
    where: str | None = None
    run: str | None = None
    split_on_reset: bool = False
    by: str | None = None
    sort: str | None = None
    ties: str = "keep"
    arrival: str | None = None
    departure: str | None = None
    na: tuple[str, ...] = ()
    missing: str = "error"
    vector: str | None = None
    text: tuple[str, ...] = ()
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int | None = None
    no_header: bool = False
    date_order: str | None = None
    # Marking
    return_state: str | None = None
    regen: str | None = None
    on: str | None = None
    regen_prob: str | None = None
    lag: int = 1
    one_dependent: bool = False
    split_matrix: str | None = None
    cycle_id: str | None = None
    return_set: str | None = None
    # Results and gates
    confidence: float = 0.95
    interval: str = "calibrated"
    horizon: str | None = None
    quantile: tuple[float, ...] = ()
    method: str = "regenerative"
    seed: int = 0
    pool: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    check: tuple[str, ...] = ()
    precision: Precision | None = None
    stop: bool = False
    strict: bool = False
    format: str | None = None
    output: str | None = None
    report: str | None = None
    # Single commands
    top: int = 12
    frequency: tuple[float, ...] = ()
    target: str | None = None
    moments: int = 2
    from_state: str | None = None
    importance: Any = None
    log_weight: str | None = None
    discount: str | None = None
    at: tuple[str, ...] = ()
    score: tuple[str, ...] = ()
    reward_derivative: tuple[str, ...] = ()
    permutations: int | None = None

    @classmethod
    def build(cls, command: str, given: Mapping[str, Any]) -> Options:
        """Options from loosely typed keyword arguments. None means not given."""
        values = {}
        for key, value in given.items():
            name = "from_state" if key in ("from", "from_") else key
            if name not in _DEFAULTS or name == "command":
                raise UsageError(f"There is no option {quoted(key)}. The options are the flags, with _ for -.")
            if value is not None:
                values[name] = _convert(name, value)
        options = cls(command, **values)
        options._validate()
        return options

    @property
    def dependent_cycles(self) -> bool:
        """Whether neighbouring cycles are to be treated as dependent."""
        return self.one_dependent or self.lag > 1

    @property
    def keeps_rows(self) -> bool:
        """Whether an input leaves rows in a temporary file, which only its own process can read."""
        spools = bool(self.quantile) or self.permutations is not None
        return self.command == "cycles" or (self.pool and spools)

    def given(self, name: str) -> bool:
        value = getattr(self, name)
        return value is not None and value != _DEFAULTS[name] if name != "importance" else value is not None

    def _validate(self) -> None:
        for name, commands in ONLY_FOR.items():
            if self.given(name) and self.command not in commands:
                raise UsageError(f"{flag(name)} does not apply to {self.command}; it is for {', '.join(commands)}.")
        for names in _EXCLUSIVE:
            if len(clash := [flag(name) for name in names if self.given(name)]) > 1:
                raise UsageError(f"{clash[0]} and {clash[1]} cannot be used together. Leave one out.")
        for name, other in _NEEDS:
            if self.given(name) and not self.given(other):
                raise UsageError(f"{flag(name)} needs {flag(other)}.")
        for command, name in (("hitting", "target"), ("gradient", "score")):
            if self.command == command and not self.given(name):
                raise UsageError(f"{command} needs {flag(name)} EXPR. See 'regencli {command} --help'.")
        if self.method == "batch-means":
            self.refuse((*_MARKING, "horizon", "quantile", "stop"), "--method batch-means, which marks no cycles")
        if self.hold == "before":
            self.refuse(("end_time", "arrival", "cycle_id", "discrete"), "--hold before")
        if self.command == "states":
            self.refuse(tuple(set(_MARKING) - {"on", "return_state"}), "states, which compares return states")
        if self.moments > MAX_MOMENT:
            raise UsageError(f"--moments is at most {MAX_MOMENT}.")
        if self.scheduler and self.keeps_rows:
            raise UsageError("This pooled estimate needs more than cycle sums from each file. Leave out --scheduler.")

    def refuse(self, names: tuple[str, ...], context: str) -> None:
        """Raise if any of these options was given."""
        for name in names:
            if self.given(name):
                raise UsageError(f"{flag(name)} does not apply with {context}. Leave it out.")


_DEFAULTS = {field.name: field.default for field in fields(Options)}


def flag(name: str) -> str:
    return "--from" if name == "from_state" else "--" + name.replace("_", "-")


def _convert(name: str, value: Any) -> Any:
    default = _DEFAULTS[name]
    if name == "importance":
        return value
    if isinstance(default, bool):
        return bool(value)
    if isinstance(default, tuple):
        if isinstance(value, Mapping):
            value = [f"{key}={item}" for key, item in value.items()]
        if hasattr(value, "dtype") and name not in ("quantile", "frequency", "at") and len(value.shape) > 0:
            raise UsageError(f"{name} takes the name of a column, or an expression; not the column's values.")
        several = hasattr(value, "__iter__") and not isinstance(value, str)
        return tuple(dict.fromkeys(_convert_one(name, item) for item in (value if several else [value])))
    return _convert_one(name, value)


def _convert_one(name: str, value: Any) -> Any:
    text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    if not text.strip() and name not in ("na", "sep"):
        raise UsageError(f"{flag(name)} needs a value, and was given an empty one.")
    if name in CHOICES and text not in CHOICES[name]:
        raise UsageError(f"{flag(name)} is one of {' '.join(CHOICES[name])}, not {quoted(text)}.")
    if name in _WHOLE_NUMBERS:
        if not text.isascii() or not text.isdigit() or len(text) > 19 or int(text) < _WHOLE_NUMBERS[name]:
            raise UsageError(f"{flag(name)} needs a whole number from {_WHOLE_NUMBERS[name]} up, not {quoted(text)}.")
        return int(text)
    if name not in ("confidence", "quantile", "precision", "frequency"):
        return text
    percent = text.strip().endswith("%")
    try:
        number = float(text.strip().removesuffix("%")) / (100 if percent else 1)
    except ValueError:
        number = math.nan
    fits, wanted = {
        "confidence": (0.5 <= number <= MAX_CONFIDENCE, "a level from 0.5 to 0.999999, such as 0.95 or 95%"),
        "quantile": (0 < number < 1, "a probability between 0 and 1, such as 0.95 or 95%"),
        "precision": (0 < number < math.inf, "a half-width above 0, such as 2% or 0.05"),
        "frequency": (0 <= number < math.inf and not percent, "radians per time unit, 0 or more"),
    }[name]
    if not fits:
        raise UsageError(f"{flag(name)} needs {wanted}, not {quoted(text)}.")
    return Precision(number, percent) if name == "precision" else number
