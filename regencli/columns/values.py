"""Converts single states from text to a value, back to text, and to an identity: 64 bits that stand for the state.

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
#: Beyond this size a float cannot tell neighbouring integers apart.
EXACT_INTEGERS = 2**53
#: Python's integers are cut to these 64 bits, so that they wrap around as NumPy's uint64 does.
MASK = 2**64 - 1
#: Arbitrary bits that keep the identities of large integers, tuples and labels apart from one another and from floats.
BIG_INTEGER_SALT = 0x7FF4_5555_5555_5555
TUPLE_SALT = 0x9E37_79B9_7F4A_7C15
LABEL_SALT = 0x2545_F491_4F6C_DD1D
#: Brackets nested deeper than this are no simulator's state, and are kept as text.
MAX_NESTING = 16
#: The most digits that a 64-bit integer has.
_INT64_DIGITS = 19

_NUMBER = re.compile(NUMBER, re.ASCII)
_INTEGER = re.compile(r"[+-]?\d+", re.ASCII)
_NUMPY_REPR = re.compile(r"np\.\w+\(([^()]*)\)")
_TOKEN = re.compile(r"""\s*('[^']*'|"[^"]*"|[()\[\],]|[^()\[\],]+)""")


@lru_cache(maxsize=1 << 16)
def parse_value(text: str) -> Value:
    """Return the number, tuple or label that `text` spells."""
    text = _NUMPY_REPR.sub(r"\1", unicodedata.normalize("NFKC", text).strip().strip("\0"))
    if "," not in text and not text.startswith(("(", "[")):
        return _parse_scalar(text)
    return _parse_tuple(text)


def _parse_tuple(text: str) -> Value:
    """Return the possibly nested tuple that `text` spells, or the text itself as a label if it is malformed."""
    stack: list[list[Value]] = [[]]  # the items so far within each bracket that is open
    expects_item = True
    for token in _TOKEN.findall(text):
        if token == ",":
            expects_item = True
        elif token in ")]":
            if len(stack) == 1:
                return text
            closed = tuple(stack.pop())
            stack[-1].append(closed)
            expects_item = False
        elif not expects_item or len(stack) > MAX_NESTING:
            return text
        elif token in "([":
            stack.append([])
        else:
            words = token.split()
            spaced_numbers = len(stack) > 1 and all(map(_NUMBER.fullmatch, words))  # as NumPy prints arrays
            stack[-1].extend(map(_parse_scalar, words if spaced_numbers else [token.strip()]))
            expects_item = False
    if len(stack) > 1 or not stack[0]:
        return text
    items = stack[0]
    return items[0] if len(items) == 1 else tuple(items)


def _parse_scalar(text: str) -> Value:
    """Return the number or label that `text` spells. Quotes are dropped, and true and false are 1 and 0."""
    if _INTEGER.fullmatch(text):  # one past 64 bits stays a label, as a float would merge it with its neighbours
        fits_int64 = len(text.lstrip("+-")) <= _INT64_DIGITS and abs(int(text)) < 2**63
        return int(text) if fits_int64 else text
    if _NUMBER.fullmatch(text):
        return float(text)
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    return {"true": 1, "false": 0}.get(text.lower(), text)


def format_value(value: Value) -> str:
    """Return text that `parse_value` reads back as `value`."""
    if isinstance(value, tuple):
        return "(" + ", ".join(map(format_value, value)) + ("," if len(value) == 1 else "") + ")"
    if isinstance(value, float) and value.is_integer() and abs(value) <= EXACT_INTEGERS:
        return str(int(value))
    return str(value)


def leaves(value: Value) -> list[int | float | str]:
    """Return the components of a possibly nested value, in order."""
    return [leaf for part in value for leaf in leaves(part)] if isinstance(value, tuple) else [value]


def mix(bits: Any) -> Any:
    """Scramble 64 bits with the SplitMix64 finaliser. `bits` is a Python integer or a uint64 array."""
    bits = ((bits ^ (bits >> 30)) * 0xBF58_476D_1CE4_E5B9) & MASK
    bits = ((bits ^ (bits >> 27)) * 0x94D0_49BB_1331_11EB) & MASK
    return bits ^ (bits >> 31)


def byte_hash(place: Any, byte: Any) -> Any:
    """Hash one byte at its place in a label. A label's identity comes from the sum, which suits arrays too."""
    return mix(((place * 256 + byte + 1) * TUPLE_SALT) & MASK)


def combine(identities: list[Any]) -> Any:
    """Return the identity of a tuple from those of its parts. A tuple of one is its only part."""
    if len(identities) == 1:
        return identities[0]
    total: Any = TUPLE_SALT
    for identity in identities:
        total = mix(mix(total) ^ identity)
    return total


def identity_of(value: Value) -> int:
    """Return 64 bits that are equal for equal states, in any process.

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
    """Return a key that sorts numbers by size, and after them all other values by their text."""
    return (0, value, "") if isinstance(value, int | float) else (1, 0, format_value(value))
