"""Faults at random moments of `run` cost no finished run, pass no broken one, and leave no process behind.

Each seed plays one fault, and they take turns. Set REGENCLI_CHAOS_SEEDS to play more than the first few.
"""

import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import time

import psutil
import pytest

import regencli
from tests.effort import cases
from tests.support import COMMAND, refusal

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

FAULTS = ("kill", "crash", "full disk", "signal", "delay")
#: Every seed has delays, so by default none is spent on delays alone.
SEEDS = range(int(os.environ.get("REGENCLI_CHAOS_SEEDS", cases(FAULTS.index("delay"), thorough=20))))
JOBS, RUNS, ROWS, ROWS_PER_WRITE = 2, 3, 600, 100
ALL_RUNS = [f"m={m}/seed={seed}" for m in (1, 2) for seed in range(1, RUNS + 1)]

#: Like a C program, it takes no notice when a write fails. Its rows depend only on its arguments, and are long, so
#: that few of them fill a round.
SIMULATOR = f"""
import itertools, os, random, sys, time
m, seed, length = sys.argv[1:]
name = f"m={{m}}/seed={{seed}}"
def log(file):
    with open(file, "a") as out:
        out.write(name + "\\n")
log("started")
crashing, crash_at, longest_delay = open("faults").read().split()
rows, delays = random.Random(name), random.Random(name + crash_at)
os.write(1, b"x\\n")
for write in itertools.count() if length == "endless" else range({ROWS // ROWS_PER_WRITE}):
    if write < 6:
        time.sleep(delays.random() * float(longest_delay))
    try:
        os.write(1, "".join(f"{{rows.random():.150f}}\\n" for _ in range({ROWS_PER_WRITE})).encode())
    except OSError:
        time.sleep(0.001)
    if name == crashing and write == int(crash_at):
        os.kill(os.getpid(), 9) if write % 2 else sys.exit(1)
log("ended")
"""


def lines_of(path):
    return path.read_text().split() if path.exists() else []


def true_trace(name, rows):
    generator = random.Random(name)
    return "x\n" + "".join(f"{generator.random():.150f}\n" for _ in range(rows))


def numbers(document):
    return [(each["group"], each["rows"], each["runs"], each["measures"]) for each in document["results"]]


def strays(script):
    """Return the processes that still run this test's simulator, after a moment's grace for the guard."""
    deadline = time.monotonic() + 5
    while True:
        found = [each for each in psutil.process_iter(["cmdline"]) if str(script) in (each.info["cmdline"] or ())]
        if not found or time.monotonic() > deadline:
            return found
        time.sleep(0.02)


