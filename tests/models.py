"""Models whose answers are known exactly: simulators for them, and the linear algebra that gives the answers."""

import math
from bisect import bisect
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
import pyarrow as pa
from scipy.linalg import expm

SECOND_MOMENTS = {"M": 2.0, "D": 1.0, "lognormal": math.e}  # of a service time with mean 1


def reflected(steps, start=0.0):
    """Lindley's recursion: the walk held at 0 from below, beginning with `start`."""
    walk = np.concatenate([[start], start + np.cumsum(steps)])
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def waits(rng, customers, load, service="M", start=0.0):
    """Successive waits in an M/G/1 queue with mean service time 1. `load` may be an array, one per gap."""
    gaps = rng.exponential(1, customers - 1) / load
    services = {
        "M": lambda: rng.exponential(1, customers - 1),
        "D": lambda: 1.0,
        "lognormal": lambda: rng.lognormal(-0.5, 1, customers - 1),
    }[service]()
    return reflected(services - gaps, start)


def mean_wait(load, service="M"):
    """The Pollaczek-Khinchine formula."""
    return load * SECOND_MOMENTS[service] / (2 * (1 - load))


def endless_waits(rng, load):
    def batches():
        last = 0.0
        while True:
            block = waits(rng, 20_001, load, start=last)
            last = block[-1]
            yield pa.record_batch({"wait": block[:-1]})

    return pa.RecordBatchReader.from_batches(pa.schema({"wait": pa.float64()}), batches())


def mm1(rng, horizon, arrival=0.5, service=1.0):
    """The number in an M/M/1 system from empty, closed by a row at `horizon`."""
    rate = arrival + service
    times = np.concatenate([[0], np.sort(rng.uniform(0, horizon, rng.poisson(rate * horizon)))])
    states = reflected(np.where(rng.random(len(times) - 1) < arrival / rate, 1, -1)).astype(int)
    changes = np.concatenate([[True], states[1:] != states[:-1]])
    return pa.table({"time": np.append(times[changes], horizon), "state": np.append(states[changes], states[-1])})


def ar1(rng, steps):
    """X' = 0.8X + N(0,1): mean 0, TAVC 25."""
    from scipy.signal import lfilter

    return pa.table({"x": lfilter([1], [1, -0.8], rng.standard_normal(steps))})


def ar1_splitting(lag):
    a, variance, x = 0.8**lag, (1 - 0.64**lag) / 0.36, f"prev(x, {lag})"
    return f"where(abs({x}) <= 1, exp(((x - {a} * {x})**2 - (abs(x) + {a})**2) / {2 * variance}), 0)"


def with_runs(tables):
    return pa.concat_tables(t.append_column("run", pa.array(np.full(len(t), n))) for n, t in enumerate(tables))


