"""Following the `options` of a warning or an error leads to the right number.

Each case is a trace that draws one piece of advice, and the averages that numpy finds for what the trace really holds.
The last test fails if some place in the source gives options that no case has followed.
"""

import ast
import contextlib
import functools
import re
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from regencli.errors import RegenError, RowError
from regencli.results import ResultWarning
from regencli.schema.advice import Remedy
from regencli.schema.schema import Doubt
from tests.support import ROOT, command_json, saved, text

ROWS = 600
_random = np.random.default_rng(1)
STEP = np.arange(ROWS)
#: A queue's length, which moves by one on every row and holds for longer the lower it is.
QUEUE = np.abs((np.cumsum(_random.choice([-1, 1], ROWS)) + 4) % 8 - 4)
HOLD = (_random.exponential(size=ROWS) + 0.01) / (1 + QUEUE) ** 2
TIME = np.cumsum(HOLD) - HOLD
#: Values that are drawn afresh for each row, and are larger if the row holds for longer.
DRAWN = _random.exponential(size=ROWS) + 10 * HOLD
COUNT = _random.integers(1, 50, ROWS)
HALF = ROWS // 2


def over_time(values, *stretches):
    """The time average of values that hold until the next row, over these stretches of rows or over all of them."""
    rows = np.concatenate([STEP[stretch][:-1] for stretch in stretches or [slice(None)]])
    return np.average(values[rows], weights=HOLD[rows])


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def with_cell(values, row, cell):
    return [cell if index == row else value for index, value in enumerate(values)]


def queue_in_order(rows):
    return csv(time=TIME[rows], state=QUEUE[rows])


class Case:
    """`files` is one trace's text, or texts by file name. `right` has the first measure's average for each result."""

    def __init__(self, code, options, files, right, given="", command="analyze", piped=False, estimator="time_average"):
        self.code, self.options = code, options.split() if isinstance(options, str) else options
        self.files, self.right, self.given = files, np.atleast_1d(right).tolist(), given.split()
        self.command, self.piped, self.estimator = command, piped, estimator

    def run(self, folder, *more):
        if self.piped:
            return command_json(self.command, "-", *self.given, *more, stdin=self.files)["results"]
        files = self.files if isinstance(self.files, dict) else {"trace.csv": self.files}
        for name, content in files.items():
            saved(folder, content, name)
        traces = dict.fromkeys(folder / Path(name).parts[0] for name in files)
        with mock.patch.object(RegenError, "__init__", autospec=True, side_effect=RegenError.__init__) as made:
            found = command_json(self.command, *traces, *self.given, *more)
        if found:
            return found["results"]
        error = made.call_args.args[0]  # A usage error prints no JSON.
        return [{"error": {"code": error.code, "message": str(error), "options": list(error.options)}}]


def clock_cases():
    timed = over_time(QUEUE)
    halves = [slice(HALF), slice(HALF, None)]
    restarting = np.append(TIME[:HALF], TIME[HALF:] - TIME[HALF])
    late = np.r_[0:300, 301, 300, 302:ROWS]
    by_completion = np.argsort(TIME + DRAWN)
    shuffled = np.append(ROWS - 1, np.random.default_rng(2).permutation(ROWS - 1))
    back = functools.partial(Case, "bad-input")
    return {
        "a new run": back("--split-on-reset", csv(time=restarting, state=QUEUE), over_time(QUEUE, *halves)),
        "a checkpoint": back("--resumed", queue_in_order(np.r_[0:400, 350:ROWS]), timed),
        "one late row": back("--sort time", queue_in_order(late), timed),
        "in order of completion": back("--sort time", queue_in_order(by_completion), timed),
        "shuffled": back("--sort time", queue_in_order(shuffled), timed),
        "newest first": back("--sort time", queue_in_order(STEP[::-1]), timed),
        "a new series": back(
            "--by policy",
            csv(time=restarting, state=QUEUE, policy=np.repeat(["fifo", "lifo"], HALF)),
            [over_time(QUEUE, half) for half in halves],
        ),
        "a clock by another name": Case("unused-clock", "--time x", csv(x=TIME, state=QUEUE), timed),
        "a clock that counts steps": Case(
            "unused-clock", "--time model_time", csv(time=STEP, model_time=TIME, state=QUEUE), timed
        ),
        "an option that needs a clock": Case(
            "unknown-column", "--time x", csv(x=TIME, state=QUEUE), timed, "--ties last"
        ),
        "labels of packets": Case(
            "maybe-observations",
            "--discrete",
            csv(time=np.cumsum(1 + 9 * (DRAWN > 2)), lost=np.append(DRAWN[1:] > 2, 0) * 1),
            np.append(DRAWN[1:] > 2, 0).mean(),
        ),
        "a clock that stands still": Case(
            "too-few-cycles", "--discrete", csv(time=0 * STEP, y=DRAWN), DRAWN.mean(), "--reward y --method approximate"
        ),
        "runs that last no time": Case(
            "too-few-cycles",
            "--discrete",
            csv(run=STEP, time=0 * STEP, y=DRAWN),
            DRAWN.mean(),
            "--reward y --method replications",
        ),
    }


