"""Simulators piped in, sequential stops, Ctrl-C, closed pipes and terminals."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
from subprocess import PIPE
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest

import regencli
from tests import models
from tests.support import COMMAND, SAMPLES, assert_same, codes, result, small_blocks

MM1 = (SAMPLES / "mm1.csv").read_bytes()
WAITS = {"regen": "wait == 0", "reward": "wait", "stop": True}


def started(*arguments, **streams):
    return subprocess.Popen([*COMMAND, *arguments], **{"stdin": PIPE, "stdout": PIPE, "stderr": PIPE} | streams)


def test_a_stop_ends_an_endless_simulator():
    with subprocess.Popen([sys.executable, SAMPLES / "mm1_simpy.py", "--length", "inf"], stdout=PIPE) as simulator:
        process = started("analyze", "--precision", "10%", "--stop", "--format", "json", stdin=simulator.stdout)
        simulator.stdout.close()
        found = json.loads(process.communicate(timeout=60)[0])["results"][0]
        assert simulator.wait(timeout=30) == -signal.SIGPIPE
    low, high = found["measures"][0]["ci"]
    assert (process.returncode, found["stopped"]) == (0, True)
    assert high - low <= 0.2 * found["measures"][0]["estimate"]


def test_a_stop_does_not_wait_for_a_full_block():
    with started("analyze", "--precision", "20%", "--stop", "--reward", "state > 0") as process:
        process.stdin.write(MM1[:60_000])
        process.stdin.flush()
        assert process.wait(timeout=60) == 0  # with the pipe still open


def test_where_a_stop_falls_depends_on_the_trace_alone():
    whole = result(models.endless_waits(np.random.default_rng(0), 0.5), precision="10%", **WAITS)
    with small_blocks(333, head=50_000):
        assert_same(result(models.endless_waits(np.random.default_rng(0), 0.5), precision="10%", **WAITS), whole)
    start = models.endless_waits(np.random.default_rng(0), 0.5)
    start = pa.Table.from_batches([start.read_next_batch() for _ in range(5)]).slice(0, whole.rows)
    assert_same(result(start, **WAITS | {"stop": False}), whole)


def test_a_stream_that_ends_first_is_undecided():
    report = regencli.analyze(SAMPLES / "mm1.csv", precision="0.1%", stop=True)
    assert (report.exit_code, report.results[0].stopped, report.results[0].rows) == (4, False, MM1.count(b"\n") - 1)


def test_a_stop_gives_up_on_a_model_that_has_run_away():
    with mock.patch("regencli.engine.stopping.GIVE_UP_ROWS", 100_000):
        report = regencli.analyze(models.endless_waits(np.random.default_rng(3), 1.05), precision="1%", **WAITS)
    assert (report.exit_code, "long-tail" in codes(report.results[0])) == (4, True)


@pytest.mark.parametrize(("options", "code"), [([], 130), (["--precision", "0.01%", "--stop"], 4)])
def test_ctrl_c_reports_on_what_was_read(options, code):
    rows = b"".join(b"%d\n" % (n * n % 7) for n in range(1_500_000))  # more than a pipe holds, so reading has begun
    with started("analyze", "--format", "json", *options) as process:
        process.stdin.write(b"state\n" + rows + b"12")
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == code
        found = json.load(process.stdout)["results"][0]
        assert process.stderr.read() == b""
    assert found["interrupted"]
    assert found["measures"][0]["estimate"] == pytest.approx(2)


def test_ctrl_c_on_a_file_ends_quietly(tmp_path):
    os.mkfifo(tmp_path / "trace")
    with started("cycles", tmp_path / "trace") as process, open(tmp_path / "trace", "wb"):
        process.send_signal(signal.SIGINT)
        assert (process.wait(timeout=60), process.stdout.read(), process.stderr.read()) == (130, b"", b"")


@pytest.mark.parametrize(("arguments", "code"), [(["cycles"], 0), (["analyze", "--check", "state > 9"], 1)])
def test_a_closed_output_ends_quietly_with_the_usual_code(arguments, code):
    with started(*arguments, SAMPLES / "mm1.csv") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(timeout=60)) == (b"", code)


def on_terminal(*arguments, **environment):
    ours, theirs = pty.openpty()
    shown = []

    def read():
        while True:
            try:
                shown.append(os.read(ours, 1 << 16))
            except OSError:
                return

    env = {key: value for key, value in os.environ.items() if key != "NO_COLOR"} | {"TERM": "xterm"} | environment
    with started(*arguments, stdin=theirs, stdout=theirs, stderr=theirs, env=env):
        os.close(theirs)
        read()
    os.close(ours)
    return b"".join(shown).decode()


def test_a_terminal_gets_colour_and_the_converging_estimate():
    assert "\x1b[1m" in on_terminal("analyze", SAMPLES / "mm1.csv")
    assert not re.search(r"\x1b\[[0-9;]*m", on_terminal("analyze", SAMPLES / "mm1.csv", NO_COLOR="1"))
    assert "%, " in on_terminal("analyze", SAMPLES / "mm1.csv", "--precision", "1%", "--stop")
    assert "no trace was given" in on_terminal("analyze")