@dataclass(frozen=True, eq=False)
class Chain:
    """A finite chain. `matrix` is P if discrete and the generator Q if `timed`. `reward` defaults to the state."""

    matrix: np.ndarray
    timed: bool = False
    reward: np.ndarray | None = None

    @classmethod
    def birth_death(cls, births, deaths):
        rates = np.diag(np.array(births, float), 1) + np.diag(np.array(deaths, float), -1)
        return cls(rates - np.diag(rates.sum(axis=1)), timed=True)

    @classmethod
    def queue(cls, arrival, service, room):
        return cls.birth_death([arrival] * room, [service] * room)

    @classmethod
    def jumps_of_queue(cls, room=40):
        """The jump chain of M/M/1 at load 0.5."""
        rates = cls.queue(0.5, 1, room).matrix
        return cls(rates / -np.diag(rates)[:, None] + np.eye(len(rates)), False)

    @classmethod
    def sixteen_states(cls):
        up = 7.5 / (np.arange(16) + 7.5)
        up[-1] = 0
        return cls(np.diag(up[:-1], 1) + np.diag(1 - up[1:], -1))

    @classmethod
    def random(cls, rng, states, timed):
        weights = rng.uniform(0.05, 1, (states, states)) ** 2
        if not timed:
            return cls(weights / weights.sum(axis=1, keepdims=True))
        np.fill_diagonal(weights, 0)
        return cls(weights - np.diag(weights.sum(axis=1)), timed=True)

    @cached_property
    def size(self):
        return len(self.matrix)

    @cached_property
    def f(self):
        return np.arange(self.size, dtype=float) if self.reward is None else self.reward

    @cached_property
    def generator(self):
        return self.matrix if self.timed else self.matrix - np.eye(self.size)

    @cached_property
    def pi(self):
        return np.linalg.solve((self.generator + 1).T, np.ones(self.size))

    @cached_property
    def mean(self):
        return float(self.pi @ self.f)

    @cached_property
    def relative_values(self):
        """The solution of Poisson's equation that has mean 0."""
        return np.linalg.solve(self.pi - self.generator, self.f - self.mean)

    @cached_property
    def tavc(self):
        centred = self.f - self.mean
        return float(self.pi @ (2 * centred * self.relative_values - (0 if self.timed else centred**2)))

    def spectrum(self, frequency):
        """2πf(ω): the Fourier transform of the autocovariance."""
        centred, identity = self.f - self.mean, np.eye(self.size)
        if self.timed:
            return 2 * (self.pi * centred @ np.linalg.solve(1j * frequency * identity - self.matrix, centred)).real
        summed = np.linalg.solve(identity - np.exp(1j * frequency) * self.matrix, centred)
        return float(self.pi * centred @ (2 * summed.real - centred))

    def discounted(self, rates):
        rates = np.broadcast_to(rates, self.size)
        if self.timed:
            return np.linalg.solve(np.diag(rates) - self.matrix, self.f)
        return np.linalg.solve(np.eye(self.size) - np.exp(-rates)[:, None] * self.matrix, self.f)

    def hitting_moments(self, target, order):
        """E Hᵏ from every state below `target`, for k = 0 … order, where H is the time to reach `target` or above."""
        inner, moments = -self.generator[:target, :target], [np.ones(target)]
        for k in range(1, order + 1):
            if self.timed:
                moments.append(np.linalg.solve(inner, k * moments[-1]))
            else:
                later = sum(math.comb(k, j) * self.matrix[:target, :target] @ moments[j] for j in range(1, k))
                moments.append(np.linalg.solve(inner, moments[0] + later))
        return moments

    def hit_within(self, target, time):
        """P(H ≤ time) from every state below `target`."""
        inner = self.matrix[:target, :target]
        return 1 - (expm(inner * time) if self.timed else np.linalg.matrix_power(inner, int(time))).sum(axis=1)

    def cycle_moment(self, u, v):
        """E[UV] over a cycle of state 0 of a discrete chain, where U and V sum u and v."""
        taboo = self.matrix * (np.arange(self.size) > 0)
        solve = np.linalg.inv(np.eye(self.size) - taboo)
        return float((solve @ (u * v + u * (taboo @ solve @ v) + v * (taboo @ solve @ u)))[0])

    @cached_property
    def _cumulative(self):
        jumps = self.matrix / -np.diag(self.matrix)[:, None] + np.eye(self.size) if self.timed else self.matrix
        return [[*row[:-1], 2.0] for row in np.cumsum(jumps, axis=1).tolist()]

    def path(self, rng, rows, start=0):
        cumulative = self._cumulative
        steps = accumulate(rng.random(rows - 1).tolist(), lambda state, u: bisect(cumulative[state], u), initial=start)
        return np.fromiter(steps, int, rows)

    def trace(self, rng, rows):
        states = self.path(rng, rows)
        columns = {"state": states} | ({} if self.reward is None else {"reward": self.reward[states]})
        if self.timed:
            holding = rng.exponential(1, rows - 1) / -np.diag(self.matrix)[states[:-1]]
            columns["time"] = np.concatenate([[0], np.cumsum(holding)])
        return pa.table(columns)

    def matrix_csv(self):
        rows = (f"{x},{y},{float(p)!r}\n" for (x, y), p in np.ndenumerate(self.matrix) if p)
        return "from,to,probability\n" + "".join(rows)

    def generated_cycles(self, rng, cycles, ends):
        """Independent cycles with their closing rows. Each start, and the state to stop at, is drawn from `ends`."""
        ids, times, states = [], [], []
        for cycle, (start, stop) in enumerate(rng.choice(ends, (cycles, 2)).tolist()):
            walk = [start]
            while len(walk) == 1 or walk[-1] != stop:
                walk.append(bisect(self._cumulative[walk[-1]], rng.random()))
            ids += [cycle] * len(walk)
            times += range(len(walk))
            states += walk
        return pa.table({"cycle": ids, "time": times, "state": states})

    def generated_variance(self, ends):
        """The variance constant of `generated_cycles`: the TAVC plus E(g(start) − g(end))²/Eτ."""
        avoiding = [np.eye(self.size) - self.matrix * (np.arange(self.size) != stop) for stop in ends]
        mean_length = np.mean([np.linalg.solve(matrix, np.ones(self.size))[ends] for matrix in avoiding])
        return self.tavc + 2 * float(self.relative_values[ends].var()) / mean_length


