"""`run` passes no broken run, and leaves no process behind."""

import os
import random
import shlex
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from types import SimpleNamespace
from unittest import mock
from xml.etree import ElementTree

import psutil
import pytest

import regencli
from regencli.api.calling import execute
from regencli.api.commands import options_for
from regencli.engine.run import Caller
from regencli.experiments.running import family, output, pool, processes
from regencli.experiments.running.design import Trial
from regencli.formats.reader import ReadMonitor
from regencli.thresholds import FIRST_ROUND_BYTES
from tests.effort import cases
from tests.experiments.test_running import python
from tests.support import COMMAND, refusal, result

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs sh and POSIX signals")

#: `rows(n)` is n rows of 100 bytes each.
ROWS = "def rows(n): return ''.join(f'{random.random():.97f}\\n' for _ in range(n))\n"
LAST_WATCHED_ROW = (FIRST_ROUND_BYTES + processes.WATCHED_BYTES - len("x\n")) // 100


def simulator(code, *arguments):
    return python(ROWS + code, *arguments)


def failure(command, **options):
    return refusal(regencli.InputError, command, regencli.run, **options)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def pids_in(folder):
    return [int(path.name) for path in folder.iterdir() if path.name.isdigit()]


def sleeper(folder):
    """Code that leaves its process id in `folder` as a file's name, and sleeps."""
    return f"open({str(folder)!r} + f'/{{os.getpid()}}', 'w'); time.sleep(100)"


def interrupted_run(command, is_time, **options):
    interrupt = threading.Event()

    def interrupt_in_time():
        try:
            wait_until(is_time)
        finally:
            interrupt.set()

    threading.Thread(target=interrupt_in_time).start()
    return execute("run", command, options_for("run", options), "", Caller(ReadMonitor(interrupt=interrupt)))


@pytest.mark.parametrize("delay", [0, 0.2])
@pytest.mark.parametrize("rows", [1800, LAST_WATCHED_ROW])
def test_a_failure_soon_after_the_rows_in_use_fails_the_setting(rows, delay):
    command = simulator(f"print('x', rows({rows}), sep='\\n', end='', flush=True); time.sleep({delay}); sys.exit(1)")
    assert "exit code 1" in failure(command, precision="20%", check="x < 1", runs=2)


def test_a_later_failure_is_ignored_whether_or_not_it_was_seen():
    write = f"print('x', rows({LAST_WATCHED_ROW + 1}), sep='\\n', end='', flush=True); "
    seen, unseen = (
        result(simulator(write + ending), regencli.run, precision="20%", runs=2)
        for ending in ("os._exit(1)", "time.sleep(100)")
    )
    assert (seen.measures[0].ci, seen.stopped) == (unseen.measures[0].ci, True)
    assert "exit code 1" in failure(simulator(write + "os._exit(1)"), precision="0.1%", runs=2)


def test_a_full_disk_fails_a_simulator_that_does_not_notice(monkeypatch):
    if not os.path.exists("/dev/full"):
        pytest.skip("needs /dev/full")
    monkeypatch.setattr(output, "open", lambda _, mode: open("/dev/full", mode), raising=False)  # noqa: SIM115
    message = failure(["sh", "-c", "trap '' PIPE; echo x; echo {seed}; exit 0"])
    assert "No space left" in message
    assert "TMPDIR" in message


def test_a_full_disk_fails_a_simulator_that_writes_its_own_file():
    with mock.patch("shutil.disk_usage", return_value=SimpleNamespace(free=0)):
        assert "disk is full" in failure(["sh", "-c", "(echo x; echo {seed}) > {out}"])


@pytest.mark.parametrize("target", ["", "> {out}"])
def test_a_limit_on_file_size_fails_the_run(target):
    script = f"trap '' XFSZ PIPE; (echo x; seq {{seed}} 99999) {target}; exit 0"
    limited = ["sh", "-c", 'ulimit -f 200; exec "$@"', "sh", *COMMAND, "run", "--", "sh", "-c", script]
    done = subprocess.run(limited, capture_output=True, text=True)
    assert (done.returncode, "could not store all of its trace" in done.stderr) == (3, True)


