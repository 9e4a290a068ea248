"""The command line: options to one call of the API, and its report to output and an exit code."""

from __future__ import annotations

import gc
import os
import sys

from regencli.cli.process import mend_streams, unwind_on_signals
from regencli.errors import INTERRUPTED


def main() -> None:
    # The matrices here are tiny, and starting a BLAS thread per core costs more than it could save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()  # until the imports are done: collecting during them frees nothing
    mend_streams()
    unwind_on_signals()
    try:
        from regencli.cli.commands import cli

        cli(prog_name="regencli")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
