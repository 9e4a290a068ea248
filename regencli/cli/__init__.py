"""The command line. It turns the options into one call of the API, and the results into output and an exit code."""

from __future__ import annotations

import gc
import os
import sys

from regencli.cli.process import leave_quickly, mend_streams, unwind_on_signals
from regencli.errors import ExitCode


def main() -> None:
    """Prepare the process, run the command in `sys.argv`, and exit with its code."""
    # The matrices here are tiny, and starting a BLAS thread per core costs more than it could save.
    # REGENCLI_SET records that the setting is ours, so that it is not passed on to a simulator that we start.
    if "OPENBLAS_NUM_THREADS" not in os.environ:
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
