"""Series for which the central limit theorem fails, and healthy ones that could be taken for them."""

import numpy as np

from tests import hard_models, models


def pareto(rng, rows, index):
    """P(X > x) = x^(−index) from 1 on, with the mean index/(index − 1)."""
    return 1 + rng.pareto(index, rows)


def fractional_noise(rng, rows, hurst):
    """Fractional Gaussian noise with mean 0 and variance 1, exactly, by embedding its covariances in a circle."""
    lags = np.arange(rows + 1.0)
    covariances = ((lags + 1) ** (2 * hurst) - 2 * lags ** (2 * hurst) + abs(lags - 1) ** (2 * hurst)) / 2
    spectrum = np.fft.rfft(np.concatenate([covariances, covariances[-2:0:-1]])).real
    return np.fft.irfft(np.sqrt(spectrum) * np.fft.rfft(rng.standard_normal(2 * rows)))[:rows]


def pareto_queue(rng, rows, index, load=0.5):
    """Waits in an M/G/1 queue whose work is Pareto with mean 1."""
    return models.reflected(pareto(rng, rows - 1, index) * (index - 1) / index - rng.exponential(1 / load, rows - 1))


def two_scales(rng, rows, share):
    return rng.exponential(1, rows) * np.where(rng.random(rows) < share, 100, 1)


#: A name, and (the values from a generator and a number of rows, their mean).
FAILING = {
    "Pareto, index 0.8": (lambda rng, n: pareto(rng, n, 0.8), np.inf),
    "Pareto, index 1.2": (lambda rng, n: pareto(rng, n, 1.2), 6),
    "Pareto, index 1.5": (lambda rng, n: pareto(rng, n, 1.5), 3),
    "Pareto, index 1.8": (lambda rng, n: pareto(rng, n, 1.8), 2.25),
    "Fractional noise, H=0.7": (lambda rng, n: fractional_noise(rng, n, 0.7), 0),
    "Fractional noise, H=0.8": (lambda rng, n: fractional_noise(rng, n, 0.8), 0),
    "Fractional noise, H=0.9": (lambda rng, n: fractional_noise(rng, n, 0.9), 0),
    "Queue, Pareto work of index 2.5": (lambda rng, n: pareto_queue(rng, n, 2.5), 0.9),
}

#: A name, and the values from a generator and a number of rows.
LOOKALIKES = {
    "Lognormal, σ=1": lambda rng, n: rng.lognormal(0, 1, n),
    "Lognormal, σ=1.5": lambda rng, n: rng.lognormal(0, 1.5, n),
    "Mostly zero": lambda rng, n: rng.exponential(1, n) * (rng.random(n) < 0.01),
    "Counts": lambda rng, n: rng.geometric(0.7, n) - 1.0,
    "Bounded": lambda rng, n: rng.beta(0.05, 2, n),
    "Two scales, 0.2% large": lambda rng, n: two_scales(rng, n, 0.002),
    "Two scales, 1% large": lambda rng, n: two_scales(rng, n, 0.01),
    "Far start": lambda rng, n: hard_models.autoregressive(rng, n, 0.99, 1000),
    "Daily pattern": lambda rng, n: np.sin(np.arange(n) * np.pi / 144) + hard_models.autoregressive(rng, n, 0.8),
    "Drift": lambda rng, n: rng.normal(np.linspace(0, 1, n)),
    "M/M/1 at 0.9": lambda rng, n: models.waits(rng, n, 0.9),
    "M/lognormal/1 at 0.7": lambda rng, n: models.waits(rng, n, 0.7, "lognormal"),
}
