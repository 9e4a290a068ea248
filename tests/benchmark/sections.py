"""The benchmark's sections. Each asks for the traces that it needs, prints its tables, and checks the answers."""

import os
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.benchmark.timing import answer, numbers, race, require_agreement, results, run

ROOT = Path(__file__).parents[2]
OURS = shlex.quote(str(Path(sys.executable).with_name("regencli")))
PEERS = shlex.join([sys.executable, str(Path(__file__).with_name("peers.py"))])
SCORE = "--score '(next(state) > state)/0.5 - dt'"
FULL_ROWS = 10_000_000


@dataclass(frozen=True)
class Bench:
    """How often to time each case, and the rows of a long trace, with which the counts of files and systems shrink."""

    repeats: int
    rows: int

    def scaled(self, count):
        return max(count * self.rows // FULL_ROWS, 2)

    def needs(self, *traces):
        # In another process: a child's peak memory starts from its parent's size.
        module("traces", os.getcwd(), str(self.rows), *traces)


def module(name, *arguments):
    subprocess.run([sys.executable, "-m", f"tests.benchmark.{name}", *arguments], check=True, cwd=ROOT)


def scripts(bench):
    """One long trace, against the scripts that a user would write."""
    for trace in ("plain.csv", "plain.parquet"):
        bench.needs(trace)
        expected = answer(run(f"{OURS} analyze {trace} --format json")[2])
        names = {"polars": "Polars script", "pandas": "pandas script", "floor": "pyarrow, reading only"}
        commands = {f"regencli, {trace}": f"{OURS} analyze {trace}"}
        commands |= {name: f"{PEERS} {library} {trace}" for library, name in names.items()}
        outputs = race(commands, bench.repeats, "regencli's time over this")
        require_agreement(expected, [map(float, output.split()) for output in outputs[1:3]])


def methods(bench):
    """The cost of having no return state, or many runs."""
    for kind in ("csv", "parquet"):
        bench.needs(f"plain.{kind}", f"stateless.{kind}", f"runs.{kind}")
        commands = {
            f"With a return state, {kind}": f"{OURS} analyze plain.{kind}",
            "With none": f"{OURS} analyze stateless.{kind}",
            f"{bench.scaled(20_000):,} runs in the file": f"{OURS} analyze runs.{kind}",
        }
        race(commands, bench.repeats)


def wide(bench):
    for kind in ("csv", "parquet"):
        bench.needs(f"wide.{kind}")
        commands = {
            f"pyarrow reads 200 columns, {kind}": f"{PEERS} floor wide.{kind}",
            "All measured": f"{OURS} analyze wide.{kind}",
        }
        race(commands, min(bench.repeats, 3))


def libraries(bench):
    bench.needs("stateless.parquet")
    commands = {"regencli, no return state": f"{OURS} analyze stateless.parquet"}
    commands |= {f"Polars and {name}": f"{PEERS} {name.lower()} stateless.parquet" for name in ("ArviZ", "pymbar")}
    race(commands, 1, "regencli's time over this")


def options(bench):
    """Other forms of one trace, and other questions about it."""
    bench.needs("plain.csv", "text.csv", "commas.csv", "small.csv")
    analyze = f"{OURS} analyze --format json"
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
        "1,000 rows": f"{OURS} analyze small.csv",
    }
    expected, *others = map(answer, race(commands, min(bench.repeats, 2))[:4])
    require_agreement(expected, others)


def long(bench):
    bench.needs("plain.csv", "long.csv")
    analyze = f"{OURS} analyze --format json"
    race({"CSV file": f"{analyze} plain.csv", "Ten times the rows": f"{analyze} long.csv"}, min(bench.repeats, 2))


def start(bench):
    """A short trace, against importing the libraries that any call needs."""
    commands = {
        "The libraries alone": f"{shlex.quote(sys.executable)} -c 'import numpy, pyarrow.csv, click, rich.table'",
        "`analyze sample_traces/workshop.csv`": f"{OURS} analyze {shlex.quote(str(ROOT))}/sample_traces/workshop.csv",
    }
    race(commands, 4 * bench.repeats)


