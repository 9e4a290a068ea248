"""Turns the fields of a result into values that strict JSON can hold."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from regencli.errors import Message


def json_value(value: Any) -> Any:
    """Return `value` as plain lists, dicts and finite floats. Anything infinite or NaN becomes None."""
    if isinstance(value, Mapping):
        return {key: json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_value(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return str(value) if isinstance(value, Message) else value
