"""Coverage of the mean time of a passage from one set to another."""

import numpy as np
import pyarrow as pa
from scipy.signal import lfilter
from scipy.stats import norm

import regencli
from tests.study.harness import covers, first, header, percent, repeat, row


def exact_passage(steps, in_start, in_target):
    """The steady chance of being in a passage over that of ending one, for a chain with this transition matrix."""
    values, vectors = np.linalg.eig(steps.T)
    steady = np.abs(vectors[:, values.real.argmax()])
    # The steady mass that was last in the start spreads through the states between the two sets.
    between = ~in_start & ~in_target
    in_passage = steady * in_start
    inflow = (in_passage @ steps)[between]
    in_passage[between] = np.linalg.solve(np.eye(between.sum()) - steps[between][:, between].T, inflow)
    return in_passage.sum() / (in_passage @ steps)[in_target].sum()


def ring_walk(rng, rows):
    return np.abs(rng.choice([-1, 1], rows).cumsum() % 16 - 8) - 4


def coverage(runs):
    header("Passage", "Coverage", "By regenerative cycles")
    walk = (np.eye(9, k=1) + np.eye(9, k=-1)) / np.array([1, *[2] * 7, 1])[:, None]
    states = np.arange(-4, 5)
    edges = np.linspace(-6, 6, 601)
    middles = (edges[1:] + edges[:-1]) / 2
    cells = np.diff(norm.cdf(edges, 0.9 * middles[:, None], np.sqrt(0.19)))
    of_ar1 = exact_passage(cells / cells.sum(axis=1, keepdims=True), middles >= 1, middles <= -1)
    cases = {
        "A random walk, from ≥ 2 to ≤ −2": (ring_walk, 2, -2, exact_passage(walk, states >= 2, states <= -2)),
        "The same, from ≥ 0 to ≤ −3": (ring_walk, 0, -3, exact_passage(walk, states >= 0, states <= -3)),
        "AR(1), from ≥ 1 to ≤ −1": (lambda rng, n: lfilter([0.19**0.5], [1, -0.9], rng.normal(size=n)), 1, -1, of_ar1),
    }
    for name, (model, start, target, truth) in cases.items():

        def experiment(rng, model=model, start=start, target=target, truth=truth):
            sets = {"from_state": f"state >= {start}", "target": f"state <= {target}"}
            found = first(regencli.hitting, pa.table({"state": model(rng, 20_000)}), **sets)
            return covers(found["moment@1"].ci, truth), found.method == "regenerative"

        row(name, *map(percent, repeat(name, runs, experiment).T))