def files(bench):
    """Many small files, against one plain file of as many rows."""
    bench.needs("plain.csv", "parts", "many", "joined.csv", "sweep")
    plain, parts = (f"{OURS} analyze {what}" for what in ("plain.csv", "parts --concat"))
    one_file, pooled, each = (f"{OURS} analyze {what}" for what in ("joined.csv", "many --pool", "many"))
    commands = {
        "One plain file": plain,
        "One file with a column of runs": one_file,
        f"{bench.scaled(1000):,} files of 10,000 rows, with `--concat`": parts,
        "The same with `--pool`": pooled,
        "The same with a result for each": each,
        "The same, pooled in settings of 20": f"{OURS} analyze sweep --pool --by load",
    }
    race(commands, bench.repeats)
    for whole, in_files in ((plain, parts), (one_file, pooled)):
        require_agreement(answer(run(f"{whole} --format json")[2]), [answer(run(f"{in_files} --format json")[2])])
    in_folder = results(each)
    for result in (in_folder[0], in_folder[len(in_folder) // 2], in_folder[-1]):
        (alone,) = results(f"{OURS} analyze {result['source']}")
        require_agreement(numbers(alone["measures"]), [numbers(result["measures"])])


def rank(bench):
    """Tied systems. Paired ones are compared pair by pair, so fewer are tried."""
    for flag, counts in (("", (100, 300, 1000)), (" --paired", (10, 30, 100))):
        commands = {}
        for count in map(bench.scaled, counts):
            bench.needs(trace := f"tied-{count}.parquet")
            commands[f"`rank{flag}` of {count:,} tied groups"] = f"{OURS} rank {trace} --by k --minimize x{flag}"
        race(commands, 1 if flag else min(bench.repeats, 3))

    # `compare` sets k − 1 systems against the first at the same level, and so gives the first's limits pair by pair.
    bench.needs(trace := f"tied-{bench.scaled(100)}.parquet")
    for flag in ("", "--paired"):
        systems = results(f"{OURS} rank {trace} --by k --minimize x {flag}")
        (gap,) = (system["measures"][-1] for system in systems if system["parameters"]["k"] == 0)
        pairs = [result["measures"][0]["ci"] for result in results(f"{OURS} compare {trace} --by k {flag}")]
        require_agreement(gap["ci"], [(max(-high for _, high in pairs), max(-low for low, _ in pairs))])


def curves(bench):
    """A curve across runs and one over a period. One point of each is checked against a plain reward."""
    bench.needs("equal-runs.parquet", "plain.parquet")
    across = f"{OURS} analyze equal-runs.parquet --reward reward"
    race({"Runs of 5,000 rows": across, "A curve of 500 points": f"{across} --curve 10"}, bench.repeats)
    (curve,) = results(f"{across} --curve 10")
    (plain,) = results(f"{OURS} analyze equal-runs.parquet --outcome 'sum(reward*(time >= 70 and time < 80))/10'")
    require_agreement([curve["measures"][7]["estimate"]], [[plain["measures"][0]["estimate"]]])

    steady = f"{OURS} analyze plain.parquet"
    commands = {
        "One long run": steady,
        "`--period` of 24 points": f"{steady} --period 2400 --curve 100",
        "`--period` of 500 points": f"{steady} --period 50000 --curve 100",
        "The same, with a stretch as short as a row": f"{steady} --period 500 --curve 1",
    }
    race(commands, bench.repeats)
    (period,) = results(f"{across} --period 500 --curve 1")
    (plain,) = results(f"{OURS} analyze equal-runs.parquet --outcome 'sum(reward*(time % 500 == 7))/10'")
    uncut = period["measures"][7]["estimators"]["time_average"]["estimate"]
    require_agreement([uncut], [[plain["measures"][0]["estimate"]]])


def controls(bench):
    bench.needs("waits.parquet")
    plain = f"{OURS} analyze waits.parquet --reward wait"
    controlled = f"{plain} --control gap=2 --control service=1"
    race({"Waiting times": plain, "With two controls": controlled}, bench.repeats)
    (without,), (with_controls,) = (results(command)[0]["measures"] for command in (plain, controlled))
    require_agreement([without["estimate"]], [[with_controls["estimators"]["uncontrolled"]["estimate"]]])


def simulators(bench):
    """Our own work is what `run` takes on one core beyond the simulators' runs alone."""
    length = str(bench.scaled(200_000))
    model = shlex.join([sys.executable, str(ROOT / "sample_traces/mm1_simpy.py"), "--length", length, "--seed"])
    commands = {
        "Eight SimPy runs, one after another": f"for seed in 1 2 3 4 5 6 7 8; do {model} $seed > run.tmp; done",
        "The same, two at a time": f"seq 8 | xargs -P 2 -n 1 {model} > run.tmp",
        "`run --jobs 1`": f"{OURS} run --runs 8 --jobs 1 -- {model} {{seed}}",
        "`run --jobs 2`": f"{OURS} run --runs 8 --jobs 2 -- {model} {{seed}}",
    }
    race(commands, min(bench.repeats, 3))


def shapes(_):
    module("shapes")


def arrays(_):
    module("arrays")


def cluster(bench):
    bench.needs("long.csv")
    module("cluster", os.getcwd())
