"""A ward of 36 beds. Patients come at random, 6 a day, stay a lognormal time of 5 days on average, and if all beds are
taken are turned away. It never empties. By Erlang's formula, 28.71 beds are in use on average and the ward is full
4.29% of the time."""

import heapq
import random

from command import arguments, row

BEDS = 36

length, seed = arguments(__doc__, 1000)
rng = random.Random(seed)
now, next_arrival = 0.0, rng.expovariate(6)
discharges: list[float] = []
row("time", "beds", "full")
while now < length:
    row(f"{now:.2f}", len(discharges), int(len(discharges) == BEDS))
    if discharges and discharges[0] < next_arrival:
        now = heapq.heappop(discharges)
    else:
        now, next_arrival = next_arrival, next_arrival + rng.expovariate(6)
        if len(discharges) < BEDS:
            heapq.heappush(discharges, now + 5 * rng.lognormvariate(-0.5, 1))