@pytest.mark.parametrize("target", ["", "> {out} 2> /dev/null"])
def test_a_launcher_that_exits_early_is_outlasted(target):
    script = f"(echo x; echo {{seed}}; sleep 0.2; echo {{seed}}0) {target} &"
    found = result(["sh", "-c", script], regencli.run, runs=2, method="replications")
    assert (found.rows, found.measures[0].estimate) == (4, (1 + 10 + 2 + 20) / 4)


@pytest.mark.parametrize("out", ["{out}", "{out}.tsv"])
def test_only_the_file_that_was_given_is_read(out):
    script = 'printf "x\\n{seed}\\n" > "$0"; printf "x\\n10{seed}\\n" > "$(dirname "$0")/trace-summary.csv"'
    assert result(["sh", "-c", script, out], regencli.run).measures[0].estimate == 2.5


def test_a_trace_under_another_name_is_not_guessed_at():
    assert "trace.csv.sca" in failure(["sh", "-c", 'echo {seed} > "$0.sca"', "{out}"])
    assert "several files" in failure(["true", "{seed}", "{out}.tsv", "{out}.vec"])
    script = 'printf "x\\n9\\n" > "$0"; printf "x\\n{seed}\\n" > "$1"'
    assert result(["sh", "-c", script, "{out}.log", "{out}.tsv"], regencli.run).measures[0].estimate == 2.5


@pytest.mark.parametrize(
    "table",
    [
        "echo x; seq 14",
        "echo time,state; for t in $(seq 14); do echo $t,$((t % 2)); done",
        "echo time,state; for t in $(seq 7); do echo $t,busy; echo $t.5,idle; done",
        "echo seed,x; for t in $(seq 14); do echo {seed},$((t % 3)); done",
    ],
)
def test_an_ignored_seed_is_noticed_behind_a_banner(table):
    command = ["sh", "-c", "echo '# seed {seed}'; " + table]
    assert "identical" in refusal(regencli.UsageError, command, regencli.run)


def test_an_interruption_shows_in_the_junit_file_and_passes_no_check(tmp_path):
    command = simulator(f"if sys.argv[1] == '4': {sleeper(tmp_path)}\nprint('x', rows(500), sep='\\n', end='')")
    junit = tmp_path / "junit.xml"
    report = interrupted_run(command, lambda: pids_in(tmp_path), jobs=1, check="x < 1", output=junit)
    suites = ElementTree.parse(junit).getroot()
    assert (suites.get("errors"), suites.find(".//error").get("type")) == ("1", "interrupted")
    assert (report.exit_code, suites.find(".//failure").get("type")) == (4, "undecided")


def test_the_seed_that_failed_is_blamed():
    message = failure(python("if sys.argv[1] == '1': time.sleep(100)\nsys.exit('out of beds')"), jobs=2)
    assert "2` failed with exit code 1. Its standard error ends: out of beds" in message


def escaping(folder):
    """An endless simulator with two helpers in sessions of their own: an orphan, and a child without an environment."""
    helper = shlex.join([sys.executable, "-S", "-c", f"import os, time; {sleeper(folder)}"])
    return simulator(f"""import subprocess
subprocess.run({helper + " &"!r}, shell=True, start_new_session=True)
subprocess.Popen({"exec " + helper!r}, shell=True, start_new_session=True, env={{}})
while len(os.listdir({str(folder)!r})) < 2: time.sleep(0.01)
print('x')
while True: print(rows(100), end='')""")


@pytest.mark.parametrize("process_table", ["/proc", "none, so psutil serves"])
def test_descendants_that_left_the_session_are_ended_and_no_others(tmp_path, monkeypatch, process_table):
    monkeypatch.setattr(family, "_PROCESS_TABLE", process_table)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        assert result(escaping(tmp_path), regencli.run, precision="20%", runs=1).stopped
        assert bystander.poll() is None
    assert len(pids_in(tmp_path)) == 2
    wait_until(lambda: all(map(is_gone, pids_in(tmp_path))))


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_signal_ends_descendants_that_left_the_session(tmp_path, name):
    command = python(f"if not os.fork(): os.setsid()\n{sleeper(tmp_path)}")
    number = getattr(signal, name)
    arguments = [*COMMAND, "run", "--runs", "1", "--", *command]
    with subprocess.Popen(arguments, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)) as process:
        wait_until(lambda: len(pids_in(tmp_path)) == 2)
        process.send_signal(number)
    assert process.returncode == (-number if name == "SIGKILL" else 128 + number)
    wait_until(lambda: all(map(is_gone, pids_in(tmp_path))))


