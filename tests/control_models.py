"""Models that log their random draws, with their exact means. Each returns its columns, for a number of rows."""

import heapq
import math
from collections import deque
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np


@dataclass(frozen=True)
class Model:
    simulate: object
    truth: float
    #: The exact mean of each column of draws.
    draws: dict
    #: What is estimated, as keywords of `analyze`.
    options: dict = field(default_factory=lambda: {"observation": "wait"})

    @property
    def controls(self):
        return [f"{name}={mean!r}" for name, mean in self.draws.items()]


def lindley(service, gap):
    """The waits of a single server's customers. A gap is the time since the previous arrival."""
    path = np.concatenate([[0], np.cumsum(service[:-1] - gap[1:])])
    return path - np.minimum.accumulate(path)


def one_server(rng, rows, load, squared_cv=None):
    service = rng.exponential(1, rows)
    if squared_cv is not None:
        variance = math.log(1 + squared_cv)
        service = rng.lognormal(-variance / 2, math.sqrt(variance), rows)
    gap = rng.exponential(1 / load, rows)
    return {"wait": lindley(service, gap), "service": service, "gap": gap}


def many_servers(rng, rows, servers, rate, in_order_of_departure=False):
    service, gap = rng.exponential(1, rows), rng.exponential(1 / rate, rows)
    arrival, free_at, starts = np.cumsum(gap), [0.0] * servers, []
    for moment, duration in zip(arrival.tolist(), service.tolist(), strict=True):
        starts.append(max(moment, free_at[0]))
        heapq.heapreplace(free_at, starts[-1] + duration)
    order = np.argsort(starts + service) if in_order_of_departure else slice(None)
    return {"wait": (starts - arrival)[order], "service": service[order], "gap": gap[order]}


def erlang_wait(servers, rate):
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = rate * blocked / (count + rate * blocked)
    return blocked / (1 - rate / servers * (1 - blocked)) / (servers - rate)


def three_stations(rng, rows):
    columns = {"gap": rng.exponential(1 / 0.8, rows)}
    gap = columns["gap"]
    for station in "123":
        service = rng.exponential(1, rows)
        stay = lindley(service, gap) + service
        gap = gap + np.diff(stay, prepend=0)
        columns |= {f"service{station}": service, f"stay{station}": stay}
    return {"flow": columns.pop("stay1") + columns["stay2"] + columns["stay3"], **columns}


def timed_queue(rng, rows, load):
    """The number present at each event. A gap is drawn at the arrival before it, and a service when it starts."""
    customers = rows // 2
    service, gap = rng.exponential(1, customers), rng.exponential(1 / load, customers + 1)
    arrival = np.cumsum(gap[:-1])
    wait = lindley(service, gap[:-1])
    drawn_on_arrival = np.where(wait == 0, service, np.nan)
    drawn_on_departure = np.append(np.where(wait > 0, service, np.nan)[1:], np.nan)
    time = np.concatenate([arrival, arrival + wait + service])
    order = np.argsort(time, kind="stable")[: np.count_nonzero(time <= arrival[-1])]
    return {
        "time": time[order],
        "state": np.cumsum(np.where(order < customers, 1, -1)),
        "service": np.concatenate([drawn_on_arrival, drawn_on_departure])[order],
        "gap": np.concatenate([gap[1:], np.full(customers, np.nan)])[order],
    }


REORDER_AT, ORDER_UP_TO, MEAN_DEMAND = 20, 100, 10


def inventory(rng, rows):
    """An (s, S) policy with exponential demand and instant delivery. A row has the stock at the end of a day."""
    demand, level, stock = rng.exponential(MEAN_DEMAND, rows), ORDER_UP_TO, []
    for amount in demand.tolist():
        level = (ORDER_UP_TO if level < REORDER_AT else level) - amount
        stock.append(level)
    return {"stock": np.array(stock), "demand": demand}


def inventory_mean():
    """A day starts at S, or else anywhere in (s, S) with a density of 1/m against that atom."""
    other_days = (ORDER_UP_TO - REORDER_AT) / MEAN_DEMAND
    return (ORDER_UP_TO + other_days * (ORDER_UP_TO + REORDER_AT) / 2) / (1 + other_days) - MEAN_DEMAND


def priority_queue(rng, rows):
    """M/M/1 at 0.8, where half of the customers go first. Rows are events, with the number of each class present."""
    gaps, services = iter(rng.exponential(1 / 0.8, rows + 1).tolist()), iter(rng.exponential(1, rows).tolist())
    is_urgent = iter((rng.random(rows) < 0.5).tolist())
    present, serving, arrival, departure, log = [0, 0], None, next(gaps), math.inf, []
    for _ in range(rows):
        now, gap, service = min(arrival, departure), math.nan, math.nan
        if now == arrival:
            present[0 if next(is_urgent) else 1] += 1
            gap = next(gaps)
            arrival += gap
        else:
            present[serving] -= 1
            serving, departure = None, math.inf
        if serving is None and any(present):
            serving, service = 0 if present[0] else 1, next(services)
            departure = now + service
        log.append((now, *present, gap, service))
    return dict(zip(("time", "urgent", "routine", "gap", "service"), np.array(log).T, strict=True))


