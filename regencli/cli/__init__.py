"""The command line: options to one call of the API, and its report to output and an exit code."""

from __future__ import annotations

import gc
import os
import sys

from regencli.cli.process import leave_quickly, mend_streams, unwind_on_signals
from regencli.errors import INTERRUPTED


def main() -> None:
    # The matrices here are tiny, and starting a BLAS thread per core costs more than it could save.
    # Arrow's own allocator keeps 30 MiB more, and is no quicker. A simulator that we start gets neither setting.
    wanted = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    ours = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(ours, REGENCLI_SET=" ".join(ours))
    gc.disable()  # until the imports are done: collecting during them frees nothing
    mend_streams()
    unwind_on_signals()
    try:
        from regencli.cli.commands import cli

        cli(prog_name="regencli")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except SystemExit as leaving:
        leave_quickly(leaving.code)
        raise
