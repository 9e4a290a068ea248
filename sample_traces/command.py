"""What the sample simulators share: a length and a seed from the command line, and CSV on standard output."""

import argparse
import signal
import sys


def arguments(description: str | None, length: float) -> tuple[float, int]:
    """The length to simulate and the seed. A simulator also ends, quietly, when its reader has had enough."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--length", type=float, default=length, help=f"default {length:g}; inf runs for ever")
    parser.add_argument("--seed", type=int, default=1)
    for name in ("SIGPIPE", "SIGINT"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_DFL)
    options = parser.parse_args()
    return options.length, options.seed


def row(*fields: object) -> None:
    sys.stdout.write(",".join(f"{field:.6f}" if isinstance(field, float) else str(field) for field in fields) + "\n")
