"""`frozen`, the decorator of the program's own immutable records."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[T]) -> type[T]:
    """Make a dataclass that mypy holds to be frozen, and that compares, hashes and prints by its fields.

    `dataclass(frozen=True)` compiles six methods for each class, which for all our records is a seventh of a short
    call. This compiles one. The public results use the standard decorator, since users' code is not checked by mypy.
    """
    record: Any = dataclass(eq=False, repr=False)(cls)
    compared = attrgetter("__class__", *(each.name for each in fields(record) if each.compare))
    methods = {
        "__eq__": lambda self, other: type(other) is type(self) and compared(self) == compared(other),
        "__hash__": lambda self: hash(compared(self)),
        "__repr__": lambda self: f"{cls.__name__}{compared(self)[1:]}",
    }
    for name, method in methods.items():
        if vars(cls).get(name) is None:
            setattr(cls, name, method)
    return cls