def measure_cases():
    means = DRAWN + COUNT
    total = np.cumsum(COUNT)
    is_blank = STEP % 5 == 2
    return {
        "holding times": Case(
            "maybe-weights", "--weight dwell", csv(state=QUEUE, dwell=HOLD), np.average(QUEUE, weights=HOLD)
        ),
        "counts behind means": Case(
            "maybe-weights", "--weight count", csv(mean_wait=means, count=COUNT), np.average(means, weights=COUNT)
        ),
        "waits taken for a level": Case(
            "maybe-observations", "--observation wait", csv(time=TIME, wait=DRAWN), DRAWN.mean(), "--reward wait"
        ),
        "a level taken for waits": Case(
            "maybe-level", "--reward n", csv(time=TIME, n=QUEUE), over_time(QUEUE), "--observation n"
        ),
        "a running total": Case(
            "maybe-counter", "--counter sold", csv(time=TIME, sold=total), COUNT[1:].sum() / TIME[-1], "--reward sold"
        ),
        "-1 for no value": Case(
            "suspect-value", ["--where", "y != -1"], csv(y=np.where(is_blank, -1, DRAWN)), DRAWN[~is_blank].mean()
        ),
        "0 for an end that never came": Case(
            "suspect-value",
            ["--where", "departure >= arrival"],
            csv(arrival=TIME + 1, departure=np.where(is_blank, 0, TIME + 1 + DRAWN)),
            DRAWN[~is_blank].mean(),
            "--observation departure-arrival",
        ),
        "-9999 for no value": Case(
            "suspect-value",
            "--na -9999 --missing split",
            csv(time=TIME, state=with_cell(QUEUE, HALF, -9999)),
            over_time(QUEUE, slice(HALF + 1), slice(HALF + 1, None)),
        ),
    }


