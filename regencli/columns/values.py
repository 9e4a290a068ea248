"""Single states: from text to a value, back to text, and to a 64-bit identity.

States match by value: `0` is `0.0`, `TRUE` is `1`, and `0,0` is `(0, 0)` or `[0, 0]`.
"""

from __future__ import annotations

import re
import struct
import unicodedata
from functools import lru_cache
from typing import Any, TypeAlias

Value: TypeAlias = "int | float | str | tuple[Value, ...]"

NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
EXACT_INTEGERS = 2**53  # beyond this a float cannot tell neighbouring integers apart
MASK = 2**64 - 1
BIG_INTEGER_SALT = 0x7FF4_5555_5555_5555
TUPLE_SALT = 0x9E37_79B9_7F4A_7C15
LABEL_SALT = 0x2545_F491_4F6C_DD1D
MAX_NESTING = 16  # deeper brackets are no simulator's state, and are kept as text

_NUMBER = re.compile(NUMBER, re.ASCII)
_INTEGER = re.compile(r"[+-]?\d+", re.ASCII)
_NUMPY_REPR = re.compile(r"np\.\w+\(([^()]*)\)")
_TOKEN = re.compile(r"""\s*('[^']*'|"[^"]*"|[()\[\],]|[^()\[\],]+)""")


@lru_cache(maxsize=1 << 16)
def parse_value(text: str) -> Value:
    """The number, tuple or label that `text` spells."""
    text = _NUMPY_REPR.sub(r"\1", unicodedata.normalize("NFKC", text).strip().strip("\0"))
    if "," not in text and not text.startswith(("(", "[")):
        return _atom(text)
    stack: list[list[Value]] = [[]]
    separated = True
    for token in _TOKEN.findall(text):
        if token == ",":
            separated = True
        elif token in ")]":
            if len(stack) == 1:
                return text
            closed = tuple(stack.pop())
            stack[-1].append(closed)
            separated = False
        elif not separated or len(stack) > MAX_NESTING:
            return text
        elif token in "([":
            stack.append([])
        else:
            words = token.split()
            spaced_numbers = len(stack) > 1 and all(map(_NUMBER.fullmatch, words))  # as NumPy prints arrays
            stack[-1].extend(map(_atom, words if spaced_numbers else [token.strip()]))
            separated = False
    if len(stack) > 1 or not stack[0]:
        return text
    return stack[0][0] if len(stack[0]) == 1 else tuple(stack[0])


def _atom(text: str) -> Value:
    if _INTEGER.fullmatch(text):  # one past 64 bits stays a label, as a float would merge it with its neighbours
        return int(text) if len(text.lstrip("+-")) < 20 and abs(int(text)) < 2**63 else text
    if _NUMBER.fullmatch(text):
        return float(text)
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    return {"true": 1, "false": 0}.get(text.lower(), text)


def format_value(value: Value) -> str:
    """Text that `parse_value` reads back as `value`."""
    if isinstance(value, tuple):
        return "(" + ", ".join(map(format_value, value)) + ("," if len(value) == 1 else "") + ")"
    if isinstance(value, float) and value.is_integer() and abs(value) <= EXACT_INTEGERS:
        return str(int(value))
    return str(value)


def leaves(value: Value) -> list[int | float | str]:
    """The components of a possibly nested value, in order."""
    return [leaf for part in value for leaf in leaves(part)] if isinstance(value, tuple) else [value]


def mix(bits: Any) -> Any:
    """The SplitMix64 finaliser, for a Python integer or a uint64 array."""
    bits = ((bits ^ (bits >> 30)) * 0xBF58_476D_1CE4_E5B9) & MASK
    bits = ((bits ^ (bits >> 27)) * 0x94D0_49BB_1331_11EB) & MASK
    return bits ^ (bits >> 31)


def byte_hash(place: Any, byte: Any) -> Any:
    """A label's identity is a sum of these, so that it can be found for one label or for an array of them."""
    return mix(((place * 256 + byte + 1) * TUPLE_SALT) & MASK)


def combine(identities: list[Any]) -> Any:
    """The identity of a tuple from those of its parts. A tuple of one is its only part."""
    if len(identities) == 1:
        return identities[0]
    total: Any = TUPLE_SALT
    for identity in identities:
        total = mix(mix(total) ^ identity)
    return total


def identity_of(value: Value) -> int:
    """64 bits that are equal for equal states, in any process.

    Numbers keep their own bits. Labels and tuples are hashed: among a million distinct states, two collide with
    probability 3e-8.
    """
    if isinstance(value, tuple):
        return combine([identity_of(part) for part in value])
    if isinstance(value, str):
        data = value.encode(errors="surrogatepass")
        return mix((LABEL_SALT + sum(byte_hash(place, byte) for place, byte in enumerate(data))) & MASK)
    if EXACT_INTEGERS < abs(value) < 2**63:
        return (int(value) & MASK) ^ BIG_INTEGER_SALT
    return struct.unpack("<Q", struct.pack("<d", value + 0.0))[0]


def sort_key(value: Value) -> tuple[int, float, str]:
    """Numbers by size, and then the rest by their text."""
    return (0, value, "") if isinstance(value, int | float) else (1, 0, format_value(value))
