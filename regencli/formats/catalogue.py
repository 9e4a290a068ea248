"""The list of formats. Each is recognised by its first bytes, whatever the file is named."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    """`module`, in this package, has a function `open_reader(opening)`. It is imported only for a file that matches."""

    module: str
    signature: bytes  # a pattern for the start of the file
    #: Which of `PARTICULAR_OPTIONS` it takes.
    options: tuple[str, ...] = ()


#: Options that make sense only for some formats, and what to say to who gives them for another.
PARTICULAR_OPTIONS = {"vector": "is for OMNeT++ results. Use --state"}
#: The zero byte tells these from text whose first column has such a name.
BINARY_FORMATS = (
    Format("parquet", rb"PAR1[^\0]{0,4092}\0"),
    Format("ipc", rb"(?:ARROW1|\xff{4})[^\0]{0,4090}\0"),
)
#: Matched in order, after decoding to UTF-8.
TEXT_FORMATS = (
    Format("omnet", rb"\s*version [23]\s*[\r\n]+(?:run|vector|attr|config|#)", ("vector",)),
    Format("jsonl", rb'(?:\s*+(?:#|//).*+)*+\s*(?:\[\s*)?\{\s*"'),
    Format("delimited.reader", b""),
)
