"""Many traces: directories, pools, processes and a Dask cluster."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pyarrow.csv
import pytest

import regencli
from regencli.processes import in_processes
from tests import models
from tests.support import (
    COMMAND,
    assert_same,
    assert_worked,
    cli,
    cli_json,
    command_json,
    refusal,
    result,
    saved,
    table,
    text,
)


def write_runs(folder, count, horizon):
    rng = np.random.default_rng(0)
    runs = [models.mm1(rng, horizon) for _ in range(count)]
    folder.mkdir(exist_ok=True)
    for number, run in enumerate(runs):
        pyarrow.csv.write_csv(run, folder / f"run{number}.csv")
    return runs


def test_a_directory_in_order_with_a_bad_file_in_its_place(tmp_path):
    for name in ("run10.csv", "run2.csv", "deep/run1.dat", ".hidden.csv", ".git/x.csv"):
        saved(tmp_path, text(), name)
    saved(tmp_path, text() + "oops,1\n", "run3.csv")
    saved(tmp_path, "a,b\n1,2\n", "run4.csv")
    saved(tmp_path, "# Runs\n", "README.md")
    saved(tmp_path, "These runs were made on 3 May.\nSeed 4 was used.\n", "notes.txt")
    saved(tmp_path, '{\n  "seed": 4\n}\n', "settings.json")
    (tmp_path / "loop").symlink_to(tmp_path)
    report = regencli.analyze(tmp_path, tmp_path / "run2.csv", return_state=0, reward="state")
    assert [(os.path.relpath(found.source, tmp_path), bool(found.error)) for found in report.results] == [
        ("deep/run1.dat", False),
        ("run2.csv", False),
        ("run3.csv", True),
        ("run4.csv", True),
        ("run10.csv", False),
    ]
    assert (len(report.skipped), report.exit_code) == (5, 3)
    assert_worked(report.results[-1])


def test_an_empty_directory_is_no_success(tmp_path):
    assert "No traces" in refusal(regencli.InputError, tmp_path)


def test_our_own_output_is_never_read_as_a_trace(tmp_path):
    trace = saved(tmp_path, text())
    for command, name in (
        ("analyze", "a.csv"),
        ("analyze", "b.json"),
        ("cycles", "c.csv"),
        ("cycles", "d.parquet"),
    ) * 2:
        report = getattr(regencli, command)(tmp_path, output=tmp_path / name)
        assert [found.source for found in report.results] == [str(trace)]
    with open(tmp_path / "redirected.csv", "wb") as file:
        assert subprocess.run([*COMMAND, "analyze", tmp_path, "--format", "csv"], stdout=file).returncode == 0
    assert len(regencli.analyze(sorted(tmp_path.glob("*.csv")), output=tmp_path / "a.csv").results) == 1
    assert "both an input and an output" in refusal(regencli.UsageError, trace, output=trace)
    assert trace.read_text() == text()


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (regencli.analyze, {"quantile": 0.9, "horizon": 50}),
        (regencli.analyze, {"return_set": "state < 3", "return_state": 0}),
        (regencli.analyze, {"method": "batch-means"}),
        (regencli.spectrum, {"frequency": 1}),
        (regencli.hitting, {"target": "state > 2"}),
        (regencli.value, {"at": 1}),
        (regencli.moments, {"return_set": "true", "return_state": 0, "permutations": 2}),
    ],
)
def test_pooled_files_equal_one_file_of_runs(tmp_path, command, options):
    runs = write_runs(tmp_path, 12, 200)
    with mock.patch("regencli.sums.table.MAX_ROWS", 200):
        assert_same(
            result(tmp_path, command, pool=True, **options), result(models.with_runs(runs), command, **options), 1e-5
        )


def test_a_pool_has_one_return_state():
    mostly_two, mostly_one = table(state=[2, 1, 2, 3] * 5), table(state=[1, 2, 1, 3] * 20)
    found = result([mostly_two, mostly_one], pool=True, method="regenerative")
    assert (found.regeneration["rule"], found.cycles) == ("state == 1", 4 + 39)


def test_a_pool_goes_on_without_bad_or_unlike_files(tmp_path):
    write_runs(tmp_path, 3, 200)
    saved(tmp_path, "", "empty.csv")
    saved(tmp_path, "state\n0\n1\n0\n1\n0\n", "z.csv")
    report = regencli.analyze(tmp_path, pool=True)
    assert [found.error and found.error.code for found in report.results] == [None, "empty", "unlike-traces"]
    assert (report.results[0].runs, report.exit_code) == (3, 3)


def test_pooled_files_draw_different_coins():
    same = table(state=np.arange(400.0))
    assert result([same, same], pool=True, regen_prob=0.5).cycles != 2 * result(same, regen_prob=0.5).cycles


@pytest.mark.parametrize("pool", [[], ["--pool"]])
def test_processes_give_what_one_core_gives(tmp_path, pool):
    write_runs(tmp_path, 50, 100)
    assert cli_json("analyze", tmp_path, *pool, "--jobs", 2) == command_json("analyze", tmp_path, *pool, "--jobs", 1)


def test_processes_start_afresh_beside_another_thread():
    """A forked process would inherit our recursion limit, and any lock that the other thread holds."""
    limit = sys.getrecursionlimit()
    with ThreadPoolExecutor(1) as other:
        other.submit(sys.setrecursionlimit, limit + 7).result()
        try:
            assert list(in_processes([sys.getrecursionlimit], 2)) != [limit + 7]
        finally:
            sys.setrecursionlimit(limit)


@pytest.mark.thorough
def test_a_cluster_gives_the_local_results_even_if_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster, SchedulerPlugin

    write_runs(tmp_path / "runs", 40, 500)
    saved(tmp_path, "time,state\n0,x\n", "runs/bad.csv")
    killed = threading.Event()

    class Killer(SchedulerPlugin):
        """Kills the first worker to finish a job, while it holds that result and has more to do."""

        def transition(self, key, start, finish, *args, worker=None, **more):
            if finish == "memory" and not killed.is_set():
                killed.set()
                os.kill(pids[worker], signal.SIGKILL)

    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path / "dask", **settings) as cluster:
        pids = {nanny.worker_address: nanny.pid for nanny in cluster.workers.values()}

        async def arm():
            cluster.scheduler.add_plugin(Killer())

        cluster.sync(arm)
        for pool in ([], ["--pool"]):
            remote = cli_json("analyze", "runs", *pool, "--scheduler", cluster.scheduler_address, cwd=tmp_path)
            with contextlib.chdir(tmp_path):
                assert remote == command_json("analyze", "runs", *pool, "--jobs", 1)
            assert killed.is_set()


@pytest.mark.thorough
def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    with socket.socket() as ours:  # bound but not listening, so connections are refused
        ours.bind(("127.0.0.1", 0))
        done = cli("analyze", saved(tmp_path, text()), "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert done.returncode == 3
    assert "Cannot reach the Dask scheduler" in done.stderr


@pytest.mark.thorough
def test_an_unfit_cluster_is_explained_and_left_running(tmp_path, cluster):
    def refusal():
        done = cli("analyze", saved(tmp_path, text()), "--scheduler", cluster.scheduler.address)
        assert done.returncode == 3
        return done.stderr

    workers = set(cluster.nthreads())
    cluster.run(exec, "import os; real = os.access; os.access = lambda p, m: 'trace' not in str(p) and real(p, m)", {})
    assert "the workers cannot see" in refusal()
    cluster.run(exec, "import regencli; regencli.__version__ = '0.0.1'", {})
    assert "another version of regencli ('0.0.1')" in refusal()
    cluster.run(exec, "import sys; sys.modules['regencli'] = None", {})
    assert "lacks regencli. Install" in refusal()
    assert set(cluster.nthreads()) == workers
    cluster.retire_workers(list(workers))
    assert "no workers" in refusal()


def test_the_odd_file_among_many_that_start_alike_is_read_in_its_own_way(tmp_path):
    rows = [(0, 0, 0), (1, 1, 2), (2, 0, 0), (4, 1, 2)] + [(5 + row, row % 2, 2 * (row % 2)) for row in range(3000)]
    usual = "time,state,reward\n" + "".join(f"{time}.5,{state},{reward}.5\n" for time, state, reward in rows)
    odd = {
        "decimal-commas": usual.replace(",", ";").replace(".", ","),
        "late-remark": usual.replace("\n2500.5,", "\n# resumed\n2500.5,"),
        "windows": usual.replace("\n", "\r\n"),
    }
    for name, content in {"a": usual, "b": usual, **odd, "z": usual}.items():
        (tmp_path / f"{name}.csv").write_bytes(content.encode())
    # Up to the last return to state 0, at 3003.5, state 1 holds for 2 + 1,499 time units.
    expected = 0.5 + 2 * 1501 / 3003
    results = regencli.analyze(tmp_path, jobs=1).results
    assert [each.measures[0].estimators["ratio"].estimate for each in results] == pytest.approx([expected] * 6)
    (pool,) = regencli.analyze(tmp_path, jobs=1, pool=True).results
    assert pool.rows == 6 * len(rows)
    assert pool.measures[0].estimators["ratio"].estimate == pytest.approx(expected)
