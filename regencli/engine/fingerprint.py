"""A hash of regencli's source. It shows whether a worker has the very same code, which a version number cannot."""

import hashlib
from pathlib import Path


def _hash_of_source() -> str:
    """The files are read as text and sorted by content, so line ends and the order in a folder make no difference."""
    package = Path(__file__).parents[1]
    contents = sorted(path.read_text("utf-8").encode() for path in package.rglob("*.py"))
    return hashlib.sha256(b"".join(contents)).hexdigest()


FINGERPRINT = _hash_of_source()
