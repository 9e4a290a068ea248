"""What tells this regencli's code from any other's, which a version number between releases does not."""

import hashlib
from pathlib import Path

FINGERPRINT = hashlib.sha256(
    b"".join(sorted(path.read_text("utf-8").encode() for path in Path(__file__).parents[1].rglob("*.py")))
).hexdigest()
