"""Shorthands that the tests share."""

import contextlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from click.testing import CliRunner

import regencli
from regencli.cli.commands import cli as commands

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "sample_traces"
COMMAND = [sys.executable, "-m", "regencli"]

# The hand-worked trace. State 0 is entered at times 1, 4, 6 and 11, so:
#   head [0, 1) earns 2; the cycles have τ = 3, 2, 5 and Y = 2, 1, 7; the tail [11, 14) earns 4.
#   α = 10/10 = 1; Z = −1, −1, 2; σ² = 6/10.
TIMES = [0, 1, 2, 4, 5, 6, 7, 8, 10, 11, 12, 14]
STATES = [2, 0, 1, 0, 1, 0, 1, 2, 2, 0, 2, 1]
ROWS = list(zip(TIMES, STATES, strict=True))


def table(**columns):
    return pa.table(columns)


def worked(**more):
    return table(time=TIMES, state=STATES, **more)


def text(line="{},{}", header="time,state", end="\n", rows=ROWS):
    """The hand-worked trace as text. `line` is a format or a function of time and state."""
    write = line.format if isinstance(line, str) else line
    return "".join(f"{each}{end}" for each in [*([] if header is None else [header]), *(write(*row) for row in rows)])


def saved(folder, content, name="trace.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def result(trace, command=regencli.analyze, **options):
    return command(trace, **options).results[0]


def measure(trace, **options):
    return result(trace, **options).measures[0]


def codes(found):
    return {warning.code for warning in found.warnings}


def assert_worked(found, time_scale=1):
    """The result is that of the hand-worked trace."""
    own = found.measures[0]
    assert (found.cycles, found.rows, found.weighting) == (3, 12, "time")
    assert (own.estimate, own.tavc) == pytest.approx((1, 0.6 * time_scale))
    assert own.estimators["time_average"].estimate == pytest.approx(16 / 14)


def assert_near(found, truth, errors=4):
    """Within so many of its own standard errors, which must be small enough for that to mean something."""
    assert abs(found.estimate - truth) <= errors * found.std_error
    assert found.std_error <= 0.1 * max(abs(truth), 1)


def refusal(error, trace, command=regencli.analyze, **options):
    with pytest.raises(error) as raised:
        command(trace, **options)
    return str(raised.value)


def cli(*arguments, stdin=b"", **more):
    done = subprocess.run([*COMMAND, *map(str, arguments)], input=stdin, capture_output=True, timeout=60, **more)
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    assert "Traceback" not in done.stderr
    assert "has a bug" not in done.stderr
    return done


def cli_json(*arguments, **more):
    return json.loads(cli(*arguments, "--format", "json", **more).stdout)


@contextlib.contextmanager
def small_blocks(rows, head=20):
    """Read in blocks of about `rows` rows, so that every edge case at a block's edge comes up."""
    with (
        mock.patch("regencli.formats.reader.BLOCK_ROWS", rows),
        mock.patch("regencli.formats.reader.BLOCK_BYTES", 16 * rows),
        mock.patch("regencli.traces.runs.ROWS_PER_WINDOW", 1),
        mock.patch("regencli.traces.runs.WAIT_WITHOUT_GROUPS", 0),
        mock.patch("regencli.quantities.base.Quantity.pilot_rows", head),
    ):
        yield


def numbers_in(value):
    """Every number and null of a JSON value, in order."""
    if isinstance(value, dict):
        return numbers_in([item for key, item in value.items() if key != "run_length"])
    if isinstance(value, list):
        return [number for item in value for number in numbers_in(item)]
    return [] if isinstance(value, str) else [np.nan if value is None else value]


def assert_same(one, other, rel=1e-7):
    """Two results agree in everything that they estimate."""
    assert (one.rows, one.runs, one.cycles) == (other.rows, other.runs, other.cycles)
    ours, theirs = (numbers_in(found.to_dict()["measures"]) for found in (one, other))
    assert ours == pytest.approx(theirs, rel=rel, abs=1e-9, nan_ok=True)


def command_json(*arguments, stdin=""):
    """Run a command in this process, and return its JSON. A usage error prints none, and gives an empty dict."""
    with tempfile.TemporaryFile() as file:
        file.write(stdin.encode())
        file.seek(0)
        words = [*map(str, arguments), "--format", "json"]
        # The runner's own standard input has no file descriptor.
        with mock.patch("regencli.formats.opening._standard_input", return_value=file):
            done = CliRunner().invoke(commands, words, catch_exceptions=False)
    return json.loads(done.stdout or "{}")
