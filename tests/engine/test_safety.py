"""No file is destroyed, no failed gate passes, and nothing is left behind."""

import csv
import io
import os
import signal
import subprocess
import sys
import time

import psutil
import pyarrow.parquet as pq
import pytest

import regencli
from tests.support import COMMAND, SAMPLES, cli, cli_json, result, saved, table, text, worked

FAILS = ["analyze", str(SAMPLES / "mm1.csv"), "--check", "state < 0.1"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and descriptors")


@pytest.mark.parametrize(
    "arguments",
    [
        "analyze runs -o runs/a.csv",
        "analyze runs -o runs/b.txt",
        "analyze runs --report link.html",
        "analyze runs/a.csv runs/b.txt -o hard.csv",
        "compare base.json runs/a.csv -o base.json",
        "compare runs runs/b.txt -o runs/a.csv",
        "analyze runs/a.csv --return-state 0 --split-matrix matrix.csv -o matrix.csv",
        "hitting runs/a.csv --target state>1 --importance runs/b.txt --log-weight 0 -o runs/b.txt",
    ],
)
def test_an_output_never_replaces_an_input(tmp_path, arguments):
    trace = saved(tmp_path, text(), "runs/a.csv")
    saved(tmp_path, text(), "runs/b.txt")
    saved(tmp_path, "0.5,0.5\n0.5,0.5\n", "matrix.csv")
    regencli.analyze(trace, output=tmp_path / "base.json")
    (tmp_path / "link.html").symlink_to(trace)
    os.link(trace, tmp_path / "hard.csv")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    done = cli(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, "both an input and an output" in done.stderr) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_an_output_never_replaces_standard_input(tmp_path):
    with (trace := saved(tmp_path, text())).open() as stdin:
        done = subprocess.run([*COMMAND, "analyze", "-o", trace], stdin=stdin, capture_output=True)
    assert (done.returncode, trace.read_text()) == (2, text())


@pytest.mark.parametrize("name", ["out.csv", "out.json", "out.txt", "out.md", "cycles.csv", "cycles.parquet"])
def test_an_earlier_result_may_be_written_again(tmp_path, name):
    saved(tmp_path, text())
    for _ in range(2):
        report = (regencli.cycles if "cycles" in name else regencli.analyze)(tmp_path, output=tmp_path / name)
        assert (len(report.results), report.exit_code) == (1, 0)


@posix
@pytest.mark.parametrize("more", [[], ["-o", "/dev/stdout"], ["--format", "json"]])
def test_a_closed_output_leaves_the_verdict(more):
    reading, writing = os.pipe()
    os.close(reading)
    for settings in ({"stdout": writing}, {"preexec_fn": lambda: os.close(1)}):
        done = subprocess.run([*COMMAND, *FAILS, *more], stderr=subprocess.PIPE, **settings)
        assert (done.returncode, done.stderr) == (1, b"")
    os.close(writing)


def until(condition):
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.01)
    raise AssertionError("it never came about")


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGKILL"])
def test_workers_end_with_their_parent(tmp_path, name):
    trace = saved(tmp_path, (SAMPLES / "mm1.csv").read_bytes(), "runs/0.csv")
    for number in range(1, 2000):
        os.link(trace, tmp_path / "runs" / f"{number}.csv")
    with psutil.Popen([*COMMAND, "analyze", "runs", "--jobs", "2", "-o", "out.json"], cwd=tmp_path) as parent:
        children = until(lambda: len(found := parent.children()) >= 2 and found)
        parent.send_signal(number := getattr(signal, name))
        assert parent.wait(60) == (-number if name == "SIGKILL" else 128 + number)

    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(lambda: all(map(gone, children)))
    assert os.listdir(tmp_path) == ["runs"]


@posix
def test_the_copy_of_a_piped_file_is_not_left_behind(tmp_path):
    pq.write_table(worked(), content := io.BytesIO())
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([*COMMAND, "analyze"], stdin=subprocess.PIPE, env=environment) as process:
        process.stdin.write(content.getvalue() + bytes(8 << 20))  # more than a pipe holds, so the copy has begun
        process.terminate()
        assert (process.wait(60), os.listdir(tmp_path)) == (143, [])


def test_a_carriage_return_stays_within_its_cell(tmp_path):
    trace = worked(group=["a\r=1+1"] * 12)
    regencli.analyze(trace, by="group", output=tmp_path / "out.csv")
    runs = table(state=[0, 1] * 6, run=["a"] * 6 + ["b\r=1+1"] * 6)
    regencli.cycles(runs, output=tmp_path / "cycles.csv")
    for name in ("out.csv", "cycles.csv"):
        with (tmp_path / name).open(newline="") as file:
            rows = list(csv.reader(file))
        assert len({len(row) for row in rows}) == 1
        assert any("\\r=1+1" in cell for cell in rows[-1])


def test_half_a_character_in_json(tmp_path):
    rows = text('{{"time": {}, "state": {}, "\\ud800": "\\udc00", "\\ud83d\\ude00": 1}}', None)
    assert cli_json("analyze", saved(tmp_path, rows))["results"][0]["measures"][0]["estimate"] == 1
    assert result(saved(tmp_path, text('{{"time": {}, "\\ud800": {}}}', None)), regen="#2 == 0").cycles == 3


@pytest.mark.parametrize(
    "arguments", [["analyze", "--help"], ["analyze", "λ.csv", "--reward", "λ=state"], ["states", "μ"]]
)
def test_a_cp1252_console(tmp_path, arguments):
    saved(tmp_path, text(), "λ.csv")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, env=environment, cwd=tmp_path)
    assert done.returncode == (3 if "μ" in arguments else 0)
    assert b"Error" not in done.stderr
    assert (done.stdout + done.stderr).decode("cp1252")
