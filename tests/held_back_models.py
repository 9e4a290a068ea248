"""Models with an exact mean that had no say in any threshold. Each gives one run as a table.

They were written after the thresholds were frozen, and serve only to measure coverage. A model that is used to choose
a threshold or a rule must move to `hard_models.py`, and a new one must take its place here.
"""

import math
from itertools import accumulate

import numpy as np
import pyarrow as pa
from scipy.signal import lfilter

from tests import models
from tests.hard_models import arrivals, occupancy, series


def allele_frequency(rng, generations):
    """Wright-Fisher with 200 copies, starting fixed. Mutation removes the allele at u = 0.01 and makes it at v = 0.005.

    The mean frequency is v/(u + v) = 1/3.
    """

    def breed(frequency, _):
        return rng.binomial(200, 0.99 * frequency + 0.005 * (1 - frequency)) / 200

    return series(np.fromiter(accumulate(range(generations - 1), breed, initial=1.0), float))


def messenger_rna(rng, end):
    """Two bursts per lifetime, of geometric size with mean 10. By Little's law, the mean is 20 molecules."""
    bursts = arrivals(rng, 2, end)
    made = np.repeat(bursts, rng.geometric(0.1, len(bursts)))
    return occupancy(made, made + rng.exponential(1, len(made)), end)


def interest_rate(rng, months):
    """Cox-Ingersoll-Ross by its exact transition, starting at 10%. It reverts at 0.5 a year to its mean of 4%."""
    reversion, mean, volatility = 0.5, 0.04, 0.15
    decay = math.exp(-reversion / 12)
    scale, freedom = volatility**2 * (1 - decay) / (4 * reversion), 4 * reversion * mean / volatility**2

    def move(rate, _):
        return scale * rng.noncentral_chisquare(freedom, rate * decay / scale)

    return series(np.fromiter(accumulate(range(months - 1), move, initial=0.1), float))


#: The magnetisation when 0 to 40 spins are up, and the Glauber dynamics of that count at the critical temperature.
MAGNETISATION = np.linspace(-1, 1, 41)
MAGNET = models.Chain.birth_death(
    [(40 - up) * (1 + math.tanh(MAGNETISATION[up] + 1 / 40)) / 2 for up in range(40)],
    [up * (1 - math.tanh(MAGNETISATION[up] - 1 / 40)) / 2 for up in range(1, 41)],
)


def magnet(rng, flips):
    """The squared magnetisation of a mean-field Ising model. Its mean follows from the stationary distribution."""
    trace = MAGNET.trace(rng, flips)
    return pa.table({"time": trace["time"], "x": MAGNETISATION[trace["state"].to_numpy()] ** 2})


def river_flow(rng, days):
    """Rain falls on a fifth of the days, 10 on average, and leaves by a fast and a slow reservoir: mean 2."""
    rain = (rng.random(days) < 0.2) * rng.gamma(0.5, 20, days)
    return series(0.6 * lfilter([0.4], [1, -0.6], rain) + 0.4 * lfilter([0.02], [1, -0.98], rain))


def congestion_window(rng, rounds):
    """A TCP window that halves with chance p = 0.02, and otherwise grows by 1. Its mean is 2(1 - p)/p = 98."""
    losses = (rng.random(rounds - 1) < 0.02).tolist()
    windows = accumulate(losses, lambda window, lost: window / 2 if lost else window + 1, initial=1.0)
    return series(np.fromiter(windows, float))


def wealth(rng, years):
    """Kesten's process W' = AW + 1, where the lognormal A has mean 0.95: mean 20, with a Pareto tail of index 4.2."""
    returns = 0.95 * rng.lognormal(-(0.18**2) / 2, 0.18, years - 1)
    return series(np.fromiter(accumulate(returns.tolist(), lambda held, kept: kept * held + 1, initial=0.0), float))


def part_age(rng, days):
    """The age, each day, of a part that is replaced when it fails. Its life L is Weibull: the mean is E L²/(2 E L)."""
    replaced = np.append(0, np.cumsum(50 * rng.weibull(3, days)))
    inspected = np.arange(days)
    return series(inspected - replaced[np.searchsorted(replaced, inspected, "right") - 1])


#: A name, and (one run from a generator, the true mean, runs in an experiment).
PANEL = {
    "Genetics: allele frequency": (lambda rng: allele_frequency(rng, 5000), 1 / 3, 1),
    "Cell biology: bursts of mRNA": (lambda rng: messenger_rna(rng, 200), 20, 1),
    "Finance: interest rate, 12 runs": (lambda rng: interest_rate(rng, 480), 0.04, 12),
    "Physics: critical magnet, 4 runs": (lambda rng: magnet(rng, 5000), float(MAGNET.pi @ MAGNETISATION**2), 4),
    "Hydrology: river flow": (lambda rng: river_flow(rng, 3650), 2, 1),
    "Networks: TCP window": (lambda rng: congestion_window(rng, 5000), 98, 1),
    "Economics: wealth": (lambda rng: wealth(rng, 5000), 20, 1),
    "Reliability: age of a part, 10 runs": (
        lambda rng: part_age(rng, 500),
        25 * math.gamma(5 / 3) / math.gamma(4 / 3),
        10,
    ),
}
