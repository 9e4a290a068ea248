"""Models with a known mean and no return state that a user would name. Each gives one run as a table."""

import heapq
import math
from itertools import accumulate

import numpy as np
import pyarrow as pa
from scipy.signal import lfilter

from tests import models


def series(values):
    return pa.table({"x": values})


def stays(rng, count, cv):
    """Lognormal, with mean 1."""
    variance = math.log1p(cv**2)
    return np.exp(rng.normal(-variance / 2, math.sqrt(variance), count))


def arrivals(rng, rate, end, kept=lambda times: 1):
    """A Poisson process, thinned by a function of time."""
    times = np.sort(rng.random(rng.poisson(rate * end))) * end
    return times[rng.random(len(times)) < kept(times)]


def occupancy(came, left, end):
    times = np.unique(np.concatenate([[0, end], came, left[left < end]]))
    return pa.table(
        {"time": times, "x": np.searchsorted(came, times, "right") - np.searchsorted(np.sort(left), times, "right")}
    )


def ward(rng, end, cv=2.0):
    came = arrivals(rng, 30, end)
    return occupancy(came, came + stays(rng, len(came), cv), end)


def daily_cycle(rng, end):
    came = arrivals(rng, 18, end, lambda times: (1 + 0.8 * np.sin(times * math.pi / 12)) / 1.8)
    return occupancy(came, came + 3 * stays(rng, len(came), 1), end)


def bursts(rng, end):
    switches, phase = arrivals(rng, 0.2, end), rng.integers(2)
    came = arrivals(rng, 45, end, lambda times: np.where((np.searchsorted(switches, times) + phase) % 2, 1, 1 / 3))
    return occupancy(came, came + rng.exponential(1, len(came)), end)


def servers_queue(rng, customers, servers, rate):
    """Arrival, start and end of service in an M/M/c queue."""
    came, work, free = np.cumsum(rng.exponential(1 / rate, customers)), rng.exponential(1, customers), [0.0] * servers
    began = []
    for moment, amount in zip(came.tolist(), work.tolist(), strict=True):
        began.append(max(moment, free[0]))
        heapq.heapreplace(free, began[-1] + amount)
    return came, np.array(began), began + work


def call_centre(rng, customers):
    came, began, _ = servers_queue(rng, customers, 20, 18)
    return series(began - came)


def erlang_wait(servers, rate):
    terms = [rate**k / math.factorial(k) for k in range(servers + 1)]
    queued = terms[-1] * servers / (servers - rate)
    return queued / (sum(terms[:-1]) + queued) / (servers - rate)


def line(rng, jobs):
    """Six exponential stations in series at load 0.8: when each job came and left."""
    came = done = np.cumsum(rng.exponential(1.25, jobs))
    for _ in range(6):
        work = rng.exponential(1, jobs)
        done = done + models.reflected(work[:-1] - np.diff(done)) + work
    return came, done


def flow_times(rng, jobs):
    came, done = line(rng, jobs)
    return series(done - came)


def work_in_progress(rng, jobs):
    came, done = line(rng, jobs)
    return occupancy(came, done, came[-1])


def autoregressive(rng, steps, weight, start=None):
    """With variance 1."""
    shocks = math.sqrt(1 - weight**2) * rng.standard_normal(steps)
    shocks[0] = rng.standard_normal() if start is None else start
    return lfilter([1], [1, -weight], shocks)


def metropolis(rng, steps, log_density, step, start):
    def move(x, drawn):
        return x + drawn[0] if drawn[1] < log_density(x + drawn[0]) - log_density(x) else x

    draws = zip(rng.normal(0, step, steps - 1).tolist(), np.log(rng.random(steps - 1)).tolist(), strict=True)
    return series(np.fromiter(accumulate(draws, move, initial=start), float))


def stock(rng, days):
    """A base stock of 100, less gamma demand over a lead time of 10 days: mean 20."""
    return series(100 - np.convolve(rng.gamma(2, 4, days), np.ones(10))[:days])