@pytest.fixture(scope="module")
def unbroken_results():
    """The numbers of a call without faults, for each kind of simulator. The first test that needs them adds them."""
    return {}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fault_at_a_random_moment(seed, tmp_path, monkeypatch, unbroken_results):
    chance, fault = random.Random(seed), FAULTS[seed % len(FAULTS)]
    is_endless = seed % 4 == 3  # these take longer; over twenty seeds they meet every fault
    monkeypatch.chdir(tmp_path)
    script, kept, temporary = tmp_path / "model.py", tmp_path / "kept", tmp_path / "temporary"
    script.write_text(SIMULATOR)
    temporary.mkdir()
    # The shell stays as the model's parent, as a wrapper script does.
    wrapper = ["sh", "-c", '"$@"; exit $?', "sh"]
    command = [*wrapper, sys.executable, "-S", str(script), "{m}", "{seed}", "endless" if is_endless else "finite"]
    options = {"param": "m=1,2", "runs": RUNS, "jobs": JOBS, "check": "x < 0.6"}
    options |= {"precision": "1.8%"} if is_endless else {}

    crashing = chance.choice(ALL_RUNS) if fault == "crash" else "none"
    (tmp_path / "faults").write_text(f"{crashing} {chance.randrange(ROWS // ROWS_PER_WRITE)} {chance.random() / 50}")
    flags = [word for name, value in options.items() for word in (f"--{name}", str(value))]
    arguments = [*COMMAND, "run", *flags, "--keep", "kept", "--format", "json", "--", *command]
    if fault == "full disk":  # a limit on the size of each file, in blocks of 512 bytes
        arguments = ["sh", "-c", f'ulimit -f {chance.randrange(8, 100)}; exec "$@"', "sh", *arguments]
    environment = os.environ | {"TMPDIR": str(temporary), "PYTHONDONTWRITEBYTECODE": "1"}
    with subprocess.Popen(arguments, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            if fault in ("kill", "signal"):
                starts = chance.randint(2, len(ALL_RUNS))
                while len(lines_of(tmp_path / "started")) < starts and process.poll() is None:
                    time.sleep(0.002)
                time.sleep(chance.random() * (0.5 if is_endless else 0.05))
                gentle = chance.choice([signal.SIGINT, signal.SIGTERM])
                process.send_signal(signal.SIGKILL if fault == "kill" else gentle)
            output, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert b"Traceback" not in errors
    assert strays(script) == []

    # The folder shows only sound runs, and lacks at most those that ended in the very moment of a signal.
    saved = {path.relative_to(kept).as_posix().removesuffix(".csv"): path.read_text() for path in kept.glob("m=*/*")}
    for name, text in saved.items():
        assert name in ALL_RUNS
        is_sound = text == true_trace(name, text.count("\n") - 1 if is_endless else ROWS)
        assert is_sound, name
    assert crashing not in saved
    if fault != "full disk":
        lost = set(lines_of(tmp_path / "ended")) - set(saved)
        assert len(lost) <= {"kill": JOBS, "signal": JOBS, "crash": JOBS - 1, "delay": 0}[fault]
    if saved:
        read = regencli.analyze(kept, pool=True)
        assert (read.results[0].runs, list(read.skipped)) == (len(saved), [])

    (tmp_path / "faults").write_text("none 0 0")
    (tmp_path / "started").unlink()
    resumed = regencli.run(command, keep=kept, reuse=True, **options)
    if not is_endless:
        assert sorted(lines_of(tmp_path / "started")) == sorted(set(ALL_RUNS) - set(saved))
    if is_endless not in unbroken_results:
        unbroken_results[is_endless] = numbers(regencli.run(command, **options).to_dict())
    unbroken = unbroken_results[is_endless]
    assert numbers(resumed.to_dict()) == unbroken

    # A call passes only with the numbers of an unbroken one.
    if fault in ("crash", "full disk"):
        assert process.returncode == 3
    elif fault == "delay" or process.returncode == 0:
        assert (process.returncode, numbers(json.loads(output))) == (0, unbroken)


def test_a_run_that_is_stopped_after_its_header_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = """
        echo x
        if [ {seed} = 1 ]; then until [ -e 2 ] && [ -e 3 ]; do sleep 0.01; done; exit 1; fi
        if [ {seed} = 3 ]; then seq 500; fi
        touch {seed}; sleep 60
    """
    refusal(regencli.InputError, ["sh", "-c", script], regencli.run, runs=3, jobs=3, precision="1%", keep="kept")
    assert [path.name for path in (tmp_path / "kept").glob("seed=*")] == ["seed=3.csv"]


#: Each of these makes a call fail, though nothing is wrong with the simulator.
MISTAKES = [{"time": "x"}, {"timeout": 1e-9}, {"end_time": 900}, {"reward": "wiat"}, {"check": "wiat < 1"}]


def finite_model(folder):
    (folder / "model.py").write_text(SIMULATOR)
    (folder / "faults").write_text("none 0 0")
    return [sys.executable, "-S", "model.py", "1", "{seed}", "finite"]


def whole_runs(kept):
    return {path.stem for path in kept.glob("seed=*") if path.read_text() == true_trace(f"m=1/{path.stem}", ROWS)}


@pytest.mark.parametrize("seed", range(cases(1, thorough=10)))
def test_mistaken_options_and_time_limits_never_lessen_the_whole_runs(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command, kept, chance = finite_model(tmp_path), tmp_path / "kept", random.Random(seed)
    # The first call is a mistaken one too.
    assert "cannot be read" in refusal(regencli.InputError, command, regencli.run, runs=2, keep=kept, time="x")
    whole = whole_runs(kept)
    assert whole == {"seed=1", "seed=2"}
    for mistake in chance.sample(MISTAKES, len(MISTAKES)):
        with contextlib.suppress(regencli.InputError, regencli.UsageError):
            regencli.run(command, runs=chance.randint(2, RUNS), jobs=JOBS, keep=kept, reuse=True, **mistake)
        before, whole = whole, whole_runs(kept)
        assert before <= whole, mistake
    (tmp_path / "started").write_text("")
    assert regencli.run(command, runs=RUNS, keep=kept, reuse=True).results[0].rows == RUNS * ROWS
    assert len(lines_of(tmp_path / "started")) == RUNS - len(whole)


def test_a_second_call_is_refused_until_the_first_is_killed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wrapper = ["sh", "-c", 'if [ {seed} = 2 ] && [ ! -e free ]; then touch waiting; sleep 60; fi; exec "$@"', "sh"]
    command, kept = [*wrapper, *finite_model(tmp_path)], tmp_path / "kept"
    with subprocess.Popen([*COMMAND, "run", "--jobs", "1", "--keep", "kept", "--", *command]) as first:
        try:
            while not (tmp_path / "waiting").exists() and first.poll() is None:
                time.sleep(0.01)
            (tmp_path / "free").touch()
            for reuse in (False, True):
                assert "in use" in refusal(regencli.UsageError, command, regencli.run, keep=kept, reuse=reuse)
        finally:
            first.kill()
    assert whole_runs(kept) == {"seed=1"}
    assert regencli.run(command, runs=2, keep=kept, reuse=True).results[0].rows == 2 * ROWS
    assert lines_of(tmp_path / "started") == ["m=1/seed=1", "m=1/seed=2"]
