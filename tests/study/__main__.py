"""Usage: python -m tests.study [--runs N] [SECTION...]. Prints Markdown tables."""

import argparse
import os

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

SECTIONS = {
    "auto": auto.without_options,
    "held-back": auto.held_back,
    "columns": auto.beside_other_columns,
    "auto-long": auto.long_runs,
    "auto-stop": auto.sequential_stop,
    "means": means.against_peers,
    "long": means.long_runs,
    "warnings": means.warning_rates,
    "theory": theory.warning_rates,
    "reading": reading.false_alarms,
    "stop": workflows.sequential_stop,
    "pool": workflows.pooling,
    "compare": workflows.comparisons,
    "few": edges.few_cycles,
    "short": edges.short_runs,
    "tails": edges.far_quantiles,
    "bias": edges.bias,
    "papers": edges.papers,
    "paired": experiments.paired,
    "passages": passages.coverage,
    "paired-quantiles": experiments.paired_quantiles,
    "rare-differences": experiments.rare_differences,
    "compare-quantiles": quantile_contrasts.differences_and_ratios,
    "joint": experiments.joint,
    "ranking": experiments.ranking,
    "run": experiments.simulators,
    "moments": moments.coverage,
    "derived": moments.pooled,
    "outcomes": ends.outcomes,
    "curves": ends.curves,
    "controls": controls.gains,
    "control-mistakes": controls.mistakes,
    "control-alarms": controls.false_alarms,
    "controls-run": controls.sequential,
    "periods": periods.profiles,
    "marking": methods.marking,
    "sets": methods.return_set_gains,
    "quantities": methods.quantities,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    options = parser.parse_args()
    for name in options.sections or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        SECTIONS[name](options.runs)