def test_an_interruption_cancels_the_runs_on_a_cluster(tmp_path, cluster):
    command = python(sleeper(tmp_path))
    report = interrupted_run(command, lambda: pids_in(tmp_path), scheduler=cluster.scheduler.address)
    assert report.results[0].interrupted
    assert len(pids_in(tmp_path)) == 1
    wait_until(lambda: all(map(is_gone, pids_in(tmp_path))))


def test_few_simulators_are_kept_paused(monkeypatch):
    monkeypatch.setattr(pool, "MOST_PAUSED", 3)
    with pool.simulator_pool() as simulators:
        runs = [simulators.add(Trial(("yes", "{seed}" * 50), {}, seed, None, ".")) for seed in range(8)]
        for target in (1000, 4_000_000):
            pool.advance([(runs[:4], target), (runs[4:], target)], jobs=2, interrupted=lambda: False)
            assert sum(run.is_alive for run in runs) == 3
            assert all(run.size > target + processes.WATCHED_BYTES for run in runs)


def test_the_result_does_not_depend_on_how_many_are_paused(monkeypatch):
    command = simulator("print('x')\nwhile True: print(rows(100), end='')")
    paused = result(command, regencli.run, precision="1%", runs=3, jobs=1)
    monkeypatch.setattr(pool, "MOST_PAUSED", 1)
    restarted = result(command, regencli.run, precision="1%", runs=3, jobs=1)
    assert paused.to_dict() == restarted.to_dict()
    assert paused.rows * 100 > 3 * FIRST_ROUND_BYTES


def test_only_the_end_of_standard_error_is_kept():
    trial = Trial(("sh", "-c", "yes noise | head -n 3000000 >&2; echo last words >&2; exit 1"), {}, 1, None, ".")
    with pool.simulator_pool() as simulators:
        run = simulators.add(trial)
        tracemalloc.start()
        pool.advance([([run], None)], jobs=1, interrupted=lambda: False)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        stored = sum(os.path.getsize(f"{top}/{name}") for top, _, names in os.walk(simulators.folder) for name in names)
        assert str(run.failure(run.problem)).endswith("noise | last words")
    assert (stored, peak < 4_000_000) == (0, True)


def test_an_absurd_number_of_runs_is_refused():
    assert "at most 100000" in refusal(regencli.UsageError, ["true", "{seed}"], regencli.run, runs=10**9)


@pytest.mark.parametrize("seed", range(cases(2, thorough=4)))
def test_faults_at_random_moments_fail_just_their_settings_and_lose_no_other_run(tmp_path, seed):
    draw = random.Random(seed)
    faults = {"crash": "sys.exit(1)", "kill": "os.kill(os.getpid(), 9)", "delay": "time.sleep(0.05)"}
    before = draw.randrange(3000)
    code = f"""child = os.fork()
if not child: os.setsid(); os.close(1); time.sleep(100)
open({str(tmp_path)!r} + f'/{{child}}', 'w')
print('x', rows({before}), sep='\\n', end='', flush=True)
if sys.argv[1] == '{draw.randint(1, 3)}': eval({faults!r}[sys.argv[2]])
print(rows({3000 - before}), end='')"""
    options = {"param": {"fault": list(faults)}, "runs": 3, "jobs": draw.randint(1, 4), "keep": tmp_path / "kept"}
    found = regencli.run(simulator(code, "{fault}"), check="x < 1", **options).results
    assert {each.group: each.error is None for each in found} == {"crash": False, "kill": False, "delay": True}
    assert len(list(tmp_path.glob("kept/fault=delay/*.csv"))) == 3
    assert {path.read_text().count("\n") for path in tmp_path.glob("kept/fault=*/*.csv")} == {3001}
    wait_until(lambda: all(map(is_gone, pids_in(tmp_path))))