def feedback_network(rng, rows):
    """Two stations in turn, at loads of 0.8 and 0.64. A quarter of the jobs then go round again."""
    unit, coins = deque(rng.exponential(1, 3 * rows + 1).tolist()), iter((rng.random(rows) < 0.25).tolist())
    means, present, due, log = (1 / 0.6, 1, 0.8), [1, 0, 0], [unit.pop() / 0.6, math.inf, math.inf], []
    for _ in range(rows):
        now = min(due)
        source, again, drawn = due.index(now), math.nan, [math.nan] * 3
        due[source] = math.inf
        present[source] -= source > 0  # The outside world, which is number 0, never runs out.
        if source == 2:
            again = next(coins)
            present[1] += again
        else:
            present[source + 1] += 1
        for place in range(3):
            if present[place] and due[place] == math.inf:
                drawn[place] = means[place] * unit.pop()
                due[place] = now + drawn[place]
        log.append((now, present[1], present[2], *drawn, again))
    names = ("time", "first", "second", "gap", "service1", "service2", "again")
    return dict(zip(names, np.array(log, float).T, strict=True))


def _single(load, **more):
    return partial(one_server, load=load, **more), {"service": 1, "gap": 1 / load}


def _queue_model(load, truth, options=None, **more):
    simulate, draws = _single(load, **more)
    return Model(simulate, truth, draws, options or {"observation": "wait"})


_EIGHT_SERVERS = {"truth": erlang_wait(8, 7), "draws": {"service": 1, "gap": 1 / 7}}
MODELS = {
    "M/M/1 at 0.5": _queue_model(0.5, 1),
    "M/M/1 at 0.8": _queue_model(0.8, 4),
    "M/M/1 at 0.9": _queue_model(0.9, 9),
    "M/lognormal/1 at 0.8": _queue_model(0.8, 6.5, squared_cv=2.25),
    "P(wait > 10) at 0.8": _queue_model(0.8, 0.8 * math.exp(-2), {"observation": "late=wait > 10"}),
    "M/M/8 at 0.875": Model(partial(many_servers, servers=8, rate=7), **_EIGHT_SERVERS),
    "Three stations": Model(
        three_stations, 15, {"gap": 1.25, "service1": 1, "service2": 1, "service3": 1}, {"observation": "flow"}
    ),
    "Timed M/M/1 at 0.8": Model(partial(timed_queue, load=0.8), 4, {"service": 1, "gap": 1.25}, {"reward": "state"}),
    "M/M/8, in order of departure": Model(
        partial(many_servers, servers=8, rate=7, in_order_of_departure=True), **_EIGHT_SERVERS
    ),
}
#: These had no say in the choice of the terms.
HELD_BACK = {
    "(s, S) inventory": Model(inventory, inventory_mean(), {"demand": MEAN_DEMAND}, {"observation": "stock"}),
    # By Cobham's formula a routine customer waits 0.8/(0.6·0.2), and Little's law gives the number present.
    "Priority queue": Model(priority_queue, 0.4 * (0.8 / 0.12 + 1), {"gap": 1.25, "service": 1}, {"reward": "routine"}),
    "Network with feedback": Model(
        feedback_network,
        0.8 / 0.2 + 0.64 / 0.36,
        {"gap": 1 / 0.6, "service1": 1, "service2": 0.8, "again": 0.25},
        {"reward": "jobs=first + second"},
    ),
}


#: Fifty service times that stand for data fitted by an exponential of mean 1. They average 0.993.
SERVICE_DATA = -np.log(1 - (np.arange(50) + 0.5) / 50)


def _single_server_wait(rate, mean, second_moment):
    """The Pollaczek-Khinchine formula."""
    return rate * second_moment / (2 * (1 - rate * mean))


@dataclass(frozen=True)
class Mistake:
    """A single server whose gaps or services, which it makes from unit exponentials, lack their nominal means."""

    exact_wait: float | None
    gap: object = lambda e: e / 0.8
    service: object = lambda e: e
    nominal_gap: float = 1.25

    def simulate(self, rng, rows):
        e_gap, e_service = rng.exponential(1, (2, rows))
        gap, service = self.gap(e_gap), self.service(e_service)
        return {"wait": lindley(service, gap), "gap": gap, "service": service, "e_gap": e_gap, "e_service": e_service}

    @cache  # noqa: B019 (the few instances last as long as the module)
    def truth(self):
        """Where there is no formula, 40 million customers give the wait to about 0.3%."""
        runs = (self.simulate(np.random.default_rng(seed), 2_000_000)["wait"].mean() for seed in range(20))
        return self.exact_wait or np.mean(list(runs))


MISTAKES = {
    "Service capped at 5": Mistake(
        _single_server_wait(0.8, 1 - math.exp(-5), 2 - 12 * math.exp(-5)), service=lambda e: np.minimum(e, 5)
    ),
    "Mean gap of 1/0.81 given as 1.23": Mistake(0.81 / 0.19, gap=lambda e: e / 0.81, nominal_gap=1.23),
    "Service resampled from 50 values": Mistake(
        _single_server_wait(0.8, SERVICE_DATA.mean(), np.mean(SERVICE_DATA**2)),
        service=lambda e: SERVICE_DATA[(-50 * np.expm1(-e)).astype(int)],
    ),
    "Arrival rate swings by 10%": Mistake(
        None, gap=lambda e: e / (0.8 + 0.08 * np.sin(2 * np.pi * np.arange(len(e)) / 2000))
    ),
}
