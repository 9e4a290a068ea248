"""Usage: python -m tests.benchmark [--repeats N] [--keep FOLDER]. Times whole processes, in alternation."""

import argparse
import json
import math
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
ROWS = 10_000_000
OURS = shlex.quote(str(Path(sys.executable).with_name("regencli")))
PEERS = shlex.join([sys.executable, str(Path(__file__).with_name("peers.py"))])
SCORE = "--score '(next(state) > state)/0.5 - dt'"


def run(command):
    """Seconds, the peak memory of the largest process in MiB, and the output."""
    began = time.perf_counter()
    with subprocess.Popen(command, shell=True, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    return time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output


def race(commands, repeats, ratio_title=None):
    """Prints each command's median time, and the median of its ratio to the first command's in the same round."""
    rounds = [[run(command) for command in commands.values()] for _ in range(repeats)]
    print(f"\n| Case | Seconds | {ratio_title or 'Times the first'} | Peak MiB |\n| --- | ---: | ---: | ---: |")
    for at, name in enumerate(commands):
        seconds = statistics.median(each[at][0] for each in rounds)
        ratio = statistics.median((each[at][0] / each[0][0]) ** (-1 if ratio_title else 1) for each in rounds)
        print(f"| {name} | {seconds:.2f} | {ratio:.2f} | {max(each[at][1] for each in rounds):.0f} |", flush=True)
    return [output for _, _, output in rounds[0]]


def answer(output):
    measure = json.loads(output)["results"][0]["measures"][0]
    return measure["estimate"], measure["tavc"]


def require_agreement(ours, others):
    for theirs in others:
        if not all(math.isclose(a, b, rel_tol=1e-9) for a, b in zip(ours, theirs, strict=True)):
            sys.exit(f"the answers differ: {ours} and {theirs}")


def benchmark(repeats):
    for trace in ("plain.csv", "plain.parquet"):
        expected = answer(run(f"{OURS} analyze {trace} --format json")[2])
        names = {"polars": "Polars script", "pandas": "pandas script", "floor": "pyarrow, reading only"}
        commands = {f"regencli, {trace}": f"{OURS} analyze {trace}"}
        commands |= {name: f"{PEERS} {library} {trace}" for library, name in names.items()}
        outputs = race(commands, repeats, "regencli's time over this")
        require_agreement(expected, [map(float, output.split()) for output in outputs[1:3]])
    analyze = f"{OURS} analyze --format json"
    for kind in ("csv", "parquet"):
        commands = {
            f"With a return state, {kind}": f"{OURS} analyze plain.{kind}",
            "With none": f"{OURS} analyze stateless.{kind}",
            "20,000 runs in the file": f"{OURS} analyze runs.{kind}",
        }
        race(commands, repeats)
        race(
            {
                f"pyarrow reads 200 columns, {kind}": f"{PEERS} floor wide.{kind}",
                "All measured": f"{OURS} analyze wide.{kind}",
            },
            3,
        )
    commands = {"regencli, no return state": f"{OURS} analyze stateless.parquet"}
    commands |= {f"Polars and {name}": f"{PEERS} {name.lower()} stateless.parquet" for name in ("ArviZ", "pymbar")}
    race(commands, 1, "regencli's time over this")
    commands = {
        "CSV file": f"{analyze} plain.csv",
        "From a pipe": f"cat plain.csv | {analyze}",
        "Text states": f"{analyze} text.csv --return-state idle",
        "Semicolons, decimal commas": f"{analyze} commas.csv",
        "With a quantile": f"{analyze} plain.csv --quantile 0.95",
        "`--return-set`, all states": f"{analyze} plain.csv --return-set true",
        "`hitting`": f"{OURS} hitting plain.csv --target 'state >= 10'",
        "`gradient`": f"{OURS} gradient plain.csv {SCORE}",
        "`value`": f"{OURS} value plain.csv",
        "`spectrum`, per frequency": f"{OURS} spectrum plain.csv --frequency 1",
        "100 million rows": f"{analyze} long.csv",
        "1,000 files of 10,000 rows": f"{OURS} analyze many",
        "The same, pooled in 50 settings": f"{OURS} analyze sweep --pool --by load",
        "1,000 rows": f"{OURS} analyze small.csv",
    }
    require_agreement(expected, map(answer, race(commands, min(repeats, 2))[:4]))
    simulators()
    subprocess.run([sys.executable, "-m", "tests.benchmark.arrays"], check=True, cwd=ROOT)
    subprocess.run([sys.executable, "-m", "tests.benchmark.cluster", os.getcwd()], check=True, cwd=ROOT)


def simulators():
    """Our own work is what `run` takes on one core beyond the simulators' runs alone."""
    model = shlex.join([sys.executable, str(ROOT / "sample_traces/mm1_simpy.py"), "--length", "200000", "--seed"])
    commands = {
        "Eight SimPy runs, one after another": f"for seed in 1 2 3 4 5 6 7 8; do {model} $seed > run.tmp; done",
        "The same, two at a time": f"seq 8 | xargs -P 2 -n 1 {model} > run.tmp",
        "`run --jobs 1`": f"{OURS} run --runs 8 --jobs 1 -- {model} {{seed}}",
        "`run --jobs 2`": f"{OURS} run --runs 8 --jobs 2 -- {model} {{seed}}",
    }
    race(commands, 3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--keep", type=Path, help="write the traces here, or use those that are here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).absolute()
        if not (folder / "many-states.parquet").exists():
            # In another process: a child's peak memory starts from its parent's size.
            folder.mkdir(exist_ok=True)
            code = f"import pathlib, tests.benchmark.traces as t; t.write_all(pathlib.Path({str(folder)!r}), {ROWS})"
            subprocess.run([sys.executable, "-c", code], check=True)
        os.chdir(folder)
        benchmark(options.repeats)