def missing_value_cases():
    around_gap = over_time(QUEUE, slice(HALF + 1), slice(HALF + 1, None))
    long_queue = np.tile(QUEUE, 10)
    return {
        "an empty state": Case(
            "bad-input", "--missing split", csv(time=TIME, state=with_cell(QUEUE, HALF, "")), around_gap
        ),
        "an empty reward": Case(
            "bad-input",
            "--missing split",
            csv(time=TIME, state=QUEUE, reward=with_cell(QUEUE, HALF, "")),
            around_gap,
        ),
        "a word among numbers": Case(
            "bad-input",
            "--na lost --missing split",
            csv(time=np.arange(len(long_queue)), y=with_cell(long_queue, 5000, "lost")),
            np.delete(long_queue, [5000, -1]).mean(),
            "--reward y*1",
        ),
        "an empty run label": Case(
            "bad-input",
            ["--where", "run != ''"],
            csv(run=with_cell(STEP // HALF, 7, ""), y=DRAWN),
            np.delete(DRAWN, 7).mean(),
        ),
    }


def series_cases():
    apart = DRAWN + 5 * (STEP >= HALF)
    each = [apart[:HALF].mean(), apart[HALF:].mean()]
    walkers = DRAWN + 5 * (STEP % 2)
    in_folders = {f"runs/load={STEP[row] // HALF}/seed={row % HALF}.csv": row for row in range(0, ROWS, 150)}
    parts = {"parts/a.csv": queue_in_order(slice(HALF)), "parts/b.csv": queue_in_order(slice(HALF, None))}
    return {
        "interleaved series": Case(
            "mixed-series",
            "--by node",
            csv(step=STEP // 2, node=np.tile(["a", "b"], HALF), y=walkers),
            [walkers[::2].mean(), walkers[1::2].mean()],
        ),
        "runs of two models": Case(
            "mixed-series",
            "--by load",
            csv(run=STEP // 100, load=np.repeat([0.5, 0.8], HALF), y=apart),
            each,
            "--reward y",
        ),
        "steps that start again": Case(
            "mixed-series",
            "--time step --split-on-reset",
            csv(step=STEP % HALF, y=DRAWN),
            np.delete(DRAWN, [HALF - 1, -1]).mean(),
        ),
        "folders of two models": Case(
            "mixed-series",
            "--by load",
            {name: csv(y=apart[row : row + 150]) for name, row in in_folders.items()},
            each,
            "--pool",
        ),
        "parts of one run": Case("maybe-parts", "--concat", parts, over_time(QUEUE), "--pool"),
        "a baseline of several runs": Case(
            "usage",
            "--pool",
            {"old/a.csv": csv(y=DRAWN[:HALF]), "old/b.csv": csv(y=DRAWN[HALF:]), "new.csv": csv(y=DRAWN + 5)},
            5,
            "--warmup 0",
            estimator=None,
            command="compare",
        ),
    }


def log_cases():
    came, left = TIME + 1, TIME + 1 + DRAWN
    present = (np.minimum(left, came[-1]) - came).sum() / (came[-1] - came[0])
    events = pd.DataFrame(
        {"time": np.append(came, left), "id": np.tile(STEP, 2), "event": np.repeat(["arrive", "leave"], ROWS)}
    )
    oddly_named = events.sort_values("time").rename(columns={"id": "who", "event": "what"})
    return {
        "a row for each customer": Case(
            "no-measure",
            "--arrival a --departure b",
            csv(a=came, b=came + HOLD / 2),
            (HOLD[:-1] / 2).sum() / (came[-1] - came[0]),
        ),
        "a customer logged twice": Case(
            "repeated-entity",
            "--entity id",
            csv(id=np.repeat(STEP, 2), came=np.repeat(came, 2), left=np.repeat(left, 2)),
            present,
            "--arrival came --departure left",
        ),
        "events by other names": Case(
            "maybe-event-log", "--entity who --event what", oddly_named.to_csv(index=False), DRAWN.mean()
        ),
        "events out of order in a pipe": Case(
            "bad-input",
            "--sort time",
            events.sort_values(["id", "time"]).to_csv(index=False),
            DRAWN.mean(),
            "--span stay=arrive:leave",
            piped=True,
        ),
    }


def cycle_cases():
    # With --ties last, state 0 is entered at times 0, 3 and 5, and the state is 1 for 3 of those 5 time units.
    tied = csv(time=[0, 1, 2, 2, 3, 4, 5, 5], state=[0, 1, 0, 1, 0, 1, 1, 0])
    # Each run is a cycle of length 2 that earns 1, and then one of length 4 that earns 6.
    whole = csv(run=np.repeat(range(8), 5), time=[0, 1, 2, 3, 6] * 8, state=[0, 1, 0, 2, 0] * 8)
    return {
        "simultaneous events": Case("zero-length-visits", "--ties last", tied, 3 / 5, estimator=None),
        "runs of whole cycles": Case("no-tails", "--run-ends cycles", whole, 7 / 6, "--return-state 0", estimator=None),
    }


def format_cases():
    def vector(number, scale):
        return text(lambda time, state: f"{number}\t{time}\t{scale * state}", header=None)

    sets = text("{} {}", header=None) + "&\n" + text("{} 7{}", header=None)
    vectors = "version 2\nrun a\nvector 0 net.a length TV\nvector 1 net.b length TV\n" + vector(0, 1) + vector(1, 2)
    return {
        "two tables": Case(
            "bad-input", "--section 1", queue_in_order(STEP) + "\n" + csv(a=DRAWN, b=DRAWN, c=DRAWN), over_time(QUEUE)
        ),
        "a short table first": Case(
            "bad-input", "--section 2", "a,b,c\n1,2,3\n4,5,6\n\n" + queue_in_order(STEP), over_time(QUEUE)
        ),
        "two sets of a plot": Case("bad-input", "--section 1", {"a.xvg": '@ title "x"\n@TYPE xy\n' + sets}, 16 / 14),
        "two vectors": Case("unknown-column", "--all", {"a.vec": vectors}, [16 / 14, 32 / 14]),
    }


def curve_cases():
    # The runs end at times 1 and 3. Held to time 4, they average 1 and 4 over the first stretch.
    dying = csv(run=[0, 0, 1, 1], time=[0, 1, 0, 3], y=[2, 0, 4, 0])
    stepped = csv(run=np.repeat([0, 1], 30), step=np.tile(10 * STEP[:30], 2), y=DRAWN[:60])
    peaks = 10 * DRAWN[:60].reshape(2, 30).argmax(axis=1)
    return {
        "runs that die out": Case(
            "survivors", "--end-time 4", dying, [(1 + 4) / 2], "--reward y --curve 2", estimator=None
        ),
        "steps that are not rows": Case(
            "unused-clock", "--time step", stepped, peaks.mean(), "--outcome time_of_max(y)", estimator=None
        ),
    }


CASES = clock_cases() | measure_cases() | missing_value_cases() | series_cases() | log_cases()
CASES |= cycle_cases() | format_cases() | curve_cases()
_DAYS = 3 + 9 * np.exp(-(STEP % 60) / 10) + np.random.default_rng(2).normal(size=ROWS)
CASES["a busy opening"] = Case(
    "large-warmup", "--method replications", csv(run=STEP // 60, wait=_DAYS), _DAYS.mean(), estimator=None
)


@contextlib.contextmanager
def places_that_give(options):
    """Collect the file and line of every call that is under way when advice with these options is made."""
    places = set()

    def watched(construct):
        def construct_and_record(self, *arguments, **keywords):
            construct(self, *arguments, **keywords)
            frame = sys._getframe() if list(self.options) == options else None
            while frame:
                places.add((Path(frame.f_code.co_filename).resolve(), frame.f_lineno))
                frame = frame.f_back

        return construct_and_record

    with contextlib.ExitStack() as stack:
        for kind in (ResultWarning, RegenError, RowError, Doubt, Remedy):
            stack.enter_context(mock.patch.object(kind, "__init__", watched(kind.__init__)))
        yield places


def advice_in(results):
    messages = [each for found in results for each in [found.get("error"), *found.get("warnings", [])] if each]
    return [(message["code"], message["options"]) for message in messages if message["options"]]


@functools.cache
def followed(name):
    """Return a case's results before and after its advice is followed, and the places that gave the advice."""
    case = CASES[name]
    with tempfile.TemporaryDirectory() as folder:
        with places_that_give(case.options) as places:
            before = case.run(Path(folder))
        return before, case.run(Path(folder), *case.options), places


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice_gives_the_right_number(name):
    case, (before, after, _) = CASES[name], followed(name)
    assert advice_in(before)[:1] == [(case.code, case.options)]
    assert not [found["error"] for found in after if found.get("error")]
    assert not advice_in(after)
    # If a measure was asked for in the wrong way, it is still there, and the advised one is beside it.
    position = -1 if case.options[0] in ("--observation", "--counter") else 0
    measures = [found["measures"][position] for found in after if found["measures"]]
    if case.estimator:
        measures = [measure["estimators"][case.estimator] for measure in measures]
    assert [measure["estimate"] for measure in measures] == pytest.approx(case.right)


def options_argument(call):
    """The argument that holds the options, if the call makes a warning, an error or a piece of advice."""
    name = ast.unparse(call.func).rpartition(".")[2]
    positions = {"ResultWarning": 2, "Doubt": 4, "Remedy": 1, "fault": 3, "RowError": 3, "__init__": 99}
    if name not in positions and not name.endswith("Error"):
        return None
    given = [keyword.value for keyword in call.keywords if keyword.arg == "options"]
    return next(iter(given + call.args[positions.get(name, 2) :]), None)


#: These only hand on the options that they were given, or that a saved result holds.
HANDING_ON = {"formats/rows.py", "traces/window.py", "experiments/saved.py"}
#: The tests of `run` and of `compare` follow this advice, since that takes a simulator or a saved result.
FOLLOWED_ELSEWHERE = {"experiments/running/keeping.py", "experiments/overlap.py"}


def test_every_place_that_gives_options_has_a_case():
    reached = set().union(*(followed(name)[2] for name in CASES))
    places, without_case = 0, []
    source = (ROOT / "regencli").resolve()
    for path in source.rglob("*.py"):
        code = path.read_text(encoding="utf-8")
        if path.relative_to(source).as_posix() in HANDING_ON | FOLLOWED_ELSEWHERE or not re.search(
            "Error|Warning|Doubt|Remedy|fault", code
        ):
            continue
        for call in ast.walk(ast.parse(code)):
            options = options_argument(call) if isinstance(call, ast.Call) else None
            if options is None or ast.unparse(options).endswith(".options"):
                continue
            places += 1
            if not any((path, line) in reached for line in range(call.lineno, call.end_lineno + 1)):
                without_case.append(f"{path.relative_to(source)}:{call.lineno}")
    assert places > 20
    assert not without_case, " ".join(without_case)