def inventory(low=3, high=12, demand=2.0):
    """An (s,S) policy under Poisson demand. The state is the stock after ordering, less s; the reward is the stock."""
    chances = [math.exp(-demand) * demand**k / math.factorial(k) for k in range(high)]
    size = high - low + 1
    matrix = np.array([[chances[x - y] if y <= x else 0 for y in range(size)] for x in range(size)])
    matrix[:, -1] += 1 - matrix.sum(axis=1)
    return Chain(matrix, reward=np.arange(low, high + 1.0))


def repair_shop():
    """Five machines that fail at rate 0.1, one repairer of rate 1; available while at most two are down."""
    chain = Chain.birth_death([0.1 * (5 - down) for down in range(5)], [1] * 5)
    return Chain(chain.matrix, True, (np.arange(6) <= 2).astype(float))


def three_servers():
    """M/M/3 at load 0.8, with so much room that its limit is never felt."""
    return Chain.birth_death([2.4] * 150, [min(n, 3) for n in range(1, 151)])


def erlang_queue_mean(room=80):
    """The mean number in the E2/E2/1 queue of sample_traces/gig1.py, from the chain on (number, two phases)."""
    rates = np.zeros((4 * (room + 1), 4 * (room + 1)))
    for n, a, s in np.ndindex(room + 1, 2, 2):
        here = 4 * n + 2 * a + s
        rates[here, 4 * min(n + a, room) + 2 * (1 - a) + s] += 2
        if n or s:
            rates[here, 4 * max(n - s, 0) + 2 * a + 1 - s] += 2 / 0.7
    return Chain(rates - np.diag(rates.sum(axis=1)), True, np.repeat(np.arange(room + 1.0), 4)).mean


def parallel_queues(rng, steps):
    """The jump chain of eight M/M/1/15 queues with μ = 1 that share arrivals of rate 5."""
    draws = rng.random(int(1.5 * steps) + 1000) * 13
    queues, moves = np.where(draws < 5, draws * 1.6, draws - 5).astype(int), np.where(draws < 5, 1, -1)
    levels = np.zeros((8, len(draws) + 1), np.int8)
    for queue in range(8):
        own = np.flatnonzero(queues == queue)
        walk = np.fromiter(accumulate(moves[own].tolist(), lambda n, move: min(max(n + move, 0), 15), initial=0), int)
        levels[queue, own + 1] = np.diff(walk)
    levels = np.cumsum(levels, axis=1)[:, np.concatenate([[True], levels.any(axis=0)[1:]])]
    return pa.table({f"q{queue}": levels[queue, :steps] for queue in range(8)})


def tilted_cycles(rng, cycles, level):
    """Cycles of the M/M/1 jump chain at load 0.5 with its rates swapped, each ended at 0 or on reaching `level`."""
    walks = 1 + np.cumsum(np.where(rng.random((cycles, 20 * level)) < 2 / 3, 1, -1), axis=1)
    paths = np.hstack([np.tile([0, 1], (cycles, 1)), walks])
    ends = 2 + ((walks == 0) | (walks == level)).argmax(axis=1)
    ends += paths[np.arange(cycles), ends] == level  # a hit is logged; a return to 0 starts the next cycle
    states = np.append(paths[np.arange(paths.shape[1]) < ends[:, None]], 0)
    steps = np.append(np.diff(states), 0)
    return pa.table({"state": states, "log_weight": np.where((states > 0) & (states < level), -steps * math.log(2), 0)})


def shared_queues(rng, customers, load, slowdowns):
    """M/M/1 waits on one set of random numbers, with the service times multiplied by each slowdown."""
    services, gaps = rng.exponential(1, customers), rng.exponential(1 / load, customers)
    return [pa.table({"wait": reflected(slowdown * services - gaps)}) for slowdown in slowdowns]


def shared_wait(load, slowdown):
    return load * slowdown**2 / (1 - load * slowdown)
