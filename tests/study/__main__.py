"""Usage: python -m tests.study [--runs N] [SECTION...]. Runs the sections, and writes docs/coverage-tables.md."""

import argparse
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.study import (
    auto,
    controls,
    edges,
    ends,
    experiments,
    means,
    methods,
    moments,
    passages,
    periods,
    quantile_contrasts,
    reading,
    theory,
    workflows,
)
from tests.study.harness import Section, measure

PAGE = Path(__file__).parents[2] / "docs" / "coverage-tables.md"

SECTIONS = {
    "auto": Section(
        auto.without_options,
        500,
        """The 25 models that the thresholds were tuned on, in `tests/hard_models.py`. They have no return state that a
        user would name. regencli is given no options, and "Regenerative" is how often it chose a return state.
        "Warned" counts every warning, also `large-warmup`, which the models with many short runs rightly get.

        The peers are used as an experienced user would use them. Each run loses the burn-in shown, which is a tenth of
        the run, or more where the average of many pilot runs had not settled by then. regencli gets no such help.
        ArviZ's `mcse` gets the runs as separate chains. For a single run, pymbar chooses its own burn-in with
        `detect_equilibration`, and several runs go to `statistical_inefficiency_multiple`. Neither peer takes a clock,
        so a timed run is first averaged over 2,000 equal steps. Their interval is the mean ± 1.96 standard errors.""",
    ),
    "held-back": Section(
        auto.held_back,
        200,
        """The eight models of `tests/held_back_models.py`, which had no say in any threshold. The columns and the peers
        are as under [auto](#auto).""",
    ),
    "columns": Section(
        auto.beside_other_columns,
        20,
        """The 25 tuning models and the 8 held-back ones, with no options. Each trace is analysed alone, beside idle
        columns (a counter, a label and noise), and beside an unrelated queue, which moves like a state.""",
    ),
    "auto-long": Section(
        auto.long_runs,
        500,
        """Whether the intervals are needlessly wide. These runs are long, and the variance of their mean is known
        exactly. The width is divided by the width that this variance would give.""",
    ),
    "auto-stop": Section(
        auto.sequential_stop, 500, "The intervals at which `--stop` ended an endless trace with no return state."
    ),
    "means": Section(
        means.against_peers,
        1000,
        """The first nine rows estimate the mean wait in a queue that starts empty, at the load ρ. "Calibrated",
        "Bootstrap" and "Normal" are three of regencli's [intervals](methods.md#intervals). "Width" is the median width
        of the calibrated interval divided by that of the normal one. The last three columns are ArviZ 0.23's `mcse`,
        pymbar 4.0's `statistical_inefficiency`, and 20 batch means. They get the same traces with no burn-in, and a
        timed trace is first averaged over equal steps.""",
    ),
    "long": Section(
        means.long_runs,
        1000,
        """Each row is an M/M/1 queue, with its load and its number of customers. Widths are divided by that of the
        normal interval.""",
    ),
    "warnings": Section(
        means.warning_rates,
        1000,
        "A healthy model should seldom get a warning, and an unstable or changing one should always get one.",
    ),
    "theory": Section(
        theory.warning_rates,
        100,
        """Heavy tails and long memory break the assumptions behind every interval, so what matters is how often each
        warning is given. H is the Hurst exponent. The healthy models are those under [auto](#auto), and 12 that could
        be mistaken for heavy tails or long memory. These include lognormal values, values that are mostly zero, counts,
        bounded values, mixtures of two scales, a far start, a daily pattern, a drift and busy queues.""",
    ),
    "reading": Section(
        reading.false_alarms,
        1000,
        """How often a healthy trace gets any warning that `inspect` can give. Each of the 38 models under [auto](#auto)
        and [means](#means) gives one trace for every 60 of `--runs`, and is analysed with no options.""",
    ),
    "stop": Section(
        workflows.sequential_stop, 1000, "The intervals at which `--stop` ended, using regenerative cycles."
    ),
    "pool": Section(
        workflows.pooling,
        1000,
        "The coverage of pooled short runs with regencli's [correction](methods.md#pooling), and without it.",
    ),
    "compare": Section(
        workflows.comparisons,
        1000,
        "When three systems are compared with one baseline, all three intervals should hold at once.",
    ),
    "few": Section(
        edges.few_cycles,
        400,
        """An M/M/1 queue at a load of 0.5, whose mean is 1 and whose TAVC is 24. "Or warned" is how often the interval
        in the column before it either covered or came with a warning.""",
    ),
    "short": Section(
        edges.short_runs,
        400,
        'Pooled short runs of the queue under [few](#few). For example, "400 of 20" means 400 runs of length 20.',
    ),
    "tails": Section(
        edges.far_quantiles,
        400,
        "Far quantiles. The first column gives the number of runs and the customers in each.",
    ),
    "bias": Section(
        edges.bias,
        400,
        """The bias of each estimator of the mean, for the queue under [few](#few), from ten times as many experiments
        as `--runs`. The first cell is the standard error of these figures.""",
    ),
    "papers": Section(edges.papers, 400, "The coverage of further estimates, on runs of two lengths."),
    "paired": Section(
        experiments.paired,
        300,
        """Two M/M/1 queues share their random numbers. "Difference" and "Ratio" are the coverage of the paired
        intervals. "Found" is how often the difference's interval lies above 0. "Pointed out" is how often an unpaired
        comparison suggests `--paired`.""",
    ),
    "passages": Section(passages.coverage, 300, "`hitting --from CONDITION`, on traces of 20,000 rows."),
    "paired-quantiles": Section(
        experiments.paired_quantiles,
        300,
        """Paired quantiles of the waits in the queues under [paired](#paired). "If saved" pairs two saved results in
        place of the traces.""",
    ),
    "rare-differences": Section(
        experiments.rare_differences,
        1000,
        """Paired outcomes of 10 ± 1, of which a few get worse by 3. The table gives how often no pair differs, and the
        coverage of the difference.""",
    ),
    "compare-quantiles": Section(
        quantile_contrasts.differences_and_ratios,
        300,
        "Unpaired differences and ratios of quantiles, each as a single comparison at 95%.",
    ),
    "joint": Section(experiments.joint, 300, "With `--joint`, the intervals of all the measures should hold at once."),
    "ranking": Section(
        experiments.ranking,
        300,
        "A ranking should keep the best system among its contenders, and rule out as many of the others as it can.",
    ),
    "run": Section(
        experiments.simulators,
        400,
        "The command `run` decides for itself how much to simulate. Each row has half as many experiments as `--runs`.",
    ),
    "moments": Section(
        moments.coverage,
        300,
        """The coverage of `var(x)`, `sd(x)`, `var(x)/mean(x)` and `1 - mean(x**4)/(3*mean(x**2)**2)`. Each is given to
        `--derive`, with no other option, on 20,000 rows.""",
    ),
    "derived": Section(
        moments.pooled,
        1000,
        """Derived measures of pooled short runs. The model is an M/M/1 queue at load 0.5, with the rewards `n=state`
        and `busy=state > 0`.""",
    ),
    "outcomes": Section(
        ends.outcomes, 400, "The death process starts with 10 individuals, whose lifetimes are exponential."
    ),
    "curves": Section(
        ends.curves,
        400,
        """The coverage of single points, and how often the band of `--joint` holds the whole curve. The infinite-server
        queue starts empty, and its mean rises towards 10. The deaths are those under [outcomes](#outcomes).""",
    ),
    "controls": Section(
        controls.gains,
        200,
        """The gain is the mean squared error without [controls](controls.md) divided by that with them, in runs where
        no false alarm drops a control. With 200 experiments it is uncertain by about 15%. The stated gain is the median
        of the gains that regencli reported.""",
    ),
    "control-mistakes": Section(
        controls.mistakes,
        200,
        """Each model is a single server with 20,000 customers. The *nominal* controls are the gaps and services as the
        model used them, with the means that the modeller had in mind. The *standard* ones are the unit exponentials
        behind them.""",
    ),
    "control-alarms": Section(
        controls.false_alarms,
        200,
        "How often the three tests of the draws give a false alarm, on 10,000 rows of models whose controls are right.",
    ),
    "controls-run": Section(
        controls.sequential, 500, "How much `run` simulates to reach a precision, with controls and without."
    ),
    "periods": Section(
        periods.profiles,
        120,
        "Daily profiles (`--curve 3 --period 24`) of an infinite-server queue with sinusoidal arrivals.",
    ),
    "marking": Section(
        methods.marking, 1000, "The coverage of the mean and of the TAVC under the other ways to regenerate."
    ),
    "sets": Section(
        methods.return_set_gains,
        1000,
        """What a return set gains. The gain is the variance of the TAVC estimate under a model's first marking, divided
        by its variance under the marking in that row. The 16-state chain moves up from state i with probability
        7.5/(i + 7.5), and its TAVC is 198.04. The eight queues are M/M/1/15 with μ = 1, and they share arrivals of rate
        5. Their trace is the jump chain, and the reward is the total number present.

        Calvin, Glynn and Nakayama report a 6-fold gain on the eight queues, from about 100,000 transitions. They ran a
        fixed number of cycles; these runs have a fixed length. At 100,000 rows the empty state is reached so seldom
        that both estimates are low.""",
    ),
    "quantities": Section(
        methods.quantities, 1000, "Each row gives the exact value of one quantity, and the coverage of its interval."
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, help="the experiments in each row; by default, each section's own number")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}")
    for name in options.sections or SECTIONS:
        measure(PAGE, name, SECTIONS[name], options.runs or SECTIONS[name].runs)
