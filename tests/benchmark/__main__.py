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
    rounds = [[run(command) for command in commands.values()] for _ in range(repeats + 1)][1:]  # after a warm-up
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
    five = "--reward reward --reward state --reward 'state > 0' --reward 'max(state - 1, 0)' --reward 'state ** 2'"
    commands = {
        "CSV file": f"{analyze} plain.csv",
        "From a pipe": f"cat plain.csv | {analyze}",
        "Text states": f"{analyze} text.csv --return-state idle",
        "Five rewards": f"{analyze} plain.csv {five}",
        "Semicolons, decimal commas": f"{analyze} commas.csv",
        "Parquet, one row group": f"{analyze} one-group.parquet",
        "Every row a cycle": f"{analyze} plain.csv --regen 1 --on every",
        "One cycle nearly the whole trace": f"{analyze} plain.csv --regen 'state == 0 and time < 50'",
        "With a quantile": f"{analyze} plain.csv --quantile 0.95",
        "100 million rows": f"{analyze} long.csv",
    }
    require_agreement(expected, map(answer, race(commands, repeats)[:6]))
    for trace in ("plain.csv", "plain.parquet"):
        commands = {
            f"`analyze`, {trace}": "analyze",
            "`hitting`": "hitting --target 'state >= 10'",
            "`value`, relative": "value",
            "`value --discount`": "value --discount 0.1",
            "`gradient`": f"gradient {SCORE}",
            "`analyze --return-set`, all states": "analyze --return-set true",
            "`spectrum`, 1 frequency": "spectrum --frequency 1",
            "`spectrum`, 5 frequencies": "spectrum " + " ".join(f"--frequency {w}" for w in (0.1, 0.5, 1, 2, 4)),
        }
        race({name: f"{OURS} {arguments} {trace}" for name, arguments in commands.items()}, repeats)
    commands = {
        "1,000 rows": "analyze small.csv",
        "`--help`": "--help",
        "1,000 files of 10,000 rows": "analyze many",
        "A return set of 10,000 states, 1,000,000 rows": "analyze many-states.parquet --return-set true",
    }
    race({name: f"{OURS} {arguments}" for name, arguments in commands.items()}, repeats)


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
