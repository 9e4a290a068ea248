"""The command line: options to one call of the API, and its report to output and an exit code."""

from __future__ import annotations

import gc
import os
import sys

from regencli.cli.process import leave_quickly, mend_streams, unwind_on_signals
from regencli.errors import ExitCode


def main() -> None:
    # The matrices here are tiny, and starting a BLAS thread per core costs more than it could save.
    if "OPENBLAS_NUM_THREADS" not in os.environ:  # the second variable keeps this from a simulator that we start
        os.environ.update(OPENBLAS_NUM_THREADS="1", REGENCLI_SET="OPENBLAS_NUM_THREADS")
    gc.disable()  # until the imports are done: collecting during them frees nothing
    mend_streams()
    unwind_on_signals()
    try:
        from regencli.cli.commands import cli

        cli(prog_name="regencli")
    except KeyboardInterrupt:
        sys.exit(ExitCode.INTERRUPTED)
    except SystemExit as leaving:
        leave_quickly(leaving.code)
        raise