EPIDEMIC = models.Chain.birth_death([1.6 * k * (1 - k / 200) + 0.5 for k in range(200)], range(1, 201))
REPAIRS = models.Chain.birth_death([0.05 * (60 - k) for k in range(60)], [min(k, 2) for k in range(1, 61)])


def sampled(rng, chain, rows):
    """Only a tenth of the state is logged, so no value is a regeneration."""
    trace = chain.trace(rng, rows)
    return pa.table({"time": trace["time"], "x": trace["state"].to_numpy() // 10})


def coarse_mean(chain):
    return float(chain.pi @ (np.arange(chain.size) // 10))


def volatility(rng, steps):
    """Squares of returns whose log-variance is autoregressive: mean e^0.5."""
    return series(np.exp(autoregressive(rng, steps, 0.97)) * rng.standard_normal(steps) ** 2)


def oscillator(rng, steps):
    return series(3 + lfilter([1], [1, -1.9, 0.96], rng.standard_normal(steps)))


#: A name, and (one run from a generator, the true mean, runs in an experiment).
PANEL = {
    "Ward": (lambda rng: ward(rng, 300), 30, 1),
    "Ward, fixed stays": (lambda rng: ward(rng, 300, 0), 30, 1),
    "Ward, 30 short runs": (lambda rng: ward(rng, 30), 30, 30),
    "Daily cycle": (lambda rng: daily_cycle(rng, 960), 30, 1),
    "Bursty arrivals": (lambda rng: bursts(rng, 400), 30, 1),
    "Call centre": (lambda rng: call_centre(rng, 20_000), erlang_wait(20, 18), 1),
    "Call centre, 20 short runs": (lambda rng: call_centre(rng, 2000), erlang_wait(20, 18), 20),
    "Line, flow time": (lambda rng: flow_times(rng, 10_000), 30, 1),
    "Line, work in progress": (lambda rng: work_in_progress(rng, 10_000), 24, 1),
    "Line, 20 short runs": (lambda rng: work_in_progress(rng, 1500), 24, 20),
    "AR 0.98": (lambda rng: series(5 + autoregressive(rng, 5000, 0.98)), 5, 1),
    "AR 0.98, far start": (lambda rng: series(5 + autoregressive(rng, 5000, 0.98, 10)), 5, 1),
    "Noise over a slow wave": (
        lambda rng: series(rng.normal(5, 1, 20_000) + 0.3 * autoregressive(rng, 20_000, 0.995)),
        5,
        1,
    ),
    "Skewed": (lambda rng: series(np.exp(1.5 * autoregressive(rng, 5000, 0.95))), math.exp(1.125), 1),
    "M/M/1 at 0.8, short": (lambda rng: series(models.waits(rng, 1000, 0.8)), 4, 1),
    "Independent": (lambda rng: series(rng.exponential(1, 2000)), 1, 1),
    "Metropolis, two modes": (lambda rng: metropolis(rng, 10_000, lambda x: -2 * (x * x - 1) ** 2, 0.4, 3.0), 0, 1),
    "Metropolis, 4 chains": (lambda rng: metropolis(rng, 2000, lambda x: -x * x / 2, 0.3, rng.normal(0, 8)), 0, 4),
    "Base stock": (lambda rng: stock(rng, 1000), 20, 1),
    "Epidemic, logged coarsely": (lambda rng: sampled(rng, EPIDEMIC, 30_000), coarse_mean(EPIDEMIC), 1),
    "Repair shop, 5 runs": (lambda rng: sampled(rng, REPAIRS, 3000), coarse_mean(REPAIRS), 5),
    "Stochastic volatility": (lambda rng: volatility(rng, 10_000), math.exp(0.5), 1),
    "Oscillator": (lambda rng: oscillator(rng, 3000), 3, 1),
    "Rare overflow": (lambda rng: series(1.0 * (autoregressive(rng, 20_000, 0.95) > 2.326348)), 0.01, 1),
    "Ward, 200 very short runs": (lambda rng: ward(rng, 12, 1), 30, 200),
}


def experiment(rng, name):
    make, _, runs = PANEL[name]
    return make(rng) if runs == 1 else models.with_runs([make(rng) for _ in range(runs)])
