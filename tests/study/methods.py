"""Coverage of the other ways to regenerate and of the other commands, and what a return set gains."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import regencli
from tests import models
from tests.models import Chain
from tests.study.harness import covers, first, header, percent, repeat, row

SAMPLES = Path(__file__).parents[2] / "sample_traces"


def sample_simulator(name, length):
    def simulate(rng):
        command = [sys.executable, "-S", SAMPLES / name, "--length", str(length), "--seed", str(rng.integers(2**62))]
        return pyarrow.csv.read_csv(pa.BufferReader(subprocess.run(command, capture_output=True, check=True).stdout))

    return simulate


def marking(runs):
    small, sixteen = Chain.random(np.random.default_rng(1), 6, timed=False), Chain.sixteen_states()
    queue = Chain.queue(0.8, 1, 30)
    header("Method and model", "Mean", "TAVC")
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as matrix:
        print(small.matrix_csv(), file=matrix, flush=True)
        for name, simulate, options, mean, tavc in (
            *(
                (
                    f"`--regen-prob --lag {lag}`, AR(1), 20,000 rows",
                    lambda rng: models.ar1(rng, 20_000),
                    {"regen_prob": models.ar1_splitting(lag), "lag": lag},
                    0,
                    25,
                )
                for lag in (1, 3)
            ),
            (
                "`--regen-prob --lag 2`, two clocks, time 5,000",
                sample_simulator("two_clocks.py", 5000),
                {"regen_prob": "w", "lag": 2},
                4 / 3,
                None,
            ),
            (
                "`--on exit`, E2/E2/1, time 10,000",
                sample_simulator("gig1.py", 10_000),
                {"return_state": 0, "on": "exit"},
                models.erlang_queue_mean(),
                None,
            ),
            (
                "`--split-matrix`, 6 states, 10,000 rows",
                lambda rng: small.trace(rng, 10_000),
                {"return_state": 0, "split_matrix": matrix.name},
                small.mean,
                small.tavc,
            ),
            (
                "`--cycle-id`, 16 states, 3,000 cycles between 5 and 10",
                lambda rng: sixteen.generated_cycles(rng, 3000, [5, 10]),
                {"cycle_id": "cycle"},
                sixteen.mean,
                sixteen.generated_variance([5, 10]),
            ),
            (
                "`--return-set`, all 16 states, 20,000 rows",
                lambda rng: sixteen.trace(rng, 20_000),
                {"return_set": "true"},
                sixteen.mean,
                sixteen.tavc,
            ),
            (
                "`--return-set`, M/M/1/30 ρ=0.8, states under 10, 100,000 rows",
                lambda rng: queue.trace(rng, 100_000),
                {"return_set": "state < 10"},
                queue.mean,
                queue.tavc,
            ),
            (
                "`--method batch-means`, AR(1), 20,000 rows",
                lambda rng: models.ar1(rng, 20_000),
                {"method": "batch-means"},
                0,
                25,
            ),
        ):

            def experiment(rng, simulate=simulate, options=options, mean=mean, tavc=tavc):
                own = first(regencli.analyze, simulate(rng), **options).measures[0]
                return covers(own.ci, mean), tavc is not None and covers(own.tavc_ci, tavc)

            found = repeat(name, runs, experiment).T
            row(name, percent(found[0]), "" if tavc is None else percent(found[1]))


def tavcs(trace, markings, **options):
    results = [first(regencli.analyze, trace, interval="normal", **marking, **options) for marking in markings]
    return [math.nan if result is None else result.measures[0].tavc for result in results]


def return_set_gains(runs):
    """The variance of the TAVC estimate, over the runs that every marking could analyse."""
    sixteen = Chain.sixteen_states()
    markings = {"state 0": {"return_state": 0}, "state 7": {"return_state": 7}, "all states": {"return_set": "true"}}
    header("Model", "Runs", "Marking", "Mean TAVC", "Variance", "Gain")
    found = repeat("sixteen", runs // 2, lambda rng: tavcs(sixteen.trace(rng, 10**6), markings.values()))
    _gains("16 states, 1,000,000 rows", markings, found)
    names = [f"q{queue}" for queue in range(8)]
    empty = {"return_state": (0,) * 8}
    markings = {"empty": empty, "each 0 or 3": empty | {"return_set": " and ".join(f"{q} in (0, 3)" for q in names)}}
    for steps, count in ((100_000, runs), (1_000_000, runs // 3)):

        def experiment(rng, steps=steps):
            return tavcs(models.parallel_queues(rng, steps), markings.values(), state=names, reward="sum(state)")

        _gains(f"8 queues, {steps:,} rows", markings, repeat(f"queues {steps}", count, experiment))


def _gains(model, markings, found):
    found = found[np.isfinite(found).all(axis=1)]
    variances = found.var(axis=0, ddof=1)
    for name, mean, variance in zip(markings, found.mean(axis=0), variances, strict=True):
        row(model, len(found), name, f"{mean:,.1f}", f"{variance:,.1f}", f"{variances[0] / variance:.1f}")


def quantity_cases():
    """Name, command, simulator, options, and the true value of each measure by its label."""
    for arrival in (1, 1.8):
        chain = Chain.queue(arrival, 2, 50)
        truths = {f"spectrum@{frequency}": chain.spectrum(frequency) for frequency in (0.5, 4)}
        options = {"frequency": (0.5, 4), "return_state": 0}
        yield f"M/M/1/50 λ={arrival}, 100,000 rows", regencli.spectrum, _rows(chain, 100_000), options, truths
    queue = Chain.queue(1, 2, 60)
    for start in (0, 2):
        _, mean, square = (moment[start] for moment in queue.hitting_moments(4, 2))
        truths = {"moment@1": mean, "moment@2": square, "sd": math.sqrt(square - mean**2), "hit_probability": 1 / 15}
        options = {"target": "state >= 4"} | ({"from_state": start} if start else {})
        yield f"M/M/1 from {start} to 4, 20,000 rows", regencli.hitting, _rows(queue, 20_000), options, truths

    def with_importance(trace, **options):
        return regencli.hitting(trace[0], importance=trace[1], log_weight="log_weight", **options)

    _, mean, square = (moment[0] for moment in queue.hitting_moments(30, 2))
    yield (
        "M/M/1 to 30, 20,000 rows and 2,000 tilted cycles",
        with_importance,
        lambda rng: (queue.trace(rng, 20_000), models.tilted_cycles(rng, 2000, 30)),
        {"target": "state >= 30"},
        {"moment@1": mean, "moment@2": square},
    )
    six = Chain.queue(0.5, 1, 6)
    for name, options, values in (
        ("relative", {}, six.relative_values),
        ("rate 0.1", {"discount": 0.1}, six.discounted(0.1)),
    ):
        truths = {"value@0": values[0], "value@3": values[3]}
        yield f"M/M/1/6, {name}, 20,000 rows", regencli.value, _rows(six, 20_000), options | {"at": (0, 3)}, truths
    score = {"score": "λ=(next(state) > state)/0.5 - dt"}
    for name, options in (("", score), (", return set", score | {"return_set": "state < 8"})):
        yield (
            f"M/M/1{name}, time 200,000",
            regencli.gradient,
            lambda rng: models.mm1(rng, 200_000),
            options,
            {"state@λ": 4},
        )
    small = Chain.random(np.random.default_rng(1), 6, timed=False)
    truths = {"state*state": small.cycle_moment(small.f, small.f)}
    for name, options in (
        ("", {}),
        (", return set", {"return_set": "true"}),
        (", 20 permutations", {"return_set": "true", "permutations": 20}),
    ):
        yield (
            f"6 states{name}, 10,000 rows",
            regencli.moments,
            _rows(small, 10_000),
            options | {"return_state": 0},
            truths,
        )


def _rows(chain, rows):
    return lambda rng: chain.trace(rng, rows)


def quantities(runs):
    header("Command and model", "Measure", "Truth", "Coverage")
    for name, command, simulate, options, truths in quantity_cases():

        def experiment(rng, command=command, simulate=simulate, options=options, truths=truths):
            measures = {measure.label: measure for measure in first(command, simulate(rng), **options).measures}
            return [covers(measures[label].ci, truth) for label, truth in truths.items()]

        title = f"`{command.__name__.replace('with_importance', 'hitting --importance')}`, {name}"
        for (label, truth), outcomes in zip(truths.items(), repeat(name, runs, experiment).T, strict=True):
            row(title, f"`{label}`", f"{truth:.6g}", percent(outcomes))
            title = ""
